"""The bands that tuning tries, and the extractor run over many of them at once."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.chain import Progress, Signal, delay_frames, is_spoiled
from hgafw.config import Profile
from hgafw.config.profile import Envelope, Output
from hgafw.dsp.design import design_plan
from hgafw.dsp.stream import Stream, calibrate
from hgafw.errors import InputError
from hgafw.frames import NO_VALUE

LOWS_HZ = np.geomspace(30, 100, 15).round()
HIGHS_HZ = np.geomspace(110, 500, 10).round()
UNSMOOTHED = Output(rate_hz=100, smoothing="none")

_NARROWEST_HZ = 30
_BATCH_VALUES = 2**26
_MOST_THREADS = 4

Sums = NDArray[np.float32]
"""`[stretches, terms, candidates, channels]`: what a score is made of. Stretches can be added."""


class Candidate(NamedTuple):
    whitening_order: int
    high_hz: float
    low_hz: float


def highs_for(rate_hz: float) -> NDArray[np.float64]:
    """The first cut-off that the rate cannot carry is lowered, and the later ones are dropped."""
    top_hz = np.floor(0.49 * rate_hz)
    carried = HIGHS_HZ[top_hz >= HIGHS_HZ]
    if not len(carried):
        raise InputError(f"{rate_hz:g} Hz is too slow to tune: record at 1000 Hz or more.")
    has_room = len(carried) < len(HIGHS_HZ) and top_hz > 1.05 * carried[-1]
    return np.append(carried, [top_hz] * int(has_room))


def grid(rate_hz: float, orders: Sequence[int]) -> list[Candidate]:
    return [
        Candidate(order, high_hz, low_hz)
        for order in orders
        for high_hz in highs_for(rate_hz).tolist()
        for low_hz in LOWS_HZ.tolist()
        if high_hz - low_hz >= _NARROWEST_HZ
    ]


def trying(profile: Profile, batch: Sequence[Candidate], output: Output = UNSMOOTHED) -> Profile:
    """A profile with only these bands, which share their whitening."""
    return replace(
        profile,
        whitening=replace(profile.whitening, order=batch[0].whitening_order),
        bands={f"{c.low_hz:g}-{c.high_hz:g}": (c.low_hz, c.high_hz) for c in batch},
        detectors={},
        envelope=Envelope(),
        output=output,
    )


def run_bands(signal: Signal, profile: Profile) -> NDArray[np.int16]:
    """`chain.extract` in half the memory: `[bands, frames, channels]`, as the frames' integers."""
    plan = design_plan(profile, signal.layout)
    stream, shifts = Stream(plan, calibrate(plan, signal.blocks())), delay_frames(plan)
    shape = len(shifts), plan.frame_at(len(signal.samples)) + 1, len(plan.channels)
    values, done = np.full(shape, NO_VALUE, np.int16), 0
    for block in signal.blocks():
        frames = stream.feed(block)
        frames.values[is_spoiled(frames)] = NO_VALUE
        for band, shift in enumerate(shifts.tolist()):
            part = frames.values[max(0, shift - done) :, :, band]
            values[band, max(0, done - shift) :][: len(part)] = part
        done += len(frames.values)
    return values


def sweep(
    signal: Signal,
    profile: Profile,
    candidates: Sequence[Candidate],
    measure: Callable[[Profile], Sums],
    progress: Progress | None,
) -> dict[Candidate, Sums]:
    """Measures each candidate that the extractor can run."""

    def attempt(batch: list[Candidate]) -> dict[Candidate, Sums]:
        try:
            sums = measure(trying(profile, batch))
        except InputError:
            # Fixed point cannot carry the lowest and narrowest bands at the fastest rates.
            return {} if len(batch) == 1 else attempt(batch[:1]) | attempt(batch[1:])
        return {candidate: sums[:, :, [i]] for i, candidate in enumerate(batch)}

    values = signal.duration_s * UNSMOOTHED.rate_hz * len(signal.layout.channels)
    batches = list(_batches(candidates, max(1, int(_BATCH_VALUES / values))))
    found: dict[Candidate, Sums] = {}
    pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
    try:
        for done, sums in enumerate(pool.map(attempt, batches), start=1):
            found |= sums
            if progress:
                progress(done / len(batches))
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _batches(candidates: Sequence[Candidate], size: int) -> Iterator[list[Candidate]]:
    """Bands with one upper cut-off get the decimator that each would get alone."""
    for _, group in groupby(candidates, lambda c: (c.whitening_order, c.high_hz)):
        row = list(group)
        yield from (row[at : at + size] for at in range(0, len(row), size))
