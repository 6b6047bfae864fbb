"""An amplifier's sample rate, as the board's clock sees it."""

from collections import deque

MARK_S = 1.0
MOST_MARKS = 60


class RateMeter:
    """Spans the last minute of one opening of a source. One thread counts, and any may read."""

    def __init__(self) -> None:
        self.rate_hz: float | None = None
        self._samples = 0
        self._mark_at_s: float | None = None
        self._marks: deque[tuple[float, int]] = deque(maxlen=MOST_MARKS + 1)

    def count(self, samples: int, now_s: float) -> None:
        self._samples += samples
        if self._mark_at_s is None:
            # What was buffered before the opening comes in a rush, so the start does not count.
            self._mark_at_s = now_s + MARK_S
        elif now_s >= self._mark_at_s:
            self._mark_at_s = now_s + MARK_S
            self._marks.append((now_s, self._samples))
            then_s, samples_then = self._marks[0]
            if now_s > then_s:
                self.rate_hz = round((self._samples - samples_then) / (now_s - then_s), 2)
