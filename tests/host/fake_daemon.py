"""The daemon's end of a link, sending what a test says, and hgafw commands as real processes."""

import os
import select
import socket
import subprocess
import sys
import time
import tty
from pathlib import Path

from hgafw.link import Responder

TIMEOUT_S = 60


class FakeDaemon:
    """`link` is known from the start, but nothing is there until `start`."""

    def __init__(self, kind, folder):
        self.kind = kind
        self._open = []
        if kind == "tcp":
            self._server = self._keep(socket.socket())
            self._server.settimeout(TIMEOUT_S)
            self._server.bind(("127.0.0.1", 0))
            self.link = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        else:
            self.link = str(folder / "tty")

    def start(self):
        if self.kind == "tcp":
            self._server.listen()
            return
        master, slave = os.openpty()
        self._end = self._keep(os.fdopen(master, "r+b", 0))
        self._slave = self._keep(os.fdopen(slave, "r+b", 0))
        tty.setraw(slave)
        Path(self.link).symlink_to(os.ttyname(slave))

    def accept(self):
        if self.kind == "tcp":
            with self._server.accept()[0] as connection:
                connection.setblocking(True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._end = self._keep(connection.makefile("rwb", 0))

    def greet(self, listener, encoder):
        """Repeats the description until `listen` has it: opening a serial line empties it."""
        self.accept()
        deadline = time.monotonic() + TIMEOUT_S
        while not listener.has_said("Receiving", 0.05):
            assert time.monotonic() < deadline, listener.said
            self.send(encoder.announce())

    def send(self, data):
        while data:
            data = data[self._end.write(data) :]

    def serve(self, command, handle, spoil=lambda packet: packet, between=b""):
        """Answers requests until the command exits."""
        self.accept()
        responder = Responder(handle)
        while command.process.poll() is None:
            try:
                if select.select([self._end], [], [], 0.05)[0]:
                    for packet in responder.feed(self._end.read(4096)):
                        self.send(between + spoil(packet))
            except ConnectionError:
                return

    def unplug(self):
        """Ends the connection. A serial line is gone until the next `start`."""
        self._end.close()
        if self.kind == "pty":
            self._slave.close()
            Path(self.link).unlink()

    def close(self):
        for item in self._open:
            item.close()

    def _keep(self, item):
        self._open.append(item)
        return item


class Command:
    def __init__(self, *arguments, **options):
        self.said = ""
        self.process = subprocess.Popen(
            [sys.executable, "-m", "hgafw", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            **options,
        )

    def has_said(self, words, timeout_s=TIMEOUT_S):
        while words not in self.said and select.select([self.process.stderr], [], [], timeout_s)[0]:
            more = os.read(self.process.stderr.fileno(), 4096)
            assert more, f"it exited after saying: {self.said}"
            self.said += more.decode()
        return words in self.said

    def finish(self, status=0):
        """Returns standard output."""
        output, errors = self.process.communicate(timeout=TIMEOUT_S)
        self.said += errors.decode()
        assert self.process.returncode == status, self.said
        assert "Traceback" not in self.said
        return output.decode()
