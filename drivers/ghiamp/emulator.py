"""Sends g.HIamp-style scans to whoever connects."""

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers.emulation.amplifier import EmulatedAmplifier
from hgafw.drivers.framing import Records, dtype_of
from hgafw.drivers.ghiamp import wire
from hgafw.samples import Samples, Triggers


class GhiampEmulator(EmulatedAmplifier):
    """It has the counter, except with all 256 channels, which leave no room for one."""

    rates_hz = wire.RATES_HZ
    channel_counts = range(1, wire.MOST_CHANNELS + 1)
    trigger_mask = 0xFFFF

    def __init__(self, rate_hz: float, channels: int) -> None:
        super().__init__(rate_hz, channels)
        self.counts_loss = channels < wire.MOST_CHANNELS
        self._acquired = channels + self.counts_loss
        self.layout = wire.layout(rate_hz, self._acquired, self.counts_loss)
        self.record = dtype_of(wire.scan(self._acquired, self.counts_loss, trigger=True))

    def quantise(self, samples: Samples) -> Samples:
        return samples.astype(np.float32)

    def _fill(self, records: Records, samples: Samples, triggers: Triggers) -> None:
        records["uv"] = samples
        records["trigger"] = wire.trigger_words(triggers)

    def _number(self, records: Records, indices: NDArray[np.int64]) -> None:
        if self.counts_loss:
            records["counter"] = indices

    def _settings(self) -> dict[str, object]:
        return {"channels": self._acquired, "counter": self.counts_loss, "trigger": True}
