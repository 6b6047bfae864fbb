"""Statistics of detected events: rates in two conditions, response to onsets, phase locking.

Each function takes the times of one channel's events in order, and the time that was watched.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from hgafw.analysis.conditioning import Floats, Mask, runs
from hgafw.analysis.statistics import MIN_TRIALS
from hgafw.analysis.trials import Spans

BIN_S = 0.05
BASELINE_S = (-0.5, -0.1)

_FUSED_S, _FUSED_SHARE = 0.5, 0.25
"""Events have fused if those that last so long fill this share of a condition."""
_ACTIVE_SD = 3
_CLUSTER_S = 2
_FEWEST_CLUSTERS = 10


class Watch:
    """The stretches of a channel in which events could be found."""

    def __init__(self, watched: Mask, rate_hz: float) -> None:
        self._starts_s = self._stops_s = np.empty(0)
        self._rate_hz, self._samples, self.minutes = rate_hz, 0, 0.0
        self.extend(watched)

    def extend(self, watched: Mask) -> None:
        """Takes the samples that follow."""
        starts_s, stops_s = (self._samples + np.array(runs(watched))) / self._rate_hz
        self._starts_s, self._stops_s = (
            np.r_[self._starts_s, starts_s],
            np.r_[self._stops_s, stops_s],
        )
        self._samples += len(watched)
        self.minutes += float(watched.sum() / self._rate_hz / 60)

    def seconds_in(self, spans_s: Spans) -> Floats:
        return _shared_s(self._starts_s, self._stops_s, spans_s)

    def covers(self, spans_s: Spans) -> Mask:
        whole: Mask = self.seconds_in(spans_s) > spans_s[..., 1] - spans_s[..., 0] - 1e-6
        return whole


class Comparison(NamedTuple):
    task_per_min: float
    rest_per_min: float
    p: float
    """Two-sided. NaN with too few blocks, or no event in any."""


class Shares(NamedTuple):
    task_share: float
    rest_share: float
    """Of the watched time, the share inside events."""
    fused: bool
    """Whether events run into one another, so that their count understates the activity."""


class Blocks:
    """The stretches of two conditions, less those that overlap an earlier one."""

    def __init__(self, task_s: Spans, rest_s: Spans) -> None:
        self.spans_s = [_apart(np.unique(spans, axis=0)) for spans in (task_s, rest_s)]

    def compare(self, times_s: Floats, watch: Watch) -> Comparison:
        """A score test of equal rates, on the count and the watched time of each whole block.

        Its variance is that seen between the blocks, as events come in clusters, and never under
        a Poisson count's, as a few events say little of their own variance.
        """
        seconds = [watch.seconds_in(spans) for spans in self.spans_s]
        counts = [count_in(times_s, spans) for spans in self.spans_s]
        task, rest = (
            60 * _ratio(int(n.sum()), s.sum()) for n, s in zip(counts, seconds, strict=True)
        )
        total, total_s = sum(map(np.sum, counts)), sum(map(np.sum, seconds))
        if min(np.count_nonzero(s > 1e-6) for s in seconds) < MIN_TRIALS or not total:
            return Comparison(task, rest, math.nan)
        in_task, in_rest = (n - total / total_s * s for n, s in zip(counts, seconds, strict=True))
        share = seconds[0].sum() / total_s
        seen = (1 - share) ** 2 * (in_task**2).sum() + share**2 * (in_rest**2).sum()
        z = in_task.sum() / math.sqrt(max(seen, total * share * (1 - share)))
        return Comparison(task, rest, float(2 * special.ndtr(-abs(z))))

    def shares(self, events: NDArray[np.void], watch: Watch) -> Shares:
        def share_of(some: NDArray[np.void]) -> list[float]:
            some = some[np.argsort(some["onset"])]
            onsets_s, ends_s = some["onset"], some["onset"] + some["duration"]
            # Bursts at two frequencies can overlap, and that time counts once.
            stops_s = np.maximum.accumulate(ends_s)
            starts_s = np.maximum(onsets_s, np.r_[0, stops_s][:-1])
            inside_s = [_shared_s(starts_s, stops_s, spans).sum() for spans in self.spans_s]
            watched_s = [watch.seconds_in(spans).sum() for spans in self.spans_s]
            return [float(np.minimum(1, share)) for share in map(_ratio, inside_s, watched_s)]

        in_long = share_of(events[events["duration"] >= _FUSED_S])
        task, rest = share_of(events)
        return Shares(task, rest, any(share >= _FUSED_SHARE for share in in_long))

    def split(self, times_s: Floats) -> list[Mask]:
        """Which events fall in the task, and which in the rest."""
        return [
            np.searchsorted(spans[:, 0], times_s, "right")
            > np.searchsorted(np.sort(spans[:, 1]), times_s, "right")
            for spans in self.spans_s
        ]

    def early_share(self, times_s: Floats, watch: Watch, condition: int) -> tuple[float, float]:
        """The share of events in the first half of their block, and the p of a sign test."""
        spans = self.spans_s[condition][watch.covers(self.spans_s[condition])]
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
    return locking_between(times_s // _CLUSTER_S, phases)


def locking_between(clusters: NDArray[np.number], phases: Floats) -> Locking:
    """Over the pairs of events that are not in one cluster."""
    _, cluster, sizes = np.unique(clusters, return_inverse=True, return_counts=True)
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


def _shared_s(starts_s: Floats, stops_s: Floats, spans_s: Spans) -> Floats:
    """How much of each span lies in these stretches, which are in order and apart."""
    totals = np.r_[0, np.cumsum(stops_s - starts_s)]
    edges_s = np.r_[-1, np.c_[starts_s, stops_s].ravel()]
    so_far = np.interp(spans_s, edges_s, np.repeat(totals, 2)[:-1])
    seconds: Floats = so_far[..., 1] - so_far[..., 0]
    return seconds


def _ratio(amount: float, seconds: float) -> float:
    return float(amount / seconds) if seconds > 0 else math.nan
