"""Records a stream, starting a new file whenever its frames would no longer be comparable."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from hgafw.errors import HgafwError
from hgafw.frames import Frames
from hgafw.host.npz import NpzWriter, check_target, numbered
from hgafw.link import Description


def break_between(old: Description, new: Description) -> str | None:
    """Says why the frames of two descriptions do not belong in one file, if they do not."""
    if old.run_id != new.run_id:
        return "the daemon restarted"
    for name in ("channels", "bands", "rate_hz", "delay_s", "profile_id"):
        if getattr(old, name) != getattr(new, name):
            return f"the stream's {name} changed"
    if old.chain_sample != new.chain_sample:
        return "the chain started again"
    return None


class Recorder:
    """Writes `path`, then `path-2` and so on. A stretch without frames leaves no file."""

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        check_target(path, overwrite)
        self._path = path
        self._overwrite = overwrite
        self._description: Description | None = None
        self._writer: NpzWriter | None = None
        self._calibrations: list[tuple[int, int]] = []
        self._number = 0
        # Writing out an hour takes seconds, and an unread serial line would overflow meanwhile.
        self._finisher = ThreadPoolExecutor(1)
        self._finishing: list[Future[None]] = []
        self.paths: list[Path] = []
        """The files that are finished."""

    def describe(self, description: Description) -> None:
        if self._description and break_between(self._description, description):
            self._end_file()
        self._description = description

    def append(self, frames: Frames) -> Path | None:
        """Returns the path of the file that these frames begin, if they begin one."""
        description = self._description
        if description is None:
            raise ValueError("frames came before their description")
        begun = None
        if self._writer is None:
            self._writer = self._begin(description)
            begun = self._writer.path
        if not self._calibrations or self._calibrations[-1][1] != description.calibration_id:
            self._calibrations.append((int(frames.number[0]), description.calibration_id))
        self._writer.append(frames)
        return begun

    def close(self) -> None:
        """Waits for every file. Raises `HgafwError` with all that went wrong."""
        self._end_file()
        self._finisher.shutdown()
        if errors := [str(error) for job in self._finishing if (error := job.exception())]:
            raise HgafwError("\n".join(errors))

    def _end_file(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.extras["calibrations"] = np.array(self._calibrations, np.uint64)
            self._calibrations.clear()
            self._finishing.append(self._finisher.submit(self._finish, writer))

    def _finish(self, writer: NpzWriter) -> None:
        writer.close(rescue=True)
        self.paths.append(writer.path)

    def _begin(self, description: Description) -> NpzWriter:
        # Leave to overwrite covers the name that was given, not the numbered ones after it.
        self._number += 1
        overwrite = self._overwrite and self._number == 1
        while not overwrite and os.path.lexists(numbered(self._path, self._number)):
            self._number += 1
        writer = NpzWriter(
            numbered(self._path, self._number),
            description.channels,
            [band.name for band in description.bands],
            description.rate_hz,
            description.delay_s,
            overwrite,
            description.profile_id,
        )
        writer.extras["source"] = description.source
        writer.extras["offset_s"] = description.offset_s
        return writer
