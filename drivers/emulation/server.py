"""The thread that serves an emulator's sockets."""

import os
import select
import threading
from collections.abc import Callable, Sequence

from hgafw.drivers.emulation.sockets import Socket
from hgafw.link.transport import LinkLostError

_ACCEPT_S = 0.01
"""A pty does not signal that it has been opened, so it is asked this often."""


class Server:
    """Calls `heard` with each chunk that a driver sends, and with b"" when it comes or goes.

    The sockets are touched only under `changed`, which is notified after each round.
    """

    def __init__(
        self,
        sockets: Sequence[Socket],
        heard: Callable[[Socket, bytes], None],
        changed: threading.Condition,
    ) -> None:
        self._sockets = sockets
        self._heard = heard
        self._changed = changed
        self._stopping = False
        self._wakeup = os.eventfd(0)
        self._thread = threading.Thread(target=self._serve, name="emulator", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        os.eventfd_write(self._wakeup, 1)

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join()
        with self._changed:
            for socket in self._sockets:
                socket.close()
        os.close(self._wakeup)

    def _serve(self) -> None:
        while not self._stopping:
            poll = select.poll()
            poll.register(self._wakeup, select.POLLIN)
            with self._changed:
                for socket in self._sockets:
                    self._attend(socket)
                    if socket.port:
                        writing = select.POLLOUT if socket.backlog_bytes else 0
                        poll.register(socket.port, select.POLLIN | writing)
                waiting = not all(socket.port for socket in self._sockets)
                self._changed.notify_all()
            if self._wakeup in dict(poll.poll(1000 * _ACCEPT_S if waiting else None)):
                os.eventfd_read(self._wakeup)

    def _attend(self, socket: Socket) -> None:
        if socket.port is None:
            socket.accept()
            if socket.port is None:
                return
            self._heard(socket, b"")
        try:
            if data := socket.port.read():
                self._heard(socket, data)
            socket.flush()
        except LinkLostError:
            socket.hang_up()
            self._heard(socket, b"")
