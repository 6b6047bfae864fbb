"""Finds held-out trials in time, by sliding the mean of the others along the recording."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.statistics import Floats
from hgafw.analysis.templates.baseline import MOST_MISSING
from hgafw.analysis.templates.contrast import Indices, signal_energy
from hgafw.analysis.templates.features import Features, Values
from hgafw.analysis.templates.variants import FULL, Variant

_NEAR = 0.25
"""A window counts as away from a trial if it is shifted by more than this share of its length."""


class Detected(NamedTuple):
    auc: float
    at_onsets: Floats
    elsewhere: Floats


class Detector:
    """`starts` are the first rows of the trials' windows, in order."""

    def __init__(self, features: Features, length: int, folds: Indices) -> None:
        self._z, self._length, self._folds = features.z, length, folds
        self._is_whole = whole_windows(features, length)

    def cross_validate(self, starts: Indices, variant: Variant = FULL) -> Detected:
        length, wins, pairs = self._length, 0.0, 0
        is_away = self._is_whole.copy()
        for start in starts:
            is_away[max(0, start - int(_NEAR * length)) : start + int(_NEAR * length) + 1] = False
        at_onsets, elsewhere = [], []
        for fold in np.unique(self._folds):
            held, training = starts[self._folds == fold], starts[self._folds != fold]
            # A training window must share no row with a window that is scored.
            training = training[(training <= held[0] - length) | (training >= held[-1] + length)]
            scores = _slide(self._z[held[0] : held[-1] + length], self._learn(training, variant))
            own, others = scores[held - held[0]], np.sort(scores[is_away[held[0] : held[-1] + 1]])
            wins += sum(np.searchsorted(others, own, side).sum() for side in ("left", "right")) / 2
            pairs += len(own) * len(others)
            at_onsets.append(own)
            elsewhere.append(others)
        auc = float(wins / pairs) if pairs else np.nan
        return Detected(auc, np.concatenate(at_onsets), np.concatenate(elsewhere))

    def jittered(self, starts: Indices, random: np.random.Generator) -> Indices:
        """Each moves by up to half the usual interval, either way."""
        reach = max(1, int(np.median(np.diff(starts))) // 2)
        moved = starts + random.integers(-reach, reach + 1, len(starts))
        return np.sort(np.clip(moved, 0, len(self._is_whole) - 1))

    def _learn(self, starts: Indices, variant: Variant) -> Values:
        total = np.zeros((self._length, *self._z.shape[1:]), np.float32)
        for start in starts:
            total += self._z[start : start + self._length]
        if variant.axis is None or len(starts) < 2:
            return unit(variant.smooth(total))
        energy = variant.parts(signal_energy(cut(self._z, starts, self._length)))
        is_kept = variant.choose(energy.sum(axis=(1, 2), dtype=np.float64))
        kept = np.zeros_like(total)
        variant.parts(kept)[is_kept] = variant.parts(total)[is_kept]
        return unit(kept)


def whole_windows(features: Features, length: int) -> NDArray[np.bool_]:
    """For each row at which a window can start, whether it has enough values."""
    before = np.concatenate([[0], np.cumsum(features.missing)])
    return np.asarray(before[length:] - before[:-length] <= MOST_MISSING * length)


def cut(z: Values, starts: Indices, length: int) -> Values:
    return np.asarray(z[starts[:, None] + np.arange(length)])


def unit(weights: Values) -> Values:
    return np.asarray(weights / (np.linalg.norm(weights) or 1), np.float32)


def _slide(z: Values, weights: Values) -> Floats:
    """The score of each window that fits."""
    products = weights.reshape(len(weights), -1) @ z.reshape(len(z), -1).T
    scores = np.zeros(len(z) - len(weights) + 1)
    for row, own in enumerate(products):
        scores += own[row : row + len(scores)]
    return scores
