"""An open recording, whatever its format."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hgafw.errors import InputError
from hgafw.recordings._channels import as_triggers
from hgafw.recordings._contents import Contents, TaskEvent, blaming
from hgafw.samples import Block, Layout

_READ_AHEAD_VALUES = 2**18


class Recording:
    """Made by `open_recording`. Use it in a `with` statement, and from one thread at a time."""

    def __init__(self, path: Path, layout: Layout, contents: Contents, files: ExitStack) -> None:
        self.path = path
        self.layout = layout
        self.sample_count = contents.sample_count
        """Stored samples; those missing at a break are not counted."""
        self.lost_count = sum(contents.gaps.values())
        self.notices = tuple(f"{path.name}: {notice}" for notice in contents.notices)
        """What was left out or assumed. Show these to the user."""
        self.other_rates = tuple(contents.other_rates)
        """Signals that are left out of the layout for their rate, such as a data glove's."""
        self._contents = contents
        self._files = files

    def read(self, start: int, stop: int) -> Block:
        """The stored samples from `start` up to `stop` or the end, without regard to breaks."""
        if not 0 <= start <= stop:
            raise InputError(f"{self.path}: cannot read {start} to {stop}. Use 0 <= start <= stop.")
        stop = min(stop, self.sample_count)
        if start >= stop:
            return _cut(self.read(0, 1), 0, 0)
        # A value too large for float32 becomes infinite, which the chain flags.
        with blaming(self.path), np.errstate(over="ignore", invalid="ignore"):
            values, triggers, _ = self._contents.read(start, stop)
            if triggers is None and self._contents.trigger_column is not None:
                triggers = as_triggers(values[:, self._contents.trigger_column])
            if self._contents.units_uv is not None:
                values = values * np.asarray(self._contents.units_uv)
            return Block(np.array(values, np.float32, order="C"), triggers)

    def blocks(self, size: int) -> Iterator[Block]:
        """Every sample in order, `size` at a time; fewer only before a break and at the end."""
        if size < 1:
            raise InputError(f"{self.path}: cannot read blocks of {size} samples. Use 1 or more.")
        gaps = self._contents.gaps
        stride = size * max(1, _READ_AHEAD_VALUES // (size * len(self.layout.channels)))
        for first, end in pairwise(sorted({0, *gaps, self.sample_count})):
            for start in range(first, end, stride):
                ahead = self.read(start, min(start + stride, end))
                for at in range(0, len(ahead.samples), size):
                    yield _cut(ahead, at, at + size, lost=gaps.get(start + at, 0))

    def read_other_rate(self, name: str) -> NDArray[np.float64]:
        """One of `other_rates`, whole, in its own unit at the layout's rate. NaN in a break."""
        if name not in self.other_rates:
            raise InputError(f"{self.path}: has no signal {name!r} at another rate.")
        with blaming(self.path):
            values = self._contents.other_rates[name]()
        gaps = np.array(list(self._contents.gaps.items()), np.intp).reshape(-1, 2)
        return np.insert(values, np.repeat(gaps[:, 0], gaps[:, 1]), np.nan)

    def annotations(self) -> list[TaskEvent]:
        """The annotations or markers in the file itself, in order of time."""
        with blaming(self.path):
            return sorted(self._contents.read_annotations())

    def close(self) -> None:
        self._files.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _cut(block: Block, start: int, stop: int, lost: int = 0) -> Block:
    triggers = None if block.triggers is None else block.triggers[start:stop]
    return Block(block.samples[start:stop], triggers, lost)
