"""From float filters to the kernels' integers, and the headroom that those need."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from hgafw.dsp.plan import Section

Floats = NDArray[np.float64]

ONE = 1 << 29
"""A coefficient of 1."""

_RING_S = 8
"""Every filter of the chain has rung out by then."""


def q29(values: ArrayLike) -> list[int]:
    counts = np.round(np.asarray(values, np.float64) * ONE)
    if np.any(np.abs(counts) >= 2**31):
        raise OverflowError("a coefficient does not fit Q29")
    return [int(count) for count in counts]


def to_section(row: Floats) -> Section:
    """Quantises one row of SciPy's second-order sections."""
    return q29([*row[:3], *-row[4:]])


def to_sos(sections: Iterable[Section]) -> Floats:
    """The filter that the kernels really run, in SciPy's form."""
    rows = [[b0, b1, b2, ONE, -a1, -a2] for b0, b1, b2, a1, a2 in sections]
    return np.array(rows, np.float64).reshape(-1, 6) / ONE


def impulse(rate_hz: float) -> Floats:
    response: Floats = signal.unit_impulse(round(_RING_S * rate_hz))
    return response


def worst_gain(sos: Floats, rate_hz: float, last_weight: float = 1) -> float:
    """The most that any signal can grow by, at the output of any section: the largest L1 norm."""
    response, worst = impulse(rate_hz), 1.0
    for row in sos:
        response = signal.lfilter(row[:3], row[3:], response)
        worst = max(worst, float(np.abs(response).sum()))
    return max(worst, last_weight * float(np.abs(response).sum()))


def safe_limit(gain: float) -> int:
    """The largest input that this gain leaves within int32, with a margin for rounding."""
    return int(0.9 * 2**31 / gain)
