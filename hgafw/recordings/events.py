"""Task events: from a table, a recording's own annotations, or its triggers."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hgafw.config.rules import printable
from hgafw.errors import InputError
from hgafw.recordings._bids import find_sidecar
from hgafw.recordings._contents import TaskEvent, blaming
from hgafw.recordings._events_table import read_table
from hgafw.recordings._recording import Recording

__all__ = [
    "EventSource",
    "TaskEvent",
    "choose_source",
    "event_sources",
    "list_labels",
    "read_events",
    "select",
]

_BLOCK_VALUES = 2**18
_MOST_LABELS = 20


class EventSource(NamedTuple):
    name: str
    """For messages, like "the annotations of a.edf"."""
    events: list[TaskEvent]
    table: Path | None = None


def read_events(path: str | PathLike[str]) -> list[TaskEvent]:
    """The events of a BIDS events.tsv or a CSV, in order of time."""
    with blaming(Path(path)):
        return sorted(read_table(Path(path)))


def event_sources(recording: Recording) -> Iterator[EventSource]:
    """An events.tsv beside the recording, its annotations, and its triggers: those that it has.

    Each is read only when it is asked for.
    """
    name = recording.path.name
    if (table := find_sidecar(recording.path, "events")) and (events := read_events(table)):
        yield EventSource(table.name, events, table)
    if events := recording.annotations():
        yield EventSource(f"the annotations of {name}", events)
    if events := _trigger_events(recording):
        yield EventSource(f"the triggers of {name}", events)


def choose_source(sources: Iterable[EventSource], patterns: Sequence[str]) -> EventSource | None:
    """The first source in which each pattern selects something. None if there is no source."""
    seen = []
    for source in sources:
        if all(select(source.events, [pattern]) for pattern in patterns):
            return source
        seen.append(source)
    if not seen:
        return None
    unknown = [p for p in patterns if not any(select(source.events, [p]) for source in seen)]
    cause = f"no event is labelled {unknown[0]!r}" if unknown else "no one source has those labels"
    lists = (f"\n  in {source.name}: {list_labels(source.events)}" for source in seen)
    raise InputError(f"{cause}. Choose from these:" + "".join(lists))


def select(events: Sequence[TaskEvent], patterns: Sequence[str]) -> list[TaskEvent]:
    """The events that any pattern names, in order of time.

    A pattern is a label, the part of one before or behind a slash, or a glob. One like
    "finger=thumb" or "finger=*" looks in that column of a table, and labels what it finds so.
    Case and spacing matter only between labels that differ in nothing else.
    """
    chosen: dict[int, TaskEvent] = {}
    for pattern in patterns:
        exact = {i: event for i, event in enumerate(events) if event.label == pattern}
        chosen = (exact or dict(_loose_matches(events, _key(pattern)))) | chosen
    return sorted(chosen.values())


def list_labels(events: Iterable[TaskEvent]) -> str:
    """The commonest labels and their counts, for a message."""
    counts = Counter(event.label for event in events)
    shown = sorted(counts.most_common(_MOST_LABELS))
    text = ", ".join(f"{printable(label[:60])} ({count})" for label, count in shown)
    return text + f" and {len(counts) - len(shown)} more" * (len(counts) > len(shown))


def _loose_matches(events: Sequence[TaskEvent], key: str) -> Iterator[tuple[int, TaskEvent]]:
    def fits(text: str) -> bool:
        return _key(text) == key or fnmatchcase(_key(text), key)

    labels = {event.label for event in events}
    fitting = {label for label in labels if any(map(fits, [label, *label.split("/")]))}
    for index, event in enumerate(events):
        if event.label in fitting:
            yield index, event
        elif "=" in key and (tag := next(filter(fits, event.tags), None)):
            yield index, event._replace(label=tag)


def _key(text: str) -> str:
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


def _trigger_events(recording: Recording) -> list[TaskEvent]:
    """Each run of one code other than 0, unless a break or the file's start hides its onset."""
    if recording.read(0, 1).triggers is None:
        return []
    changes: list[tuple[int, int]] = []
    position, last = 0, None
    for block in recording.blocks(max(1, _BLOCK_VALUES // len(recording.layout.channels))):
        assert block.triggers is not None
        if block.lost or last is None:
            changes.append((position, 0))
            position, last = position + block.lost, block.triggers[0]
        at = np.flatnonzero(np.diff(block.triggers, prepend=last))
        changes += zip((position + at).tolist(), block.triggers[at].tolist(), strict=True)
        position, last = position + len(block.triggers), block.triggers[-1]
    rate_hz = recording.layout.rate_hz
    ends = [start for start, _ in changes[1:]] + [position]
    return [
        TaskEvent(start / rate_hz, (end - start) / rate_hz, str(code))
        for (start, code), end in zip(changes, ends, strict=True)
        if code
    ]
