"""Doubts that a stationary process leaves out of its variance. docs/auto.md gives their basis."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array, Indices
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.process import Process
from krigbench.gp.state import storable

MOST_COMPARED_RUNS = 2000
_NEIGHBOURS = 3
_LOCAL_SHARE, _LOCAL_POWER = 0.7, 0.8  # how far the nearest runs' errors outweigh the rest's
_REMOTE_POWER, _MOST_REMOTE = 0.3, 4.0
_MOST_BULGE = 4.0  # beyond the outer levels


def roughness(member: Process, squared_scores: Array, U: Array) -> Array | float:
    """A factor on the variance: above 1 near the runs that are hard to predict, as at a peak."""
    runs = member.runs.unit
    if not _NEIGHBOURS < len(runs) <= MOST_COMPARED_RUNS:
        return 1.0
    root = np.sqrt(member.by_column(member.values["theta"]))
    gaps = _squared_gaps(U * root, runs * root) + 1e-30
    gaps /= _smallest(gaps, _NEIGHBOURS)[:, None]
    gaps += 0.5
    nearness = 1 / (gaps * gaps * gaps)
    local = nearness @ squared_scores / nearness.sum(axis=1)
    return (1 - _LOCAL_SHARE + _LOCAL_SHARE * local) ** _LOCAL_POWER


def remoteness(member: Process, variance: Array) -> Array:
    """A factor on a latent variance that exceeds any which leaving runs out has put to the test."""
    untested = variance / member.latent_loo[1].mean()
    return np.minimum(np.maximum(untested, 1) ** _REMOTE_POWER, _MOST_REMOTE)


def _squared_gaps(U: Array, runs: Array) -> Traced:
    if isinstance(U, Formula):
        return Formula.of(((Formula.of(U, "point") - runs) ** 2).sum(), "gaps")
    return cdist(U, runs, "sqeuclidean")


def _smallest(gaps: Traced, rank: int) -> Traced:
    if isinstance(gaps, Formula):
        return gaps.smallest(rank)
    return np.partition(gaps, rank - 1)[:, rank - 1]


@storable("unseen")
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
