"""Requests from a host and the daemon's replies: JSON, in parts, and safe to repeat."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hgafw.errors import HgafwError, InputError
from hgafw.link import parts, wire
from hgafw.link.packets import CRC_BYTES, Splitter, is_intact

REMEMBERED_REPLIES = 8

Handler = Callable[[dict[str, Any]], Mapping[str, Any]]


class Reply(NamedTuple):
    request_id: int
    result: dict[str, Any]
    error: str | None = None
    """Why the daemon refused. The result is then empty."""


def encode_request(request_id: int, request: Mapping[str, Any]) -> bytes:
    """To retry, send the same bytes again."""
    message = _build(request_id, request)
    if len(message) > wire.MAX_REQUEST_BYTES:
        raise InputError(
            f"The request takes {len(message)} bytes; the limit is {wire.MAX_REQUEST_BYTES}."
        )
    return b"".join(parts.split(wire.Kind.REQUEST, message))


def parse_reply(message: bytes) -> Reply:
    request_id, body = _parse(message, "reply")
    if isinstance(body.get("error"), str):
        return Reply(request_id, {}, body["error"])
    if isinstance(body.get("result"), dict):
        return Reply(request_id, body["result"])
    raise wire.ProtocolError("the other end sent a malformed reply.")


class Responder:
    """Answers the requests in one host's bytes. No bytes make it raise.

    `handle` runs once for a request, however often it is retried, and refuses one by raising
    `HgafwError`.
    """

    def __init__(self, handle: Handler) -> None:
        self._handle = handle
        self._splitter = Splitter()
        self._assembler = parts.Assembler(wire.MAX_REQUEST_BYTES)
        self._replies: dict[bytes, list[bytes]] = {}

    def feed(self, data: bytes) -> list[bytes]:
        """Returns the packets to send back. Data may go between them."""
        packets = []
        for body in self._splitter.feed(data):
            if not is_intact(body) or body[0] != wire.Kind.REQUEST.lead:
                continue
            try:
                if message := self._assembler.add(body[:-CRC_BYTES]):
                    packets += self._reply_to(message)
            except wire.ProtocolError:
                continue  # Without a request id there is nobody to tell.
        return packets

    def _reply_to(self, message: bytes) -> list[bytes]:
        if message not in self._replies:
            self._replies[message] = parts.split(wire.Kind.REPLY, self._answer(message))
            if len(self._replies) > REMEMBERED_REPLIES:
                del self._replies[next(iter(self._replies))]
        return self._replies[message]

    def _answer(self, message: bytes) -> bytes:
        request_id = wire.parse(wire.EXCHANGE, message, "request").request_id
        try:
            reply = _build(
                request_id, {"result": dict(self._handle(_parse(message, "request")[1]))}
            )
        except HgafwError as error:
            reply = _build(request_id, {"error": str(error)})
        if len(reply) > wire.MAX_MESSAGE_BYTES:
            return _build(request_id, {"error": f"the reply is too long ({len(reply)} bytes)."})
        return reply


def _build(request_id: int, body: Mapping[str, Any]) -> bytes:
    # JSON has no NaN or infinity, but Python writes them. They travel as null.
    text = json.dumps(_loads(json.dumps(body)), separators=(",", ":"))
    message: bytes = wire.EXCHANGE.build({"request_id": request_id, "json": text.encode()})
    return message


def _loads(text: str) -> object:
    return json.loads(text, parse_constant=lambda _: None)


def _parse(message: bytes, what: str) -> tuple[int, dict[str, Any]]:
    exchange = wire.parse(wire.EXCHANGE, message, what)
    try:
        body = _loads(exchange.json.decode())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise wire.ProtocolError(f"the {what} is not a JSON object.")
    return exchange.request_id, body
