"""How the sustained and dynamic parts of band envelopes follow a behaviour, such as a finger."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import signal

from hgafw.analysis.chain import Signal
from hgafw.analysis.conditioning import FilterBank, Floats, Mask, as_series, bridge, condition
from hgafw.analysis.statistics import mean_of_present
from hgafw.config import load_profile
from hgafw.errors import InputError

PARTS = ("sustained", "dynamic", "whole")
FRAME_RATE_HZ = 25
SPLIT_HZ = 0.4
SHORTEST_S = 15
PERMUTATIONS = (100, 100_000)
LEVEL = 0.05

Bands = Mapping[str, tuple[float, float]]
Frames = NDArray[np.float32]

_SHORTEST_PIECE_S = 10
_MEMORIES_A_PIECE = 8
_FEWEST_PIECES = 6
_LOW_PASS = signal.butter(6, SPLIT_HZ, fs=FRAME_RATE_HZ, output="sos")
_PAD_S = 10
_BATCH_VALUES = 2**22
_MOST_NULL_VALUES = 2**26
_SILENT_UV = 1e-6


class Correlation(NamedTuple):
    """The arrays are `[channels, bands, parts]`, the parts being sustained, dynamic and whole."""

    r: Floats
    """Pearson's, with the same part of the behaviour. NaN for a channel without enough signal."""
    z: Floats
    """`r` in SDs of its values when the behaviour is permuted."""
    p: Floats
    """The share of permutations in which any channel, band or part had as large a |z|."""
    chance_z: float
    """The |z| above which `p` is at most 0.05."""


def correlate_envelopes(
    samples: ArrayLike,
    rate_hz: float,
    behaviour: ArrayLike,
    bands_hz: Bands | None = None,
    line_hz: int = 0,
    permutations: int = 1000,
) -> Correlation:
    """Takes `[samples, channels]` in µV, referenced as wanted, and a behaviour value per sample.

    The bands are by default those of the profile `envelopes`. NaN marks what is missing.
    """
    traces = Signal.of(samples, rate_hz).samples.T
    values = as_series(behaviour, "behaviour")
    if len(values) != traces.shape[1]:
        raise InputError(f"behaviour has {len(values)} values for {traces.shape[1]} samples.")
    bands_hz = load_profile("envelopes").bands if bands_hz is None else bands_hz
    envelopes = envelope_parts(traces, rate_hz, bands_hz, line_hz)
    return correlate(envelopes, behaviour_parts(values, rate_hz), permutations)


def envelope_parts(
    traces_uv: Iterable[ArrayLike], rate_hz: float, bands_hz: Bands, line_hz: int
) -> Frames:
    """Hilbert amplitudes in µV, `[channels, bands, parts, frames]`."""
    edges_hz = list(bands_hz.values())
    if not edges_hz or not all(0 < low < high < rate_hz / 2 for low, high in edges_hz):
        raise InputError(f"bands_hz must hold bands that rise within 0 to {rate_hz / 2:g} Hz.")
    top_hz = max(2 * high - low for low, high in edges_hz)
    bank_rate_hz = max(4 * FRAME_RATE_HZ, *(4 * (high - low) for low, high in edges_hz))
    channels = []
    for trace_uv in traces_uv:
        trace, watched = condition(trace_uv, rate_hz, line_hz, top_hz)
        count = _frame_count(len(trace), rate_hz)
        unwatched = _frame_means(np.where(watched, 0.0, np.nan), rate_hz, count)
        bank = FilterBank(trace, rate_hz, bank_rate_hz)
        amplitudes = (np.abs(bank.butterworth(*edges)) for edges in edges_hz)
        frames = (_frame_means(each, bank.rate_hz, count) + unwatched for each in amplitudes)
        channels.append(np.array([_split(each) for each in frames], np.float32))
    return np.array(channels)


def behaviour_parts(values: Floats, rate_hz: float) -> Floats:
    """`[parts, frames]`, in the behaviour's own unit, from its first value."""
    present = values[np.isfinite(values)]
    count = _frame_count(len(values), rate_hz)
    return _split(_frame_means(values - (present[0] if len(present) else 0), rate_hz, count))


def correlate(
    envelopes: Frames,
    behaviour: Floats,
    permutations: int,
    during: Mask | None = None,
    name: str = "the behaviour",
) -> Correlation:
    """`during` chooses frames, which are joined end to end."""
    check_permutations(permutations, math.prod(envelopes.shape[:-1]))
    used = np.isfinite(behaviour[0]) & np.isfinite(envelopes[:, 0, 0]).any(axis=0)
    used &= True if during is None else during
    if used.sum() < SHORTEST_S * FRAME_RATE_HZ:
        raise InputError(
            f"the signal and {name} are both usable for {used.sum() / FRAME_RATE_HZ:.0f} s, and a "
            f"correlation needs {SHORTEST_S} s."
        )
    if np.ptp(behaviour[-1, used]) <= 1e-4 * np.nanmax(np.abs(behaviour)):
        raise InputError(f"{name} is a straight line in the time used, so nothing can follow it.")
    pieces = _piece_count(behaviour[0, used])
    every_r = [
        _permuted_r(envelopes[:, :, part][..., used], behaviour[part, used], permutations, pieces)
        for part in range(len(PARTS))
    ]
    r = np.stack(every_r, axis=-1)
    # The true order counts as one of the permutations, which keeps the test exact.
    centred = r - mean_of_present(r).astype(np.float32)
    z = centred / np.sqrt(mean_of_present(centred**2)).astype(np.float32)
    largest = np.sort(np.nan_to_num(np.abs(z)).max(axis=(1, 2, 3)))
    p = 1 - np.searchsorted(largest, np.abs(z[0])) / len(largest)
    chance_z = float(largest[-1 - int(LEVEL * len(largest))])
    p[np.isnan(z[0])] = np.nan
    return Correlation(r[0].astype(float), z[0].astype(float), p, chance_z)


def check_permutations(permutations: int, tests: int = 1) -> None:
    most = min(PERMUTATIONS[1], _MOST_NULL_VALUES // tests)
    if not PERMUTATIONS[0] <= permutations <= most:
        raise InputError(
            f"permutations must be from {PERMUTATIONS[0]} to {most}, not {permutations}."
        )


def _piece_count(sustained: Floats) -> int:
    """Pieces must be much longer than the behaviour's memory, or chance is underrated."""
    centred = sustained - sustained.mean()
    lagged = signal.correlate(centred, centred, method="fft")[len(centred) - 1 :]
    memory = int(np.argmax(lagged <= lagged[0] / math.e))
    length = max(_SHORTEST_PIECE_S * FRAME_RATE_HZ, _MEMORIES_A_PIECE * memory)
    return max(_FEWEST_PIECES, round(len(centred) / length))


def _permuted_r(envelopes: Frames, behaviour: Floats, permutations: int, pieces: int) -> Frames:
    """`[1 + permutations, channels, bands]`, the true order first. Each call permutes alike."""
    good = np.isfinite(envelopes[:, 0]).astype(np.float32)
    counts = np.maximum(1, good.sum(axis=1))
    centred = np.nan_to_num(envelopes - mean_of_present(envelopes, -1)[..., None].astype("f4"))
    norms = np.sqrt((centred**2).sum(axis=-1))
    too_little = (counts < SHORTEST_S * FRAME_RATE_HZ)[:, None]
    norms[too_little | (norms < _SILENT_UV * np.sqrt(counts)[:, None])] = np.nan
    values = ((behaviour - behaviour.mean()) / behaviour.std()).astype(np.float32)

    random, batches = np.random.default_rng(0), []
    size = max(1, _BATCH_VALUES // len(values))
    for first in range(0, 1 + permutations, size):
        numbers = range(first, min(first + size, 1 + permutations))
        orders = np.array([_permuted(values, pieces, random) if n else values for n in numbers])
        squares = orders**2 @ good.T - (orders @ good.T) ** 2 / counts
        spreads = np.sqrt(np.where(squares > 1e-4 * counts, squares, np.nan))
        batches.append(np.tensordot(orders, centred, (1, 2)) / norms / spreads[..., None])
    return np.concatenate(batches)


def _permuted(values: Frames, count: int, random: np.random.Generator) -> Frames:
    """Pieces keep the behaviour's slowness. Cut at random, they lose a regular task's beat."""
    turn, *cuts = random.integers(len(values), size=count).tolist()
    cuts = [0, *sorted(cuts), len(values)]
    order = random.permutation(count).tolist()
    shuffled = np.concatenate([values[cuts[i] : cuts[i + 1]] for i in order])
    return np.concatenate([shuffled[turn:], shuffled[:turn]])


def _frame_count(samples: int, rate_hz: float) -> int:
    if samples < SHORTEST_S * rate_hz:
        raise InputError(
            f"the signal lasts {samples / rate_hz:.1f} s, and a correlation needs {SHORTEST_S} s."
        )
    return int(samples / rate_hz * FRAME_RATE_HZ)


def _frame_means(values: Floats, rate_hz: float, count: int) -> Floats:
    """Frame i is the mean about i / `FRAME_RATE_HZ`, or NaN if any of that is missing."""
    edges_s = (np.arange(count + 1) - 0.5) / FRAME_RATE_HZ
    edges = np.clip(np.ceil(edges_s * rate_hz - 1e-6), 0, len(values)).astype(np.intp)
    finite = np.where(np.isfinite(values), values, np.nan)
    means: Floats = np.add.reduceat(finite[: edges[-1]], edges[:-1]) / np.diff(edges)
    return means


def _split(frames: Floats) -> Floats:
    """Any two drifts correlate, so the slope goes. What the low-pass leaves is the high-pass."""
    present = np.flatnonzero(np.isfinite(frames))
    if len(present) > 1:
        slope = np.polyfit(present, frames[present], 1)[0]
        frames = frames - slope * (np.arange(len(frames)) - present.mean())
    pad = _PAD_S * FRAME_RATE_HZ
    sustained = signal.sosfiltfilt(_LOW_PASS, bridge(frames), padtype="even", padlen=pad)
    sustained[np.isnan(frames)] = np.nan
    return np.array([sustained, frames - sustained, frames])
