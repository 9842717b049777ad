"""Widening a variance for what a stationary process leaves out. The predictor says how far."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from krigbench.data.arrays import Array, Indices
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.process import Process

MOST_COMPARED_RUNS = 2000
_NEIGHBOURS = 3
_MOST_BULGE = 4.0  # beyond the outer levels


def variance_factor(squared_scores: Array, cap: float = np.inf, level: float = 0.0) -> float:
    """What brings a variance into line with held-out errors, each squared and over its variance.

    It matches their mean, with none counted above `cap`; or given a `level`, their coverage.
    """
    if level:
        return float(np.quantile(squared_scores, level) / ndtri(0.5 + level / 2) ** 2)
    return float(np.mean(np.minimum(squared_scores, cap)))


@dataclass(frozen=True)
class LocalInflation:
    """Factors on a variance, for rough places and for points more remote than any run."""

    share: float = 0.7  # how far the nearest runs' errors outweigh the rest's
    power: float = 0.8
    remote_power: float = 0.3
    most_remote: float = 4.0

    def roughness(self, member: Process, squared_scores: Array, U: Array) -> Array | float:
        """Above 1 near the runs that are hard to predict, as at a peak."""
        runs = member.runs.unit
        if not _NEIGHBOURS < len(runs) <= MOST_COMPARED_RUNS:
            return 1.0
        root = np.sqrt(member.by_column(member.values["theta"]))
        gaps = _squared_gaps(U * root, runs * root) + 1e-30
        gaps /= _smallest(gaps, _NEIGHBOURS)[:, None]
        gaps += 0.5
        nearness = 1 / (gaps * gaps * gaps)
        local = nearness @ squared_scores / nearness.sum(axis=1)
        return (1 - self.share + self.share * local) ** self.power

    def remoteness(self, member: Process, variance: Array) -> Array:
        """For a latent variance that exceeds any which leaving runs out has put to the test."""
        untested = variance / member.latent_loo[1].mean()
        return np.minimum(np.maximum(untested, 1) ** self.remote_power, self.most_remote)


def _squared_gaps(U: Array, runs: Array) -> Traced:
    if isinstance(U, Formula):
        return Formula.of(((Formula.of(U, "point") - runs) ** 2).sum(), "gaps")
    return cdist(U, runs, "sqeuclidean")


def _smallest(gaps: Traced, rank: int) -> Traced:
    if isinstance(gaps, Formula):
        return gaps.smallest(rank)
    return np.partition(gaps, rank - 1)[:, rank - 1]


@dataclass(frozen=True, eq=False)
class Unseen:
    """What a design with few levels cannot show. Sizes are standard deviations of z."""

    columns: Indices  # of the inputs with few levels
    bulges: Array  # for each, midway between two of its levels
    spacings: Array  # the gaps between levels that those sizes belong to
    interactions: float = 0.0  # far from the runs, if these vary one input at a time

    def variance(self, runs: Array, U: Array) -> Array:
        """It vanishes at the levels, and shrinks as runs are added between them."""
        total: Traced = 0.0
        for j, bulge, spacing in zip(self.columns, self.bulges, self.spacings, strict=True):
            levels = np.unique(runs[:, j])
            u, below, above = U[:, j], levels[0], levels[1]
            for low, high in pairwise(levels[1:]):
                below, above = np.where(u > low, low, below), np.where(u > low, high, above)
            arch = 4 * (u - below) * (above - u) / spacing**2
            total += (bulge * np.minimum(np.abs(arch), _MOST_BULGE)) ** 2
        if self.interactions:
            nearest = _smallest(_squared_gaps(U, runs), 1)
            total += self.interactions**2 * np.minimum(4 * nearest, _MOST_BULGE)
        return total
