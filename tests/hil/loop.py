"""`hgafw hil` against a daemon that it did not start, as with a real board."""

import json
import socket
import subprocess
import sys

from harness import HGAFW, sets

from hgafw.daemon.launch import FREE_PORT, DaemonProcess


def hil_on_board(recording, *arguments, board, channels, python=sys.executable, environment=None):
    """The amplifier is a ghiamp at 1200 Hz. Returns the exit status and the report."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        amplifier = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    source = {"driver": "ghiamp", "url": amplifier, "rate_hz": 1200, "channels": channels + 1}
    source |= {"counter": "true", "trigger": "true"}
    settings = sets({f"source.{key}": value for key, value in source.items()})
    with DaemonProcess([f"--link={FREE_PORT}", *settings, *board], environment, python) as daemon:
        ports = [f"--amplifier={amplifier}", f"--link={daemon.links[0]}"]
        command = [*HGAFW, "hil", recording, "--driver=ghiamp", "--json", *ports, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)


def failed_checks(report):
    return [check["name"] for check in report["checks"] if not check["passed"]]
