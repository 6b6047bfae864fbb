"""The FIR that brings a fast amplifier down to a rate that the costly filters can afford."""

import math

import numpy as np
from scipy import signal

from hgafw.dsp.design.fixed import ONE, q29

FASTEST_UNDECIMATED_HZ = 4096
_SLOWEST_CHAIN_HZ = 1200
_STOP_DB = 75
_GUARD = 1.25
"""The band-pass still lets something through this far above its edge."""


def choose_decimation(rate_hz: float, top_hz: float, line_hz: int) -> int:
    """The largest factor that leaves room for the bands, or one near it that allows the comb."""
    if rate_hz <= FASTEST_UNDECIMATED_HZ:
        return 1
    largest = max(1, int(rate_hz / max(_SLOWEST_CHAIN_HZ, 4 * top_hz)))
    for factor in range(largest, max(1, largest // 2), -1):
        if line_hz and rate_hz % (factor * line_hz) == 0:
            return factor
    return largest


def design_decimator(rate_hz: float, factor: int, top_hz: float) -> list[int]:
    """Taps that stop all that would fold below `top_hz`. Their count is a multiple of `factor`."""
    if factor == 1:
        return []
    transition_hz = rate_hz / factor - 2 * _GUARD * top_hz
    count, beta = signal.kaiserord(_STOP_DB, 2 * transition_hz / rate_hz)
    taps = q29(
        signal.firwin(math.ceil(count / factor) * factor, 1 / factor, window=("kaiser", beta))
    )
    taps[int(np.argmax(taps))] += ONE - sum(taps)
    return taps
