"""Picks the reader for a file, and makes the checks that all formats share."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

import numpy as np

from hgafw.errors import listed
from hgafw.recordings import _bci2000, _bids, _brainvision, _csv, _edf, _intan, _mat, _npy
from hgafw.recordings._channels import as_triggers, is_trigger, with_unique_names
from hgafw.recordings._contents import EXPORT_AGAIN, Contents, Unreadable, blaming
from hgafw.recordings._recording import Recording
from hgafw.samples import Layout

_READERS: dict[str, Callable[[Path, ExitStack], Contents]] = {
    ".edf": _edf.load,
    ".bdf": _edf.load,
    ".vhdr": _brainvision.load,
    ".dat": _bci2000.load,
    ".rhd": _intan.load,
    ".npy": _npy.load,
    ".mat": _mat.load,
    ".csv": _csv.load,
    ".tsv": _csv.load,
    ".txt": _csv.load,
}
_SEARCHED_SAMPLES = 300_000


def open_recording(path: str | PathLike[str], rate_hz: float | None = None) -> Recording:
    """Opens a recording by its ending. Raises InputError if it cannot be read correctly.

    `rate_hz` is for files that state no rate. If the file states one, the two must agree.
    """
    path = Path(path)
    with blaming(path), ExitStack() as files:
        contents = _reader_for(path)(path, files)
        if not contents.sample_count or not contents.channels:
            raise Unreadable(f"holds no samples. {EXPORT_AGAIN}")
        contents.channels = with_unique_names(contents.channels, contents.notices)
        typed_triggers = _bids.apply_sidecar(path, contents)
        contents.trigger_column = _trigger_column(contents, typed_triggers)
        contents.notices += _layout_notices(contents)
        layout = Layout(_agreed_rate_hz(contents.rate_hz, rate_hz), tuple(contents.channels))
        return Recording(path, layout, contents, files.pop_all())


def _reader_for(path: Path) -> Callable[[Path, ExitStack], Contents]:
    size = path.stat().st_size
    endings = ", ".join(_READERS)
    if not path.is_file():
        raise Unreadable(f"is not a file. Name the recording itself ({endings}).")
    if path.suffix.lower() in (".eeg", ".vmrk"):
        raise Unreadable(f"is one part of a BrainVision recording. Open {path.stem}.vhdr instead.")
    if path.suffix.lower() not in _READERS:
        raise Unreadable(f"has no ending of a known format. Use one of {endings}.")
    if size == 0:
        raise Unreadable(f"is empty. {EXPORT_AGAIN}")
    return _READERS[path.suffix.lower()]


def _trigger_column(contents: Contents, typed: list[int]) -> int | None:
    """Of the trigger channels that hold codes, the first to change. A sidecar's choice leads."""
    names = [channel.name for channel in contents.channels]
    named = [i for i, c in enumerate(contents.channels) if not c.neural and is_trigger(c.name)]
    coded = [column for column in typed or named if _holds_codes(contents, column)]
    if len(coded) < 2:
        return coded[0] if coded else None
    column = _first_to_change(contents, coded)
    contents.notices.append(
        f"takes its triggers from {names[column]}, of {listed([names[c] for c in coded])}. "
        "To choose, give one the type TRIG in a channels.tsv."
    )
    return column


def _holds_codes(contents: Contents, column: int) -> bool:
    """An analogue channel would give a storm of triggers."""
    values = contents.read(0, min(contents.sample_count, 1000)).samples[:, column]
    values = values[np.isfinite(values)]
    if np.all(np.abs(values - np.rint(values)) < 0.25):
        return True
    name = contents.channels[column].name
    contents.notices.append(f"{name} holds no whole codes, so no triggers.")
    return False


def _first_to_change(contents: Contents, columns: list[int]) -> int:
    first = as_triggers(contents.read(0, 1).samples[:, columns])
    end = min(contents.sample_count, _SEARCHED_SAMPLES)
    for start in range(0, end, 1000):
        codes = as_triggers(contents.read(start, min(start + 1000, end)).samples[:, columns])
        if (changed := (codes != first).any(axis=0)).any():
            return columns[int(changed.argmax())]
    return columns[0]


def _layout_notices(contents: Contents) -> list[str]:
    notices = []
    if others := [channel.name for channel in contents.channels if not channel.neural]:
        notices.append(f"not taken as neural: {listed(others)}.")
    if bad := [channel.name for channel in contents.channels if channel.bad]:
        notices.append(f"marked bad: {listed(bad)}.")
    if gaps := contents.gaps:
        notices.append(f"has {len(gaps)} break(s), where {sum(gaps.values())} samples are missing.")
    return notices


def _agreed_rate_hz(stated_hz: float | None, given_hz: float | None) -> float:
    if given_hz is not None and not 0 < given_hz < math.inf:
        raise Unreadable(f"cannot have a rate of {given_hz:g} Hz. Give a positive --rate.")
    if stated_hz is None:
        if given_hz is None:
            raise Unreadable("does not state its sampling rate. Give it with --rate HZ.")
        return float(given_hz)
    if not 0 < stated_hz < 1e9:
        raise Unreadable(f"states a sampling rate of {stated_hz:g} Hz. {EXPORT_AGAIN}")
    if given_hz is not None and not math.isclose(stated_hz, given_hz, rel_tol=1e-4):
        raise Unreadable(
            f"states a sampling rate of {stated_hz:g} Hz, not {given_hz:g} Hz. Leave out --rate."
        )
    return float(stated_hz if given_hz is None else given_hz)
