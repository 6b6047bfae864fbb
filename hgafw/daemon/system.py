"""What the daemon asks of Linux, and tells systemd."""

import ctypes
import logging
import os
import resource
import socket
import sys
from contextlib import suppress

PRIORITY = 20
"""Below the kernel's interrupt threads, at 50, which bring the samples."""

HAND_OVER_S = 0.0005
"""How long another thread may keep the interpreter from the acquisition thread."""

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4

log = logging.getLogger(__name__)


def claim_real_time() -> bool:
    """Puts the calling thread first, and keeps the process in memory. Warns once if it may not."""
    sys.setswitchinterval(HAND_OVER_S)
    asked = {"real-time priority": _raise_priority(), "locked memory": _lock_memory()}
    if refused := [what for what, is_granted in asked.items() if not is_granted]:
        log.warning(
            f"Running without {' and '.join(refused)}, so a busy machine may delay frames. "
            "The systemd unit allows both, with LimitRTPRIO and LimitMEMLOCK."
        )
    return not refused


def notify(message: str) -> None:
    """As sd_notify(3). Does nothing unless systemd is listening, and never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def _raise_priority() -> bool:
    try:
        # Threads that this one starts, such as a fit, must not inherit its priority.
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(PRIORITY))
    except (OSError, AttributeError):
        return False
    return True


def _lock_memory() -> bool:
    # Locking pages as they are touched keeps the unused parts of libraries out of memory.
    flags = _MCL_CURRENT | _MCL_ONFAULT
    # Under a limit, a promise to lock all future memory would make some later allocation fail.
    if resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY:
        flags |= _MCL_FUTURE
    return bool(ctypes.CDLL(None).mlockall(flags) == 0)
