import json

from link.streams import describe, make_frames

from hgafw.errors import HgafwError
from hgafw.link import Encoder

STATUS = {"state": "streaming", "rate_hz": 100.0, "bad": {"G2": "flat"}, "source": "\x1b[2J"}


def answer(request):
    assert request == {"command": "status"}
    return STATUS


def test_status_is_a_table_of_plain_text(start, daemon):
    status = start("status", daemon.link)
    daemon.serve(status, answer)
    assert status.finish().splitlines() == [
        "state    streaming",
        "rate_hz  100",
        "bad      G2: flat",
        r"source   \x1b[2J",
    ]


def test_status_asks_again_when_its_reply_is_damaged_among_frames(start, daemon):
    status = start("status", daemon.link, "--json")
    encoder = Encoder(describe())
    stream = encoder.announce() + encoder.encode(make_frames(describe(), 5))
    ends = iter([10])
    daemon.serve(status, answer, lambda packet: packet[: next(ends, None)], between=stream)
    assert json.loads(status.finish()) == STATUS


def test_a_refusal_is_printed_line_by_line(start, tcp_daemon):
    def refuse(_):
        raise HgafwError("not now:\n  later")

    status = start("status", tcp_daemon.link, "--json")
    tcp_daemon.serve(status, refuse)
    assert status.finish(1) == ""
    assert "not now:\n  later" in status.said


def test_a_daemon_that_sends_but_cannot_hear_is_told_apart(start, tcp_daemon):
    status = start("status", tcp_daemon.link)
    tcp_daemon.accept()
    tcp_daemon.send(Encoder(describe()).announce())
    status.finish(1)
    assert "receive-only" in status.said
