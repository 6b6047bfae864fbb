"""Helpers for the tests that flash a daemon."""

import json
import os
import select
import threading
from contextlib import contextmanager

import numpy as np
from harness import PATIENCE_S, Pty, hgafw, start_daemon, synthetic, wait_for_status

from hgafw import load_profile
from hgafw.config.text import profile_to_text


def quick(name, **overrides):
    """A shipped profile that is soon calibrated, as under `synthetic`. Write `__` for a dot."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_profile(name, {"whitening.fit_s": 2} | overrides)


@contextmanager
def board(state, *arguments, **options):
    """Yields a streaming daemon with a state folder."""
    with start_daemon(*synthetic(speed=2), "--state", state, *arguments, **options) as daemon:
        daemon.link = daemon.links[0]
        daemon.status = lambda *wanted: wait_for_status(daemon.link, *wanted)
        daemon.status()
        yield daemon


def is_calibrated(status):
    return status["calibrating"] is False


def put_on_trial(receiver, profile, **options):
    request = {"command": "flash", "name": profile.name, "text": profile_to_text(profile)}
    return receiver.request(request | options, PATIENCE_S)


def succeed(*arguments):
    done = hgafw(*arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout) if "--json" in arguments else done


@contextmanager
def cable(damaged_share=0.0):
    """Yields the two ends of a serial line that damages a share of the packets each way."""
    rng, is_done = np.random.default_rng(0), threading.Event()

    def carry(ends):
        tails = dict.fromkeys(ends, b"")
        while not is_done.is_set():
            for fd in select.select(list(ends), [], [], 0.05)[0]:
                *runs, tails[fd] = (tails[fd] + os.read(fd, 65536)).split(b"\0")
                for run in map(bytearray, filter(None, runs)):
                    if rng.random() < damaged_share:
                        run[rng.integers(len(run))] ^= 0x10
                    if select.select([], [ends[fd]], [], 0)[1]:  # A wire waits for nobody.
                        os.write(ends[fd], b"\0" + run + b"\0")

    with Pty() as near, Pty() as far:
        for end in (near, far):
            os.set_blocking(end.fd, False)
        thread = threading.Thread(target=carry, args=[{near.fd: far.fd, far.fd: near.fd}])
        thread.start()
        try:
            yield near.path, far.path
        finally:
            is_done.set()
            thread.join()
