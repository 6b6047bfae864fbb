import hmac
from concurrent.futures import Future

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from link.streams import damage, decode, packets_of

from hgafw.errors import InputError
from hgafw.link import Decoder, Reply, Responder, encode_request, parts, wire
from hgafw.link.packets import seal


def ask(handle, data):
    return decode(*Responder(handle).feed(data))[0]


@given(st.integers(0, 2**32))
def test_a_long_request_runs_once_on_a_line_that_damages_a_tenth_of_its_packets(seed):
    rng = np.random.default_rng(seed)
    calls, replies = [], []
    request = {"command": "echo", "text": "µ" * 700}
    responder, decoder = Responder(lambda asked: calls.append(asked) or asked), Decoder()

    def line(packets):
        return b"".join(damage(p, rng) if rng.random() < 0.1 else p for p in packets)

    for _ in range(16):
        answers = responder.feed(line(packets_of(encode_request(5, request))))
        replies += decoder.feed(line(packets_of(b"".join(answers))))
    assert replies[0] == Reply(5, request)
    assert calls == [request]


def test_the_same_command_under_a_new_id_runs_again():
    turns = iter(range(2))
    replies = ask(lambda _: {"turn": next(turns)}, encode_request(1, {}) + encode_request(2, {}))
    assert replies == [Reply(1, {"turn": 0}), Reply(2, {"turn": 1})]


def test_a_refusal_carries_its_reason():
    def refuse(_):
        raise InputError("no such command.")

    assert ask(refuse, encode_request(1, {})) == [Reply(1, {}, "no such command.", True)]


def test_nan_travels_as_null():
    packets = Responder(lambda _: {"load": float("nan")}).feed(encode_request(1, {}))
    assert b'{"load":null}' in packets[0]


def test_bytes_after_the_json_are_left_for_later_use():
    message = wire.EXCHANGE.build({"request_id": 1, "json": b'{"a":1}'}) + bytes(48)
    assert ask(dict, b"".join(parts.split(wire.Kind.REQUEST, message))) == [Reply(1, {"a": 1})]


@pytest.mark.parametrize("text", [b"", b"[]", b"\xff", b"[" * 50_000, b"9" * 5000], ids=len)
def test_a_request_that_is_no_json_object_is_refused(text):
    message = wire.EXCHANGE.build({"request_id": 1, "json": text})
    [reply] = ask(dict, b"".join(parts.split(wire.Kind.REQUEST, message)))
    assert "not a JSON object" in reply.error


@given(st.binary(max_size=60))
def test_nonsense_does_not_stop_the_next_request(junk):
    data = junk + seal(b"\x14" + junk) + encode_request(1, {"a": 1})
    assert ask(dict, data) == [Reply(1, {"a": 1})]


def test_requests_and_replies_have_a_limit():
    with pytest.raises(InputError, match="limit is 65536"):
        encode_request(1, {"text": "x" * 70_000})
    [reply] = ask(lambda _: {"text": "x" * 300_000}, encode_request(1, {}))
    assert "too long" in reply.error


def test_a_slow_command_runs_once_and_is_answered_when_it_is_done():
    jobs, request = [], encode_request(1, {})
    responder = Responder(lambda _: jobs.append(Future()) or jobs[-1])
    assert responder.feed(request + request) == []
    [job] = jobs
    job.set_result({"a": 1})
    assert decode(*responder.feed(b""))[0] == [Reply(1, {"a": 1})]


def test_a_mistake_in_a_command_becomes_a_reply():
    [reply] = ask(lambda request: request["missing"], encode_request(1, {}))
    assert "internal error" in reply.error


KEY = bytes(range(32))


def nonce_of(responder, request_id):
    [reply] = decode(*responder.feed(encode_request(request_id, {"command": "nonce"})))[0]
    return bytes.fromhex(reply.result["nonce"])


def test_a_signed_request_runs_once_however_and_wherever_it_is_repeated():
    calls = []
    first, second = (Responder(lambda asked: calls.append(asked) or {}, KEY) for _ in range(2))
    signed = encode_request(0, {"a": 1}, KEY, nonce_of(first, 1))
    assert first.feed(signed) == first.feed(signed)
    for request_id in range(2, 20):  # Until the reply is forgotten.
        first.feed(encode_request(request_id, {}))
    nonce_of(second, 1)
    for responder in (first, second):
        assert decode(*responder.feed(signed))[0][0].error
    assert calls == [{"a": 1}]
    assert (first.is_trusted, second.is_trusted) == (True, False)


def test_the_signature_is_as_the_page_says_and_covers_the_request():
    responder = Responder(dict, KEY)
    message = wire.EXCHANGE.build({"request_id": 2, "json": b'{"a":1}'})
    message += hmac.digest(KEY, nonce_of(responder, 1) + message, "sha256")
    changed, intact = (
        decode(*responder.feed(b"".join(parts.split(wire.Kind.REQUEST, sent))))[0][0]
        for sent in (message.replace(b":1}", b":2}"), message)
    )
    assert changed.error
    assert intact == Reply(2, {"a": 1})
