"""The figures of `hgafw detect`."""

from collections.abc import Mapping, Sequence

import numpy as np

from hgafw.analysis.conditioning import condition
from hgafw.analysis.detection import bursts, hfa, rates
from hgafw.analysis.detection.census import ALL, CLASSES, Group, Row, pooled
from hgafw.analysis.report import BLACK, BLUE, COLOURS, DIVERGING, GREY, ORANGE, RED, Report
from hgafw.analysis.traces import Traces
from hgafw.analysis.trials import Trials

_CLASS_COLOURS = dict(zip(CLASSES, (BLUE, RED), strict=True))
_MOST_NAMES = 64
_MOST_POINTS = 3000
_CONTEXT_S = 300
_NEAR_S = 30


def draw_hfa(
    report: Report,
    traces: Traces,
    groups: Sequence[Group],
    bands_hz: Mapping[str, tuple[float, float]],
    trials: Trials | None,
) -> None:
    if not any(len(group.events) for group in groups):
        return
    report.heading("Events")
    _draw_strongest_hfa(report, traces, groups, bands_hz)
    caption = "Every event." + " The task is shaded." * bool(trials)
    with report.figure(caption, height_in=height_in(traces.channels)) as figure:
        axes = figure.subplots()
        if trials:
            bars = [(start, stop - start) for start, stop in trials.task_s]
            axes.broken_barh(bars, (-0.5, len(traces.channels)), color="0.9", linewidth=0)
        for place, (band, colour) in enumerate(zip(bands_hz, COLOURS, strict=False)):
            times_s = [group.times_s for group in groups if group.band == band]
            rows = np.repeat(np.arange(len(times_s)), list(map(len, times_s)))
            heights = rows - 0.4 + 0.8 * (place + np.array([[0], [1]])) / len(bands_hz)
            axes.vlines(np.concatenate(times_s), *heights, color=colour, lw=0.7, label=band)
        axes.set(xlabel="time (s)", xlim=(0, traces.duration_s), **channel_rows(traces.channels))
        figure.legend(loc="upper right", ncols=len(bands_hz))
        axes.set_title(" ")
    labels = {"duration": "duration (s)", "peak_frequency": "peak frequency (Hz)", "z": "z"}
    with report.figure("The events of all channels.", height_in=2.6) as figure:
        for axes, (field, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
            values = [pooled(groups, band)[field] for band in bands_hz]
            axes.hist(values, 30, stacked=True, label=list(bands_hz))
            axes.set(xlabel=label, ylabel="events")
        axes.legend()


def draw_bursts(report: Report, traces: Traces, groups: Sequence[Group]) -> None:
    if not any(len(group.events) for group in groups):
        return
    report.heading("Bursts")
    _draw_plane(report, traces, groups)
    bands = bursts.carried_bands(traces.rate_hz)
    caption = f"The two classes over all channels; below, at most {_MOST_POINTS} bursts of each."
    with report.figure(caption, height_in=4.6) as figure:
        grid = figure.subplots(2, len(bands), squeeze=False, sharex="row", sharey="row")
        for (upper, lower), band in zip(grid.T, bands, strict=True):
            edges_hz = np.arange(pooled(groups, band)["span"].max(initial=1) + 2) - 0.5
            for kind, colour in _CLASS_COLOURS.items():
                events = pooled(groups, band, kind)
                upper.hist(events["span"], edges_hz, color=colour, alpha=0.7, label=kind)
                some = events[:: len(events) // _MOST_POINTS + 1]
                lower.plot(some["duration"], some["z"], ".", color=colour, ms=2, alpha=0.5)
            upper.set(title=band, xlabel="span (Hz)")
            lower.set(xlabel="duration (s)")
        grid[0, 0].set(ylabel="bursts")
        grid[1, 0].set(ylabel="peak z")
        grid[0, -1].legend()


def draw_rates(report: Report, rows: Sequence[Row], level: float) -> None:
    rows = [row for row in rows if row.get("class", ALL) == ALL]
    bands, channels = (list(dict.fromkeys(row[key] for row in rows)) for key in ("band", "channel"))
    caption = f"Rates in task and rest. A black line joins those that differ at q ≤ {level:g}."
    with report.figure(caption, height_in=height_in(channels)) as figure:
        panels = figure.subplots(1, len(bands), sharey=True, squeeze=False)[0]
        for axes, band in zip(panels, bands, strict=True):
            task, rest, q = (
                np.array([row[key] for row in rows if row["band"] == band])
                for key in ("task_per_min", "rest_per_min", "q")
            )
            places = np.arange(len(channels))
            axes.hlines(places, rest, task, [BLACK if one <= level else "0.85" for one in q])
            axes.plot(rest, places, "o", color=GREY, ms=5, label="rest", clip_on=False)
            axes.plot(task, places, "o", color=ORANGE, ms=5, label="task", clip_on=False)
            axes.set(title=band, xlabel="events a minute", xlim=(0, None), **channel_rows(channels))
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_responses(
    report: Report, groups: Sequence[Group], active: Sequence[Row], trials: Trials, post_s: float
) -> None:
    contacts = {(row["channel"], row["band"]) for row in active}
    bands = list(dict.fromkeys(g.band for g in groups if (g.channel, g.band) in contacts))
    if not bands:
        return
    bands.sort(key=list(bursts.BANDS_HZ).index)
    with report.figure("Mean rate on the contacts active in each band.", height_in=2.8) as figure:
        panels = figure.subplots(1, len(bands), sharey=True, squeeze=False)[0]
        for axes, band in zip(panels, bands, strict=True):
            for kind, colour in _CLASS_COLOURS.items():
                curves = [
                    rates.response(group.times_s, group.watch, trials.onsets_s, post_s).per_s
                    for group in groups
                    if (group.band, group.kind) == (band, kind) and group[:2] in contacts
                ]
                edges_s = rates.BASELINE_S[0] + rates.BIN_S * np.arange(len(curves[0]) + 1)
                mean = np.mean(curves, axis=0)
                axes.stairs(mean, edges_s, baseline=None, color=colour, lw=1.4, label=kind)
            axes.axvline(0, color=GREY, lw=0.8)
            axes.locator_params(nbins=5)
            axes.set(title=f"{band} ({len(curves)} active)", xlabel="time from onset (s)")
        panels[0].set(ylabel="bursts a second")
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1))


def draw_locking(report: Report, rows: Sequence[Row], level: float) -> None:
    channels, bands = (list(dict.fromkeys(row[key] for row in rows)) for key in ("channel", "band"))
    shape = (len(channels), len(bands), len(CLASSES), len(bursts.RHYTHMS_HZ))
    values, q = (np.reshape([row[key] for row in rows], shape) for key in ("consistency", "q"))
    limit = max(0.05, np.nan_to_num(np.abs(values)).max())
    caption = (
        f"How alike the slow phases of two bursts are. A dot marks q ≤ {level:g}; grey has too few "
        "bursts to tell."
    )
    with report.figure(caption, height_in=height_in(channels) + 0.5) as figure:
        panels = figure.subplots(1, len(bands) * len(CLASSES), sharey=True)
        for axes, (band, kind) in zip(panels, np.ndindex(shape[1:3]), strict=True):
            image = axes.imshow(values[:, band, kind], cmap=DIVERGING, vmin=-limit, vmax=limit)
            axes.plot(*np.nonzero(q[:, band, kind] <= level)[::-1], ".", color=BLACK)
            axes.set(
                title=f"{bands[band]}\n{CLASSES[kind]}", facecolor=GREY, **channel_rows(channels)
            )
            axes.set_xticks(range(shape[3]), list(bursts.RHYTHMS_HZ), rotation=90)
        figure.colorbar(image, ax=panels, label="phase consistency")


def channel_rows(channels: Sequence[str]) -> dict[str, object]:
    """The settings of an axis that lists channels from the top."""
    places = range(0, len(channels), -(-len(channels) // _MOST_NAMES))
    return {
        "yticks": places,
        "yticklabels": [channels[place][:24] for place in places],
        "ylim": (len(channels) - 0.5, -0.5),
    }


def height_in(channels: Sequence[str]) -> float:
    return 1.6 + 0.16 * min(len(channels), _MOST_NAMES)


def _strongest(groups: Sequence[Group]) -> tuple[Group, np.void]:
    group = max(groups, key=lambda group: group.events["z"].max(initial=-np.inf))
    return group, group.events[group.events["z"].argmax()]


def _draw_strongest_hfa(
    report: Report,
    traces: Traces,
    groups: Sequence[Group],
    bands_hz: Mapping[str, tuple[float, float]],
) -> None:
    group, event = _strongest(groups)
    edges_hz, rate_hz = bands_hz[group.band], traces.rate_hz
    trace = traces[traces.channels.index(group.channel)]
    notched, _ = condition(trace, rate_hz, traces.line_hz, edges_hz[1])
    start_s, stop_s = event["onset"], event["onset"] + event["duration"]
    shown = slice(max(0, round((start_s - 0.5) * rate_hz)), round((stop_s + 0.5) * rate_hz))
    curves = {"signal (µV)": notched, "band (µV)": hfa.band_pass(notched, rate_hz, edges_hz)}
    caption = (
        f"In the middle, the strongest event: {group.band} on {group.channel}. If the "
        "signal has a spike or a step here, the event is only the filter's ringing."
    )
    with report.figure(caption, height_in=3.2) as figure:
        panels = figure.subplots(2, sharex=True)
        for axes, (label, curve) in zip(panels, curves.items(), strict=True):
            times_s = (shown.start + np.arange(len(curve[shown]))) / rate_hz
            axes.plot(times_s, curve[shown], color=BLACK, lw=0.6)
            for other in group.events[np.abs(group.events["onset"] - start_s) < _NEAR_S]:
                span_s = other["onset"], other["onset"] + other["duration"]
                axes.axvspan(*span_s, color=ORANGE, alpha=0.25, lw=0)
            axes.set(ylabel=label, xlim=(times_s[0], times_s[-1]))
        axes.set(xlabel="time (s)")


def _draw_plane(report: Report, traces: Traces, groups: Sequence[Group]) -> None:
    group, event = _strongest(groups)
    rate_hz, peak_s = traces.rate_hz, event["peak_time"]
    first = max(0, round((peak_s - _CONTEXT_S) * rate_hz))
    trace = traces[traces.channels.index(group.channel)][first:][: round(2 * _CONTEXT_S * rate_hz)]
    notched, watched = condition(trace, rate_hz, traces.line_hz, rate_hz)
    plane = bursts.Plane(notched, watched, rate_hz)
    times_s = plane.times_s + first / rate_hz
    near = np.abs(times_s - peak_s) <= 1.5
    times_s, z = times_s[near], plane.z[:, near]
    shown = np.arange(round(times_s[0] * rate_hz), int(times_s[-1] * rate_hz))
    caption = (
        f"Around the strongest burst, on {group.channel}. Islands are outlined; those that count "
        "have a mark at the peak."
    )
    with report.figure(caption, height_in=4.4) as figure:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[1, 3])
        upper.plot(shown / rate_hz, notched[shown - first], color=BLACK, lw=0.6)
        upper.set(ylabel="µV")
        image = lower.pcolormesh(times_s, plane.centres_hz, z, vmin=0, vmax=6, cmap="Greys")
        lower.contour(times_s, plane.centres_hz, z, [bursts.THRESHOLD_Z], colors=ORANGE)
        for kind, colour in _CLASS_COLOURS.items():
            found = [g.events for g in groups if (g.channel, g.kind) == (group.channel, kind)]
            peaks = np.concatenate(found)
            at = peaks["peak_time"], peaks["peak_frequency"]
            lower.plot(*at, "o", color=colour, mec="white", label=kind)
        lower.set(xlabel="time (s)", ylabel="Hz", xlim=(times_s[0], times_s[-1]))
        lower.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        figure.colorbar(image, ax=lower, label="z", extend="max")
