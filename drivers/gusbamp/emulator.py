"""A g.USBamp whose USB transfers travel over a socket, in hgafw's own format."""

import numpy as np
from numpy.typing import NDArray

from hgafw.drivers.emulation.amplifier import EmulatedAmplifier
from hgafw.drivers.emulation.sockets import Socket
from hgafw.drivers.framing import Records, dtype_of
from hgafw.drivers.gusbamp import wire
from hgafw.drivers.transports.relay_wire import MOST_DATA_BYTES, SETUP, Kind, pack, unpack
from hgafw.link.address import TcpAddress
from hgafw.samples import Samples, Triggers

_REPLIES: dict[int, bytes] = {
    wire.Code.IDENTITY: b"--------\r\n V3.0\r\n SN:emulated",
    wire.Code.UNKNOWN_CF: b"\x01",
}
_UNSETTLED_SCANS = wire.SCAN.build({"uv": [wire.RAILS_UV[1]] * wire.CHANNELS, "trigger": 0}) * 7
"""A real amplifier's first transfer is short, and its values have not settled."""


class GusbampEmulator(EmulatedAmplifier):
    """It stalls a request that `wire.Code` does not have, and starts only at its own rate."""

    rates_hz = wire.RATES_HZ
    channel_counts = (wire.CHANNELS,)
    trigger_mask = 0xFF
    counts_loss = False
    carriers = (TcpAddress,)
    free_running = False
    record = dtype_of(wire.SCAN)

    def __init__(self, rate_hz: float, channels: int) -> None:
        super().__init__(rate_hz, channels)
        self.layout = wire.layout(rate_hz)
        self.requests: list[tuple[int, int, int, bytes | int]] = []
        """All that it was sent: bmRequestType, bRequest, wValue, and the data or wLength."""
        self._power_on()

    def quantise(self, samples: Samples) -> Samples:
        """Clips. The converter's steps are not known, so they are not imitated."""
        return np.fmin(np.fmax(samples, wire.RAILS_UV[0]), wire.RAILS_UV[1]).astype(np.float32)

    def _fill(self, records: Records, samples: Samples, triggers: Triggers) -> None:
        records["uv"] = self.quantise(samples)
        records["trigger"] = triggers

    def _number(self, records: Records, indices: NDArray[np.int64]) -> None:
        """Scans have no counter."""

    def _settings(self) -> dict[str, object]:
        return {"url": f"emulated-usb+{self._address}"}

    def _wrap(self, data: bytes | bytearray) -> bytes:
        starts = range(0, len(data), MOST_DATA_BYTES)
        return b"".join(pack(Kind.DATA, data[start : start + MOST_DATA_BYTES]) for start in starts)

    def _power_on(self) -> None:
        self._received = bytearray()
        self._set_rate_hz = 0

    def _heard(self, socket: Socket, data: bytes) -> None:
        if not data:
            self._received.clear()
            self._started = False
        self._received += data
        while message := unpack(self._received):
            if message[0] == Kind.CONTROL and len(message[1]) >= 8:
                setup = SETUP.parse(message[1])
                sent = setup.length if setup.request_type == wire.TO_HOST else setup.data
                self.requests.append((setup.request_type, setup.request, setup.value, sent))
                socket.write(self._answer(setup.request, setup.value))

    def _answer(self, code: int, value: int) -> bytes:
        match code:
            case wire.Code.RATE:
                self._set_rate_hz = value
            case wire.Code.STOP:
                self._started = False
            case wire.Code.START if self._set_rate_hz == self.layout.rate_hz:
                self._started = True
                return pack(Kind.DONE) + pack(Kind.DATA, _UNSETTLED_SCANS)
            case _ if code == wire.Code.START or code not in list(wire.Code):
                return pack(Kind.STALL)
        return pack(Kind.DONE, _REPLIES.get(code, b""))
