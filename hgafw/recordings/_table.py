"""The rows of a delimited text file."""

import csv
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple, TextIO

from hgafw.recordings._contents import Unreadable

_LONGEST_LINE = 2**20


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_rows(text: TextIO) -> Iterator[Row]:
    """Trimmed cells between tabs, semicolons, bars, commas or spaces. Skips blanks and comments."""
    lines = iter(lambda: text.readline(_LONGEST_LINE), "")
    first = list(islice(lines, 50))
    delimiter = _delimiter([line for line in first if _has_content(line)])
    for number, line in enumerate(chain(first, lines), start=1):
        if len(line) == _LONGEST_LINE:
            raise Unreadable(f"line {number} is too long. Write one sample on each line.")
        if _has_content(line):
            yield Row(number, _cells(line, delimiter, number))


def _has_content(line: str) -> bool:
    # "#N/A" is a spreadsheet's missing value, and tabs alone are a row of missing values.
    comment = line.startswith("#") and not line.startswith("#N/A")
    return bool(line.strip(" \n\x1a")) and not comment


def _delimiter(lines: list[str]) -> str:
    # Commas come late, because between other delimiters they are decimal marks.
    for delimiter in "\t;|, ":
        if 2 * sum(delimiter in line.strip(" \n") for line in lines) > len(lines):
            return delimiter
    return ";"


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip(" \n\x1a")], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error as error:
        raise Unreadable(f"line {number} is no row of a table ({error}). Correct it.") from None
    return [cell.strip() for cell in cells]
