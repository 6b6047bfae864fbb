"""Text files, as editors and spreadsheets save them."""

import codecs
from pathlib import Path
from typing import TextIO

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # Begins as UTF-16's mark does, so it is tried first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("hgafw.windows-1252", _as_windows_1252)


def open_text(path: Path) -> TextIO:
    """Opens Unicode in any form, with any line ending. Bytes that are not are Windows-1252.

    A wrong code page can misspell a name but never change a number.
    """
    with path.open("rb") as file:
        start = file.read(4)
    return path.open(encoding=_encoding(start), errors="hgafw.windows-1252")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8"
