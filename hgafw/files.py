"""Output files that appear whole or not at all."""

import os
from pathlib import Path

from hgafw.errors import HgafwError


def write_whole(path: Path, data: bytes) -> None:
    """Replaces `path` in one step. After any failure, it is as it was."""
    draft = path.with_name(f".hgafw-{os.urandom(6).hex()}.tmp")
    try:
        file = draft.open("xb")
        try:
            with file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise HgafwError(f"{path}: cannot write ({error.strerror}).") from error
