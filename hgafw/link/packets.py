"""A packet is 0x00, COBS(payload, CRC-32), 0x00.

It has a delimiter of its own on each side, so that damage to one packet never reaches the next.
"""

from zlib import crc32

from cobs import cobs

from hgafw.link.wire import MAX_PACKET_BYTES

CRC_BYTES = 4


def seal(payload: bytes, stream_id: int = 0) -> bytes:
    """Makes a packet. With a stream id, its CRC holds only for a host that knows that id."""
    crc = crc32(payload, stream_id).to_bytes(CRC_BYTES, "little")
    return b"\0%b\0" % cobs.encode(payload + crc)


def sealed_bytes(payload_bytes: int) -> int:
    """The most that `seal` makes of a payload of this length."""
    stuffed = payload_bytes + CRC_BYTES
    return stuffed + 1 + stuffed // 254 + 2


def is_intact(body: bytes, stream_id: int = 0) -> bool:
    """Checks the CRC at the end of a body from `Splitter`."""
    # Any message followed by its own CRC-32 has this CRC-32.
    return crc32(body, stream_id) == 0x2144DF1C


class Splitter:
    """Turns a byte stream, cut anywhere, into bodies: a payload and its CRC, not yet checked."""

    def __init__(self) -> None:
        self._tail = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """Returns an empty body for each run of bytes that cannot be a packet."""
        *runs, rest = data.split(b"\0")
        if runs and self._tail:
            runs[0] = bytes(self._tail) + runs[0]
            self._tail.clear()
        # One byte past the limit is enough to remember that the run is too long.
        self._tail += rest[: MAX_PACKET_BYTES + 1 - len(self._tail)]
        return [_unstuff(run) for run in runs if run]


def _unstuff(run: bytes) -> bytes:
    if len(run) > MAX_PACKET_BYTES:
        return b""
    try:
        body: bytes = cobs.decode(run)
    except cobs.DecodeError:
        return b""
    return body if len(body) > CRC_BYTES else b""
