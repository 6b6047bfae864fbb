"""Finds where the trigger changes, from frames that hold every bit that was high in them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Edge(NamedTuple):
    frame: int
    word: int
    is_seen: bool
    """False if the frame before is missing, so that the change may lie any time earlier."""


class EdgeFinder:
    """For one run, before which the trigger is low.

    A change from 1 to 2 passes by a frame of 3, which is no word of its own. So an edge that only
    adds bits to a word is `held` until the next frame tells.
    """

    def __init__(self) -> None:
        self.held: Edge | None = None
        self._next_frame = self._word = self._word_before = 0

    def add(self, number: NDArray[np.int64], trigger: NDArray[np.uint16]) -> list[Edge]:
        edges = []
        for frame, word in zip(number.tolist(), trigger.tolist(), strict=True):
            is_seen = frame == self._next_frame
            if held := self.held:
                if is_seen and self._word_before | word == held.word:
                    self._word = word
                edges.append(held._replace(word=self._word))
                self.held = None
            if word != self._word:
                edge = Edge(frame, word, is_seen)
                if self._word and word | self._word == word:
                    self.held, self._word_before = edge, self._word
                else:
                    edges.append(edge)
            self._next_frame, self._word = frame + 1, word
        return edges
