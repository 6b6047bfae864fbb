"""Statistics of detected events: rates in two conditions, response to onsets, phase locking.

Each function takes the times of one channel's events in order, and the time that was watched.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from hgafw.analysis.conditioning import Floats, Mask, runs
from hgafw.analysis.statistics import MIN_TRIALS
from hgafw.analysis.trials import Spans

BIN_S = 0.05
BASELINE_S = (-0.5, -0.1)

_ACTIVE_SD = 3
_CLUSTER_S = 2
_FEWEST_CLUSTERS = 10


class Watch:
    """The stretches of a channel in which events could be found."""

    def __init__(self, watched: Mask, rate_hz: float) -> None:
        starts, stops = runs(watched)
        self._starts_s, self._stops_s = starts / rate_hz, stops / rate_hz
        self.minutes = float(watched.sum() / rate_hz / 60)

    def seconds_in(self, spans_s: Spans) -> Floats:
        totals = np.r_[0, np.cumsum(self._stops_s - self._starts_s)]
        edges_s = np.r_[-1, np.c_[self._starts_s, self._stops_s].ravel()]
        so_far = np.interp(spans_s, edges_s, np.repeat(totals, 2)[:-1])
        seconds: Floats = so_far[..., 1] - so_far[..., 0]
        return seconds

    def covers(self, spans_s: Spans) -> Mask:
        whole: Mask = self.seconds_in(spans_s) > spans_s[..., 1] - spans_s[..., 0] - 1e-6
        return whole


class Comparison(NamedTuple):
    task_per_min: float
    rest_per_min: float
    p: float
    """Two-sided, by Mann-Whitney. NaN with too few blocks, or no event in any."""


class Blocks:
    """The stretches of two conditions.

    Ranks of sparse counts favour the longer blocks even when divided by their length, so the test
    takes the first `tested_s` of each, and leaves out shorter ones and those that overlap.
    """

    def __init__(self, task_s: Spans, rest_s: Spans) -> None:
        self.spans_s = [np.unique(spans, axis=0) for spans in (task_s, rest_s)]
        lengths = [np.sort(np.diff(spans).ravel().round(6)) for spans in self.spans_s]
        choices = np.concatenate(lengths)
        task, rest = (len(each) - np.searchsorted(each, choices) for each in lengths)
        worth = choices * task * rest / (task + rest)
        enough = np.minimum(task, rest) >= MIN_TRIALS
        self.tested_s = float(choices[np.argmax(worth * enough if enough.any() else worth)])
        self.tested = [
            _apart(spans[np.diff(spans).ravel().round(6) >= self.tested_s, :1] + [0, self.tested_s])
            for spans in self.spans_s
        ]

    def compare(self, times_s: Floats, watch: Watch) -> Comparison:
        task, rest = (_per_minute(times_s, spans, watch) for spans in self.spans_s)
        counts = [count_in(times_s, spans[watch.covers(spans)]) for spans in self.tested]
        return Comparison(task, rest, rank_test(*counts))

    def split(self, times_s: Floats) -> list[Mask]:
        """Which events fall in the task, and which in the rest."""
        return [
            np.searchsorted(spans[:, 0], times_s, "right")
            > np.searchsorted(np.sort(spans[:, 1]), times_s, "right")
            for spans in self.spans_s
        ]

    def early_share(self, times_s: Floats, watch: Watch, condition: int) -> tuple[float, float]:
        """The share of events in the first half of their block, and the p of a sign test."""
        spans = _apart(self.spans_s[condition][watch.covers(self.spans_s[condition])])
        whole = count_in(times_s, spans)
        if not whole.any():
            return math.nan, math.nan
        early = count_in(times_s, np.c_[spans[:, 0], spans.mean(axis=1)])
        more, fewer = int((2 * early > whole).sum()), int((2 * early < whole).sum())
        p = stats.binomtest(more, more + fewer).pvalue if more + fewer else 1.0
        return float(early.sum() / whole.sum()), float(p)


def count_in(times_s: Floats, spans_s: Spans) -> NDArray[np.intp]:
    edges = np.searchsorted(times_s, spans_s)
    counts: NDArray[np.intp] = edges[..., 1] - edges[..., 0]
    return counts


def rank_test(first: NDArray[np.number], second: NDArray[np.number]) -> float:
    if min(len(first), len(second)) < MIN_TRIALS or not (first.any() or second.any()):
        return math.nan
    if np.ptp(np.r_[first, second]) == 0:
        return 1.0
    return float(stats.mannwhitneyu(first, second).pvalue)


class Response(NamedTuple):
    per_s: Floats
    """The rate in each bin from the baseline's start."""
    latency_s: float
    """The start of the first two bins in a row above the threshold. NaN if not active."""


def response(times_s: Floats, watch: Watch, onsets_s: Floats, post_s: float) -> Response:
    """Kucewicz's test of an active contact, on the trials that were watched throughout."""
    starts_s = BIN_S * np.arange(round(BASELINE_S[0] / BIN_S), max(2, round(post_s / BIN_S)))
    onsets_s = _apart(onsets_s[:, None] + [BASELINE_S[0], 0])[:, 1]
    bins_s = onsets_s[:, None, None] + starts_s[:, None] + [0, BIN_S]
    bins_s = bins_s[watch.covers(bins_s).all(axis=1)]
    if len(bins_s) < MIN_TRIALS:
        return Response(np.full(len(starts_s), np.nan), math.nan)
    counts = count_in(times_s, bins_s).sum(axis=0)
    baseline = counts[starts_s < BASELINE_S[1] - BIN_S / 2]
    # Eight bins can agree by chance, so their SD is taken to be at least a Poisson count's.
    sd = max(baseline.std(ddof=1), math.sqrt(max(1, baseline.mean())))
    above = (counts > baseline.mean() + _ACTIVE_SD * sd) & (starts_s >= 0)
    sustained_s = starts_s[:-1][above[:-1] & above[1:]]
    return Response(counts / len(bins_s) / BIN_S, float(next(iter(sustained_s), math.nan)))


class Locking(NamedTuple):
    consistency: float
    """The mean cosine between the phases of two events: 0 for no locking, at any count."""
    phase: float
    p: float


def phase_locking(times_s: Floats, phases: Floats) -> Locking:
    """Events close in time share a phase with no locking at all, so such pairs do not count."""
    _, cluster, sizes = np.unique(times_s // _CLUSTER_S, return_inverse=True, return_counts=True)
    if len(sizes) < _FEWEST_CLUSTERS:
        return Locking(math.nan, math.nan, math.nan)
    sums = np.bincount(cluster, np.cos(phases)) + 1j * np.bincount(cluster, np.sin(phases))
    total, within = abs(sums.sum()) ** 2, (np.abs(sums) ** 2).sum()
    consistency = (total - within) / (len(phases) ** 2 - (sizes**2).sum())
    return Locking(float(consistency), float(np.angle(sums.sum())), math.exp(-total / within))


def _apart(spans_s: Spans) -> Spans:
    """Leaves out each span that overlaps the last one kept, so that no event counts twice."""
    kept, free_s = [], -math.inf
    for index, (start_s, stop_s) in enumerate(spans_s.tolist()):
        if start_s > free_s - 1e-6:
            kept.append(index)
            free_s = stop_s
    return spans_s[np.array(kept, np.intp)]


def _per_minute(times_s: Floats, spans_s: Spans, watch: Watch) -> float:
    seconds = watch.seconds_in(spans_s).sum()
    return float(60 * count_in(times_s, spans_s).sum() / seconds) if seconds > 0 else math.nan
