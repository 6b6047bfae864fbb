"""Runs a detector on every channel of a recording, and keeps its events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields
from numpy.typing import NDArray

from hgafw.analysis.conditioning import Detection, Floats, condition
from hgafw.analysis.detection import bursts, hfa, rates
from hgafw.analysis.detection.spikes import SPIKE, detect_spikes, spikes_in
from hgafw.analysis.detection.waveforms import Waveforms
from hgafw.analysis.marks import Marks
from hgafw.analysis.parallel import Progress
from hgafw.analysis.shelf import Shelf
from hgafw.analysis.traces import Trace, Traces

Row = dict[str, Any]
Events = NDArray[np.void]
Bands = Mapping[str, tuple[float, float]]

ALL = "all"
CLASSES = ("narrowband", "broadband")
RINGING = "ringing"

_MOST_POOLED = 2**20


@dataclass(frozen=True, eq=False)
class Group:
    """The events of one channel and band: all of them, or one class."""

    channel: str
    band: str
    kind: str
    watch: rates.Watch
    load: Callable[[], Events] = field(repr=False)
    """Hours of a large grid give more events than fit in memory."""

    @property
    def events(self) -> Events:
        return self.load()

    @cached_property
    def count(self) -> int:
        return len(self.events)

    @cached_property
    def fields(self) -> tuple[str, ...]:
        return self.events.dtype.names or ()

    @property
    def times_s(self) -> Floats:
        """The moment at which each event counts, in order."""
        events = self.events
        is_burst = "peak_time" in (events.dtype.names or ())
        return np.asarray(
            events["peak_time"] if is_burst else events["onset"] + events["duration"] / 2
        )

    @property
    def key(self) -> Row:
        classes = {"class": self.kind} if "broadband" in self.fields else {}
        return {"channel": self.channel, "band": self.band} | classes


def spare_events(marks: Marks, unmarked: Traces, progress: Progress | None = None) -> Marks:
    """The marks that a detector heeds: it seeks much of what the chain takes for an artefact."""

    def spikes_s(trace: Trace) -> Floats:
        events = detect_spikes(trace.uv, unmarked.rate_hz, unmarked.line_hz).events
        return np.asarray(trace.start_s + events["onset"] + events["duration"] / 2)

    doubtful_s = marks.brief_common_s()
    found = unmarked.each(spikes_s, progress, doubtful_s) if len(doubtful_s) else ()
    return marks.sparing_events(np.concatenate([[], *(times_s for _, times_s in found)]))


def bands_of(
    trace: Trace, bands_hz: Bands, line_hz: int, plain: bool
) -> tuple[dict[str, hfa.Band], Detection | None]:
    """Each band's detector on this trace, and unless it is `plain`, the trace's spikes."""
    rate_hz = trace.stretch.rate_hz
    notched, watched = condition(
        trace.uv, rate_hz, line_hz, max(map(hfa.top_hz, bands_hz.values()))
    )
    spikes = None if plain else spikes_in(notched, watched, rate_hz)
    events = None if spikes is None else spikes.events
    return {
        name: hfa.Band(notched, watched, rate_hz, hz, events) for name, hz in bands_hz.items()
    }, spikes


def count_hfa(
    traces: Traces,
    bands_hz: Bands,
    settings: hfa.Settings = hfa.PAPERS,
    plain: bool = False,
    progress: Progress | None = None,
) -> tuple[list[Group], list[Group]]:
    """The groups, with those of spikes unless `plain`; and those of events rejected as ringing."""

    def search(trace: Trace) -> dict[tuple[str, str], Detection]:
        (bands, spikes), found = bands_of(trace, bands_hz, traces.line_hz, plain), {}
        for name in bands_hz:
            found[name, ALL], found[name, RINGING] = bands.pop(name).detect(settings)
        if spikes:
            found[SPIKE, ALL] = spikes
        return {
            key: Detection(_own(events, trace), watched[trace.own])
            for key, (events, watched) in found.items()
        }

    shelf, watches = Shelf(), dict[tuple[int, str, str], rates.Watch]()
    for channel, found in traces.each(search, progress):
        for key, (events, watched) in found.items():
            shelf.add((channel, *key), events)
            watches.setdefault((channel, *key), rates.Watch(watched[:0], traces.rate_hz)).extend(
                watched
            )
    load = lru_cache(1)(lambda key: _joined(shelf.get(key)))
    groups = [
        Group(traces.channels[key[0]], *key[1:], watch, partial(load, key))
        for key, watch in watches.items()
    ]
    return [g for g in groups if g.kind == ALL], [g for g in groups if g.kind == RINGING]


def count_bursts(traces: Traces, progress: Progress | None = None) -> tuple[list[Group], Waveforms]:
    bands, rate_hz = bursts.carried_bands(traces.rate_hz), traces.rate_hz
    shelf, waveforms = Shelf(), Waveforms(bands)

    def search(trace: Trace) -> Detection:
        notched, watched = condition(trace.uv, rate_hz, traces.line_hz, bursts.TOP_HZ)
        plane = bursts.Plane(notched, watched, rate_hz)
        if not plane.z.any():
            return Detection(np.empty(0, bursts.BURST), np.zeros_like(watched[trace.own]))
        events = np.sort(plane.bursts(), order="peak_time")
        peaks = events["peak_time"] * rate_hz
        events = events[(trace.own.start <= peaks) & (peaks < trace.own.stop)]
        waveforms.add(trace.channel, notched, rate_hz, events)
        for name in ("onset", "peak_time"):
            events[name] += trace.start_s
        return Detection(events, watched[trace.own])

    watches = [rates.Watch(np.empty(0, np.bool_), rate_hz) for _ in traces.channels]
    for channel, (events, watched) in traces.each(search, progress):
        watches[channel].extend(watched)
        for band in bands:
            shelf.add((channel, band), events[events["band"] == band])
    boundaries_hz = [
        bursts.class_boundary_hz(
            np.concatenate([shelf.get((c, b))["span"] for b in bands], dtype=float)
        )
        for c in range(len(traces.channels))
    ]
    waveforms.boundaries_hz = boundaries_hz

    @lru_cache(1)
    def load(channel: int, band: str, kind: str) -> Events:
        events = shelf.get((channel, band))
        events["broadband"] = events["span"] > boundaries_hz[channel]
        return events if kind == ALL else events[events["broadband"] == CLASSES.index(kind)]

    groups = [
        Group(name, band, kind, watches[channel], partial(load, channel, band, kind))
        for channel, name in enumerate(traces.channels)
        for band in bands
        for kind in (ALL, *CLASSES)
    ]
    return groups, waveforms


def of_kind(groups: Sequence[Group], band: str, kind: str) -> list[Group]:
    return [group for group in groups if (group.band, group.kind) == (band, kind)]


def stride_of(groups: Sequence[Group]) -> int:
    """A night has tens of millions of bursts. One in so many then stands for them."""
    return 1 + sum(group.count for group in groups) // _MOST_POOLED


def pooled(groups: Sequence[Group], fields: list[str]) -> Events:
    """These fields of every `stride_of(groups)`th event."""
    stride, parts, passed = stride_of(groups), [], 0
    for group in groups:
        parts.append(repack_fields(group.events[-passed % stride :: stride][fields]).copy())
        passed += group.count
    return np.concatenate(parts)


def _own(events: Events, trace: Trace) -> Events:
    """In the recording's time, and cut off at the ends of the trace's own stretch."""
    first_s, last_s = np.array([trace.own.start, trace.own.stop]) / trace.stretch.rate_hz
    onsets_s, durations_s = events["onset"], events["duration"]
    stops_s = onsets_s + durations_s
    onsets_s[:] = onsets_s.clip(min=first_s)
    durations_s[:] = stops_s.clip(max=last_s) - onsets_s
    events["onset"] += trace.start_s
    return np.asarray(events[events["duration"] > 0])


def _joined(events: Events) -> Events:
    """Mends those that the end of a stretch cut in two."""
    stops_s = events["onset"] + events["duration"]
    cuts = np.flatnonzero(np.abs(events["onset"][1:] - stops_s[:-1]) < 1e-4)
    for cut in cuts[::-1]:
        events["duration"][cut] += events["duration"][cut + 1]
    return np.delete(events, cuts + 1)
