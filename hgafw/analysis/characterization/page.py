"""A characterization in words, and the page of `hgafw characterize`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hgafw.analysis.characterization.dynamics import RATE_HZ
from hgafw.analysis.characterization.measures import Characterization, Quartiles
from hgafw.analysis.report import BLACK, BLUE, GREEN, GREY, RED, Report, Rows
from hgafw.analysis.statistics import mean_of_present
from hgafw.analysis.trials import epochs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATORS = {"power": "band power", "hilbert": "Hilbert envelope"}
_SHAPES = {"rise_time_s": "rise time (s)", "duration_s": "duration (s)", "amplitude": "amplitude"}
_AROUND_PEAK_S = 1.0, 1.5
_MOST_TRACES = 30
_SHOWN_HZ = 30


def table(results: Sequence[Characterization]) -> tuple[str, Rows]:
    """A title and rows, with a column for each estimator."""
    shapes = (f"{title}: median (IQR)" for title in _SHAPES.values())
    measures = ["bandwidth (Hz)", "lowest output.rate_hz", *shapes, "responses (in noise alone)"]
    columns = {"measure": measures} | {
        _ESTIMATORS[result.estimator]: [
            "unknown" if math.isnan(result.bandwidth_hz) else f"{result.bandwidth_hz:.1f}",
            str(result.lowest_rate_hz or "unknown"),
            *(_quartiles(getattr(result, name)) for name in _SHAPES),
            f"{len(result.responses)} ({result.noise_responses})",
        ]
        for result in results
    }
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    (low_hz, high_hz), channels = results[0].band_hz, ", ".join(results[0].channels)
    return f"{low_hz:g}-{high_hz:g} Hz on {channels}", rows


def characterization_report(
    name: str, facts: Mapping[str, object], results: Sequence[Characterization]
) -> Report:
    report = Report(f"HGA of {name}")
    report.summary(facts)
    report.rows(*table(results))
    for result in results:
        report.heading(f"By {_ESTIMATORS[result.estimator]}")
        has_shape = not math.isnan(result.amplitude.median)
        caption = "The bandwidth ends where the signal falls to half the background."
        caption += " The grey responses are a sample, evenly spread." * has_shape
        with report.figure(caption, 9 if has_shape else 5, 3.6) as figure:
            panels = figure.subplots(1, 1 + has_shape, squeeze=False)[0]
            _draw_spectrum(panels[0], result)
            if has_shape:
                _draw_responses(panels[1], result)
        if has_shape:
            with report.figure("Every response, with the median and the IQR.", 9, 2.4) as figure:
                for axes, shape in zip(figure.subplots(1, 3, sharey=True), _SHAPES, strict=True):
                    _draw_histogram(axes, result, shape)
                figure.axes[0].set_ylabel("responses")
    return report


def _quartiles(values: Quartiles) -> str:
    if math.isnan(values.median):
        return "unknown"
    return f"{values.median:.2f} ({values.lower:.2f}-{values.upper:.2f})"


def _draw_spectrum(axes: "Axes", result: Characterization) -> None:
    def draw(density: ArrayLike, label: str, colour: str, style: str = "-") -> None:
        decibels = 10 * np.log10(np.maximum(density, 1e-12))
        axes.plot(result.frequencies_hz, decibels, style, color=colour, label=label, lw=1.1)

    draw(result.spectrum, "HGA", BLUE)
    draw(result.noise_floor, "noise floor, from surrogates", GREEN)
    draw(result.background, "background", BLACK, "--")
    if not math.isnan(result.bandwidth_hz):
        near = result.frequencies_hz < result.bandwidth_hz + 1
        draw(np.where(near, result.spectrum - result.background, np.nan), "signal", RED)
        axes.axvline(result.bandwidth_hz, color=GREY, lw=1, label="bandwidth")
    level_db, top_db = 10 * np.log10([np.median(result.spectrum), result.spectrum.max()])
    axes.set(xlim=(0, _SHOWN_HZ), ylim=(level_db - 6, max(level_db + 8, top_db + 1)))
    axes.set(xlabel="frequency of the HGA's changes (Hz)", ylabel="power (dB per Hz)")
    axes.legend()


def _draw_responses(axes: "Axes", result: Characterization) -> None:
    hga, found = result.hga.astype(np.float32), result.responses
    cut = np.concatenate(
        [
            epochs(values, RATE_HZ, found["peak_s"][found["channel"] == channel], *_AROUND_PEAK_S)
            for channel, values in enumerate(hga.T)
        ]
    )
    times_s = np.arange(cut.shape[1]) / RATE_HZ - _AROUND_PEAK_S[0]
    axes.plot(times_s, cut[:: math.ceil(len(cut) / _MOST_TRACES)].T, color=GREY, lw=0.4, alpha=0.5)
    axes.plot(times_s, mean_of_present(cut), color=BLUE, label="mean")
    rise_s, duration_s = result.rise_time_s.median, result.duration_s.median
    corners = [-rise_s, 0, duration_s - rise_s], [0, result.amplitude.median, 0]
    axes.plot(*corners, color=RED, label="the medians")
    axes.set(xlabel="time from the peak (s)", ylabel="log power above rest")
    axes.legend(loc="upper right")


def _draw_histogram(axes: "Axes", result: Characterization, shape: str) -> None:
    quartiles = getattr(result, shape)
    axes.axvspan(quartiles.lower, quartiles.upper, color=GREY, alpha=0.3, lw=0)
    axes.hist(result.responses[shape], 30, color=BLUE)
    axes.axvline(quartiles.median, color=RED)
    axes.set_xlabel(_SHAPES[shape])
