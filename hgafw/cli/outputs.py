"""Checks an output's name before the long work that fills it."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from hgafw.errors import InputError


def check_output(path: Path | None, ending: str, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Even `overwrite` replaces none of `inputs`."""
    if path is None:
        return
    if path.suffix.lower() != ending:
        raise InputError(f"{path}: the output's name must end in {ending}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Choose another name.")
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is an input of this command. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(f"{path}: cannot write in {path.parent} ({error.strerror}).") from error
