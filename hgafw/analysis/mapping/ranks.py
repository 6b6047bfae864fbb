"""Wilcoxon's two tests as sums of ranks, so that a shuffle costs one matrix product."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from hgafw.analysis.statistics import Floats


@dataclass(frozen=True, eq=False)
class RankTest:
    """One test for each column, by the normal approximation."""

    scores: Floats
    """`[rows, columns]`, scaled so that `weights @ scores` has variance 1 under shuffling."""
    weights: Floats
    is_paired: bool

    @classmethod
    def signed_rank(cls, differences: Floats) -> "RankTest":
        scores = np.sign(differences) * rankdata(np.abs(differences), axis=0)
        return cls(_unit(scores), np.ones(len(scores)), is_paired=True)

    @classmethod
    def rank_sum(cls, first: Floats, second: Floats) -> "RankTest":
        count = len(first) + len(second)
        scores = rankdata(np.vstack([first, second]), axis=0) - (count + 1) / 2
        scale = np.sqrt(count * (count - 1) / (len(first) * len(second)))
        return cls(_unit(scores), scale * (np.arange(count) < len(first)), is_paired=False)

    @property
    def z(self) -> Floats:
        return np.asarray(self.weights @ self.scores)

    @property
    def p(self) -> Floats:
        """Two-sided."""
        return np.asarray(2 * ndtr(-np.abs(self.z)))

    def shuffled_z(self, random: np.random.Generator, count: int) -> Floats:
        """`[count, columns]`. A row moves as a whole, so neighbouring columns stay correlated."""
        if self.is_paired:
            weights = random.choice([-1.0, 1.0], (count, len(self.weights)))
        else:
            weights = random.permuted(np.tile(self.weights, (count, 1)), axis=1)
        return np.asarray(weights @ self.scores)


def _unit(scores: Floats) -> Floats:
    lengths = np.linalg.norm(scores, axis=0)
    return np.asarray(scores / np.where(lengths > 0, lengths, 1))
