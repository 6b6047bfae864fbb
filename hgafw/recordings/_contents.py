"""What the reader of a format hands over, and how it refuses a file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.errors import InputError
from hgafw.samples import Block, Channel

EXPORT_AGAIN = "Copy or export the recording again."


class Unreadable(Exception):
    """The cause and the way out. `blaming` adds the place."""


class TaskEvent(NamedTuple):
    """Something that happened during a recording, such as a cue."""

    onset_s: float
    """From the first sample. The time that is missing at a break counts."""
    duration_s: float
    """0 if it is not stated."""
    label: str
    tags: tuple[str, ...] = ()
    """The other cells of its row in a table, as "title=value"."""


@dataclass
class Contents:
    """A file as its reader found it. A reader adds to `notices` whatever it had to assume."""

    rate_hz: float | None
    """None if the file does not state it."""
    channels: list[Channel]
    sample_count: int
    read: Callable[[int, int], Block]
    """Called with 0 <= start < stop <= sample_count. Gives any real type, in the file's units."""
    notices: list[str] = field(default_factory=list)
    gaps: Mapping[int, int] = field(default_factory=dict)
    """For each stored sample that follows a break, how many samples are missing before it."""
    units_uv: Sequence[float] | None = None
    """Microvolts per unit of each channel, 1 if it is no voltage. None if all are microvolts."""
    trigger_column: int | None = None
    """The channel whose values are the triggers, for when `read` gives none."""
    read_annotations: Callable[[], list[TaskEvent]] = list
    """Called only on demand, so that a damaged annotation keeps no one from the samples."""
    other_rates: Mapping[str, Callable[[], NDArray[np.float64]]] = field(default_factory=dict)
    """Signals that are no channel for their rate. Each gives one value for every stored sample."""


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turns a failure to read into an InputError that names `path`."""
    try:
        yield
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path and permissions."
        ) from None


def header_number(text: str, what: str) -> float:
    """A number from a header. Headers hold no thousands separators, so a comma is a point."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not abs(value) < 1e15:
        raise Unreadable(f"{what} is {text[:40]!r}, not a usable number. {EXPORT_AGAIN}")
    return value


def header_integer(text: str, what: str, minimum: int) -> int:
    value = header_number(text, what)
    if not value.is_integer() or value < minimum:
        raise Unreadable(
            f"{what} is {text!r}, not a whole number of at least {minimum}. {EXPORT_AGAIN}"
        )
    return int(value)
