"""High-frequency events on the link. They get a fixed share of it, so they never crowd a frame."""

from typing import NamedTuple

import numpy as np

from hgafw.frames import EVENT, NO_EVENTS, Events
from hgafw.link import wire
from hgafw.link.description import Description
from hgafw.link.packets import seal, sealed_bytes

_BYTES_PER_CHANNEL_S = 40
"""About two events a second."""
_LEAST_BYTES_PER_S = 1000
_PACKET_S = 0.1
"""A packet holds at most this much of the share, which bounds how long it delays a frame."""
_QUEUE_S = 5
_HEADER = wire.FAST_EVENTS_HEADER


class Detections(NamedTuple):
    events: Events
    lost: int
    """How many events were made between the previous ones and these, and did not arrive."""


def share_bytes_per_s(description: Description) -> int:
    if not description.detectors:
        return 0
    return max(_LEAST_BYTES_PER_S, _BYTES_PER_CHANNEL_S * len(description.channels))


def parse_events(payload: bytes, description: Description) -> tuple[int, Events]:
    """Returns the first event's serial number, and the events."""
    header = wire.parse(wire.EVENTS_HEADER, payload, "packet of events")
    if _HEADER.size + header["count"] * EVENT.itemsize <= len(payload):
        events = np.frombuffer(payload, EVENT, header["count"], _HEADER.size).copy()
        if (events["channel"] < len(description.channels)).all() and (
            events["detector"] < len(description.detectors)
        ).all():
            return header.serial, events
    raise wire.ProtocolError("the other end sent a malformed packet of events.")


class EventQueue:
    """Holds the events that the share cannot carry yet. When full, it loses the oldest."""

    def __init__(self) -> None:
        self.added = self.dropped = 0
        self._waiting = NO_EVENTS
        self._serial = 0
        """Of the first event that waits."""
        self._bytes_per_s = 0
        self._bytes_per_frame = self._debt_bytes = 0.0
        self._labels: object = None

    def follow(self, description: Description) -> None:
        """Events that wait are lost unless the new description labels them as the old one did."""
        labels = description.run_id, description.channels, description.detectors
        if labels != self._labels:
            self._keep_newest(0)
        self._labels = labels
        self._bytes_per_s = share_bytes_per_s(description)
        self._bytes_per_frame = self._bytes_per_s / description.rate_hz

    def add(self, events: Events) -> None:
        self.added += len(events)
        self._waiting = np.concatenate([self._waiting, events])
        self._keep_newest(_QUEUE_S * self._bytes_per_s // EVENT.itemsize)

    def packets_after(self, frames: int, stream_id: int) -> bytes:
        """What may be sent behind this many more frames."""
        self._debt_bytes -= frames * self._bytes_per_frame
        packets = b""
        while len(self._waiting) and self._debt_bytes <= 0:
            count = min(len(self._waiting), int(_PACKET_S * self._bytes_per_s) // EVENT.itemsize)
            header = _HEADER.pack(wire.Kind.EVENTS.lead, stream_id & 0xFF, self._serial, count)
            payload = header + self._take(count).tobytes()
            packets += seal(payload, stream_id)
            self._debt_bytes += sealed_bytes(len(payload))
        self._debt_bytes = max(0.0, self._debt_bytes)
        return packets

    def _keep_newest(self, count: int) -> None:
        self.dropped += len(self._take(max(0, len(self._waiting) - count)))

    def _take(self, count: int) -> Events:
        taken, self._waiting = self._waiting[:count], self._waiting[count:]
        self._serial = (self._serial + count) % 2**32
        return taken
