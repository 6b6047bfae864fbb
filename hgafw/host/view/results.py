"""A map's result, as the page shows it and as a table."""

import csv
import io
import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.statistics import MIN_TRIALS
from hgafw.host.text import printable
from hgafw.host.view.mapping import LEVEL, Map

TABLE_VERSION = 1

_STATISTICS = "change", "z", "r2", "p", "q"


def numbers(values: NDArray[Any]) -> list[float | None]:
    """For JSON, which has no NaN."""
    return [value if math.isfinite(value) else None for value in values.tolist()]


def summary(trials: Map, code: int, band: int) -> dict[str, Any]:
    result = trials.result(code)
    return {
        "trials": result.trials,
        "least_trials": MIN_TRIALS,
        "level": LEVEL,
        "tests": int(np.count_nonzero(~np.isnan(result.contrast.p))),
        "codes": sorted(Counter(trial.code for trial in trials.trials).items()),
        "pre_s": trials.windows.pre_s,
        "post_s": trials.windows.post_s,
        "notices": result.notices,
        **{name: numbers(getattr(result.contrast, name)[:, band]) for name in _STATISTICS},
    }


def table(trials: Map, code: int) -> bytes:
    """CSV, a row for each channel and band. The byte order mark tells Excel that it is UTF-8."""
    description, contrast = trials.description, trials.result(code).contrast
    method = {
        "trigger": code or "any",
        "pre_s": trials.windows.pre_s,
        "post_s": trials.windows.post_s,
        "source": _cell(description.source),
        "profile": _cell(f"{description.profile_name} ({description.profile_id})"),
        "format_version": TABLE_VERSION,
    }
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["channel", "band", "trials", *_STATISTICS, "significant", *method])
    for at in np.ndindex(description.shape):
        values = [float(getattr(contrast, name)[at]) for name in _STATISTICS]
        writer.writerow(
            [
                _cell(description.channels[at[0]]),
                _cell(description.bands[at[1]].name),
                contrast.trials[at],
                *("" if math.isnan(value) else f"{value:.7g}" for value in values),
                "" if math.isnan(contrast.q[at]) else int(contrast.q[at] <= LEVEL),
                *method.values(),
            ]
        )
    return text.getvalue().encode("utf-8-sig")


def _cell(text: str) -> str:
    """An apostrophe before what a spreadsheet would run, also where it splits at semicolons."""
    parts = printable(text).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(tuple("=+-@")) + part for part in parts)
