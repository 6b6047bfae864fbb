"""g.tec's scans: float32 microvolts, then a trigger word as a float, with no header. No I/O."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers.framing import Decoder, Misaligned, Records, Verdicts
from hgafw.samples import Block, Triggers

Floats = NDArray[np.float32]

# Magnitudes are compared as integers, which is quicker and safe from signalling NaNs.
_TINY, _HUGE, _INFINITE = np.array([1e-20, 1e9, np.inf], np.float32).view(np.uint32)
# The last bytes of floats that are within those bounds, whatever their other bytes.
_PLAIN_TOPS = bytes(top for top in range(256) if _TINY >> 24 < top & 0x7F < _HUGE >> 24)


def look_shifted(samples: Floats) -> bool:
    """Whether over a quarter of some scan is absurd, as 6 in 10 floats are when cut wrongly.

    NaN, infinity and a few broken channels pass: the chain flags those one by one.
    """
    if 4 * len(samples.tobytes()[3::4].translate(None, _PLAIN_TOPS)) <= samples.shape[1]:
        return False
    magnitudes = samples.view("<u4") & np.uint32(0x7FFFFFFF)
    absurd = (magnitudes - np.uint32(1) < _TINY) | (magnitudes - _HUGE < _INFINITE - _HUGE)
    return bool(4 * absurd.sum(axis=1).max() > samples.shape[1])


def are_whole(words: Floats, most: int) -> Verdicts:
    """Whether each float is a whole number from 0 to `most`."""
    with np.errstate(invalid="ignore"):
        verdicts: Verdicts = (words.astype(np.uint32) & np.uint32(most)) == words
    return verdicts


def _read_triggers(
    are_triggers: Callable[[Floats], Verdicts],
    trigger_bits: Callable[[Floats], Triggers],
    data: bytes,
) -> Triggers | None:
    """Of all the words but the last, if all are sound."""
    words = np.frombuffer(data, "<f4")
    return trigger_bits(words[:-1]) if are_triggers(words).all() else None


class ScanDecoder(Decoder):
    """Has a short way for the usual read, in which nothing is amiss.

    Caches go cold between reads, so each kind of NumPy call costs far more than its samples do.
    """

    def __init__(
        self,
        scan: Any,
        patience_bytes: int,
        are_triggers: Callable[[Floats], Verdicts],
        trigger_bits: Callable[[Floats], Triggers],
    ) -> None:
        super().__init__(scan, patience_bytes)
        self._scan_bytes = self.record.itemsize
        scans = np.frombuffer(self._buffer, self.record, len(self._buffer) // self._scan_bytes)
        self._fields = {name: scans[name] for name in self.record.names or ()}
        self._has_trigger = "trigger" in self._fields
        self._are_triggers = are_triggers
        self._trigger_bits = trigger_bits
        # Triggers seldom change. A cached method would keep the buffer alive after an unplug.
        self._known_triggers = lru_cache(16)(partial(_read_triggers, are_triggers, trigger_bits))

    def take(self) -> Block | None:
        count = (self._end - self._start) // self._scan_bytes
        if self._in_step and count < 2:
            return None
        if self._in_step and not self._start and (block := self._take_whole(count)):
            self._start = (count - 1) * self._scan_bytes
            return block
        return super().take()

    @abstractmethod
    def _lost_if_sound(self, samples: Floats) -> int | None:
        """The loss before the buffer's scans, which hold these samples. None if in any doubt."""

    def _take_whole(self, count: int) -> Block | None:
        """All but the last of the `count` scans that the buffer starts with, if all are sound."""
        triggers = None
        if self._has_trigger:
            triggers = self._known_triggers(self._fields["trigger"][:count].tobytes())
            if triggers is None:
                return None
            triggers = triggers.copy()
        samples = self._fields["uv"][:count].copy()
        lost = self._lost_if_sound(samples)
        return None if lost is None else Block(samples[:-1], triggers, lost)


class UncountedScanDecoder(ScanDecoder):
    """For a stream that starts on a scan. Once out of step, it cannot be followed any more."""

    counts_loss = False

    def __init__(
        self,
        scan: Any,
        are_triggers: Callable[[Floats], Verdicts],
        trigger_bits: Callable[[Floats], Triggers],
    ) -> None:
        super().__init__(scan, 0, are_triggers, trigger_bits)

    def _lost_if_sound(self, samples: Floats) -> int | None:
        return None if look_shifted(samples) else 0

    def _judge(self, records: Records) -> Verdicts:
        bad_trigger = self._has_trigger and not self._are_triggers(records["trigger"]).all()
        if bad_trigger or look_shifted(records["uv"]):
            raise Misaligned(
                "the scans are out of step: bytes were lost, or the source settings are not the "
                "amplifier's. Starting again."
            )
        return np.ones(len(records) - 1, np.bool_)

    def _decode(self, records: Records) -> tuple[int, Block]:
        triggers = self._trigger_bits(records["trigger"]) if self._has_trigger else None
        return len(records), Block(records["uv"].copy(), triggers)
