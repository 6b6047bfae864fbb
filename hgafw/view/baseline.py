"""The mean and spread of each channel at rest, which the page's z-scores are measured against."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.statistics import mean_of_present
from hgafw.frames import NO_VALUE, Flag, Frames, to_log_power
from hgafw.link import Description
from hgafw.view.history import LOST, History

BASELINE_S = 10
LEAST_S = 0.5
"""Of values, for a channel to have a baseline at all. It is also the time between estimates."""

RINGING = (Flag.SETTLING | Flag.GAP).value
"""Such a frame shows the filters, not the signal."""


class Baseline:
    """Each channel's improves until it has had `BASELINE_S` of unmarked values, and then stands."""

    def __init__(self, description: Description) -> None:
        self.mean = np.full(description.shape, np.nan)
        self.deviation = np.full(description.shape, np.nan)
        self.revision = 0
        self.progress = 0.0
        self._length = max(2, round(BASELINE_S * description.rate_hz))
        self._least = max(2, round(LEAST_S * description.rate_hz))
        self._used = np.zeros(description.shape, np.int64)
        self._marked = np.zeros(description.shape, np.int64)
        self._start: int | None = None
        self._fresh = 0

    @property
    def marked_share(self) -> float:
        """Of the values that it had to choose from."""
        marked, used = int(self._marked.sum()), int(self._used.sum())
        return marked / max(1, marked + used)

    def follow(self, history: History, frames: Frames, cued: Iterable[tuple[int, int]]) -> None:
        """`frames` are those that `history` has just been given. `cued` frames are no rest."""
        if self._start is None:
            self._start = int(frames.number[0])
        steps, self._fresh = divmod(self._fresh + len(frames.number), self._least)
        if not steps or (self._used >= self._length).all():
            return
        span = max(self._start, history.start), history.stop
        is_rest, artefacts = _rest(history, span, cued), history.artefacts(*span)
        for band in range(self.mean.shape[1]):
            channels = np.flatnonzero(self._used[:, band] < self._length)
            values = history.values(*span, band, RINGING)[:, channels]
            self._estimate(values, artefacts[:, channels] != 0, is_rest, band, channels)
        self.progress = min(1.0, int(self._used.max()) / self._length)

    def _estimate(
        self,
        counts: NDArray[np.int16],
        is_marked: NDArray[np.bool_],
        is_rest: NDArray[np.bool_],
        band: int,
        channels: NDArray[np.intp],
    ) -> None:
        used = np.count_nonzero((counts != NO_VALUE) & ~is_marked, axis=0)
        values = to_log_power(counts[is_rest])
        values[is_marked[is_rest]] = np.nan
        count = np.count_nonzero(~np.isnan(values), axis=0)
        mean = mean_of_present(values)
        squares = np.nansum((values - mean) ** 2, axis=0)
        deviation = np.sqrt(squares / np.where(count >= self._least, count - 1, np.nan))
        found = deviation > 0
        at = channels[found], band
        self.mean[at], self.deviation[at] = mean[found], deviation[found]
        self._used[at] = used[found]
        self._marked[channels, band] = marked = np.count_nonzero(is_marked, axis=0)
        self.revision += bool(found.any() or (marked.any() and self.progress < 1))


def _rest(
    history: History, span: tuple[int, int], cued: Iterable[tuple[int, int]]
) -> NDArray[np.bool_]:
    """The lowest code is rest, even on an input that idles high, unless it is only a blip."""
    arrived, trigger = history.flags(*span) != LOST, history.trigger(*span)
    is_rest: NDArray[np.bool_] = arrived & (trigger == trigger[arrived].min())
    for start, stop in cued:
        is_rest[max(0, start - span[0]) : max(0, stop - span[0])] = False
    return is_rest if is_rest.sum() >= 0.25 * arrived.sum() else arrived
