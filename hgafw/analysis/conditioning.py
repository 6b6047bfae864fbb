"""What the detectors do to one channel before they look at it. NaN marks a faulty sample."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

NOTCH_RINGS_S = 0.75
_NOTCH_HALF_WIDTH_HZ = 1.0
_NOTCH_PAD_S = 1.0


def runs(mask: Mask) -> tuple[Indices, Indices]:
    """Where each run of True starts, and where it stops."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def bridge(trace_uv: Floats, guard: int) -> tuple[Floats, Mask]:
    """Draws lines across the faults, and says which samples are over `guard` from any."""
    good = np.isfinite(trace_uv)
    if good.all():
        return np.asarray(trace_uv, np.float64), good
    if not good.any():
        return np.zeros(len(good)), good
    bridged = np.interp(np.arange(len(good)), np.flatnonzero(good), trace_uv[good])
    return bridged, ndimage.minimum_filter1d(good, 2 * guard + 1)


def notch(trace_uv: Floats, rate_hz: float, line_hz: int, top_hz: float) -> Floats:
    """Removes the mains and their harmonics up to `top_hz`, without delay."""
    top_hz = min(top_hz, rate_hz / 2 - 2 * _NOTCH_HALF_WIDTH_HZ)
    if not 0 < line_hz <= top_hz:
        return trace_uv
    edges_hz = np.array([-_NOTCH_HALF_WIDTH_HZ, _NOTCH_HALF_WIDTH_HZ])
    sections = [
        signal.butter(2, centre_hz + edges_hz, "bandstop", fs=rate_hz, output="sos")
        for centre_hz in range(line_hz, int(top_hz) + 1, line_hz)
    ]
    pad = min(round(_NOTCH_PAD_S * rate_hz), len(trace_uv) - 1)
    notched: Floats = signal.sosfiltfilt(np.vstack(sections), trace_uv, padlen=pad)
    return notched


def mirrored(trace_uv: Floats, count: int) -> Floats:
    """Adds `count` samples at both ends, with no step and no kink."""
    return np.pad(trace_uv, count, "reflect", reflect_type="odd")
