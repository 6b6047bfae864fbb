"""BrainVision: a text header (.vhdr) that names a binary file and a marker file."""

import re
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from itertools import pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from hgafw.recordings._binary import BinaryFile
from hgafw.recordings._channels import is_round, microvolts_per, rails_uv, sounds_neural
from hgafw.recordings._contents import (
    EXPORT_AGAIN,
    Contents,
    TaskEvent,
    Unreadable,
    blaming,
    header_integer,
    header_number,
)
from hgafw.recordings._text import open_text
from hgafw.samples import Block, Channel

_TYPES = {"INT_16": "i2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_SUPPORTED = {  # The first value is the one that an absent key has.
    "DataFormat": ("BINARY",),
    "DataType": ("TIMEDOMAIN",),
    "DataOrientation": ("MULTIPLEXED", "VECTORIZED"),
    "SegmentationType": ("NOTSEGMENTED",),
    "UseBigEndianOrder": ("NO", "YES"),
    "DataOffset": ("0",),
    "TrailerSize": ("0",),
    "SegmentHeaderSize": ("0",),
}
_SECTIONS = ("common infos", "binary infos", "channel infos", "marker infos")


class _Settings(dict[str, str]):
    """The keys, in lower case, of the sections that matter. They are unique across those."""

    def __init__(self, path: Path) -> None:
        section = ""
        with open_text(path) as text:
            for line in map(str.strip, text):
                key, equals, value = (part.strip() for part in line.partition("="))
                if heading := re.match(r"\[(.*)\]", line):
                    section = heading[1].strip().lower()
                if not equals or section not in _SECTIONS or key.startswith(";"):
                    continue
                if self.setdefault(key.lower(), value) != value:
                    raise Unreadable(f"sets {key} twice. Remove the wrong line.")

    def required(self, key: str) -> str:
        if not self.get(key.lower()):
            raise Unreadable(f"has no {key}, which a BrainVision header needs. {EXPORT_AGAIN}")
        return self[key.lower()]

    def choice(self, key: str, supported: tuple[str, ...]) -> str:
        value = self.get(key.lower(), supported[0])
        if value.upper() not in supported:
            raise Unreadable(
                f"{key}={value} is not supported. Export with {key}={' or '.join(supported)}."
            )
        return value.upper()


def load(path: Path, files: ExitStack) -> Contents:
    settings = _Settings(path)
    chosen = {key: settings.choice(key, values) for key, values in _SUPPORTED.items()}
    width = header_integer(settings.required("NumberOfChannels"), "NumberOfChannels", 1)
    interval_us = header_number(settings.required("SamplingInterval"), "SamplingInterval")
    if interval_us <= 0:
        raise Unreadable(f"SamplingInterval is {interval_us:g}, so it has no rate. {EXPORT_AGAIN}")
    rate_hz = 1e6 / interval_us
    # 1200 Hz can only be written as a rounded interval, such as 833.333.
    rate_hz = round(rate_hz) if abs(rate_hz - round(rate_hz)) < 5e-6 * rate_hz else rate_hz
    settings.required("BinaryFormat")
    order = ">" if chosen["UseBigEndianOrder"] == "YES" else "<"
    dtype = np.dtype(order + _TYPES[settings.choice("BinaryFormat", tuple(_TYPES))])
    if f"ch{width + 1}" in settings:
        raise Unreadable(f"lists more channels than NumberOfChannels={width}. Correct the header.")
    channels, steps, units_uv = zip(
        *(_channel(settings, i + 1, dtype.itemsize == 2) for i in range(width)), strict=True
    )

    notices: list[str] = []
    data = _companion(path, settings.required("DataFile"), ".eeg", notices)
    if data is None:
        raise Unreadable(
            f"its data file {settings['datafile']} is missing. Put it beside this one."
        )
    file = BinaryFile(data, files)
    points = settings.get("datapoints")
    stated = header_integer(points, "DataPoints", 0) if points else 0
    count = file.count_records(0, width * dtype.itemsize, stated or None, notices)
    by_channel = chosen["DataOrientation"] == "VECTORIZED"
    if by_channel and file.size != (stated or count) * width * dtype.itemsize:
        raise Unreadable(f"{data.name} has the wrong size for its channels. {EXPORT_AGAIN}")

    def read(start: int, stop: int) -> Block:
        if by_channel:
            counts = file.columns(0, dtype, (count, width), start, stop)
        else:
            counts = file.records(0, np.dtype((dtype, (width,))), start, stop)
        return Block(counts * np.array(steps))

    gaps, markers = {}, None
    if named := settings.get("markerfile"):
        if markers := _companion(path, named, ".vmrk", notices):
            with blaming(markers):
                gaps = _gaps(_Settings(markers), rate_hz, count, notices)
        else:
            notices.append(f"its marker file {named} is missing, so any pauses go unnoticed.")
    contents = Contents(rate_hz, list(channels), count, read, notices, gaps, units_uv)
    if markers:
        contents.read_annotations = partial(_marked_events, markers, rate_hz, gaps)
    return contents


def _channel(settings: _Settings, number: int, is_16_bit: bool) -> tuple[Channel, float, float]:
    """A channel, its units per count, and its microvolts per unit."""
    entry = settings.required(f"Ch{number}")
    name, _, resolution, unit, *_ = (field.strip() for field in f"{entry},,,".split(","))
    step = header_number(resolution or "1", f"the resolution of Ch{number}")
    if step == 0 or unit[:1].isdigit():
        raise Unreadable(f"Ch{number}={entry} has no usable resolution. Write it like 0.1.")
    unit_uv = microvolts_per(unit or "µV")
    rails = None
    if unit_uv and is_16_bit and is_round(step):
        rails = rails_uv(count * step * unit_uv for count in (-32767, 32767))
    neural = unit_uv is not None and sounds_neural(name)
    return Channel(name.replace(r"\1", ","), neural, rails_uv=rails), step, unit_uv or 1.0


def _companion(header: Path, named: str, ending: str, notices: list[str]) -> Path | None:
    stated = header.parent / PureWindowsPath(named.replace("$b", header.stem)).name
    if stated.is_file():
        return stated
    # People rename the three files and forget the names inside the header.
    renamed = header.with_suffix(ending)
    if renamed.is_file():
        notices.append(f"names {named}, which is missing; reading {renamed.name} instead.")
        return renamed
    return None


def _gaps(markers: _Settings, rate_hz: float, count: int, notices: list[str]) -> dict[int, int]:
    """Each "New Segment" after the first follows a pause, whose length its date gives."""
    dates: dict[int, datetime | None] = {0: None}
    for key, marker in markers.items():
        kind, _, position, _, _, date, *_ = (field.strip() for field in f"{marker},,,,,".split(","))
        if kind.lower() == "new segment":
            dates[max(0, header_integer(position, f"the position of {key}", 0) - 1)] = _date(date)
    gaps = {}
    unknown = False
    for previous, start in pairwise(sorted(at for at in dates if at < count)):
        began, resumed = dates[previous], dates[start]
        elapsed = round((resumed - began).total_seconds() * rate_hz) if began and resumed else 0
        lost = elapsed - (start - previous)
        unknown |= lost < 0
        if lost:
            gaps[start] = max(1, lost)
    if unknown:
        notices.append("has pauses of unknown length; each counts as one lost sample.")
    return gaps


def _marked_events(path: Path, rate_hz: float, gaps: dict[int, int]) -> list[TaskEvent]:
    """Labelled "type/description", as MNE and the BIDS files that it writes label them."""
    events = []
    with blaming(path):
        for key, marker in _Settings(path).items():
            kind, text, position, size, *_ = (field.strip() for field in f"{marker},,,".split(","))
            if not re.fullmatch(r"mk\d+", key) or kind.lower() == "new segment":
                continue
            stored = header_integer(position, f"the position of {key}", 0) - 1
            sample = stored + sum(lost for start, lost in gaps.items() if start <= stored)
            points = header_integer(size or "0", f"the size of {key}", 0)
            label = "/".join(filter(None, (kind, text))).replace(r"\1", ",")
            events.append(TaskEvent(sample / rate_hz, points / rate_hz * (points > 1), label))
    return events


def _date(text: str) -> datetime | None:
    try:
        return datetime.strptime(text, "%Y%m%d%H%M%S%f")
    except ValueError:
        return None
