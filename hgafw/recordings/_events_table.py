"""Task events from a BIDS events.tsv, or from a table that a spreadsheet saved."""

import re
import unicodedata
from itertools import islice
from pathlib import Path

import numpy as np

from hgafw.recordings._contents import TaskEvent, Unreadable
from hgafw.recordings._csv_cells import decimal_mark, numbers
from hgafw.recordings._table import Row, read_rows
from hgafw.recordings._text import open_text

MOST_ROWS = 200_000
UNLABELLED = "event"

# Each in order of preference.
_ONSETS = ("onset", "start", "onset_time", "start_time", "time")
_DURATIONS = ("duration",)
_ENDS = ("end", "stop", "offset", "end_time", "stop_time")
_LABELS = ("trial_type", "label", "description", "condition", "event", "type", "value")
_PER_SECOND = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1000}
_TITLE = re.compile(r"(.*?)(?:_?[(\[](.*)[)\]]|_(m?s|sec|seconds))?")
_UNSTATED = ("", "n/a")


def read_table(path: Path) -> list[TaskEvent]:
    titles, rows = _titled_rows(path)
    if not rows:
        return []
    names = [_name_and_unit(title)[0] for title in titles]
    onset, duration, label = (_column(names, known) for known in (_ONSETS, _DURATIONS, _LABELS))
    end = _column(names, _ENDS) if duration is None else None
    timed = [column for column in (onset, duration, end) if column is not None]
    times = [Row(row.line, [c * (i in timed) for i, c in enumerate(row.cells)]) for row in rows]
    seconds = numbers(times, decimal_mark(times))[:, timed]
    seconds /= [_per_second(titles[column]) for column in timed]
    durations_s = seconds[:, 1] if len(timed) > 1 else np.zeros(len(rows))
    if end is not None:
        with np.errstate(invalid="ignore"):
            durations_s = durations_s - seconds[:, 0]

    events = []
    for (line, cells, _), onset_s, duration_s in zip(rows, seconds[:, 0], durations_s, strict=True):
        if not abs(onset_s) < 1e12:
            raise Unreadable(f"line {line} has no usable onset. Give it one, or remove the line.")
        if end is not None and duration_s < 0:
            raise Unreadable(f"line {line} has its {titles[end]!r} before its onset. Correct it.")
        if duration_s < 0 or duration_s > 1e12:
            raise Unreadable(f"line {line} lasts {duration_s:g} s. Write 0 or more, or n/a.")
        stated = {i: cell for i, cell in enumerate(cells) if cell.lower() not in _UNSTATED}
        tags = tuple(f"{titles[i]}={cell}" for i, cell in stated.items() if i not in timed)
        name = UNLABELLED if label is None else stated.get(label, "n/a")
        events.append(TaskEvent(float(onset_s), float(np.nan_to_num(duration_s)), name, tags))
    return events


def _titled_rows(path: Path) -> tuple[list[str], list[Row]]:
    """The first line that names an onset column, and the rows below it, each as long."""
    with open_text(path) as text:
        rows = list(islice((row for row in read_rows(text) if any(row.cells)), MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise Unreadable(f"has over {MOST_ROWS} lines. Is it the right file?")
    rows = [row._replace(cells=list(map(_plain, row.cells))) for row in rows]
    headers = (
        at for at, row in enumerate(rows) if any(_name_and_unit(c)[0] in _ONSETS for c in row.cells)
    )
    if (at := next(headers, None)) is None:
        raise Unreadable("has no column onset. Begin it with onset, duration and trial_type.")
    titles = rows[at].cells
    while not titles[-1]:
        titles.pop()
    body = [row for row in rows[at + 1 :] if not row.is_comment]
    for line, cells, _ in body:
        if len(cells) < len(titles) or any(cells[len(titles) :]):
            raise Unreadable(
                f"line {line} has {len(cells)} cells under {len(titles)} titles. "
                "Fill each column, with n/a where nothing is known."
            )
    return titles, [Row(row.line, row.cells[: len(titles)]) for row in body]


def _plain(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).replace("\0", " ").split())


def _name_and_unit(title: str) -> tuple[str, str]:
    found = _TITLE.fullmatch(re.sub("[ -]", "_", title.lower()))
    assert found is not None
    return found[1], found[2] or found[3] or ""


def _column(names: list[str], known: tuple[str, ...]) -> int | None:
    name = next((name for name in known if name in names), None)
    if name is not None and names.count(name) > 1:
        raise Unreadable(f"has two columns called {name}. Remove or rename one.")
    return None if name is None else names.index(name)


def _per_second(title: str) -> int:
    unit = _name_and_unit(title)[1]
    if unit not in _PER_SECOND:
        raise Unreadable(f"the column {title!r} is not in seconds or ms. Convert it to seconds.")
    return _PER_SECOND[unit]
