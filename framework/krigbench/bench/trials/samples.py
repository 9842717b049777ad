"""From a problem and a design to the runs that a trial fits and the points that score it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.limits import MAX_TEST_POINTS
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations
from krigbench.data.sampling import stream
from krigbench.plugin.designs import nearest_rows


def scoring_points(test: Mapping[str, Any], d: int, seed: int) -> Array:
    """On the unit cube. They depend on no method, design or n."""
    size = test["size"]
    if test["name"] == "random":
        return stream(seed, "test", d).random((size, d))
    levels = max(2, round(size ** (1 / d)))
    if levels**d > MAX_TEST_POINTS:
        raise Infeasible(
            f"A grid of {levels} levels in {d} inputs has more than {MAX_TEST_POINTS:,} points. "
            "Use test=random."
        )
    return np.indices((levels,) * d).reshape(d, -1).T / (levels - 1)


def split_by_design(problem: Problem, design: Array) -> tuple[Observations, Observations]:
    """The rows nearest the design, and the test set: the problem's own, or all other rows.

    Only runs of the highest fidelity are chosen or tested on. The cheaper ones are all fitted.
    """
    assert problem.train is not None
    low, high = problem.bounds.T
    chosen, costly = ~problem.train.costly, np.flatnonzero(problem.train.costly)
    unit = (problem.train.X[costly] - low) / np.where(high > low, high - low, 1)
    chosen[costly[nearest_rows(unit, design)]] = True
    return problem.train.take(chosen), problem.test or problem.train.take(~chosen)


def fold_masks(sample: Observations, folds: int, seed: int) -> list[np.ndarray]:
    """The rows that each fold holds out. Repeats stay together, lest they predict each other.

    Runs of a lower fidelity are never held out.
    """
    distinct, group = np.unique(sample.X[sample.costly], axis=0, return_inverse=True)
    folds = min(folds, len(distinct))
    fold = np.full(len(sample.y), -1)
    fold[sample.costly] = (stream(seed, "folds").permutation(len(distinct)) % folds)[group.ravel()]
    return [fold == k for k in range(folds)]
