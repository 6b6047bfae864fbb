"""MATLAB .mat: a matrix in microvolts, and optionally its rate, channel names and triggers."""

import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hgafw.errors import listed
from hgafw.recordings._channels import as_triggers, counts_up, sounds_neural
from hgafw.recordings._contents import EXPORT_AGAIN, Contents, Unreadable
from hgafw.samples import Block, Channel

_MOST_VALUES_IN_MEMORY = 2**25
_RATE_NAMES = ("rate_hz", "fs", "srate", "sfreq", "fsample", "sampling_rate", "samplingrate")
_LABEL_NAMES = ("channels", "labels", "ch_names", "channel_names")
_TRIGGER_NAMES = ("stim", "trigger", "triggers")
_NUMERIC_CLASSES = ("double", "single", "int", "uint")
_SAVE_AGAIN = "Save the samples as a real matrix called data."

Shapes = dict[str, tuple[int, ...]]


class _InMemory:
    """Versions up to 7, which SciPy can only load a whole variable at a time."""

    def __init__(self, path: Path) -> None:
        import scipy.io  # Here, so that replaying another format does not load SciPy.

        self._loadmat = partial(scipy.io.loadmat, str(path))
        found = scipy.io.whosmat(str(path))
        self.names = [name for name, _, _ in found]
        self.shapes: Shapes = {n: shape for n, shape, c in found if c.startswith(_NUMERIC_CLASSES)}

    def matrix(self, name: str) -> Any:
        if math.prod(self.shapes[name]) > _MOST_VALUES_IN_MEMORY:
            raise Unreadable(
                f"{name} has over {_MOST_VALUES_IN_MEMORY} values, and this version of .mat "
                "cannot be read in parts. Save it with -v7.3, or as .npy."
            )
        return self._load(name)

    def _load(self, name: str) -> Any:
        return self._loadmat(variable_names=[name])[name]

    def texts(self, name: str) -> list[str]:
        return ["".join(map(str, np.ravel(item))) for item in self._load(name).ravel()]


class _Streamed:
    """Version 7.3, which is HDF5. Its matrices appear transposed."""

    def __init__(self, path: Path, files: ExitStack) -> None:
        try:
            import h5py
        except ImportError:
            raise Unreadable(
                "is a version 7.3 .mat, which needs h5py. Run: pip install 'hgafw[host]'"
            ) from None
        self._file = files.enter_context(h5py.File(path, "r"))
        self.names = [name for name in self._file if not name.startswith("#")]
        self.shapes: Shapes = {}
        for name in self.names:
            kind = np.bytes_(self._file[name].attrs.get("MATLAB_class", "double")).decode()
            if isinstance(self._file[name], h5py.Dataset) and kind.startswith(_NUMERIC_CLASSES):
                self.shapes[name] = self._file[name].shape

    def matrix(self, name: str) -> Any:
        return self._file[name]

    def texts(self, name: str) -> list[str]:
        stored = self._file[name][()]
        rows = (
            [self._file[cell][()] for cell in stored.flat] if stored.dtype == object else stored.T
        )
        return ["".join(map(chr, row.ravel())).strip("\0") for row in rows]


@contextmanager
def _library_errors() -> Iterator[None]:
    """SciPy and h5py answer a damaged file with nearly every type of exception."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(f"is not a readable .mat file ({error}). {EXPORT_AGAIN}") from None


@_library_errors()
def load(path: Path, files: ExitStack) -> Contents:
    with path.open("rb") as stream:
        is_hdf5 = stream.read(10) == b"MATLAB 7.3"
    file = _Streamed(path, files) if is_hdf5 else _InMemory(path)
    name = _signal_name(file.shapes, file.names)
    signal = file.matrix(name)
    if signal.dtype.kind not in "fiu" or signal.ndim != 2 or signal.shape[0] == signal.shape[1]:
        raise Unreadable(f"{name} is not real, with more samples than channels. {_SAVE_AGAIN}")
    width, count = sorted(signal.shape)
    notices = [f"reading {name} as {count} samples of {width} channels, in microvolts."]

    trigger_name = _first(
        _TRIGGER_NAMES, (n for n, s in file.shapes.items() if sorted(s) == [1, count])
    )
    trigger = file.matrix(trigger_name) if trigger_name else None

    @_library_errors()
    def read(start: int, stop: int) -> Block:
        triggers = None if trigger is None else as_triggers(_rows(trigger, start, stop)[:, 0])
        return Block(_rows(signal, start, stop), triggers)

    labels = [""] * width
    if label_name := _first(_LABEL_NAMES, (n for n in file.names if n not in file.shapes)):
        labels = [label.strip() for label in file.texts(label_name)]
        if len(labels) != width:
            raise Unreadable(
                f"{label_name} has {len(labels)} names for {width} channels. Correct it."
            )
    channels = [Channel(label, sounds_neural(label)) for label in labels]
    if width and not labels[0] and counts_up(_rows(signal, 0, 1000)[:, 0]):
        channels[0] = Channel("", neural=False)

    rate_name = _first(_RATE_NAMES, (n for n, s in file.shapes.items() if math.prod(s) == 1))
    rate_hz = float(np.ravel(file.matrix(rate_name))[0]) if rate_name else None
    return Contents(rate_hz, channels, count, read, notices)


def _first(wanted: tuple[str, ...], names: Iterable[str]) -> str | None:
    return next((name for name in names if name.lower() in wanted), None)


def _signal_name(shapes: Shapes, names: list[str]) -> str:
    """The variable called data, or else the only one that can be a signal."""
    if name := _first(("data",), shapes):
        return name
    arrays = [n for n, s in shapes.items() if math.prod(s) > 1 and n.lower() not in _TRIGGER_NAMES]
    if len(arrays) != 1:
        found = listed(names) or "none"
        raise Unreadable(f"none of its variables ({found}) is clearly the signal. {_SAVE_AGAIN}")
    return arrays[0]


def _rows(matrix: Any, start: int, stop: int) -> Any:
    """Samples `start` to `stop`, taking the longer axis as time."""
    return matrix[start:stop] if matrix.shape[0] > matrix.shape[1] else matrix[:, start:stop].T
