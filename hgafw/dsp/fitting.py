"""Fits a calibration to a signal as it passes, in memory that does not depend on its length."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp.calibration import OCTAVES_HZ, Calibration, Floats, shorten
from hgafw.dsp.chains import NO_SAMPLE, probe_chain
from hgafw.dsp.plan import LOWEST_LEAN_HZ, SIGNAL_SCALE, TAP_SCALE, Plan
from hgafw.errors import listed
from hgafw.frames import LOG_SCALE
from hgafw.samples import Block

SEGMENT_S = 0.25

_ROUND = 80
"""Segments that are judged together, and then kept as their mean alone: 10 s of them."""
_BINS = 40
_CHANNELS_AT_ONCE = 64
_ARTEFACT = 3
"""A segment with this many times the median power, overall or in its fast part, is left out."""
_CALM = 1.35
"""The resting level is taken where the median channel is within this of its calmest seventh."""
_FEWEST_SEGMENTS = 3
_LARGEST_TAP_SUM = 256
_FAINTEST_UV = 0.2
_LARGEST_SHORT_TAP = 8
_MOST_CHANGE = 0.004
"""The share by which short taps may change the gain at any one frequency."""


class _Stretches(NamedTuple):
    """What a fit needs of each stretch of signal and each channel: `[stretches, channels, ...]`."""

    weight: Floats
    """How many good segments it stands for."""
    fast: Floats
    """The power of the second difference."""
    correlation: Floats
    calm_fast: Floats
    calm_spectrum: Floats

    @classmethod
    def empty(cls, count: int, channels: int, lags: int, bins: int) -> "_Stretches":
        inner = (), (), (lags,), (), (bins,)
        return cls(*(np.zeros((count, channels, *shape)) for shape in inner))

    def pooled(self) -> "_Stretches":
        """One stretch: the mean of those without artefacts."""
        present, overall = self.weight > 0, self.correlation[:, :, 0]
        usual_fast = _median(self.fast, present)
        quiet = (overall <= _ARTEFACT * _median(overall, present)) & present
        quiet &= self.fast <= _ARTEFACT * usual_fast
        # An artefact may fill most of the time. Then only the calmest part tells the level at rest.
        unrest = _median((self.calm_fast / np.maximum(usual_fast, 1e-30)).T, present.T)
        calmest = np.quantile(unrest[unrest > 0], 1 / 7) if unrest.any() else 0
        calm = quiet & (unrest <= _CALM * calmest)[:, None]
        calm |= quiet & ~calm.any(axis=0)

        def mean(values: Floats, chosen: NDArray[np.bool_]) -> Floats:
            weight = self.weight * chosen
            weight /= np.maximum(weight.sum(axis=0), 1)
            return np.asarray(np.einsum("sc,sc...->c...", weight, values)[None])

        return _Stretches(
            self.weight.sum(axis=0)[None],
            mean(self.fast, quiet),
            mean(self.correlation, quiet),
            mean(self.calm_fast, calm),
            mean(self.calm_spectrum, calm),
        )


class Fitter:
    """Takes blocks until it has `fit_s` of signal in which at least one channel is good.

    The signal is cut into tapered segments that overlap by half. None spans a gap, and the result
    does not depend on how the blocks are cut.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._chain = plan, probe_chain(plan)
        self._length = length = _segment_length(plan)
        self._size = size = 1 << (length + plan.whitening_order).bit_length()
        taper = np.hanning(length + 2)[1:-1]
        self._taper = taper / np.linalg.norm(taper) / SIGNAL_SCALE
        self._edges = np.unique(np.geomspace(1, size // 2 + 2, _BINS).round().astype(int)) - 1

        self._planned = plan.first_sample(plan.fit_frames) // plan.front_end.decimation
        self._settling = round(plan.settle_s * plan.chain_rate_hz)
        usable = self._planned - self._unsettled(self._planned)
        self._needed = max(_FEWEST_SEGMENTS, (usable - length) // (length // 2) + 1)
        self._rows: NDArray[np.int32] = np.empty((0, len(plan.channels)), np.int32)
        self._is_settled = False
        self._count = 0
        self._rounds: list[_Stretches] = []
        self._round = _Stretches.empty(
            _ROUND, len(plan.channels), plan.whitening_order + 1, len(self._edges) - 1
        )

    @staticmethod
    def peak_bytes(plan: Plan) -> int:
        """Without its chain."""
        channels, length = len(plan.channels), _segment_length(plan)
        stretches = (_ROUND + 24) * channels * (plan.whitening_order + _BINS + 12) * 8
        rows = 2 * (5 * length + round(plan.settle_s * plan.chain_rate_hz)) * channels * 4
        return stretches + rows + 32 * _CHANNELS_AT_ONCE * length * 8

    @property
    def share(self) -> float:
        """How much of the signal that it needs it has."""
        return self._count / self._needed

    @property
    def missing_samples(self) -> int:
        """It needs about so many more input samples, or 0."""
        return (self._needed - self._count) * (self._length // 2) * self._plan.front_end.decimation

    def feed(self, block: Block) -> None:
        samples, _, lost = block
        if lost:
            self._chain.feed(samples[:0], None, lost)
            self._rows, self._is_settled = self._rows[:0], True  # The chain waits by itself.
        step = self._length * self._plan.front_end.decimation
        window = math.ceil(self._plan.chain_rate_hz / self._plan.window_rate_hz)
        for start in range(0, len(samples), step):
            if not self.missing_samples:
                return
            self._chain.set_probe(self._length + window)
            self._chain.feed(samples[start : start + step], None, 0)
            self._rows = np.concatenate([self._rows, self._chain.set_probe(0)])
            if len(self._rows) >= min(self._planned, self._settling + 4 * self._length):
                self._settle(self._planned)
            if self._is_settled:
                self._take_segments()

    def result(self) -> Calibration | None:
        """Fits what it has. Returns None if no channel has enough good samples.

        A channel that has too few takes the median spectrum of the others, so that it gives useful
        values once it is repaired.
        """
        self._settle(len(self._rows))
        self._take_segments()
        rounds = [*self._rounds, self._round.pooled()]
        whole = _Stretches(*map(np.concatenate, zip(*rounds, strict=True))).pooled()
        correlations, coarse = whole.correlation[0], whole.calm_spectrum[0]
        good = (whole.weight[0] >= _FEWEST_SEGMENTS) & (correlations[:, 0] > 0)
        if not good.any():
            return None
        widths, rate_hz = np.diff(self._edges), self._plan.chain_rate_hz
        coarse[~good] = usual = np.median(coarse[good], axis=0)
        correlations[~good] = np.fft.irfft(usual.repeat(widths))[: correlations.shape[1]]

        taps = np.array([_yule_walker(correlation) for correlation in correlations])
        for pool, members in zip(self._plan.pools, self._plan.pool_slices, strict=True):
            if pool.adapts:
                taps[members] = taps[members].mean(axis=0)
        at_hz = np.linspace(0, rate_hz / 2, self._size // 2 + 1)
        spectra = []
        for part in _in_parts(len(taps)):
            if self._plan.comb:
                taps[part] = self._shortened(taps[part], at_hz)
            gain = 2 / rate_hz * np.abs(np.fft.rfft(taps[part], self._size)) ** 2
            spectra.append(_in_octaves(coarse[part].repeat(widths, axis=1) * gain, at_hz))
        missing = [self._plan.channels[channel] for channel in np.flatnonzero(~good)]
        notices = [_borrowed(missing)] if missing else []
        if (level_uv := np.sqrt(np.median(correlations[:, 0]))) < _FAINTEST_UV:
            notices.append(
                f"The signal is {level_uv:.1g} µV rms, so faint that rounding shows in the "
                "values. If the samples are not in microvolts, set input.gain."
            )
        counts = np.round(taps * TAP_SCALE).astype(np.int32)
        return Calibration(counts, np.concatenate(spectra), tuple(notices))

    def _shortened(self, taps: Floats, at_hz: Floats) -> Floats:
        """Each channel's taps rounded to 16 bits, unless that would show in a lean plan's bands."""
        short = shorten(np.round(taps * TAP_SCALE).astype(np.int64)) / TAP_SCALE
        gain, change = (np.abs(np.fft.rfft(rows, self._size)) for rows in (taps, short - taps))
        is_close = (change <= _MOST_CHANGE * gain)[:, at_hz >= LOWEST_LEAN_HZ].all(axis=1)
        fits = np.abs(short).max(axis=1) < _LARGEST_SHORT_TAP
        return np.where((is_close & fits)[:, None], short, taps)

    def _unsettled(self, rows: int) -> int:
        """The notches ring at the start. That is skipped where there is signal to spare."""
        return min(self._settling, max(0, rows - 4 * self._length))

    def _settle(self, rows: int) -> None:
        if not self._is_settled:
            self._rows, self._is_settled = self._rows[self._unsettled(rows) :], True

    def _take_segments(self) -> None:
        while len(self._rows) >= self._length and self.missing_samples:
            self._take(self._rows[: self._length])
            self._rows = self._rows[self._length // 2 :]

    def _take(self, segment: NDArray[np.int32]) -> None:
        whole = segment.min(axis=0) != NO_SAMPLE
        if not (whole & segment.any(axis=0)).any():
            return
        if not (slot := self._count % _ROUND) and self._count:
            self._rounds.append(self._round.pooled())
            self._round.weight[:] = 0
        self._count += 1
        weight, fast, correlation, calm_fast, spectrum = (field[slot] for field in self._round)
        weight[:] = whole
        for part in _in_parts(len(whole)):
            tapered = np.multiply(segment[:, part].T, self._taper, order="C")
            power = np.abs(np.fft.rfft(tapered, self._size)) ** 2
            calm_fast[part] = fast[part] = np.square(np.diff(tapered, 2)).sum(axis=1)
            correlation[part] = np.fft.irfft(power)[:, : correlation.shape[1]]
            spectrum[part] = np.add.reduceat(power, self._edges[:-1], 1) / np.diff(self._edges)


def _segment_length(plan: Plan) -> int:
    return max(round(SEGMENT_S * plan.chain_rate_hz), 4 * plan.whitening_order)


def _in_parts(channels: int) -> list[slice]:
    return [slice(at, at + _CHANNELS_AT_ONCE) for at in range(0, channels, _CHANNELS_AT_ONCE)]


def _median(values: Floats, present: NDArray[np.bool_]) -> Floats:
    """Along the first axis. 0 where nothing is present."""
    ordered, count = np.sort(np.where(present, values, np.inf), axis=0), present.sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), axis=0)
    median: Floats = np.where(count > 0, middle.mean(axis=0), 0)
    return median


def _yule_walker(correlation: Floats) -> Floats:
    """The prediction-error filter, made gentler if its taps would not fit the kernel's range."""
    lags = np.arange(len(correlation) - 1)
    toeplitz = correlation[np.abs(lags[:, None] - lags)]
    floor = 1e-10 * correlation[0]
    while True:
        taps = np.r_[1, np.linalg.solve(toeplitz + floor * np.eye(len(lags)), -correlation[1:])]
        if np.abs(taps).sum() < _LARGEST_TAP_SUM:
            return np.asarray(taps, np.float64)
        floor *= 10


def _in_octaves(density: Floats, at_hz: Floats) -> NDArray[np.int16]:
    centres_hz = np.clip(OCTAVES_HZ, at_hz[1], at_hz[-1])[:, None]
    members = (at_hz >= centres_hz / 2**0.5) & (at_hz <= centres_hz * 2**0.5)
    means = np.stack([density[:, member].mean(axis=1) for member in members], axis=1)
    levels: Floats = np.clip(np.log(means + 1e-12), -30, 30) * LOG_SCALE
    return levels.astype(np.int16)


def _borrowed(names: list[str]) -> str:
    return (
        f"No good signal to calibrate on in {listed(names)}: the other channels' whitening is used."
    )
