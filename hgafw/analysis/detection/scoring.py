"""Scores the detector against a reviewer's marks, and searches its settings (Caliboso 2.6, 2.7)."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.conditioning import Floats, Mask
from hgafw.analysis.detection.census import Bands, Row, bands_of
from hgafw.analysis.detection.hfa import Settings
from hgafw.analysis.parallel import Progress
from hgafw.analysis.traces import Trace, Traces
from hgafw.analysis.trials import Spans
from hgafw.analysis.tuning.holdout import is_held_out
from hgafw.errors import InputError, listed
from hgafw.recordings.events import TaskEvent, list_labels

GRID = [
    Settings(*values)
    for values in product(
        (0.01, 0.025, 0.05),
        (0.1, 0.25, 0.5),
        (0.1, 0.2, 0.5),
        (3, 4, 5),
        (0.01, 0.05, 0.1),
        (3, 4, 5),
        (3, 4, 6),
    )
]
"""The paper's Table 2."""

_STRETCHES = 8
_LEAST_SENSITIVITY = 0.5
_FEWEST_MARKS = 10
_SPELLINGS = {"r": ["ripple"], "fr": ["fast_ripple"], "frandr": ["ripple", "fast_ripple"]}

Counts = NDArray[np.int64]
"""`[..., 4]`: the marks, those that an event overlaps, the events, and those that overlap none."""


class Review(NamedTuple):
    spans_s: dict[tuple[str, str], Spans]
    """The marks, by channel and band."""
    channels: list[str]
    start_s: float
    stop_s: float
    """What the reviewer is taken to have seen."""
    notices: list[str]


def review_of(marks: Sequence[TaskEvent], channels: Sequence[str], bands: Sequence[str]) -> Review:
    """A mark names its channel in a column `channel`, or in its label, like ripple_HL2-3."""
    names = {spelling: channel for channel in channels for spelling in _spellings(channel)}
    kinds = _SPELLINGS | {_key(band): [band] for band in bands}
    spans: dict[tuple[str, str], list[tuple[float, float]]] = {}
    others = []
    for mark in marks:
        stated = [tag.partition("=")[2] for tag in mark.tags if re.match(r"(?i)channels?=", tag)]
        cuts = [
            (mark.label[: cut.start()], mark.label[cut.end() :])
            for cut in re.finditer(r"[_/: ]", mark.label)
        ]
        readings = [
            (kinds.get(_key(kind), []), names.get(_key(name)))
            for kind, name in [(mark.label, n) for n in stated] + cuts
        ]
        places = [
            (channel, band)
            for found, channel in readings
            for band in found
            if channel and band in bands
        ]
        for place in set(places):
            spans.setdefault(place, []).append((mark.onset_s, mark.onset_s + mark.duration_s))
        others += [mark] * (not places)
    if not spans:
        raise InputError(
            f"no mark names one of the bands ({listed(bands)}) and one of the channels "
            f"({listed(channels, 4)}). Give the band as trial_type, and add a column channel. "
            "Marks on pairs of contacts need --set input.reference=bipolar."
        )
    notices = [
        f"{len(others)} marks name no band and channel in use, and are left out: "
        f"{list_labels(others)}."
    ]
    every = np.concatenate(list(spans.values()))
    marked = [channel for channel in channels if any(place[0] == channel for place in spans)]
    arrays = {place: np.array(own) for place, own in spans.items()}
    return Review(arrays, marked, float(every.min()), float(every.max()), notices * bool(others))


def count_matches(
    traces: Traces,
    bands_hz: Bands,
    review: Review,
    tried: Sequence[Settings],
    plain: bool,
    progress: Progress | None,
) -> Counts:
    """`[settings, bands, halves, 4]`. The second half is the held-out one."""

    def half_of(spans_s: Spans) -> NDArray[np.intp]:
        """-1 outside the reviewed time."""
        shares = (spans_s.mean(axis=1) - review.start_s) / max(1e-9, review.stop_s - review.start_s)
        halves = is_held_out(np.arange(_STRETCHES))[
            np.clip(shares * _STRETCHES, 0, _STRETCHES - 1).astype(int)
        ]
        is_reviewed = (spans_s[:, 1] >= review.start_s) & (spans_s[:, 0] <= review.stop_s)
        return np.asarray(np.where(is_reviewed, halves, -1))

    def count(trace: Trace) -> Counts:
        counts, name = (
            np.zeros((len(tried), len(bands_hz), 2, 4), np.int64),
            traces.channels[trace.channel],
        )
        own_s = np.array([trace.stretch.own.start, trace.stretch.own.stop]) / traces.rate_hz
        if name not in review.channels or own_s[0] > review.stop_s or own_s[1] < review.start_s:
            return counts

        def tally(spans_s: Spans, chosen: Mask) -> NDArray[np.intp]:
            halves, is_own = (
                half_of(spans_s),
                np.searchsorted(own_s, spans_s.mean(axis=1), "right") == 1,
            )
            return np.bincount(halves[chosen & is_own & (halves >= 0)], minlength=2)

        for column, (band, detector) in enumerate(
            bands_of(trace, bands_hz, traces.line_hz, plain)[0].items()
        ):
            marks_s = review.spans_s.get((name, band), np.empty((0, 2)))
            middles = np.rint((marks_s.mean(axis=1) - trace.start_s) * traces.rate_hz).astype(int)
            is_watched = detector.watched.take(middles, mode="clip")
            counts[:, column, :, 0] = tally(marks_s, is_watched)
            # Most settings give the same events as others do.
            seen: dict[bytes, int] = {}
            for row, settings in enumerate(tried):
                if not (found := detector.candidates(settings)):
                    continue
                events_s = np.column_stack(found[:2])[~found[3]] / traces.rate_hz + trace.start_s
                if (twin := seen.setdefault(events_s.tobytes(), row)) < row:
                    counts[row, column] = counts[twin, column]
                    continue
                false = tally(events_s, ~_overlapping(events_s, marks_s))
                counts[row, column, :, 1] = tally(
                    marks_s, is_watched & _overlapping(marks_s, events_s)
                )
                counts[row, column, :, 2] = tally(events_s, np.ones(len(events_s), np.bool_))
                counts[row, column, :, 3] = false
        return counts

    return np.asarray(sum(counts for _, counts in traces.each(count, progress)))


def best_of(counts: Counts) -> int:
    """The paper's rule, on `[settings, 4]`: most true events for each false one, among the settings
    that find half of the marks. If none does, the one that finds most."""
    marks, found, _, false = counts.T
    if marks[0] < _FEWEST_MARKS:
        raise InputError(
            f"the search learns from half of the time, which holds {marks[0]} marks where events "
            f"can be found. It needs {_FEWEST_MARKS}."
        )
    merit = found / (1 + false)
    is_enough = found >= min(_LEAST_SENSITIVITY * marks[0], found.max())
    return int(np.argmax(np.where(is_enough, merit, -1)))


def score(counts: Counts) -> Row:
    marks, found, events, false = counts.tolist()
    return {
        "marks": marks,
        "found": found,
        "events": events,
        "false": false,
        "sensitivity": found / marks if marks else np.nan,
        "precision": 1 - false / events if events else np.nan,
    }


def _overlapping(these_s: Floats, those_s: Floats) -> Mask:
    begun = np.searchsorted(np.sort(those_s[:, 0]), these_s[:, 1], "right")
    return np.asarray(begun > np.searchsorted(np.sort(those_s[:, 1]), these_s[:, 0]))


def _spellings(channel: str) -> Iterator[str]:
    yield _key(channel)
    if pair := re.fullmatch(r"(.*?)(\d+)-\1(\d+)", channel):
        yield _key(f"{pair[1]}{pair[2]}-{pair[3]}")


def _key(text: str) -> str:
    return re.sub(r"[\s_]", "", unicodedata.normalize("NFKC", text)).casefold().rstrip(".")
