"""A real daemon between an emulated g.HIamp and a host, for the benchmarks. All on loopback."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from hgafw.daemon.launch import FREE_PORT

RATE_HZ = 1200
BLOCK = 12
"""The samples of one frame."""
PATIENCE_S = 60


def run_arguments(settings: Mapping[str, object], state: Path) -> list[str]:
    """For `hgafw run`. `settings` are those that the emulator's `plug` returns, and any others."""
    settings = {"source.driver": "ghiamp", "whitening.fit_s": 2, **settings}
    overrides = [f"--set={key}={json.dumps(value)}" for key, value in settings.items()]
    return [f"--link={FREE_PORT}", f"--state={state}", *overrides]


def memory_mb(pid: int, field: str = "VmRSS") -> float:
    """Resident now, or with `VmHWM` at its highest."""
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    """User and system time, of all threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
