"""How the sustained and dynamic parts of band envelopes follow a behaviour, such as a finger."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from hgafw.analysis import for_mne
from hgafw.analysis.arguments import Source, checked_input
from hgafw.analysis.chain import extract, for_marks
from hgafw.analysis.conditioning import Floats, Indices, Mask, as_series, check_line
from hgafw.analysis.correlation.envelopes import (
    FRAME_RATE_HZ,
    PARTS,
    SHORTEST_S,
    Bands,
    Envelopes,
    Frames,
    behaviour_frames,
    behaviour_parts,
    envelopes_of,
)
from hgafw.analysis.correlation.orders import Orders, piece_count
from hgafw.analysis.parallel import Progress, in_order, stage
from hgafw.analysis.statistics import mean_of_present
from hgafw.analysis.traces import Traces
from hgafw.config import load_profile
from hgafw.config.profile import Input
from hgafw.errors import InputError

PERMUTATIONS = (100, 100_000)
LEVEL = 0.05

_ORDERS_AT_ONCE = 1000
_VALUES_AT_ONCE = 2**23
_MOST_NULL_VALUES = 2**26
_COARSE_FRAMES = 2048
_PIECES_OF_LAG = 2
_SILENT_UV = 1e-6


class Correlation(NamedTuple):
    """The arrays are `[channels, bands, parts]`, the parts being sustained, dynamic and whole."""

    r: Floats
    """Pearson's, with the same part of the behaviour. NaN for a channel without enough signal."""
    z: Floats
    """`r` over its standard error, in SDs of that ratio when the behaviour is permuted."""
    p: Floats
    """The share of permutations in which any channel, band or part had as large a `|z|`."""
    chance_z: float
    """The `|z|` above which `p` is at most 0.05."""

    def to_mne(self, channels: list[str], band: int, part: str = "whole") -> Any:
        """An `EvokedArray` with one time point: `z` in the band of that number."""
        values = self.z[:, band, [for_mne.index_of(part, PARTS, "part")]]
        return for_mne.evoked(values, channels, 1, 0, part, 1)


def correlate_envelopes(
    samples: Source,
    rate_hz: float | None = None,
    behaviour: ArrayLike = (),
    bands_hz: Bands | None = None,
    line_hz: int = 0,
    permutations: int = 1000,
) -> Correlation:
    """Correlates the envelope of each channel and band with a behaviour.

    It takes `[samples, channels]` in µV, referenced as wanted, and a behaviour value per sample.
    The bands are by default those of the profile `envelopes`. NaN marks what is missing. What the
    chain marks as artefact is left out too.
    """
    check_line(line_hz)
    profile = load_profile("envelopes")
    profile = replace(profile, input=Input(reference="none", line_hz=int(line_hz)))
    signal, _ = checked_input(samples, rate_hz, None, profile, None)
    values = as_series(behaviour, "behaviour")
    if len(values) != signal.count:
        raise InputError(f"behaviour has {len(values)} values for {signal.count} samples.")
    frames = behaviour_frames(lambda start, stop: values[start:stop], signal.count, signal.rate_hz)
    traces = Traces(signal, profile, extract(signal, for_marks(profile, signal.rate_hz)).marks())
    return correlate(
        envelopes_of(traces, profile.bands if bands_hz is None else bands_hz), frames, permutations
    )


def correlate(
    envelopes: Envelopes,
    behaviour: Floats,
    permutations: int,
    during: Mask | None = None,
    name: str = "the behaviour",
    progress: Progress | None = None,
) -> Correlation:
    """`behaviour` comes from `behaviour_frames`. `during` chooses frames, which are joined."""
    check_permutations(permutations, len(envelopes.channels) * len(envelopes.bands) * len(PARTS))
    used = np.flatnonzero(
        np.isfinite(behaviour) & envelopes.has_values & (during is None or during)
    )
    if len(used) < SHORTEST_S * FRAME_RATE_HZ:
        raise InputError(
            f"the signal and {name} are both usable for {len(used) / FRAME_RATE_HZ:.0f} s, and a "
            f"correlation needs {SHORTEST_S} s. Faults and artefacts do not count."
        )
    parts, scale = behaviour_parts(behaviour)[:, used], np.ptp(behaviour[np.isfinite(behaviour)])
    if np.ptp(parts[-1]) <= 1e-4 * scale + 1e-12 * np.abs(behaviour[used]).max():
        raise InputError(f"{name} is a straight line in the time used, so nothing can follow it.")
    pieces, random, batches = piece_count(parts[0]), np.random.default_rng(0), []
    for done in range(0, permutations, _ORDERS_AT_ONCE):
        count = min(_ORDERS_AT_ONCE, permutations - done)
        part = stage(progress, done / permutations, (done + count) / permutations)
        r, scores = _scores(envelopes, used, Orders(parts, pieces, count, random), pieces, part)
        batches.append(scores[bool(done) :])
    scores = np.concatenate(batches)
    # The true order counts as one of the permutations, which keeps the test exact.
    centred = scores - mean_of_present(scores).astype(np.float32)
    z = centred / np.sqrt(mean_of_present(centred**2)).astype(np.float32)
    largest = np.sort(np.nan_to_num(np.abs(z)).max(axis=(1, 2, 3)))
    p = 1 - np.searchsorted(largest, np.abs(z[0])) / len(largest)
    chance_z = float(largest[-1 - int(LEVEL * len(largest))])
    p[np.isnan(z[0])] = np.nan
    return Correlation(r, z[0].astype(float), p, chance_z)


def check_permutations(permutations: int, tests: int = 1) -> None:
    most = min(PERMUTATIONS[1], _MOST_NULL_VALUES // tests)
    if not PERMUTATIONS[0] <= permutations <= most:
        raise InputError(
            f"permutations must be from {PERMUTATIONS[0]} to {most}, not {permutations}."
        )


def _scores(
    envelopes: Envelopes, used: Indices, orders: Orders, pieces: int, progress: Progress | None
) -> tuple[Floats, Frames]:
    """The true order's r, and r over its standard error as `[orders, channels, bands, parts]`.

    Cuts roughen the behaviour, so a permuted r varies less than the true one does by chance.
    Dividing each by its own standard error makes up for that.
    """
    channels, bands = len(envelopes.channels), len(envelopes.bands)
    step = math.ceil(len(used) / _COARSE_FRAMES)
    size = _VALUES_AT_ONCE // len(PARTS) // max(len(orders), channels * bands)
    counts, (totals, squares) = np.zeros(channels), np.zeros((2, len(PARTS), channels, bands))
    own_totals, own_squares = np.zeros((2, len(PARTS), len(orders), channels))
    products = np.zeros((len(PARTS), len(orders), channels * bands))
    coarse, own_coarse = [], []
    for start, values in _stretches(envelopes, used, step * max(1, size // step), progress):
        good = np.isfinite(values[0, :, :, 0]).astype(np.float32)
        values, own = np.nan_to_num(values, copy=False), orders.stretch(start, start + len(good))
        counts += good.sum(axis=0)
        totals += values.sum(axis=1, dtype=float)
        squares += np.einsum("pfcb,pfcb->pcb", values, values, dtype=float)
        own_totals += own @ good
        own_squares += own**2 @ good
        flat, edges = values.reshape(*values.shape[:2], -1), np.arange(0, len(good), step)
        products += own @ flat
        coarse.append(np.add.reduceat(flat, edges, axis=1).swapaxes(1, 2))
        own_coarse.append(np.add.reduceat(own, edges, axis=2))

    counts[counts < SHORTEST_S * FRAME_RATE_HZ] = np.nan
    squares -= totals**2 / counts[:, None]
    own_squares -= own_totals**2 / counts
    norms = np.sqrt(np.where(squares > _SILENT_UV**2 * counts[:, None], squares, np.nan))
    own_norms = np.sqrt(np.where(own_squares > 1e-4 * counts, own_squares, np.nan))
    r = products.reshape(len(PARTS), -1, channels, bands)
    r -= (own_totals / counts)[..., None] * totals[:, None]
    r /= own_norms[..., None] * norms[:, None]
    errors = [
        _errors(
            *(np.hstack([piece[part] for piece in each]) for each in (own_coarse, coarse)),
            pieces=pieces,
        )
        for part in range(len(PARTS))
    ]
    scores = (r / np.reshape(errors, r.shape)).astype(np.float32)
    return np.moveaxis(r[:, 0], 0, -1), np.moveaxis(scores, 0, -1)


def _stretches(
    envelopes: Envelopes, used: Indices, size: int, progress: Progress | None
) -> Iterator[tuple[int, Frames]]:
    """The place among `used` of each, and `[parts, frames, channels, bands]`."""

    def take(frames: Indices, channel: int) -> Frames:
        return envelopes.parts(channel, frames[0], frames[-1] + 1)[:, frames - frames[0]]

    for start in range(0, len(used), size):
        frames, channels = used[start : start + size], range(len(envelopes.channels))
        job_bytes = 80 * (frames[-1] - frames[0]) * len(envelopes.bands)
        yield start, np.stack(list(in_order(partial(take, frames), channels, job_bytes)), axis=2)
        if progress:
            progress((start + len(frames)) / len(used))


def _errors(orders: Frames, envelopes: Frames, *, pieces: int) -> NDArray[np.float32]:
    """Bartlett's standard error of r, `[orders, envelopes]`, up to a factor.

    Long lags fade out, or a regular task and its response would pass for two lucky oscillations.
    """
    length = orders.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    fade = np.clip(1 - np.arange(length) * pieces / length / _PIECES_OF_LAG, 0, None)
    fade = np.r_[1, 2 * fade[1:][fade[1:] > 0]].astype(np.float32)

    def autocorrelation(rows: Frames) -> Frames:
        power = np.abs(fft.rfft(rows - rows.mean(axis=1, keepdims=True), size)) ** 2
        lags = fft.irfft(power, size)[:, : len(fade)]
        return np.asarray(lags / np.where(lags[:, :1] > 0, lags[:, :1], np.nan))

    variances = autocorrelation(orders) * fade @ autocorrelation(envelopes).T
    spreads: Frames = np.sqrt(variances.clip(min=1e-6))
    return spreads
