"""Picks the reader for a file, and makes the checks that all formats share."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from hgafw.recordings import _edf, _npy
from hgafw.recordings._channels import with_unique_names
from hgafw.recordings._contents import EXPORT_AGAIN, Contents, Unreadable, blaming
from hgafw.recordings._recording import Recording
from hgafw.samples import Layout

_READERS: dict[str, Callable[[Path, ExitStack], Contents]] = {
    ".edf": _edf.load,
    ".bdf": _edf.load,
    ".npy": _npy.load,
}


def open_recording(path: str | PathLike[str], rate_hz: float | None = None) -> Recording:
    """Opens a recording by its ending. Raises InputError if it cannot be read correctly.

    `rate_hz` is for files that state no rate. If the file states one, the two must agree.
    """
    path = Path(path)
    with blaming(path), ExitStack() as files:
        contents = _reader_for(path)(path, files)
        if not contents.sample_count or not contents.channels:
            raise Unreadable(f"holds no samples. {EXPORT_AGAIN}")
        channels = with_unique_names(contents.channels, contents.notices)
        layout = Layout(_agreed_rate_hz(contents.rate_hz, rate_hz), channels)
        return Recording(path, layout, contents, files.pop_all())


def _reader_for(path: Path) -> Callable[[Path, ExitStack], Contents]:
    size = path.stat().st_size
    endings = ", ".join(_READERS)
    if not path.is_file():
        raise Unreadable(f"is not a file. Name the recording itself ({endings}).")
    if path.suffix.lower() not in _READERS:
        raise Unreadable(f"has no ending of a known format. Use one of {endings}.")
    if size == 0:
        raise Unreadable(f"is empty. {EXPORT_AGAIN}")
    return _READERS[path.suffix.lower()]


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
