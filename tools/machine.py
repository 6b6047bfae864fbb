"""What a benchmark ran on."""

import platform
import re
from pathlib import Path

import numpy as np


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    cpu = model[1] if model else platform.machine()
    return f"{cpu}, Python {platform.python_version()}, numpy {np.__version__}"
