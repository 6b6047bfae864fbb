"""ERD/ERS: how power falls and rises around the onset of a task, by time and frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hgafw.analysis.chain import Progress, Signal
from hgafw.analysis.gabor import Wavelet, gabor_power
from hgafw.analysis.mapping.pairs import pairs_by_condition, window_means
from hgafw.analysis.statistics import Floats, task_against_rest
from hgafw.analysis.trials import Trials, epochs

_FREQUENCIES_HZ = 5 * 2 ** (np.arange(26) / 4)
_ROW_RATE_HZ = 20
_MOST_ROWS = 80


@dataclass(frozen=True, eq=False)
class Erds:
    conditions: tuple[str, ...]
    channels: tuple[str, ...]
    frequencies_hz: Floats
    times_s: Floats
    """From the onset."""
    change_db: Floats
    """`[conditions, channels, frequencies, times]`: the mean over trials, each against its rest."""
    q: Floats
    """Likewise. Each map of frequency and time is one family, under Benjamini-Yekutieli."""


def erds_of(
    signal: Signal, trials: Trials, progress: Progress | None = None, only: Sequence[str] = ()
) -> Erds:
    """`signal` comes from `preprocess`. `only` names the channels, if not all are wanted."""
    conditions = pairs_by_condition(trials)
    post_s = float(np.median(np.diff(trials.task_s)))
    pre_s = min(float(np.median(np.diff(trials.rest_s))), post_s / 2)
    row_rate_hz = min(_ROW_RATE_HZ, _MOST_ROWS / (pre_s + post_s))
    times_s = np.arange(-round(pre_s * row_rate_hz), round(post_s * row_rate_hz)) / row_rate_hz
    bank = [w for f in _FREQUENCIES_HZ if (w := Wavelet(f, 1 / f)).fits(signal.rate_hz)]
    names = tuple(only) or signal.layout.names
    change_db, q = np.empty((2, len(conditions), len(names), len(bank), len(times_s)))

    def task_and_rest(values: Floats) -> tuple[Floats, Floats]:
        task = epochs(values.astype(np.float32), row_rate_hz, trials.onsets_s, pre_s, post_s)
        rest = window_means(values, row_rate_hz, trials.rest_s)[:, None]
        return task.astype(np.float64), np.broadcast_to(rest, task.shape)

    # Single cells are not quite normal, and Benjamini-Hochberg alone would exceed its level.
    penalty = np.sum(1 / np.arange(1, 1 + len(bank) * len(times_s)))
    for channel, column in enumerate(map(signal.layout.names.index, names)):
        power = gabor_power(signal.samples[:, column], signal.rate_hz, bank, row_rate_hz)
        # One row of log power is too skewed for a t-test. Its cube root is close to normal.
        shown, tested = task_and_rest(10 * np.log10(power)), task_and_rest(np.cbrt(power))
        for i, pairs in enumerate(conditions.values()):
            change_db[i, channel] = task_against_rest(*map(pairs.pool, shown)).change.T
            q[i, channel] = np.minimum(1, penalty * task_against_rest(*map(pairs.pool, tested)).q.T)
        if progress:
            progress((channel + 1) / len(names))
    frequencies_hz = np.array([wavelet.centre_hz for wavelet in bank])
    return Erds(tuple(conditions), names, frequencies_hz, times_s, change_db, q)
