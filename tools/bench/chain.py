"""The chain against its peers: one process, one input, outputs checked, times as ratios.

Prints Markdown. Peers that are not installed are named and left out: `pip install '.[bench]'`.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # One core for everybody.

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hgafw
from hgafw.dsp._chain import kernels
from hgafw.recordings.synthetic import SyntheticEcog
from tools.bench import peers
from tools.bench.peers import Process
from tools.machine import describe_machine

CHANNELS = 256
SECONDS = 3
FEWEST_ROUNDS = 7
SHORTEST_RACE_S = 1
MOST_ERROR = 0.01
ADAPTIVE: dict[str, object] = {
    "input.reference": "adaptive",
    "bandpass.order": 4,
    "bands.hga": [55, 240],
}
PAPER: dict[str, object] = {"output.smoothing": "paper"}

Blocks = Sequence[NDArray[Any]]
Feed = Callable[[Process, Blocks], int]


def make_signal(rate_hz: int, channels: int = CHANNELS) -> NDArray[np.float32]:
    """It starts from zero, as the peers do, and its end leads into its start: a race repeats it."""
    count, fade = SECONDS * rate_hz, rate_hz
    samples = SyntheticEcog(channels, rate_hz).read_next(count + fade).samples
    share = np.linspace(1, 0, fade, dtype=np.float32)[:, None]
    samples[:fade] += share * (samples[count:] - samples[:fade])
    return np.asarray(samples[:count] - samples[0])


def cut(samples: NDArray[Any]) -> Blocks:
    return np.array_split(samples, 100 * SECONDS)


def make_extractor(
    samples: NDArray[np.float32], settings: dict[str, object], kernel: str = ""
) -> hgafw.Extractor:
    os.environ["HGAFW_KERNEL"] = kernel
    profile = hgafw.load_profile("motor", settings)
    extractor = hgafw.Extractor(profile, len(samples) / SECONDS, samples.shape[1])
    extractor.calibrate(samples)
    return extractor


def in_a_row(process: Process, blocks: Blocks) -> int:
    """Nanoseconds for the parts of one array, which come from memory as those of a file do."""
    start = time.process_time_ns()
    for block in blocks:
        process(block)
    return time.process_time_ns() - start


def as_they_arrive(process: Process, blocks: Blocks) -> int:
    """The same if each has just been written into one buffer, as an amplifier's are."""
    buffer, clock, taken_ns = np.empty_like(blocks[0]), time.perf_counter_ns, 0
    for block in blocks:
        buffer[:] = block
        start = clock()
        process(buffer)
        taken_ns += clock() - start
    return taken_ns


def race(entries: Sequence[tuple[Process, Blocks]], feed: Feed = in_a_row) -> list[float]:
    """Nanoseconds per channel-sample: the median of rounds in which the entries take turns."""
    times: list[list[float]] = [[] for _ in entries]
    end_s = time.monotonic() + SHORTEST_RACE_S
    while len(times[0]) < FEWEST_ROUNDS or time.monotonic() < end_s:
        for (process, blocks), taken in zip(entries, times, strict=True):
            taken.append(feed(process, blocks) / sum(block.size for block in blocks))
    return [statistics.median(taken) for taken in times]


def compare(name: str, ours: NDArray[Any], theirs: NDArray[Any], times_ns: list[float]) -> None:
    error = np.sqrt(np.mean((ours[:, :, 0] - theirs)[100:] ** 2))
    if not error < MOST_ERROR:
        raise SystemExit(f"{name}: the outputs differ by {error:.4f} rms")
    our_ns, their_ns = times_ns
    ratio = f"{their_ns / our_ns:.3g}"
    print(f"| {name} | {their_ns:.1f} | {our_ns:.2f} | **{ratio}** | {error:.4f} |")


def against_chain(
    name: str, rate_hz: int, peer: Callable[..., Process], kernel: str = "", feed: Feed = in_a_row
) -> None:
    samples = make_signal(rate_hz)
    extractor = make_extractor(samples, PAPER, kernel)
    entries = [(p, cut(samples)) for p in (extractor.process, peer(rate_hz, extractor.whitening))]
    ours, theirs = (np.concatenate(list(map(process, blocks))) for process, blocks in entries)
    compare(name, ours, theirs, race(entries, feed))


def against_cmsis() -> None:
    samples = make_signal(1200)
    bare = {"input.reference": "none", "whitening.order": 0, "output.smoothing": "none"}
    extractor, filters = make_extractor(samples, bare), peers.cmsis_filters(1200, CHANNELS)
    counts = np.ascontiguousarray(samples.T * peers.CMSIS_COUNTS_PER_UV, np.int32)
    # Both as means of 10 windows, where neither is near the log of zero.
    ours = np.log(np.exp(extractor.process(samples)).reshape(-1, 10, CHANNELS, 1).mean(axis=1))
    power = (filters(counts) / peers.CMSIS_COUNTS_PER_UV) ** 2
    theirs = np.log(power.reshape(CHANNELS, -1, 120).mean(axis=2)).T
    times_ns = race([(extractor.process, [samples]), (filters, [counts])])
    name = f"CMSIS-DSP Q31, 33 sections, {SECONDS} s blocks, filters only"
    compare(name, ours.repeat(10, 0), theirs.repeat(10, 0), times_ns)


def print_costs(title: str, cases: dict[str, tuple[int, dict[str, object], str]]) -> None:
    entries = []
    for channels, settings, kernel in cases.values():
        samples = make_signal(1200, channels)
        entries.append((make_extractor(samples, settings, kernel).process, cut(samples)))
    print_row(title, list(cases), race(entries))


def print_row(title: str, cases: list[str], times_ns: list[float]) -> None:
    print(f"\n| {title} | {' | '.join(cases)} |\n|{'---|' * (len(cases) + 1)}")
    print(f"| ns | {' | '.join(f'{ns:.2f}' for ns in times_ns)} |")
    print(f"| ratio | {' | '.join(f'{ns / times_ns[0]:.2f}' for ns in times_ns)} |")


def sub_bands(count: int) -> dict[str, object]:
    return {"bands": dict(list(hgafw.load_profile("subbands").bands.items())[:count])}


def print_rates() -> None:
    signals = {rate_hz: make_signal(rate_hz) for rate_hz in (1200, 1000, 1024, 2000, 2048)}
    entries = [(make_extractor(samples, {}).process, cut(samples)) for samples in signals.values()]
    print_row("rate in Hz", list(map(str, signals)), race(entries))


def main() -> None:
    print(f"{describe_machine()}, kernel {kernels()[0]}. Times are ns per channel-sample.\n")
    print("| peer | peer | hgafw | times as fast | difference, rms |\n|---|---|---|---|---|")
    against_chain("plain C, 1200 Hz", 1200, peers.c_chain)
    against_chain("plain C, 1000 Hz", 1000, peers.c_chain)
    for rate_hz in (1200, 1000):
        name = f"plain C, {rate_hz} Hz, blocks in the cache"
        against_chain(name, rate_hz, peers.c_chain, feed=as_they_arrive)
    if "avx2" in kernels()[1:]:
        for rate_hz in (1200, 1000):
            name, peer = f"plain C, {rate_hz} Hz, both on AVX2", partial(peers.c_chain, wide=False)
            against_chain(name, rate_hz, peer, "avx2")
    against_chain("plain C with our comb, 1200 Hz", 1200, partial(peers.c_chain, comb=True))
    against_chain("SciPy, 1200 Hz", 1200, peers.scipy_chain)
    against_chain("SciPy, 1000 Hz", 1000, peers.scipy_chain)
    against_chain("SciPy with our comb, 1200 Hz", 1200, partial(peers.scipy_chain, comb=True))
    if find_spec("ezmsg"):
        against_chain("ezmsg-sigproc, 1200 Hz", 1200, peers.ezmsg_chain)
    if find_spec("cmsisdsp"):
        against_cmsis()
    print_costs("profile", {"motor": (CHANNELS, {}, ""), "adaptive": (CHANNELS, ADAPTIVE, "")})
    print_rates()
    print_costs("bands", {str(n): (CHANNELS, sub_bands(n), "") for n in (1, 2, 4, 8)})
    print_costs("kernel", {name: (CHANNELS, {}, name) for name in kernels()})
    if missing := [name for name in ("ezmsg", "cmsisdsp") if not find_spec(name)]:
        print(f"\nNot installed, and left out: {', '.join(missing)}.")


if __name__ == "__main__":
    main()
