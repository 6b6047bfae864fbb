"""g.tec's scans: float32 microvolts, then a trigger word as a float, with no header. No I/O."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers.framing import Decoder, Misaligned, Records, Verdicts
from hgafw.samples import Block, Triggers

Floats = NDArray[np.float32]

# Magnitudes are compared as integers, which is quicker and safe from signalling NaNs.
_TINY, _HUGE, _INFINITE = np.array([1e-20, 1e9, np.inf], np.float32).view(np.uint32)


def look_shifted(samples: Floats) -> bool:
    """Whether over a quarter of some scan is absurd, as 6 in 10 floats are when cut wrongly.

    NaN, infinity and a few broken channels pass: the chain flags those one by one.
    """
    magnitudes = samples.view("<u4") & np.uint32(0x7FFFFFFF)
    if magnitudes.min() >= _TINY and magnitudes.max() < _HUGE:
        return False
    absurd = (magnitudes - np.uint32(1) < _TINY) | (magnitudes - _HUGE < _INFINITE - _HUGE)
    return bool(4 * absurd.sum(axis=1).max() > samples.shape[1])


def are_whole(words: Floats, most: int) -> Verdicts:
    """Whether each float is a whole number from 0 to `most`."""
    with np.errstate(invalid="ignore"):
        verdicts: Verdicts = (words.astype(np.uint32) & np.uint32(most)) == words
    return verdicts


class UncountedScanDecoder(Decoder):
    """For a stream that starts on a scan. Once out of step, it cannot be followed any more."""

    counts_loss = False

    def __init__(
        self,
        scan: Any,
        are_triggers: Callable[[Floats], Verdicts],
        trigger_bits: Callable[[Floats], Triggers],
    ) -> None:
        super().__init__(scan, patience_bytes=0)
        self._has_trigger = "trigger" in (self.record.names or ())
        self._are_triggers = are_triggers
        self._trigger_bits = trigger_bits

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
