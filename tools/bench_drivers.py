"""Measures what reading an amplifier costs, with its emulator in another process, in real time.

python tools/bench_drivers.py [SECONDS]
"""

import multiprocessing
import sys
import time
from multiprocessing.connection import Connection

import numpy as np
from machine import describe_machine

from hgafw.config import load_board
from hgafw.daemon.emulator import find_emulator
from hgafw.daemon.source import create_source

CASES = [
    ("ghiamp", 1200, 255),
    ("ghiamp", 1200, 256),
    ("gusbamp", 38400, 16),
    ("hackeeg", 16000, 8),
    ("rhythm", 30000, 1024),
    ("rhx", 30000, 1024),
]
WRITES_PER_S = 100


def emulate(driver: str, rate_hz: int, channels: int, seconds: float, parent: Connection) -> None:
    with find_emulator(driver)(rate_hz, channels) as emulator:
        count = rate_hz // WRITES_PER_S // emulator.block_samples * emulator.block_samples
        noise = np.random.default_rng(0).normal(0, 100, (count, channels)).astype(np.float32)
        data = emulator.encode(noise)
        parent.send(emulator.plug())
        emulator.wait_streaming(60)
        started_s, started_cpu_s = time.monotonic(), time.process_time()
        while emulator.position < seconds * rate_hz + 3 * count:
            time.sleep(max(0, started_s + emulator.position / rate_hz - time.monotonic()))
            emulator.send(data)
            emulator.renumber(data)
        parent.send((time.process_time() - started_cpu_s) / seconds)
        parent.recv()


def measure(driver: str, rate_hz: int, channels: int, seconds: float) -> str:
    child, parent = multiprocessing.Pipe()
    process = multiprocessing.Process(
        target=emulate, args=(driver, rate_hz, channels, seconds, parent), daemon=True
    )
    process.start()
    source = create_source(load_board(None, {"source.driver": driver, **child.recv()}))
    source.open()
    costs_s, samples, lost = [], 0, 0
    started_s = time.monotonic()
    while samples + lost < seconds * rate_hz:
        before_s = time.thread_time()
        block = source.read(1)
        costs_s.append(time.thread_time() - before_s)
        if block:
            samples, lost = samples + len(block.samples), lost + block.lost
    took_s = time.monotonic() - started_s
    emulator_share = child.recv()
    source.close()
    child.send(None)
    process.join()
    return (
        f"{driver:8}{channels:5} x {rate_hz:5} Hz {1e6 * np.median(costs_s):6.0f} µs a read, "
        f"driver {sum(costs_s) / seconds:5.1%} and emulator {emulator_share:5.1%} of a core, "
        f"{lost} lost, {took_s:.2f} s"
    )


if __name__ == "__main__":
    print(describe_machine())
    for case in CASES:
        print(measure(*case, seconds=float(sys.argv[1]) if sys.argv[1:] else 10), flush=True)
