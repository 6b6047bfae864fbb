"""A log on standard error that never holds up the thread that writes to it."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hgafw.config.rules import printable

SERVING = "Serving on "
"""Starts the line that names the open links, with ", " between them."""
NOTICE = "notice: "
"""Starts a line that asks the user to check something."""

MOST_WAITING_LINES = 1000
FLUSH_S = 1.0


class _QueueHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(MOST_WAITING_LINES)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.lines.put_nowait(printable(record.getMessage()))

    def write_lines(self) -> None:
        while (line := self.lines.get()) is not None:
            with suppress(OSError):
                os.write(sys.stderr.fileno(), f"{line}\n".encode())


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """A paused terminal or a full pipe costs log lines, and no frames."""
    handler = _QueueHandler()
    writer = threading.Thread(target=handler.write_lines, name="log", daemon=True)
    writer.start()
    logger = logging.getLogger("hgafw")
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        with suppress(queue.Full):
            handler.lines.put_nowait(None)
        writer.join(FLUSH_S)
