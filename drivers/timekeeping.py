"""Holds the count of samples against a monotonic clock. No I/O."""

import math

from hgafw.drivers.framing import Misaligned

SLACK_S = 10.0
"""How much more a counter may skip than the clock can explain."""

LEAST_GAP_S = 0.1
"""A shorter gap cannot be told from the jitter of arrival times."""

CONFIRM_S = 1.0
"""Samples that were only late catch up. A lag that stays for this long is a loss."""


class Timekeeper:
    """Checks the losses that a counter reports, and estimates them where there is no counter."""

    def __init__(self, rate_hz: float, counts_loss: bool) -> None:
        self._rate_hz = rate_hz
        self._counts_loss = counts_loss
        self._started_s: float | None = None
        self._samples = 0
        self._lag_s = math.inf
        self._lag_before_gap_s: float | None = None
        self._gap_s = 0.0
        self._gap_steady_since_s = 0.0

    def lost_before(self, samples: int, counted: int, now_s: float) -> int:
        """The loss to report with a block of `samples`, which arrived at `now_s`."""
        if self._started_s is None:
            self._started_s = now_s
        self._samples += samples
        lag_s = now_s - self._started_s - self._samples / self._rate_hz
        if counted / self._rate_hz > max(lag_s, 0) + SLACK_S:
            raise Misaligned("the sample counter jumped, as if the amplifier had restarted.")
        lost = counted if self._counts_loss else self._estimate(lag_s, now_s)
        self._samples += lost
        self._lag_s = lag_s - lost / self._rate_hz
        return lost

    def _estimate(self, lag_s: float, now_s: float) -> int:
        """Only a step in the lag counts, so that a clock's drift never does."""
        if self._lag_before_gap_s is None:
            if lag_s - self._lag_s > LEAST_GAP_S:
                self._lag_before_gap_s = self._lag_s
                self._gap_s, self._gap_steady_since_s = lag_s - self._lag_s, now_s
            return 0
        gap_s = lag_s - self._lag_before_gap_s
        if gap_s < LEAST_GAP_S / 2:
            self._lag_before_gap_s = None
        elif gap_s < self._gap_s - LEAST_GAP_S / 10:
            self._gap_s, self._gap_steady_since_s = gap_s, now_s
        elif now_s - self._gap_steady_since_s > CONFIRM_S:
            self._lag_before_gap_s = None
            return round(min(gap_s, self._gap_s) * self._rate_hz)
        return 0
