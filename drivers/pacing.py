"""Releases samples at the pace of an amplifier, for sources that have no clock of their own."""

import math
import time

TICKS_PER_S = 100
"""Samples are released whenever one of the chain's 10 ms power windows is complete."""

MOST_TICKS = 25
"""After a stall, the backlog comes in blocks of at most this many ticks."""


class Pacer:
    """Deadlines come from the sample index, so a late wake-up never adds up to drift."""

    def __init__(self, rate_hz: float, speed: float = 1.0) -> None:
        self._rate_hz = rate_hz
        self._speed = speed
        self._tick = 0
        self._started_at: float | None = None

    def wait(self, timeout_s: float) -> int:
        """Sleeps until samples are due and returns how many, or 0 after `timeout_s`.

        The clock starts at the first call.
        """
        if self._started_at is None:
            self._started_at = time.monotonic()
        ticks_per_s = TICKS_PER_S * self._speed
        early_s = self._started_at + (self._tick + 1) / ticks_per_s - time.monotonic()
        if early_s > 0:
            time.sleep(min(early_s, timeout_s))
            if early_s > timeout_s:
                return 0
        released = self._samples_by(self._tick)
        self._tick += min(1 + int(max(0.0, -early_s) * ticks_per_s), MOST_TICKS)
        return self._samples_by(self._tick) - released

    def _samples_by(self, tick: int) -> int:
        return math.floor(tick * self._rate_hz / TICKS_PER_S)
