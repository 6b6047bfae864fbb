"""Lists of like dictionaries, as a table on the terminal or in a report."""

import math
from collections.abc import Mapping, Sequence

from hgafw.analysis.report import Report
from hgafw.config.rules import printable

Rows = Sequence[Mapping[str, object]]

_MOST_LINES = 12


def print_rows(title: str, rows: Rows) -> None:
    if not rows:
        print(f"\n{printable(title)}: none.")
        return
    cells = [list(rows[0]), *([_text(value) for value in row.values()] for row in rows)]
    cells = cells[: 1 + _MOST_LINES]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    print(f"\n{printable(title)}:")
    for line in cells:
        print("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
    if len(rows) > _MOST_LINES:
        print(f"  and {len(rows) - _MOST_LINES} more, in --json and --report")


def report_rows(report: Report, title: str, rows: Rows) -> None:
    if rows:
        report.table(list(rows[0]), [list(row.values()) for row in rows], f"{title}.")
    else:
        report.paragraph(f"{title}: none.")


def _text(value: object) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    return "-" if math.isnan(value) else f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
