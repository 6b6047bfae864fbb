"""Serves the links: takes in hosts, answers their requests, and sends their backlogs."""

import logging
import select
import socket
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from hgafw.daemon.outbox import Outbox
from hgafw.daemon.publisher import Publisher
from hgafw.errors import HgafwError
from hgafw.link import (
    Address,
    LinkLostError,
    Listener,
    Port,
    Responder,
    SerialAddress,
    encode_end,
    open_serial,
)

MOST_HOSTS = 32
REOPEN_S = 1.0

SEND_BUFFER_BYTES = 64 * 1024
"""The kernel would otherwise keep minutes of stale frames for a host that has stopped reading."""

READ_BYTES = 4096
"""Little enough that one host's bytes never keep the interpreter from the acquisition thread."""

log = logging.getLogger(__name__)


class _Host(NamedTuple):
    port: Port
    outbox: Outbox
    responder: Responder
    line: SerialAddress | None
    """The serial line to open again if this host is lost."""


class Server:
    """One thread calls all methods but `wake`. A serial line counts as one host, always there."""

    def __init__(self, handle: Callable[[dict[str, Any]], Mapping[str, Any]]) -> None:
        self.publisher = Publisher(self.wake)
        self.addresses: list[Address] = []
        """As opened, so with the port that was really taken."""
        self._handle = handle
        self._listeners: list[Listener] = []
        self._hosts: list[_Host] = []
        self._reopen_at_s: dict[SerialAddress, float] = {}
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)

    @property
    def host_count(self) -> int:
        return len(self._hosts)

    def open(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            if isinstance(address, SerialAddress):
                self._admit(open_serial(address), address)
                self.addresses.append(address)
            else:
                self._listeners.append(Listener(address))
                self.addresses.append(self._listeners[-1].address)

    def wake(self) -> None:
        """Makes `serve` return. Safe in any thread, and in a signal handler."""
        with suppress(OSError):  # Full, so it is awake already; or closed.
            self._waker.send(b"\0")

    def serve(self, timeout_s: float) -> None:
        """Waits up to `timeout_s` for something to do, and does it."""
        readers: list[Any] = [self._woken, *self._listeners, *(host.port for host in self._hosts)]
        writers = [host.port for host in self._hosts if host.outbox.backlogged]
        readable, writable, _ = select.select(readers, writers, [], max(0.0, timeout_s))
        if self._woken in readable:
            self._woken.recv(READ_BYTES)
        for host in list(self._hosts):
            try:
                self._attend(host, host.port in readable, host.port in writable)
            except LinkLostError as error:
                self._lose(host, error)
        for listener in self._listeners:
            if listener in readable and (port := listener.accept(SEND_BUFFER_BYTES)):
                self._admit_or_refuse(port)
        self._reopen_lines()

    def drain(self, timeout_s: float) -> None:
        """Gives slow hosts a last chance to take their backlogs."""
        deadline_s = time.monotonic() + timeout_s
        self.serve(0)
        while any(host.outbox.backlogged for host in self._hosts):
            if (left_s := deadline_s - time.monotonic()) <= 0:
                return
            self.serve(left_s)

    def close(self) -> None:
        for host in list(self._hosts):
            self._dismiss(host)
        for listener in self._listeners:
            listener.close()
        self._waker.close()
        self._woken.close()

    def _attend(self, host: _Host, is_readable: bool, is_writable: bool) -> None:
        if is_writable:
            host.outbox.flush()
        if is_readable:
            for packet in host.responder.feed(host.port.read(READ_BYTES)):
                host.outbox.send(packet)
        if error := host.outbox.error:
            raise LinkLostError(f"{host.port.name}: the link was lost ({error.strerror}).")

    def _admit_or_refuse(self, port: Port) -> None:
        if len(self._hosts) < MOST_HOSTS:
            self._admit(port)
            return
        with suppress(LinkLostError):
            port.write(encode_end(f"it has {MOST_HOSTS} hosts already"))
        port.close()

    def _admit(self, port: Port, line: SerialAddress | None = None) -> None:
        host = _Host(port, Outbox(port.fileno()), Responder(self._handle), line)
        self._hosts.append(host)
        self.publisher.join(host.outbox)

    def _lose(self, host: _Host, error: LinkLostError) -> None:
        self._dismiss(host)
        if dropped := host.outbox.dropped_frames:
            log.warning("%s read too slowly, and missed %d frames.", host.port.name, dropped)
        if host.line:
            log.warning("%s It will be opened again when it is back.", error)
            self._reopen_at_s[host.line] = time.monotonic() + REOPEN_S

    def _dismiss(self, host: _Host) -> None:
        self._hosts.remove(host)
        self.publisher.leave(host.outbox)
        host.outbox.close()
        host.port.close()

    def _reopen_lines(self) -> None:
        now_s = time.monotonic()
        for line in [line for line, at_s in self._reopen_at_s.items() if at_s <= now_s]:
            try:
                self._admit(open_serial(line), line)
            except HgafwError:
                self._reopen_at_s[line] = now_s + REOPEN_S
            else:
                del self._reopen_at_s[line]
                log.info("%s is back.", line)
