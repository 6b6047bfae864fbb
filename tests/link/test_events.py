"""High-frequency events on the link."""

import numpy as np
import pytest
from link.streams import RIPPLE, decode, describe, make_frames, one_by_one, rows

from hgafw.frames import EVENT
from hgafw.link import Detections, Encoder, EventQueue, ProtocolError, bytes_per_second

STREAM = describe(64, detectors=(RIPPLE,))


def numbered(first, count, channel=0):
    return np.array([(at, 50, channel, 0, 1.5) for at in range(first, first + count)], EVENT)


def send(per_frame, seconds):
    """The announcement, then each frame's bytes with its events."""
    encoder, queue, frames = Encoder(STREAM), EventQueue(), make_frames(STREAM, 100 * seconds)
    queue.follow(STREAM)
    chunks = [encoder.announce()]
    for at, frame in enumerate(one_by_one(frames)):
        queue.add(numbered(at * per_frame, per_frame))
        chunks.append(encoder.encode(frame) + queue.packets_after(1, encoder.stream_id))
    return chunks, frames, queue


def detections(events):
    return [event for event in events if isinstance(event, Detections)]


def test_events_arrive_with_their_frame():
    chunks, frames, _ = send(per_frame=0, seconds=1)
    queue = EventQueue()
    queue.follow(STREAM)
    queue.add(numbered(7, 3, channel=63))
    events, _ = decode(*chunks, queue.packets_after(1, Encoder(STREAM).stream_id))
    assert rows(*events) == rows(frames)
    ((found, lost),) = detections(events)
    assert (found.tolist(), lost) == (numbered(7, 3, channel=63).tolist(), 0)


def test_a_storm_keeps_to_its_share_and_its_losses_are_counted():
    chunks, frames, queue = send(per_frame=40, seconds=10)
    events, counts = decode(*chunks)
    assert (rows(*events), counts.lost) == (rows(frames), 0)
    assert sum(map(len, chunks[1:])) <= 10 * bytes_per_second(STREAM) * 1.001
    onsets = np.concatenate([found.events["onset_ms"] for found in detections(events)])
    lost = sum(found.lost for found in detections(events))
    assert 0 < lost <= queue.dropped
    assert len(onsets) + lost == onsets[-1] + 1


def test_a_lost_packet_is_counted_and_a_repeat_is_dropped():
    queue, encoder = EventQueue(), Encoder(STREAM)
    queue.follow(STREAM)
    packets = []
    for at in range(3):
        queue.add(numbered(2 * at, 2))
        packets.append(queue.packets_after(100, encoder.stream_id))
    events, _ = decode(encoder.announce(), packets[0], packets[2], packets[2])
    assert [(d.events["onset_ms"].tolist(), d.lost) for d in detections(events)] == [
        ([0, 1], 0),
        ([4, 5], 2),
    ]


def test_waiting_events_never_take_another_streams_labels():
    queue = EventQueue()
    queue.follow(STREAM)
    queue.add(numbered(0, 5))
    queue.follow(describe(64, detectors=(RIPPLE,), calibration_id=1))
    assert queue.dropped == 0
    queue.follow(describe(63, detectors=(RIPPLE,)))
    assert (queue.dropped, queue.packets_after(1, 0)) == (5, b"")


def test_an_event_on_a_channel_that_does_not_exist_is_refused():
    queue, encoder = EventQueue(), Encoder(STREAM)
    queue.follow(STREAM)
    queue.add(numbered(0, 1, channel=64))
    with pytest.raises(ProtocolError, match="malformed packet of events"):
        decode(encoder.announce(), queue.packets_after(1, encoder.stream_id))
