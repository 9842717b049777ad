"""Sharing a design's runs out among labels and whole numbers."""

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import Infeasible
from krigbench.data.space import Space

_MOST_SWAPPED = 600  # with more runs, each label's share fills the space anyway
_NEAR = 1 / 3  # of a range: the distance within which two runs tell much the same
_ROUNDS = 4


def balanced(points: Array, space: Space) -> Array:
    """Unit points in which each level has an equal share, and each label's runs fill the space.

    A column in which values repeat belongs to a grid, whose structure is kept.
    """
    points, n = points.copy(), len(points)
    labels: dict[int, Indices] = {}
    for j, each in enumerate(space.inputs):
        count = round(each.high - each.low) + 1
        if not each.discrete or count > n:
            continue
        if len(np.unique(points[:, j])) == n:
            levels = np.argsort(np.argsort(points[:, j])) * count // n
            points[:, j] = (levels + 0.5) / count
            labels |= {j: levels} if each.levels else {}
        elif len(np.unique(each.from_unit(points[:, j]))) < len(each.levels):
            raise Infeasible(
                f"This design has too few levels to run all {count} labels of {each.name!r}. "
                "Use design=lhd, or a grid with that many levels."
            )
    if labels and n <= _MOST_SWAPPED:
        _spread_out(labels, np.delete(points, list(labels), axis=1))
    for j, levels in labels.items():
        points[:, j] = (levels + 0.5) / len(space.inputs[j].levels)
    return points


def _spread_out(labels: dict[int, Indices], others: Array) -> None:
    """Swap labels to lower Σ Π(1 + likeness) over pairs of runs, which counts every projection."""
    n = len(others)
    alike = 1 - np.eye(n)
    for x in others.T:
        alike *= (1 + np.exp(-(((x[:, None] - x) / _NEAR) ** 2))) / 1.5
    for _ in range(_ROUNDS if len(labels) > 1 else 1):
        for j, levels in labels.items():
            weights = alike.copy()
            for more in (more for k, more in labels.items() if k != j):
                weights *= 1 + (more[:, None] == more)
            for _ in range(n):
                toward = (weights @ np.eye(levels.max() + 1)[levels])[:, levels]
                change = toward - toward.diagonal()[:, None] - weights
                change = np.where(levels[:, None] == levels, 0, change + change.T)
                first, second = np.unravel_index(change.argmin(), change.shape)
                if change[first, second] > -1e-9 * weights.mean():
                    break
                levels[[first, second]] = levels[[second, first]]
