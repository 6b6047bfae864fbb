"""A limit on a rate, with room for a burst."""

import time


class Allowance:
    """A token bucket. It may be overdrawn, since a size is often known only afterwards."""

    def __init__(self, per_s: float, burst: float) -> None:
        self.per_s = per_s
        self._burst = self._left = burst
        self._counted_at_s = time.monotonic()

    def wait_s(self) -> float:
        """How long until more may be spent: 0 for now."""
        now_s = time.monotonic()
        self._left = min(self._burst, self._left + (now_s - self._counted_at_s) * self.per_s)
        self._counted_at_s = now_s
        return max(0.0, (1 - self._left) / self.per_s)

    def spend(self, amount: float) -> None:
        self._left -= amount

    def take_one(self) -> bool:
        if self.wait_s():
            return False
        self.spend(1)
        return True
