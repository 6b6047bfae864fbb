"""Sends Rhythm frames to whoever connects."""

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers import intan
from hgafw.drivers.emulation.amplifier import EmulatedAmplifier
from hgafw.drivers.framing import Records, dtype_of
from hgafw.drivers.rhythm import wire
from hgafw.samples import Layout, Samples, Triggers

_USB2_MOST_CHANNELS = 256


class RhythmEmulator(EmulatedAmplifier):
    """It sends the USB2 variant as far as Intan's USB2 board goes, and USB3 beyond."""

    rates_hz = (*intan.RATES_HZ[:11], 9600, *intan.RATES_HZ[11:])
    """Intan's, and a microarray's 9.6 kHz: a frame does not state its rate."""
    channel_counts = wire.CHANNEL_COUNTS
    trigger_mask = 0xFFFF

    def __init__(self, rate_hz: float, channels: int) -> None:
        super().__init__(rate_hz, channels)
        self.layout = Layout.numbered(rate_hz, channels, intan.RAILS_UV)
        self._magic = wire.USB2_MAGIC if channels <= _USB2_MOST_CHANNELS else wire.USB3_MAGIC
        self.record = dtype_of(wire.frame(channels, self._magic))

    def quantise(self, samples: Samples) -> Samples:
        return intan.to_microvolts(intan.to_counts(samples))

    def _fill(self, records: Records, samples: Samples, triggers: Triggers) -> None:
        by_stream = records["amplifiers"].transpose(0, 2, 1)
        by_stream[:] = intan.to_counts(samples).reshape(by_stream.shape)
        records["magic"] = np.uint64(self._magic)
        records["ttl_in"] = triggers

    def _number(self, records: Records, indices: NDArray[np.int64]) -> None:
        records["timestamp"] = indices
