"""Runs a saved plan, calibration and signal on each kernel, and prints a hash of the frames."""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

from hgafw.dsp._chain import kernels
from hgafw.dsp.plain import calibration_from_plain, plan_from_plain
from hgafw.dsp.stream import start_chain

folder = Path(sys.argv[1])
plan, calibration = json.loads((folder / "chain.json").read_text())
samples = np.load(folder / "samples.npy")
hashes = {}
for kernel in kernels():
    chain = start_chain(plan_from_plain(plan), calibration_from_plain(calibration), kernel)
    frames = [*chain.feed(samples[:-199], None, 0), *chain.feed(samples[-100:], None, 99)]
    frames += chain.take_events()
    hashes[kernel] = hashlib.sha256(b"".join(part.tobytes() for part in frames)).hexdigest()
print(json.dumps(hashes))
