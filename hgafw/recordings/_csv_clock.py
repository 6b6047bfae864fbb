"""The sampling rate that a column of times implies."""

import math

import numpy as np
from numpy.typing import NDArray

from hgafw.recordings._contents import Unreadable

TIME_TITLES = ("t", "time", "times", "timestamp", "timestamps", "seconds")

_SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "\N{GREEK SMALL LETTER MU}s": 1e-6,
}
_SLOWEST_GUESS_HZ = 100
_LONGEST_STEP = 1.75
"""In mean steps: more than rounded times explain, less than one missing row makes."""


class Clock:
    """Follows a time column piece by piece."""

    def __init__(self, unit: str) -> None:
        self._unit_s = _SECONDS.get(unit.lower())
        self._first = self._last = math.nan
        self._count = 0
        self._shortest, self._longest = (math.inf, 0), (-math.inf, 0)

    def add(self, times: NDArray[np.float64], lines: list[int]) -> None:
        if not np.isfinite(times).all():
            line = lines[int(np.argmin(np.isfinite(times)))]
            raise Unreadable(f"line {line} has no time. Correct it, or remove the line.")
        if not self._count:
            self._first = float(times[0])
        steps = np.diff(times, prepend=self._last)
        if not np.isnan(steps).all():
            low, high = int(np.nanargmin(steps)), int(np.nanargmax(steps))
            self._shortest = min(self._shortest, (float(steps[low]), lines[low]))
            self._longest = max(self._longest, (float(steps[high]), lines[high]))
        self._last = float(times[-1])
        self._count += len(times)

    def rate_hz(self) -> float | None:
        """None if the unit of the times is in doubt. Refuses times that are not evenly spaced."""
        if self._count < 2:
            return None
        span = self._last - self._first
        mean = span / (self._count - 1)
        repeats = self._shortest[0] == 0 and self._longest[0] < 1.1 * mean
        for (step, line), uneven in (
            (self._shortest, self._shortest[0] < 0 or span == 0 or repeats),
            (self._longest, self._longest[0] > _LONGEST_STEP * mean),
        ):
            if uneven:
                raise Unreadable(
                    f"line {line}: time steps by {step:g}, where the mean step is {mean:g}. "
                    "Split the file there, or if no row is amiss, remove the time column "
                    "and give --rate."
                )
        rate_hz = 1 / mean / (self._unit_s or 1.0)
        if not math.isfinite(rate_hz) or (self._unit_s is None and rate_hz < _SLOWEST_GUESS_HZ):
            return None
        rounding = (self._longest[0] - self._shortest[0]) / span + 1e-9
        return round(rate_hz) if abs(rate_hz - round(rate_hz)) <= rounding * rate_hz else rate_hz
