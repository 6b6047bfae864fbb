"""Band envelopes and a behaviour as slow frames, each with a sustained and a dynamic part."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from hgafw.analysis.conditioning import FilterBank, Floats, bridge, condition
from hgafw.analysis.parallel import Progress
from hgafw.analysis.shelf import Shelf
from hgafw.analysis.traces import Trace, Traces
from hgafw.errors import InputError

PARTS = ("sustained", "dynamic", "whole")
FRAME_RATE_HZ = 25
SPLIT_HZ = 0.4
SHORTEST_S = 15

Bands = Mapping[str, tuple[float, float]]
Frames = NDArray[np.float32]

_LOW_PASS = signal.butter(6, SPLIT_HZ, fs=FRAME_RATE_HZ, output="sos")
_PAD_S = 10
_MARGIN_FRAMES = 20 * FRAME_RATE_HZ
_FRAMES_AT_ONCE = 60 * FRAME_RATE_HZ


class Envelopes:
    """Hilbert amplitudes in µV, about their trend."""

    def __init__(
        self, channels: Sequence[str], bands: Sequence[str], parts: Iterable[tuple[int, Frames]]
    ) -> None:
        """Each of `parts` is a channel's number, and its next `[frames, bands]`."""
        self.channels, self.bands = tuple(channels), tuple(bands)
        self._frames, self._trends = Shelf(), []
        for channel, frames in parts:
            self._frames.add(channel, frames)
        self.count = len(self._frames.get(0))
        self.has_values = np.zeros(self.count, np.bool_)
        """For each frame, whether any channel has one."""
        for channel in range(len(self.channels)):
            frames = self._frames.get(channel)
            self.has_values |= np.isfinite(frames[:, 0])
            self._trends.append(_trend(frames))

    def parts(self, channel: int, start: int, stop: int) -> Frames:
        """`[parts, frames, bands]`, from frame `start` up to `stop`."""
        first = max(0, start - _MARGIN_FRAMES)
        frames = self._frames.get(channel, first, stop + _MARGIN_FRAMES)
        split = _split(frames, self._trends[channel], first)
        return split[:, start - first : stop - first].astype(np.float32)


def envelopes_of(traces: Traces, bands_hz: Bands, progress: Progress | None = None) -> Envelopes:
    rate_hz, edges_hz, count = (
        traces.rate_hz,
        list(bands_hz.values()),
        frame_count(traces.duration_s),
    )
    if not edges_hz or not all(0 < low < high < rate_hz / 2 for low, high in edges_hz):
        raise InputError(f"bands_hz must hold bands that rise within 0 to {rate_hz / 2:g} Hz.")
    top_hz = max(2 * high - low for low, high in edges_hz)
    widest_hz = max(FRAME_RATE_HZ, *(high - low for low, high in edges_hz))

    def amplitudes(trace: Trace) -> Frames:
        notched, watched = condition(trace.uv, rate_hz, traces.line_hz, top_hz)
        bank, own = (
            FilterBank(notched, rate_hz, 4 * widest_hz),
            trace.stretch.own_rows(FRAME_RATE_HZ),
        )
        edges_s = _edges_s(own.start, min(own.stop, count)) - trace.start_s
        unwatched = _means(np.where(watched, 0.0, np.nan), rate_hz, edges_s)
        bands = (np.abs(bank.butterworth(*edges)) for edges in edges_hz)
        means = [_means(band, bank.rate_hz, edges_s) + unwatched for band in bands]
        return np.stack(means, axis=1).astype(np.float32)

    return Envelopes(traces.channels, list(bands_hz), traces.each(amplitudes, progress))


def behaviour_frames(
    read: Callable[[int, int], NDArray[np.floating]],
    samples: int,
    rate_hz: float,
    progress: Progress | None = None,
) -> Floats:
    """`read` gives the rows of one behaviour or several, from one sample up to another."""
    count, parts = frame_count(samples / rate_hz), []
    for start in range(0, count, _FRAMES_AT_ONCE):
        edges_s = _edges_s(start, min(start + _FRAMES_AT_ONCE, count))
        first, stop = (
            max(0, int(edges_s[0] * rate_hz)),
            min(samples, int(edges_s[-1] * rate_hz) + 1),
        )
        parts.append(_means(read(first, stop).astype(float), rate_hz, edges_s - first / rate_hz))
        if progress:
            progress(stop / samples)
    return np.concatenate(parts)


def behaviour_parts(frames: Floats) -> Floats:
    """`[parts, frames]`, in the behaviour's own unit, about its trend."""
    return _split(frames[:, None], _trend(frames[:, None]), 0)[..., 0]


def frame_count(duration_s: float) -> int:
    if duration_s < SHORTEST_S:
        raise InputError(
            f"the signal lasts {duration_s:.1f} s, and a correlation needs {SHORTEST_S} s."
        )
    return int(duration_s * FRAME_RATE_HZ)


def _edges_s(start: int, stop: int) -> Floats:
    """Frame i is the mean about i / `FRAME_RATE_HZ`."""
    return (np.arange(start, stop + 1, dtype=np.float64) - 0.5) / FRAME_RATE_HZ


def _means(values: Floats, rate_hz: float, edges_s: Floats) -> Floats:
    """Between each two edges. NaN if any of that is missing."""
    edges = np.clip(np.ceil(edges_s * rate_hz - 1e-6), 0, len(values)).astype(np.intp)
    finite = np.where(np.isfinite(values), values, np.nan)
    means: Floats = (np.add.reduceat(finite[: edges[-1]], edges[:-1]).T / np.diff(edges)).T
    return means


def _trend(frames: NDArray[np.floating]) -> Floats:
    """The slope and the first value of each column's straight line."""
    present = np.flatnonzero(np.isfinite(frames[:, 0]))
    if len(present) < 2:
        return np.zeros((2, frames.shape[1]))
    values, offsets = frames[present].astype(float), present - present.mean()
    slope = offsets @ (values - values.mean(axis=0)) / (offsets @ offsets)
    return np.array([slope, values.mean(axis=0) - slope * present.mean()])


def _split(frames: NDArray[np.floating], trend: Floats, first: int) -> Floats:
    """Any two drifts correlate, so the trend goes. What the low-pass leaves is the high-pass."""
    whole = frames - trend[0] * (first + np.arange(len(frames)))[:, None] - trend[1]
    bridged, pad = [bridge(column) for column in whole.T], _PAD_S * FRAME_RATE_HZ
    sustained = signal.sosfiltfilt(_LOW_PASS, bridged, padtype="even", padlen=pad).T
    sustained[np.isnan(whole)] = np.nan
    return np.array([sustained, whole - sustained, whole])
