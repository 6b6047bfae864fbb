"""USB transfers over a socket. This is hgafw's own format, for emulators: no amplifier has it."""

from enum import IntEnum
from typing import Any

import construct as c


class Kind(IntEnum):
    CONTROL = 0
    """To the device: a `SETUP`."""
    DONE = 1
    """The control transfer succeeded. The payload is its reply, if it has one."""
    STALL = 2
    DATA = 3
    """One transfer from the data endpoint."""


MOST_DATA_BYTES = 2**16 - 1
_HEADER = c.Struct("kind" / c.Int8ul, "size" / c.Int16ul).compile()
_HEADER_BYTES = 3

SETUP = c.Struct(
    "request_type" / c.Int8ul,
    "request" / c.Int8ul,
    "value" / c.Int16ul,
    "index" / c.Default(c.Int16ul, 0),
    "length" / c.Int16ul,
    "data" / c.GreedyBytes,
)


def pack(kind: Kind, payload: bytes | bytearray = b"") -> bytes:
    header: bytes = _HEADER.build({"kind": kind, "size": len(payload)})
    return header + payload


def unpack(buffer: bytearray) -> tuple[int, bytes] | None:
    """Removes the first message from `buffer`, if it is whole."""
    if len(buffer) < _HEADER_BYTES:
        return None
    header: Any = _HEADER.parse(buffer[:_HEADER_BYTES])
    end = _HEADER_BYTES + header.size
    if len(buffer) < end:
        return None
    payload = bytes(buffer[_HEADER_BYTES:end])
    del buffer[:end]
    return header.kind, payload
