"""The amplifier's end of the loop: sends the signal, at full speed or by the clock."""

import math
import time

from hgafw.dsp.plan import Plan
from hgafw.errors import HgafwError
from hgafw.frames import NO_VALUE
from hgafw.hil.listener import PATIENCE_S, Listener
from hgafw.hil.playback import Playback, round_up
from hgafw.source.emulator import Emulator

WINDOW_S = 2.0
"""How far sending may be ahead of the frames. A daemon queues 5 s of them for a host."""
TICK_S = 0.001
"""Between sends in real time."""

_SETTLE_S = 0.3
"""A frame that takes longer is being held back by the board."""
_BURST_S = 0.25
_BURST_VALUES = 2**18


class Player:
    """An index counts samples of the playback. A position counts them as the board does."""

    def __init__(
        self,
        emulator: Emulator,
        playback: Playback,
        listener: Listener,
        plan: Plan,
        drift_ppm: float,
        wait_s: float,
    ) -> None:
        """`wait_s` is the most that it plays in real time for the sake of a calibration."""
        self.emulator = emulator
        self.playback = playback
        self.listener = listener
        self.plan = plan
        self.rate_hz = emulator.layout.rate_hz
        self.is_real_time = False
        self.sent = 0
        """The index of the next sample."""
        self.offset = 0
        """Position less index. Only a loss that the board cannot count changes it."""
        self.sent_at_s = 0.0
        self.timings: list[tuple[int, float]] | None = None
        """While it is a list, each send adds the position behind it, and the time."""
        self._clock_hz = self.rate_hz * (1 + drift_ppm / 1e6)
        self.origin_s = math.inf
        """The time of sample 0, by the promptest send since the amplifier was plugged in."""
        self._silent_since_s: float | None = None
        self._patience = self.samples_in(wait_s)
        self._tick = self.samples_in(TICK_S)
        burst_s = min(_BURST_S, _BURST_VALUES / len(emulator.layout.channels) / self.rate_hz)
        self._burst = self.samples_in(burst_s)

    @property
    def due_s(self) -> float:
        """When an amplifier would have sent all that has been."""
        return self.origin_s + self.sent / self._clock_hz

    @property
    def awaits_calibration(self) -> bool:
        """The board has had enough signal, and is fitting it.

        That takes real time, in which most of a recording would pass at full speed.
        """
        listener = self.listener
        return (
            not (listener.description and listener.description.calibration_id)
            and self._patience > 0
            and self.sent + self.offset >= self.plan.fit_s * self.rate_hz
            and all((last.frames.values != NO_VALUE).any() for last in listener.arrivals[-1:])
        )

    def samples_in(self, seconds: float) -> int:
        """Rounded up to what the emulator can send."""
        return round_up(math.ceil(seconds * self.rate_hz), self.emulator.block_samples)

    def play(self, seconds: float) -> None:
        self.play_to(self.sent + self.samples_in(seconds))

    def play_to(self, stop: int) -> None:
        while self.sent < stop:
            count = min(stop - self.sent, self._next_count())
            self.send(
                self.emulator.encode(*self.playback.read(self.sent, self.sent + count)), count
            )

    def send(self, data: bytes | bytearray, count: int) -> None:
        """Waits until the next `count` samples are due, and sends `data` for them."""
        behind = self.sent + self.offset - round(WINDOW_S * self.rate_hz)
        is_waiting = self.awaits_calibration
        self._patience -= count * is_waiting
        self.sent += count
        self._await_frame(self.plan.frame_at(behind) if behind > 0 else -1, self.due_s)
        if (self.is_real_time or is_waiting) and self.origin_s < math.inf:
            due_s = self.due_s
            self.listener.listen(0)
            while (early_s := due_s - time.monotonic()) > 0:
                self.listener.listen(early_s)
        self.sent_at_s = time.monotonic()
        # The clock never goes back, so every pause is made up for. A driver that has no counter
        # would take a lasting lag for a loss.
        self.origin_s = min(self.origin_s, self.sent_at_s - self.sent / self._clock_hz)
        if self.timings is not None:
            self.timings.append((self.sent + self.offset, self.sent_at_s))
        if not self.emulator.send(data):
            raise HgafwError(
                f"the driver let go of the amplifier. {self.listener.describe_state()}"
            )

    def settle(self) -> None:
        """Plays on until it is sure that the board has taken in all that it can.

        The play stops at the end of a frame, or behind it if the driver holds a sample back.
        """
        held = self.emulator.held_samples
        while True:
            frame = self.plan.frame_at(self.sent + self.offset)
            end = self.plan.first_sample(frame + 1) - self.offset
            self.play_to(round_up(end + held, self.emulator.block_samples))
            last = self.plan.frame_at(self.sent + self.offset - held) - 1
            if self._await_frame(last, max(self.due_s, time.monotonic()) + _SETTLE_S):
                return
            self.play(time.monotonic() - self.due_s)

    def replug(self, wait_s: float) -> None:
        """Returns once the driver is back. The time away is not made up for."""
        self.emulator.plug()
        if not self.emulator.wait_streaming(wait_s):
            raise HgafwError(
                f"the driver did not start the amplifier in {wait_s:g} s. "
                f"{self.listener.describe_state()}"
            )
        self.origin_s = math.inf

    def _await_frame(self, number: int, until_s: float) -> bool:
        """A board holds late samples back, to see if more follow, so no wait may be long."""
        listener, newest = self.listener, self.listener.newest_frame
        until_s = min(until_s, time.monotonic() + PATIENCE_S)
        if newest < number:
            listener.listen(0)
        while listener.newest_frame < number and (left_s := until_s - time.monotonic()) > 0:
            listener.listen(left_s)
        if listener.newest_frame > newest or listener.newest_frame >= number:
            self._silent_since_s = None
        elif self._silent_since_s is None:
            self._silent_since_s = time.monotonic()
        elif time.monotonic() - self._silent_since_s > PATIENCE_S:
            raise HgafwError(
                f"frame {number} did not come in {PATIENCE_S:g} s. {listener.describe_state()}"
            )
        return listener.newest_frame >= number

    def _next_count(self) -> int:
        if not (self.is_real_time or self.awaits_calibration):
            return self._burst
        late_s = time.monotonic() - self.origin_s - self.sent / self._clock_hz
        return min(self._burst, self.samples_in(late_s)) if late_s > 2 * TICK_S else self._tick
