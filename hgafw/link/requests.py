"""Requests from a host and the daemon's replies: JSON, in parts, and safe to repeat."""

import hmac
import json
import logging
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

from hgafw.errors import HgafwError, InputError
from hgafw.link import parts, wire
from hgafw.link.packets import CRC_BYTES, Splitter, is_intact

REMEMBERED_REPLIES = 8
NONCE_BYTES = 16

Result = Mapping[str, Any]
Handler = Callable[[dict[str, Any]], Result | Future[Result]]

log = logging.getLogger(__name__)


class Reply(NamedTuple):
    request_id: int
    result: dict[str, Any]
    error: str | None = None
    """Why the daemon refused. The result is then empty."""
    bad_input: bool = False
    """The fault is in what the host sent."""


def encode_request(
    request_id: int, request: Mapping[str, Any], key: bytes | None = None, nonce: bytes = b""
) -> bytes:
    """To retry, send the same bytes again. With a key, it is signed for the daemon's nonce."""
    message = _build(request_id, request)
    if key:
        message += _sign(key, nonce, message)
    if len(message) > wire.MAX_REQUEST_BYTES:
        raise InputError(
            f"The request takes {len(message)} bytes; the limit is {wire.MAX_REQUEST_BYTES}."
        )
    return b"".join(parts.split(wire.Kind.REQUEST, message))


def parse_reply(message: bytes) -> Reply:
    exchange = wire.parse(wire.EXCHANGE, message, "reply")
    body = _parse(exchange.json, "reply")
    if isinstance(body.get("error"), str):
        return Reply(exchange.request_id, {}, body["error"], body.get("bad_input") is True)
    if isinstance(body.get("result"), dict):
        return Reply(exchange.request_id, body["result"])
    raise wire.ProtocolError("the other end sent a malformed reply.")


class Responder:
    """Answers the requests in one host's bytes. No bytes make it raise.

    `handle` runs once for a request, however often it is retried, and refuses one by raising
    `HgafwError`. For a slow job it returns a future. With a key, it sees only signed requests.
    `admit` may refuse any new request in the same way, before work is spent on it.
    """

    def __init__(
        self, handle: Handler, key: bytes | None = None, admit: Callable[[], None] = lambda: None
    ) -> None:
        self.is_trusted = key is None
        """The host has proved that it holds the key, or there is none."""
        self._handle = handle
        self._key = key
        self._admit = admit
        self._nonce: bytes | None = None
        self._splitter = Splitter()
        self._assembler = parts.Assembler(wire.MAX_REQUEST_BYTES)
        self._jobs: dict[bytes, tuple[int, Future[Result]]] = {}
        self._replies: dict[bytes, bytes] = {}

    def feed(self, data: bytes) -> list[bytes]:
        """Returns the packets of each reply that is ready. Feed no bytes to collect slow ones."""
        replies = self._finished()
        for body in self._splitter.feed(data):
            if not is_intact(body) or body[0] != wire.Kind.REQUEST.lead:
                continue
            try:
                message = self._assembler.add(body[:-CRC_BYTES])
                if message in self._replies:
                    replies.append(self._replies[message])
                elif message and message not in self._jobs:
                    self._jobs[message] = self._begin(message)
                    replies += self._finished()
            except wire.ProtocolError:
                continue  # Without a request id there is nobody to tell.
        return replies

    def _begin(self, message: bytes) -> tuple[int, Future[Result]]:
        exchange = wire.parse(wire.EXCHANGE, message, "request")
        job: Future[Result] = Future()
        try:
            result = self._answer(message, exchange.json)
        except Exception as error:  # A mistake in one command must not end a recording.
            job.set_exception(error)
        else:
            if isinstance(result, Future):
                return exchange.request_id, result
            job.set_result(result)
        return exchange.request_id, job

    def _answer(self, message: bytes, text: bytes) -> Result | Future[Result]:
        self._admit()
        request = _parse(text, "request")
        if request.get("command") == "nonce":
            if self._key is None:
                raise InputError("the daemon has no key, so it trusts every host. Leave --key out.")
            self._nonce = os.urandom(NONCE_BYTES)
            return {"nonce": self._nonce.hex()}
        if self._key is not None:
            end = wire.EXCHANGE_HEADER_BYTES + len(text)
            self._verify(self._key, message[:end], message[end : end + wire.SIGNATURE_BYTES])
        return self._handle(request)

    def _verify(self, key: bytes, signed: bytes, signature: bytes) -> None:
        if not signature:
            raise HgafwError("the daemon needs its key. Add --key FILE.")
        if not (self._nonce and hmac.compare_digest(signature, _sign(key, self._nonce, signed))):
            raise HgafwError("the key is not this daemon's, or the signature has been used before.")
        self._nonce, self.is_trusted = None, True

    def _finished(self) -> list[bytes]:
        replies = []
        for message in [message for message, (_, job) in self._jobs.items() if job.done()]:
            packets = parts.split(wire.Kind.REPLY, _reply(*self._jobs.pop(message)))
            replies.append(b"".join(packets))
            self._replies[message] = replies[-1]
            if len(self._replies) > REMEMBERED_REPLIES:
                del self._replies[next(iter(self._replies))]
        return replies


def _reply(request_id: int, job: Future[Result]) -> bytes:
    try:
        reply = _build(request_id, {"result": dict(job.result())})
    except HgafwError as error:
        reply = _build(
            request_id, {"error": str(error), "bad_input": isinstance(error, InputError)}
        )
    except Exception as error:
        log.error("A command failed with an internal error: %r", error)
        reply = _build(request_id, {"error": f"internal error: {error!r}"})
    if len(reply) > wire.MAX_MESSAGE_BYTES:
        return _build(request_id, {"error": f"the reply is too long ({len(reply)} bytes)."})
    return reply


def _sign(key: bytes, nonce: bytes, message: bytes) -> bytes:
    return hmac.digest(key, nonce + message, "sha256")


def _build(request_id: int, body: Mapping[str, Any]) -> bytes:
    # JSON has no NaN or infinity, but Python writes them. They travel as null.
    text = json.dumps(_loads(json.dumps(body)), separators=(",", ":"))
    message: bytes = wire.EXCHANGE.build({"request_id": request_id, "json": text.encode()})
    return message


def _loads(text: str) -> object:
    return json.loads(text, parse_constant=lambda _: None)


def _parse(text: bytes, what: str) -> dict[str, Any]:
    try:
        body = _loads(text.decode())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise wire.ProtocolError(f"the {what} is not a JSON object.")
    return body
