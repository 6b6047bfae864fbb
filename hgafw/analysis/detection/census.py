"""A detector's events in every channel, and the tables that sum them up."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.chain import Progress
from hgafw.analysis.conditioning import Floats
from hgafw.analysis.detection import bursts, rates
from hgafw.analysis.detection.hfa import detect_hfa
from hgafw.analysis.statistics import benjamini_hochberg
from hgafw.analysis.traces import Traces
from hgafw.analysis.trials import Trials
from hgafw.config.rules import printable

Row = dict[str, Any]

ALL = "all"
CLASSES = ("narrowband", "broadband")
MEASURES = {
    "duration": "duration_s",
    "peak_frequency": "peak_frequency_hz",
    "z": "z",
    "span": "span_hz",
    "amplitude": "amplitude_uv",
}
"""From an event's field to its key in a table."""

_COMPARED = ("duration", "peak_frequency", "z")
_FORMATS = {"onset": ".4f", "duration": ".4f", "peak_time": ".4f"}


class Group(NamedTuple):
    """The events of one channel and band: all of them, or one class."""

    channel: str
    band: str
    kind: str
    events: NDArray[np.void]
    times_s: Floats
    """The moment at which each event counts, in order."""
    watch: rates.Watch

    @property
    def key(self) -> Row:
        has_classes = "broadband" in fields(self.events)
        return {"channel": self.channel, "band": self.band} | (
            {"class": self.kind} if has_classes else {}
        )


def fields(events: NDArray[np.void]) -> tuple[str, ...]:
    return events.dtype.names or ()


def count_hfa(
    traces: Traces, bands_hz: Mapping[str, tuple[float, float]], progress: Progress
) -> list[Group]:
    groups = []
    for channel, trace in zip(traces.channels, traces.each(progress), strict=True):
        for band, edges_hz in bands_hz.items():
            events, watched = detect_hfa(trace, traces.rate_hz, edges_hz, traces.line_hz)
            middles_s = events["onset"] + events["duration"] / 2
            watch = rates.Watch(watched, traces.rate_hz)
            groups.append(Group(channel, band, ALL, events, middles_s, watch))
    return groups


def count_bursts(traces: Traces, progress: Progress) -> list[Group]:
    groups = []
    for channel, trace in zip(traces.channels, traces.each(progress), strict=True):
        events, watched = bursts.detect_bursts(trace, traces.rate_hz, traces.line_hz)
        events, watch = np.sort(events, order="peak_time"), rates.Watch(watched, traces.rate_hz)
        for band in bursts.carried_bands(traces.rate_hz):
            inside = events[events["band"] == band]
            kinds = (inside, inside[~inside["broadband"]], inside[inside["broadband"]])
            groups += [
                Group(channel, band, kind, some, some["peak_time"], watch)
                for kind, some in zip((ALL, *CLASSES), kinds, strict=True)
            ]
    return groups


def pooled(groups: Sequence[Group], band: str, kind: str = ALL) -> NDArray[np.void]:
    return np.concatenate([g.events for g in groups if (g.band, g.kind) == (band, kind)])


def totals(groups: Sequence[Group]) -> list[Row]:
    """A row for each band and class, over all channels."""
    rows = []
    for first in (group for group in groups if group.channel == groups[0].channel):
        minutes = sum(g.watch.minutes for g in groups if (g.band, g.kind) == first[1:3])
        rows.append(first.key | _summary(pooled(groups, first.band, first.kind), minutes))
        del rows[-1]["channel"]
    return rows


def summaries(groups: Sequence[Group]) -> list[Row]:
    return [group.key | _summary(group.events, group.watch.minutes) for group in groups]


def comparisons(groups: Sequence[Group], blocks: rates.Blocks) -> list[Row]:
    return _with_q([g.key | blocks.compare(g.times_s, g.watch)._asdict() for g in groups])


def differences(group: Group, blocks: rates.Blocks) -> list[Row]:
    """Caliboso's questions where the rates differ: do the events too, and do they come early?"""
    task, rest = (group.events[inside] for inside in blocks.split(group.times_s))
    rows = [
        {
            "measure": MEASURES[field],
            "task": _median(task[field]),
            "rest": _median(rest[field]),
            "p": float(np.minimum(1, len(_COMPARED) * rates.rank_test(task[field], rest[field]))),
        }
        for field in _COMPARED
    ]
    (in_task, in_rest), p = zip(
        *(blocks.early_share(group.times_s, group.watch, condition) for condition in (0, 1)),
        strict=True,
    )
    rows.append({"measure": "share_in_first_half", "task": in_task, "rest": in_rest})
    overall = blocks.compare(group.times_s, group.watch)
    rows[-1]["p"] = p[overall.rest_per_min > overall.task_per_min]
    return [group.key | row for row in rows]


def active_contacts(groups: Sequence[Group], trials: Trials, post_s: float) -> list[Row]:
    rows = []
    for group in (group for group in groups if group.kind == ALL):
        latency_s = rates.response(group.times_s, group.watch, trials.onsets_s, post_s).latency_s
        if not math.isnan(latency_s):
            rows.append({"channel": group.channel, "band": group.band, "latency_s": latency_s})
    return rows


def phase_locking(groups: Sequence[Group]) -> list[Row]:
    return _with_q(
        [
            group.key
            | {"rhythm": rhythm}
            | rates.phase_locking(group.times_s, group.events[f"phase_{rhythm}"])._asdict()
            for group in groups
            for rhythm in bursts.RHYTHMS_HZ
            if group.kind != ALL
        ]
    )


def as_tsv(groups: Sequence[Group]) -> bytes:
    """A BIDS events table, in order of onset."""
    names = fields(groups[0].events)
    has_classes = "broadband" in names
    measures = [name for name in names[2:] if name not in ("band", "broadband")]
    titles = ["onset", "duration", "trial_type", "channel", *["class"] * has_classes, *measures]
    lines: list[tuple[float, str]] = []
    for group in (group for group in groups if (group.kind != ALL) == has_classes):
        labels = map(_cell, [group.band, group.channel, *[group.kind] * has_classes])
        middle = "\t".join(labels)
        columns = [
            [format(value, _FORMATS.get(name, ".4g")) for value in group.events[name].tolist()]
            for name in ("onset", "duration", *measures)
        ]
        lines += [
            (float(onset), "\t".join([onset, duration, middle, *others]))
            for onset, duration, *others in zip(*columns, strict=True)
        ]
    lines.sort(key=lambda line: line[0])
    return "\n".join(["\t".join(titles), *(line for _, line in lines), ""]).encode()


def _cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe first."""
    text = "'" * text.lstrip().startswith(tuple("=+-@")) + printable(text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _summary(events: NDArray[np.void], minutes: float) -> Row:
    return {
        "events": len(events),
        "per_min": len(events) / minutes if minutes else math.nan,
        **{key: _median(events[name]) for name, key in MEASURES.items() if name in fields(events)},
    }


def _median(values: NDArray[np.floating]) -> float:
    return float(np.median(values)) if len(values) else math.nan


def _with_q(rows: list[Row]) -> list[Row]:
    q = benjamini_hochberg([row["p"] for row in rows])
    return [row | {"q": value} for row, value in zip(rows, q.tolist(), strict=True)]
