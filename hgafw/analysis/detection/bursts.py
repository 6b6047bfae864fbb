"""Kucewicz's (2017) gamma bursts: islands of high amplitude in the plane of time and frequency."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from hgafw.analysis.conditioning import Detection, FilterBank, Floats, Mask, condition
from hgafw.errors import InputError

BANDS_HZ = {"low_gamma": (30.0, 60.0), "high_gamma": (60.0, 100.0), "epsilon": (100.0, 150.0)}
RHYTHMS_HZ = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
THRESHOLD_Z = 3
LOWEST_HZ = 24
"""An island that reaches below 25 Hz passes through this band, so none lower is needed."""

BURST = np.dtype(
    [
        ("onset", "f8"),
        ("duration", "f4"),
        ("band", "U10"),
        ("broadband", "?"),
        ("peak_time", "f8"),
        ("peak_frequency", "f4"),
        ("span", "f4"),
        ("z", "f4"),
        ("amplitude", "f4"),
        *((f"phase_{rhythm}", "f4") for rhythm in RHYTHMS_HZ),
    ]
)

_BAND_SD_HZ = 4
TOP_HZ = BANDS_HZ["epsilon"][1] + 5 * _BAND_SD_HZ
_FRAME_RATE_HZ = 100
_STRETCH_S = 600
_OVERLAP_S = 10
_FEWEST_S = 3
_SILENT_UV = 1e-6
_RAYLEIGH_MEDIAN = math.sqrt(2 * math.log(2))
"""The median envelope of a Gaussian signal, in its SDs."""


def carried_bands(rate_hz: float) -> list[str]:
    return [name for name, band in BANDS_HZ.items() if band[1] + 3 * _BAND_SD_HZ <= rate_hz / 2]


def detect_bursts(trace_uv: ArrayLike, rate_hz: float, line_hz: int = 0) -> Detection:
    """Finds the bursts of one channel from 30 to 150 Hz, in the bands that the rate can carry.

    The events have the fields `onset`, `duration` and `peak_time` (s), `band`, `broadband`,
    `peak_frequency` and `span` (Hz), `z` and `amplitude` (µV) at the peak, and `phase_delta`,
    `phase_theta`, `phase_alpha` and `phase_beta` (radians, 0 at the rhythm's crest).
    """
    trace, watched = condition(trace_uv, rate_hz, line_hz, TOP_HZ)
    if not carried_bands(rate_hz):
        raise InputError(f"a rate of {rate_hz:g} Hz can carry no band of gamma bursts.")
    overlap = round(_OVERLAP_S * rate_hz)
    count = math.ceil(len(trace) / rate_hz / _STRETCH_S)
    parts, searched = [np.empty(0, BURST)], watched.copy()
    for start, stop in pairwise(len(trace) * i // count for i in range(count + 1)):
        wider = slice(max(0, start - overlap), stop + overlap)
        plane = Plane(trace[wider], watched[wider], rate_hz)
        if not plane.z.any():
            searched[start:stop] = False
            continue
        found = plane.bursts()
        for field in ("onset", "peak_time"):
            found[field] += wider.start / rate_hz
        peaks = found["peak_time"] * rate_hz
        parts.append(found[(start <= peaks) & (peaks < stop)])
    events = np.sort(np.concatenate(parts), order="onset")
    events["broadband"] = events["span"] > class_boundary_hz(events["span"].astype(float))
    return Detection(events, searched)


class Plane:
    """The envelope of every band, in SDs of that band's signal. It is 0 where not watched."""

    def __init__(self, trace_uv: Floats, watched: Mask, rate_hz: float) -> None:
        self._bank = FilterBank(trace_uv, rate_hz, _FRAME_RATE_HZ)
        self._bands = carried_bands(rate_hz)
        self.centres_hz = np.arange(LOWEST_HZ, BANDS_HZ[self._bands[-1]][1] + 1)
        self.times_s = np.arange(self._bank.count) / self._bank.rate_hz
        self.z = np.zeros((len(self.centres_hz), len(self.times_s)), np.float32)
        self._sd_uv = np.zeros(len(self.centres_hz))
        good = watched[np.minimum((self.times_s * rate_hz).astype(int), len(watched) - 1)]
        if good.sum() < _FEWEST_S * self._bank.rate_hz:
            return
        for row, centre_hz in enumerate(self.centres_hz):
            envelope = self._envelope_uv(centre_hz)[good]
            self._sd_uv[row] = np.median(envelope) / _RAYLEIGH_MEDIAN
            if self._sd_uv[row] > _SILENT_UV:
                self.z[row, good] = envelope / self._sd_uv[row]

    def bursts(self) -> NDArray[np.void]:
        rows, frames, spans = self._islands()
        bursts = np.zeros(len(rows), BURST)
        troughs = self._troughs()
        after = np.searchsorted(troughs, rows * len(self.times_s) + frames)
        starts_s, stops_s = self.times_s[troughs[[after - 1, after]] % len(self.times_s)]
        bursts["onset"], bursts["duration"] = starts_s, stops_s - starts_s
        bursts["peak_time"], bursts["peak_frequency"] = self.times_s[frames], self.centres_hz[rows]
        bursts["span"], bursts["z"] = spans, self.z[rows, frames]
        bursts["amplitude"] = bursts["z"] * self._sd_uv[rows]
        for name in self._bands:
            bursts["band"][self.centres_hz[rows] >= BANDS_HZ[name][0]] = name
        for rhythm, edges_hz in RHYTHMS_HZ.items():
            bursts[f"phase_{rhythm}"] = np.angle(self._bank.butterworth(*edges_hz)[frames])
        return np.compress(bursts["band"] != "", bursts)

    def _envelope_uv(self, centre_hz: float) -> Floats:
        def response(at_hz: Floats) -> Floats:
            return np.exp(-0.5 * ((at_hz - centre_hz) / _BAND_SD_HZ) ** 2)

        reach_hz = 5 * _BAND_SD_HZ
        return np.abs(self._bank.analytic(response, centre_hz - reach_hz, centre_hz + reach_hz))

    def _islands(self) -> NDArray[np.intp]:
        """The row and frame of each peak, and the span, of the islands clear of the lowest band."""
        labels, _ = ndimage.label(self.z > THRESHOLD_Z, np.ones((3, 3)))
        islands = []
        for label, (rows, frames) in enumerate(ndimage.find_objects(labels), start=1):
            if rows.start:
                inside = np.where(labels[rows, frames] == label, self.z[rows, frames], 0)
                row, frame = divmod(int(inside.argmax()), inside.shape[1])
                islands.append((rows.start + row, frames.start + frame, len(inside) - 1))
        return np.array(islands, np.intp).reshape(-1, 3).T

    def _troughs(self) -> NDArray[np.intp]:
        """The local minima below the threshold, and each band's two ends, as flat indices."""
        troughs = np.ones(self.z.shape, bool)
        before, here, after = self.z[:, :-2], self.z[:, 1:-1], self.z[:, 2:]
        troughs[:, 1:-1] = (here <= before) & (here <= after) & (here <= THRESHOLD_Z)
        return np.flatnonzero(troughs)


def class_boundary_hz(spans_hz: Floats) -> float:
    """The widest narrowband span. In one dimension, k-means is solved by trying every cut."""
    values, counts = np.unique(spans_hz, return_counts=True)
    if len(values) < 2:
        return math.inf
    below = np.cumsum(counts)[:-1]
    excess = np.cumsum(counts * (values - spans_hz.mean()))[:-1]
    return float(values[np.argmax(excess**2 / below / (len(spans_hz) - below))])
