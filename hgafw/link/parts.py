"""Long messages travel in small parts, so that data can pass between them.

A message's id is its CRC-32. Parts of several sendings therefore add up to one message, and parts
of different messages never do.
"""

from typing import NamedTuple
from zlib import crc32

from hgafw.link import wire
from hgafw.link.packets import seal

PART_BYTES = 64
"""With its packet around it, 7 ms at 115200 baud."""

MAX_OPEN_MESSAGES = 4

_HEADER = wire.FAST_PART_HEADER


def split(kind: wire.Kind, message: bytes, part_bytes: int = PART_BYTES) -> list[bytes]:
    """Returns the packets that carry a message."""
    message_id, size = crc32(message), len(message)
    return [
        seal(_HEADER.pack(kind.lead, message_id, size, at) + message[at : at + part_bytes])
        for at in range(0, size, part_bytes)
    ]


class _Message(NamedTuple):
    content: bytearray
    missing: bytearray
    """1 for each byte of the content that has not arrived."""


class Assembler:
    """Collects parts, in any order and with repeats, for the few most recent messages."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._messages: dict[tuple[int, int], _Message] = {}

    def add(self, payload: bytes) -> bytes | None:
        """Returns a message when it becomes whole, and again whenever its last part is repeated."""
        content = payload[_HEADER.size :]
        if not content:
            raise wire.ProtocolError("the other end sent an empty part of a message.")
        _, message_id, size, start = _HEADER.unpack_from(payload)
        end = start + len(content)
        if not end <= size <= self._max_bytes:
            raise wire.ProtocolError(
                f"the other end sent bytes {start} to {end} of a message of {size} bytes; "
                f"the limit is {self._max_bytes}."
            )
        key = (message_id, size)
        message = self._messages.pop(key, None) or _Message(
            bytearray(size), bytearray(b"\1" * size)
        )
        self._messages[key] = message
        if len(self._messages) > MAX_OPEN_MESSAGES:
            del self._messages[next(iter(self._messages))]

        is_news = 1 in message.missing[start:end]
        message.content[start:end] = content
        message.missing[start:end] = bytes(end - start)
        if 1 in message.missing or not (is_news or end == size):
            return None
        return bytes(message.content) if crc32(message.content) == message_id else None
