"""Normalised spectra: each trial's power against its own rest (Gaona 2011, 3.2.3 and 3.2.4)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal import resample_poly

from hgafw.analysis.chain import Progress, Signal
from hgafw.analysis.mapping.pairs import pairs_by_condition
from hgafw.analysis.mapping.ranks import RankTest
from hgafw.analysis.statistics import Floats, benjamini_hochberg, mean_of_present
from hgafw.analysis.trials import Spans, Trials

ORDER = 50
BIN_HZ = 2
WINDOW_S = 0.25
FEWEST_TRIALS = 6
"""With fewer, no rank test can reach 0.05."""

_TOP_HZ = 500
_POINTS_PER_BIN = 10
_BLOCK_S = 0.5
_MOST_BLOCKS = 8
_PAPER_RATE_HZ = 1200
_BLOCKS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Spectra:
    conditions: tuple[str, ...]
    channels: tuple[str, ...]
    frequencies_hz: Floats
    trials_db: tuple[Floats, ...]
    """For each condition `[trials, channels, frequencies]`: task over rest. NaN if faulty."""
    median_db: Floats
    """`[conditions, channels, frequencies]`."""
    q: Floats
    """Likewise, from the signed-rank test. All tests of one channel are one family."""
    notices: list[str]


def spectra_of(signal: Signal, trials: Trials, progress: Progress | None = None) -> Spectra:
    """`signal` comes from `preprocess`. A trial with a window under `WINDOW_S` has no spectrum."""
    conditions, names = pairs_by_condition(trials), signal.layout.names
    # At a higher rate, the model would spend its poles on frequencies that are not shown.
    step = max(1, int(signal.rate_hz // _PAPER_RATE_HZ))
    estimator = _Estimator(signal.rate_hz / step, trials)
    change_db = np.empty((len(trials), len(names), len(estimator.frequencies_hz)), np.float32)
    for channel in range(len(names)):
        trace = resample_poly(signal.samples[:, channel].astype(np.float64), 1, step)
        task_db, rest_db = (estimator.level_db(trace, s) for s in (trials.task_s, trials.rest_s))
        change_db[:, channel] = task_db - rest_db
        if progress:
            progress((channel + 1) / len(names))

    trials_db = tuple(pairs.pool(change_db) for pairs in conditions.values())
    median_db, p = np.full((2, len(conditions), *change_db.shape[1:]), np.nan)
    for i, channel in np.ndindex(p.shape[:2]):
        if len(rows := whole_rows(trials_db[i][:, channel])):
            median_db[i, channel] = np.median(rows, axis=0)
        if len(rows) >= FEWEST_TRIALS:
            p[i, channel] = RankTest.signed_rank(rows).p
    q = np.stack([benjamini_hochberg(p[:, channel]) for channel in range(len(names))], axis=1)
    notices = [
        f"{name}: its spectra are not tested. That takes {FEWEST_TRIALS} trials whose task and "
        f"rest each hold {estimator.block_s:g} s of good signal."
        for name, own in zip(conditions, q, strict=True)
        if np.isnan(own).all()
    ]
    frequencies_hz = estimator.frequencies_hz
    return Spectra(tuple(conditions), names, frequencies_hz, trials_db, median_db, q, notices)


def whole_rows(values: Floats) -> Floats:
    return np.asarray(values[np.isfinite(values).all(axis=1)])


class _Estimator:
    """Task and rest are cut into blocks of one length, so that the bias of the log cancels."""

    def __init__(self, rate_hz: float, trials: Trials) -> None:
        self.frequencies_hz = np.arange(BIN_HZ, min(_TOP_HZ + 1, rate_hz / 2), BIN_HZ, dtype=float)
        self._rate_hz = rate_hz
        usual_s = min(float(np.median(np.diff(s))) for s in (trials.task_s, trials.rest_s))
        count = 1 + max(0, int((min(usual_s, _BLOCK_S) - WINDOW_S) / (WINDOW_S / 4) + 1e-6))
        self.block_s = WINDOW_S * (1 + (count - 1) / 4)
        width = int(WINDOW_S * rate_hz)
        starts = (np.arange(count) * WINDOW_S / 4 * rate_hz).astype(np.int64)
        self._windows = starts[:, None] + np.arange(width)
        # Without a taper, the leakage of slow rhythms would outweigh high gamma.
        self._taper = np.hanning(width + 2)[1:-1]
        within_hz = (np.arange(_POINTS_PER_BIN) + 0.5) * BIN_HZ / _POINTS_PER_BIN - BIN_HZ / 2
        points_hz = (within_hz[:, None] + self.frequencies_hz).ravel()
        self._cosines = 2 * np.cos(np.outer(np.arange(ORDER + 1), 2 * np.pi * points_hz / rate_hz))
        self._cosines[0] = 1

    def level_db(self, trace: Floats, spans_s: Spans) -> Floats:
        """`[spans, frequencies]`, up to a constant: the mean over each span's whole blocks."""
        starts = [self._block_starts(*span_s) for span_s in spans_s]
        flat = np.concatenate(starts)
        levels = np.full((len(flat), len(self.frequencies_hz)), np.nan)
        inside = np.flatnonzero((flat >= 0) & (flat + self._windows[-1, -1] < len(trace)))
        for at in range(0, len(inside), _BLOCKS_AT_ONCE):
            chosen = inside[at : at + _BLOCKS_AT_ONCE]
            windows = trace[flat[chosen, None, None] + self._windows]
            with np.errstate(divide="ignore", invalid="ignore"):
                levels[chosen] = 10 * np.log10(self._density(windows).mean(axis=1))
        levels[~np.isfinite(levels).all(axis=1)] = np.nan
        by_span = np.split(levels, np.cumsum([len(own) for own in starts])[:-1])
        return np.array([mean_of_present(own) for own in by_span])

    def _block_starts(self, start_s: float, stop_s: float) -> NDArray[np.int64]:
        count = min(_MOST_BLOCKS, int((stop_s - start_s) / self.block_s + 1e-6))
        centres_s = start_s + (np.arange(count) + 0.5) * (stop_s - start_s) / max(1, count)
        return np.rint((centres_s - self.block_s / 2) * self._rate_hz).astype(np.int64)

    def _density(self, windows: Floats) -> Floats:
        rows = windows.reshape(-1, windows.shape[-1])
        taps, variance = _yule_walker(_lags((rows - rows.mean(1, keepdims=True)) * self._taper))
        response = (variance[:, None] / (_lags(taps) @ self._cosines)).reshape(
            *windows.shape[:-1], _POINTS_PER_BIN, -1
        )
        return np.asarray(response.mean(axis=-2))


def _lags(rows: Floats) -> Floats:
    """Each row's products with itself, at lags 0 to `ORDER`."""
    size = fft.next_fast_len(rows.shape[1] + ORDER, real=True)
    return np.asarray(fft.irfft(np.abs(fft.rfft(rows, size)) ** 2, size)[:, : ORDER + 1])


def _yule_walker(lags: Floats) -> tuple[Floats, Floats]:
    """Levinson's recursion on all rows at once: the whitening taps, and the variance they leave."""
    taps, variance = np.zeros_like(lags), lags[:, 0] * (1 + 1e-12)
    taps[:, 0] = 1
    for order in range(1, ORDER + 1):
        reflection = -np.einsum("ij,ij->i", taps[:, :order], lags[:, order:0:-1]) / variance
        taps[:, 1 : order + 1] += reflection[:, None] * taps[:, order - 1 :: -1]
        variance *= 1 - reflection**2
    return taps, variance
