"""Writes frames to a .npz, in flat memory. The file appears whole or not at all."""

import os
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Self

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from hgafw.errors import HgafwError, InputError
from hgafw.frames import Frames, to_log_power

FORMAT_VERSION = 1

_CHUNK_BYTES = 1 << 20


def check_target(path: Path, overwrite: bool) -> None:
    """Raises `InputError` now, rather than after an hour of recording."""
    if path.suffix != ".npz":
        raise InputError(f"{path}: the output's name must end in .npz.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write in {path.parent} ({error.strerror}).") from error


def numbered(path: Path, number: int) -> Path:
    """`out.npz`, then `out-2.npz`, `out-3.npz` and so on."""
    return path if number == 1 else path.with_stem(f"{path.stem}-{number}")


class NpzWriter:
    """Spools frames beside `path`, and writes the file on `close`.

    As a context manager it closes however the block ends, so an interrupted job keeps what it has.
    Call `discard` to leave nothing. If `path` was taken in the meantime, the file gets the next
    free numbered name, and `path` says which.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        channels: Sequence[str],
        bands: Sequence[str],
        rate_hz: float,
        delay_s: float,
        overwrite: bool = False,
        profile_id: str = "",
    ) -> None:
        self.path = Path(path)
        check_target(self.path, overwrite)
        self.extras: dict[str, ArrayLike] = {"profile_id": profile_id}
        """More arrays for the file, by key."""
        self.frame_count = 0
        self._overwrite = overwrite
        self._labels: dict[str, ArrayLike] = {
            "channels": np.array(channels, str),
            "bands": np.array(bands, str),
            "rate_hz": float(rate_hz),
            "delay_s": float(delay_s),
            "format_version": FORMAT_VERSION,
        }
        self._record = np.dtype(
            [
                ("hga", np.int16, (len(channels), len(bands))),
                ("frame", np.int64),
                ("flags", np.uint8),
                ("trigger", np.uint16),
            ]
        )
        # It has no name, so nothing is left behind however the process ends.
        self._spool = tempfile.TemporaryFile(dir=self.path.parent, buffering=0)  # noqa: SIM115

    def append(self, frames: Frames) -> None:
        if frames.values.shape[1:] != self._record["hga"].shape:
            raise ValueError(f"frames of {frames.values.shape[1:]} do not belong in {self.path}")
        records = np.empty(len(frames.number), self._record)
        records["hga"], records["frame"] = frames.values, frames.number
        records["flags"], records["trigger"] = frames.flags, frames.trigger
        data = memoryview(records.tobytes())
        self._spool.seek(self.frame_count * self._record.itemsize)
        try:
            while data:
                data = data[self._spool.write(data) :]
        except OSError as error:
            raise HgafwError(f"{self.path}: cannot write ({error.strerror}).") from error
        self.frame_count += len(records)

    def close(self, rescue: bool = False) -> None:
        """With `rescue`, frames that cannot go to `path` go to the temporary folder."""
        if self._spool.closed:
            return
        with self._spool:
            try:
                self._write_file()
            except OSError as error:
                problem = f"{self.path}: cannot write ({error.strerror})."
                if rescue:
                    with suppress(OSError):
                        self.path = Path(tempfile.mkdtemp(prefix="hgafw-")) / self.path.name
                        self._write_file()
                        problem += f" The recording is in {self.path}: move it to a safe place."
                raise HgafwError(problem) from error

    def discard(self) -> None:
        self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        # A job that failed before its first frame must not replace a good file with an empty one.
        if error and not self.frame_count:
            self.discard()
        self.close()

    def _write_file(self) -> None:
        draft = self.path.with_name(f".hgafw-{os.urandom(6).hex()}.tmp")
        try:
            with draft.open("xb") as file:
                self._write_archive(file)
                file.flush()
                os.fsync(file.fileno())
            self._publish(draft)
        finally:
            draft.unlink(missing_ok=True)

    def _write_archive(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for key in self._record.names or ():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    self._write_column(key, member)
            for key, value in (self.extras | self._labels).items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(value), allow_pickle=False)

    def _write_column(self, key: str, member: IO[bytes]) -> None:
        field, size = self._record[key], self._record.itemsize
        header = {
            "descr": npy.dtype_to_descr(np.dtype(np.float32) if key == "hga" else field),
            "fortran_order": False,
            "shape": (self.frame_count, *field.shape),
        }
        npy.write_array_header_1_0(member, header)
        self._spool.seek(0)
        chunk_frames = max(1, _CHUNK_BYTES // size)
        for start in range(0, self.frame_count, chunk_frames):
            count = min(chunk_frames, self.frame_count - start)
            column = np.frombuffer(self._spool.read(count * size), self._record, count)[key]
            member.write((to_log_power(column) if key == "hga" else column).tobytes())

    def _publish(self, draft: Path) -> None:
        wanted, number = self.path, 1
        while not self._overwrite and not _claim(self.path, draft):
            number += 1
            self.path = numbered(wanted, number)
        draft.replace(self.path)


def _claim(path: Path, draft: Path) -> bool:
    """Takes a name for the draft, unless it is taken."""
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:
        return not os.path.lexists(path)  # FAT has no hard links.
    return True
