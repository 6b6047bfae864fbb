"""Finds held-out trials in time, by sliding the mean of the others along the recording.

A score is a sum over channels, so it is gathered a few channels at a time.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.baseline import MOST_MISSING
from hgafw.analysis.folds import Indices
from hgafw.analysis.hga import Values
from hgafw.analysis.parallel import Progress, in_order, stage
from hgafw.analysis.statistics import Floats
from hgafw.analysis.templates.contrast import signal_energy
from hgafw.analysis.templates.features import Features
from hgafw.analysis.templates.variants import BAND, FULL, Variant

_NEAR = 0.25
"""A window counts as away from a trial if it is shifted by more than this share of its length."""
_MOST_SCORES = 2**24
_PRODUCTS_AT_ONCE = 2**21


class Detected(NamedTuple):
    auc: float
    at_onsets: Floats
    elsewhere: Floats


class Attempt(NamedTuple):
    starts: Indices
    """The first rows of the trials' windows, in order."""
    variant: Variant = FULL


class _Fold(NamedTuple):
    held: Indices
    training: Indices
    variant: Variant
    is_kept: NDArray[np.bool_]
    """`[rows, channels, bands or 1]`: the part of the template that the variant keeps."""
    scores: Values
    energy: Floats
    """That of the template. Both grow with each batch of channels."""


class Detector:
    def __init__(self, features: Features, length: int, folds: Indices) -> None:
        self._features, self._length, self._folds = features, length, folds
        self._is_whole = whole_windows(features, length)
        self._energies: dict[tuple[bytes, int], Values] = {}

    def cross_validate(
        self, attempts: Sequence[Attempt], progress: Progress | None = None
    ) -> Iterator[Detected]:
        size = max(1, _MOST_SCORES // len(self._is_whole))
        for first in range(0, len(attempts), size):
            some = attempts[first : first + size]
            part = stage(progress, first / len(attempts), (first + len(some)) / len(attempts))
            split = [list(self._split(*attempt)) for attempt in some]
            self._score([fold for folds in split for fold in folds], part)
            yield from map(self._judge, some, split)

    def jittered(self, starts: Indices, random: np.random.Generator) -> Indices:
        """Each moves by up to half the usual interval, either way."""
        reach = max(1, int(np.median(np.diff(starts))) // 2)
        moved = starts + random.integers(-reach, reach + 1, len(starts))
        return np.sort(np.clip(moved, 0, len(self._is_whole) - 1))

    def _split(self, starts: Indices, variant: Variant) -> Iterator[_Fold]:
        length = self._length
        for fold in np.unique(self._folds):
            held, training = starts[self._folds == fold], starts[self._folds != fold]
            # A training window must share no row with a window that is scored.
            training = training[(training <= held[0] - length) | (training >= held[-1] + length)]
            scores = np.zeros(held[-1] - held[0] + 1, np.float32)
            yield _Fold(held, training, variant, self._kept(training, variant), scores, np.zeros(1))

    def _kept(self, starts: Indices, variant: Variant) -> NDArray[np.bool_]:
        bands = len(self._features.bands) if variant.axis == BAND else 1
        shape = self._length, len(self._features.channels), bands
        if variant.axis is None or len(starts) < 2:
            return np.broadcast_to(True, shape)
        if (key := (starts.tobytes(), bands)) not in self._energies:
            self._energies[key] = np.empty(shape, np.float32)
            for channels, windows in windows_of(self._features, starts, self._length):
                own = signal_energy(windows)
                self._energies[key][:, channels] = own.reshape(*own.shape[:2], bands, -1).sum(
                    axis=-1
                )
        energy, is_kept = self._energies[key], np.zeros(shape, np.float32)
        variant.parts(is_kept)[variant.choose(variant.parts(energy).sum((1, 2), np.float64))] = 1
        return is_kept > 0

    def _score(self, folds: list[_Fold], progress: Progress | None) -> None:
        count = len(self._features.channels)
        for channels, z in self._features.batches():
            part = stage(progress, channels.start / count, channels.stop / count)
            list(in_order(partial(self._add, channels, z), folds, 8 * _PRODUCTS_AT_ONCE, part))

    def _add(self, channels: slice, z: Values, fold: _Fold) -> None:
        total = np.zeros((self._length, *z.shape[1:]), np.float32)
        for start in fold.training.tolist():
            total += z[start : start + self._length]
        weights = fold.variant.smooth(total) * fold.is_kept[:, channels]
        fold.energy[:] += np.square(weights, dtype=np.float64).sum()
        fold.scores[:] += _slide(z[fold.held[0] : fold.held[-1] + self._length], weights)

    def _judge(self, attempt: Attempt, folds: list[_Fold]) -> Detected:
        near, is_away, wins, pairs = int(_NEAR * self._length), self._is_whole.copy(), 0.0, 0
        for start in attempt.starts:
            is_away[max(0, start - near) : start + near + 1] = False
        at_onsets, elsewhere = [], []
        for fold in folds:
            held, scores = fold.held, fold.scores / (np.sqrt(fold.energy[0]) or 1)
            first, last = int(held[0]), int(held[-1])
            away = is_away[first : last + 1]
            own, others = scores[held - first], scores[away]
            others.sort()
            wins += sum(np.searchsorted(others, own, side).sum() for side in ("left", "right")) / 2
            pairs += len(own) * len(others)
            at_onsets.append(own)
            elsewhere.append(others)
        auc = float(wins / pairs) if pairs else np.nan
        return Detected(auc, np.concatenate(at_onsets), np.concatenate(elsewhere))


def whole_windows(features: Features, length: int) -> NDArray[np.bool_]:
    """For each row at which a window can start, whether it has enough values."""
    before = np.concatenate([[0], np.cumsum(features.missing)])
    return np.asarray(before[length:] - before[:-length] <= MOST_MISSING * length)


def windows_of(features: Features, starts: Indices, length: int) -> Iterator[tuple[slice, Values]]:
    """`[trials, rows, channels, bands]`, a few channels at a time."""
    for channels, z in features.batches(len(starts) * length):
        yield channels, z[starts[:, None] + np.arange(length)]


def _slide(z: Values, weights: Values) -> Floats:
    """The score of each window that fits."""
    length, scores = len(weights), np.zeros(len(z) - len(weights) + 1)
    size = max(length, _PRODUCTS_AT_ONCE // length)
    for first in range(0, len(scores), size):
        rows = z[first : first + size + length - 1]
        products = weights.reshape(length, -1) @ rows.reshape(len(rows), -1).T
        # Row k is read from column k on.
        diagonals = np.lib.stride_tricks.sliding_window_view(
            products.ravel(), len(rows) - length + 1
        )
        scores[first : first + size] = diagonals[:: len(rows) + 1].sum(axis=0)
    return scores
