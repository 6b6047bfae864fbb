"""Caliboso's (2015) detector of high-frequency activity, with the parameters of its Table 2."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from hgafw.analysis.conditioning import Detection, Floats, Indices, Mask, condition, mirrored, runs
from hgafw.errors import InputError

BANDS_HZ = {"ripple": (80.0, 250.0), "fast_ripple": (250.0, 500.0)}

HFA = np.dtype([("onset", "f8"), ("duration", "f4"), ("peak_frequency", "f4"), ("z", "f4")])
"""Seconds, seconds, Hz, and the event's mean RMS in SDs of the background."""

_WINDOW_S = 0.05
_SEGMENT_S = 0.1
_BACKGROUND_SHARE = 0.1
_RMS_SD = 3
_SHORTEST_S = 0.01
_MERGE_S = 0.05
_PEAK_SD = 5
_FEWEST_PEAKS = 6
_SPECTRUM_MARGIN_S = 0.05

_TRANSITION_HZ = 20
_STOP_DB = 80
_MARGIN_HZ = 2
_FEWEST_SEGMENTS = 30
_SILENT_UV = 1e-3


class Background(NamedTuple):
    """Means and SDs within the steadiest segments, averaged over them."""

    rms_uv: float
    rms_sd_uv: float
    rectified_uv: float
    rectified_sd_uv: float


def carries(rate_hz: float, band_hz: tuple[float, float]) -> bool:
    return band_hz[1] <= rate_hz / 2 - _MARGIN_HZ


def detect_hfa(
    trace_uv: ArrayLike,
    rate_hz: float,
    band_hz: tuple[float, float] = BANDS_HZ["ripple"],
    line_hz: int = 0,
) -> Detection:
    """Finds the events of one channel in one band. The paper has no notch, as with `line_hz` 0.

    The events have the fields `onset`, `duration`, `peak_frequency` and `z`. A trace with under
    3 s of good signal has no background, and nothing in it is watched.
    """
    notched, watched = condition(trace_uv, rate_hz, line_hz, band_hz[1] + _TRANSITION_HZ)
    if not (_TRANSITION_HZ <= band_hz[0] < band_hz[1] and carries(rate_hz, band_hz)):
        raise InputError(
            f"band_hz must rise within {_TRANSITION_HZ} to {rate_hz / 2 - _MARGIN_HZ:g} Hz at a "
            f"rate of {rate_hz:g} Hz, and is {band_hz[0]:g} to {band_hz[1]:g} Hz."
        )
    nothing = Detection(np.empty(0, HFA), np.zeros(len(watched), bool))
    if not watched.any():
        return nothing
    passed = band_pass(notched, rate_hz, band_hz)
    rectified = np.abs(passed)
    # The running sum can round to just below 0.
    rms = np.sqrt(np.abs(ndimage.uniform_filter1d(passed**2, round(_WINDOW_S * rate_hz))))
    background = _background(rms, rectified, watched, round(_SEGMENT_S * rate_hz))
    if background is None:
        return nothing

    above = watched & (rms > background.rms_uv + _RMS_SD * background.rms_sd_uv)
    starts, stops = _candidates(above, rate_hz)
    height = background.rectified_uv + _PEAK_SD * background.rectified_sd_uv
    peaks = signal.find_peaks(rectified, height)[0]
    kept = np.searchsorted(peaks, stops) - np.searchsorted(peaks, starts) >= _FEWEST_PEAKS
    rows = [
        (
            start / rate_hz,
            (stop - start) / rate_hz,
            _peak_frequency_hz(passed, start, stop, rate_hz),
            (rms[start:stop].mean() - background.rms_uv) / background.rms_sd_uv,
        )
        for start, stop in zip(starts[kept], stops[kept], strict=True)
    ]
    return Detection(np.array(rows, HFA), watched)


def band_pass(trace_uv: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """A symmetric FIR of 0.25 s, with its delay removed."""
    count, beta = signal.kaiserord(_STOP_DB, _TRANSITION_HZ / (rate_hz / 2))
    taps = signal.firwin(count | 1, band_hz, window=("kaiser", beta), pass_zero=False, fs=rate_hz)
    # 80 dB would leave 10 µV of an electrode's offset.
    taps -= taps.mean()
    half = len(taps) // 2
    passed: Floats = signal.oaconvolve(mirrored(trace_uv, half, half), taps, "valid")
    return passed


def _background(rms: Floats, rectified: Floats, watched: Mask, length: int) -> Background | None:
    end = len(rms) // length * length
    rms, rectified = rms[:end].reshape(-1, length), rectified[:end].reshape(-1, length)
    usable = np.flatnonzero(
        watched[:end].reshape(-1, length).all(axis=1) & (rms.min(axis=1) > _SILENT_UV)
    )
    if len(usable) < _FEWEST_SEGMENTS:
        return None
    unsteadiness = np.abs(np.diff(rms, axis=1)).sum(axis=1)[usable]
    chosen = usable[np.argsort(unsteadiness)[: round(_BACKGROUND_SHARE * len(usable))]]
    return Background(
        rms[chosen].mean(),
        rms[chosen].std(axis=1, ddof=1).mean(),
        rectified[chosen].mean(),
        rectified[chosen].std(axis=1, ddof=1).mean(),
    )


def _candidates(above: Mask, rate_hz: float) -> tuple[Indices, Indices]:
    starts, stops = runs(above)
    long = stops - starts >= round(_SHORTEST_S * rate_hz)
    starts, stops = starts[long], stops[long]
    joins = np.flatnonzero(starts[1:] - stops[:-1] < round(_MERGE_S * rate_hz))
    return np.delete(starts, joins + 1), np.delete(stops, joins)


def _peak_frequency_hz(passed: Floats, start: int, stop: int, rate_hz: float) -> float:
    margin = round(_SPECTRUM_MARGIN_S * rate_hz)
    excerpt = passed[max(0, start - margin) : stop + margin]
    size = 1 << (len(excerpt) - 1).bit_length()
    return float(np.argmax(np.abs(np.fft.rfft(excerpt, size))) * rate_hz / size)
