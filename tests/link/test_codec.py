from contextlib import suppress
from dataclasses import replace
from zlib import crc32

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link.streams import HGA, decode, describe, make_frames, packets_of, pick, rows

from hgafw.errors import InputError
from hgafw.frames import NO_VALUE, Flag, Frames
from hgafw.link import Decoder, Encoder, HealthReport, ProtocolError, parts, wire
from hgafw.link.packets import Splitter, seal


def through(description, frames):
    encoder = Encoder(description)
    return decode(encoder.announce() + encoder.encode(frames))[0][1]


def announce(message):
    return b"".join(parts.split(wire.Kind.DESCRIPTION, message))


@pytest.mark.parametrize("bits", [8, 16])
def test_a_frame_of_64_channels_has_at_most_16_bytes_of_overhead(bits):
    description = describe(64, bits=bits)
    packets = packets_of(Encoder(description).encode(make_frames(description, 500)))
    sizes = [len(packet) for packet in packets if packet[2] == 0x18]
    assert len(sizes) == 500
    assert max(sizes) <= 64 * bits // 8 + 16


def test_each_trigger_bit_arrives_in_its_one_frame():
    trigger = np.zeros(32, np.uint16)
    trigger[::2] = 1 << np.arange(16)
    frames = make_frames(describe(), 32)._replace(trigger=trigger)
    assert through(describe(), frames).trigger.tolist() == trigger.tolist()


@pytest.mark.parametrize("step", [1, 64, 255])
@pytest.mark.parametrize("baseline", [-32767, NO_VALUE, 0, 5000, 32767])
def test_every_8_bit_value_is_rounded_or_flagged_as_missing(baseline, step):
    description = describe(1, bits=8, step=step, baselines=np.array([[baseline]], np.int16))
    sent = np.arange(-32768, 32768)
    blank = np.zeros(len(sent), np.uint8)
    frames = Frames(sent + 32768, sent.astype(np.int16).reshape(-1, 1, 1), blank, blank)
    received = through(description, frames)
    values = received.values.ravel()
    is_missing = values == NO_VALUE
    assert is_missing[0]
    assert np.abs(values - sent)[~is_missing].max() <= step / 2
    assert not is_missing[np.abs(sent - description.centres().item()) <= 127 * step].any()
    assert (received.flags == (is_missing & (sent != NO_VALUE)) * int(Flag.OUT_OF_RANGE)).all()


def test_frame_numbers_pass_32_bits_for_an_early_host_and_a_late_one():
    encoder = Encoder(describe())
    frames = make_frames(describe(first_frame=2**32 - 5), 200)
    start, rest = encoder.announce(), encoder.encode(pick(frames, slice(20)))
    later = encoder.encode(pick(frames, slice(20, None)))
    assert rows(*decode(start, rest, later)[0]) == rows(frames)
    assert rows(*decode(later)[0]) == rows(frames)[20:]


@pytest.mark.parametrize(
    ("change", "start", "lost"),
    [({"run_id": 2}, 0, 0), ({"calibration_id": 1}, 110, 0), ({"first_frame": 110}, 113, 3)],
)
def test_a_new_description_neither_hides_nor_invents_losses(change, start, lost):
    first, second = Encoder(describe()), Encoder(describe(**change))
    before, after = (make_frames(describe(first_frame=at), 10) for at in (100, start))
    _, counts = decode(
        first.announce(), first.encode(before), second.announce(), second.encode(after)
    )
    assert (counts.frames, counts.lost) == (20, lost)


def test_health_of_another_stream_is_not_put_on_these_channels():
    other = Encoder(describe(profile_id="other"))
    events, _ = decode(Encoder(describe()).announce(), other.health("streaming", 3, [0, 1, 0, 0]))
    assert events[-1] == HealthReport("streaming", 3, b"")


def test_later_additions_to_version_1_are_ignored():
    frames = make_frames(describe(), 1)
    payload = Splitter().feed(Encoder(describe()).encode(frames))[0][:-4]
    message = describe().to_bytes() + b"new field"
    events, counts = decode(
        announce(message),
        seal(b"\x16new kind"),
        seal(b"\x1fnew kind", crc32(message)),
        seal(payload + b"new field", crc32(message)),
    )
    assert (events[0], rows(*events), counts.damaged) == (describe(), rows(frames), 0)


def test_another_version_is_refused_after_the_frames_before_it():
    decoder, encoder = Decoder(), Encoder(describe())
    frames = make_frames(describe(), 2)
    events = decoder.feed(encoder.announce() + encoder.encode(frames) + seal(b"\x21"))
    assert rows(*events) == rows(frames)
    with pytest.raises(ProtocolError, match="version 2"):
        decoder.feed(b"")


def test_a_band_of_an_unknown_quantity_is_refused():
    with pytest.raises(ProtocolError, match="not log power"):
        decode(announce(describe().to_bytes().replace(b"hga\0", b"hga\1")))


@given(st.integers(0, 130), st.binary(max_size=4), st.integers(0x10, 0x1F), st.binary(max_size=40))
def test_nonsense_with_a_good_crc_raises_nothing_but_protocol_errors(at, patch, lead, rest):
    message = describe(bits=8).to_bytes()
    message = message[:at] + patch + message[at + len(patch) :]
    seed = crc32(message) if lead & wire.BOUND else 0
    with suppress(ProtocolError):
        events, counts = decode(announce(message), seal(bytes([lead]) + rest, seed), b"")
        assert counts.frames == len(rows(*events))


@pytest.mark.parametrize(
    "description",
    [
        describe(1024, bands=(HGA,) * 16),
        describe(64, bands=(HGA,) * 48, bits=8),
        describe(channels=("µ'1", "左 2", "", "x" * 255)),
    ],
)
def test_large_and_unusual_streams_arrive_whole(description):
    encoder, frames = Encoder(description), make_frames(description, 3)
    events, _ = decode(encoder.announce(), encoder.encode(frames))
    assert (events[0], rows(*events)) == (description, rows(frames))


@pytest.mark.parametrize(
    ("description", "words"),
    [
        (describe(1025), "1025 channels"),
        (describe(1024, bands=(HGA,) * 17), "16384 values"),
        (describe(channels=("x" * 256,)), "255 bytes"),
        (describe(channels=("x" * 255,) * 1024), "names this long"),
        (describe(channels=("\udcff",)), "cannot describe"),
        (replace(describe(), bits=12), "12-bit"),
    ],
)
def test_a_stream_that_the_link_cannot_carry_is_refused(description, words):
    with pytest.raises(InputError, match=words):
        Encoder(description)


def test_joining_just_before_a_change_is_not_damage():
    old, new = describe(), describe(calibration_id=1, first_frame=5)
    encoder, frames = Encoder(new), make_frames(new, 5)
    events, counts = decode(
        Encoder(old).encode(make_frames(old, 5)), encoder.announce(), encoder.encode(frames)
    )
    assert (rows(*events), counts.lost, counts.damaged) == (rows(frames), 0, 0)
