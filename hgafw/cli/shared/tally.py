"""Counts what was amiss in a run's frames, for its summary."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hgafw.config.rules import printable
from hgafw.frames import NO_VALUE, Artefact, Flag, Frames

MOST_NAMES = 8


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %" if share >= 0.0005 else "under 0.1 %"


class Tally:
    def __init__(self, channels: Sequence[str]) -> None:
        self.frames = 0
        self._channels = channels
        self._flagged = 0
        self._flags: Counter[str] = Counter()
        self._missing = np.zeros(len(channels), np.int64)
        self._marked = np.zeros(len(channels), np.int64)
        self._marks = np.zeros(256, np.int64)

    def add(self, frames: Frames) -> None:
        self.frames += len(frames.number)
        self._flagged += int(np.count_nonzero(frames.flags))
        for name, flag in Flag.__members__.items():
            self._flags[name.lower()] += int(np.count_nonzero(frames.flags & flag.value))
        faulty = frames.values[frames.flags & Flag.BAD_CHANNEL.value != 0]
        self._missing += (faulty == NO_VALUE).any(axis=2).sum(axis=0)
        if frames.artefacts is not None and frames.artefacts.any():
            self._marked += np.count_nonzero(frames.artefacts, axis=0)
            self._marks += np.bincount(frames.artefacts[frames.artefacts != 0], minlength=256)

    def marked(self) -> str:
        """A sentence on the artefacts: how much, why, and on which channels most."""
        if not self._marked.any():
            return "No value is marked as an artefact."
        total = self.frames * len(self._channels)
        causes = ", ".join(
            f"{name.lower()} {_percent(count / total)}"
            for name, bit in Artefact.__members__.items()
            if (count := self._marks[np.arange(256) & bit.value != 0].sum())
        )
        usual = np.median(self._marked)
        worst = [
            f"{printable(self._channels[i])} ({_percent(self._marked[i] / self.frames)})"
            for i in np.argsort(-self._marked, kind="stable")[:MOST_NAMES].tolist()
            if self._marked[i] > usual + 0.01 * self.frames
        ]
        return (
            f"{_percent(self._marked.sum() / total)} of the values are marked as artefacts "
            f"({causes})" + (f", most on {', '.join(worst)}." if worst else ".")
        )

    def flagged(self) -> str:
        causes = ", ".join(f"{count} {name}" for name, count in self._flags.items() if count)
        return f"{self._flagged} flagged" + (f" ({causes})" if causes else "")

    def channel_notices(self) -> list[str]:
        worst_first = np.argsort(-self._missing, kind="stable")[: np.count_nonzero(self._missing)]
        if not len(worst_first):
            return []
        named = ", ".join(
            f"{self._channels[i]} ({self._missing[i]})" for i in worst_first[:MOST_NAMES].tolist()
        )
        others = len(worst_first) - MOST_NAMES
        return [
            f"Flat, clipped or missing signal left frames without a value on {named}"
            f"{f' and {others} more' if others > 0 else ''}. "
            "To leave a channel out, name it in input.exclude."
        ]
