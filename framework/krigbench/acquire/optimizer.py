"""The search for the point of highest merit.

Beside a limit the merit is a thin ridge, and it jumps at labels and rules. So several clouds of
points climb it, each taking the shape of its own best points; many cost little more than one.
"""

from collections.abc import Callable

import numpy as np

from krigbench.acquire.region import Region
from krigbench.data.arrays import Array

_CLOUDS = 4
_POINTS_PER_INPUT, _MOST_POINTS = 8, 64  # of a cloud
_LEAST_ROUNDS, _ROUNDS, _ROUNDS_PER_INPUT, _MOST_ROUNDS = 3, 20, 3, 60
_MOST_LEARNING = 0.7  # the share of a cloud's shape that one round may replace
_SWITCHED = 0.3  # the share of a cloud that tries another label or whole number


def maximise(
    merit: Callable[[Array], Array],
    region: Region,
    X: Array,
    heights: Array,
    widths: Array,
    settled: float,
    rng: np.random.Generator,
) -> Array:
    """From the best of X that lie apart. `widths` guess the size of the hill under each.

    A cloud is at rest when the merits of its best points differ by less than `settled`.
    """
    starts, left = list[int](), heights.copy()
    while len(starts) < _CLOUDS and np.isfinite(left).any():
        starts.append(at := int(left.argmax()))
        left[region.distance(X, X[[at]]) <= 2 * widths[at]] = -np.inf
    best, top = X[starts], heights[starts]
    if region.listed is not None and len(region.listed) <= len(X):
        return best[0]

    smooth, d = region.continuous, int(region.continuous.sum())
    size = min(_POINTS_PER_INPUT * (int(region.free.sum()) + 1), _MOST_POINTS)
    weights = np.log(size // 4 + 0.5) - np.log(np.arange(size // 4) + 1)
    weights /= weights.sum()
    learning = min(_MOST_LEARNING, 4 / max(d, 1))
    centre, drift = region.space.to_unit(best)[:, smooth], np.zeros((len(best), d))
    shape = widths[starts, None, None] ** 2 * np.eye(d) / max(d, 1)
    going = np.arange(len(best))
    for done in range(min(_ROUNDS + _ROUNDS_PER_INPUT * int(region.free.sum()), _MOST_ROUNDS)):
        U = np.repeat(region.space.to_unit(best[going])[:, None], size, axis=1)
        root = np.linalg.cholesky(shape[going] + 1e-16 * np.eye(d))
        moved = centre[going, None] + rng.standard_normal((len(going), size, d)) @ root.mT
        moved[:, : size // 6] += 2 * drift[going, None]  # a few run ahead, for long slopes
        U[:, :, smooth] = moved
        tried = region.place(_switched(region, U.reshape(-1, U.shape[2]), rng))
        found = merit(tried).reshape(len(going), size)
        order = np.argsort(-found, axis=1, kind="stable")[:, : len(weights)]
        found = np.take_along_axis(found, order, 1)
        tried = np.take_along_axis(tried.reshape(U.shape), order[:, :, None], 1)
        better = found[:, 0] > top[going]
        best[going[better]], top[going[better]] = tried[better, 0], found[better, 0]

        steps = region.space.to_unit(tried)[:, :, smooth] - centre[going, None]
        drift[going] = weights @ steps
        centre[going] += drift[going]
        shape[going] += learning * ((steps.mT * weights) @ steps - shape[going])
        if done >= _LEAST_ROUNDS:
            with np.errstate(invalid="ignore"):
                unrest = found[:, 0] - found[:, -1]
            # A cloud stops when it is at rest, or too far behind to catch up.
            going = going[(unrest > settled) & (top[going] + 10 * unrest > top.max())]
            if not len(going):
                break
    return best[top.argmax()]


def _switched(region: Region, U: Array, rng: np.random.Generator) -> Array:
    """Some of the points with one label drawn anew, or one whole number moved near or far."""
    if region.discrete.any():
        rows = np.flatnonzero(rng.random(len(U)) < (_SWITCHED if region.continuous.any() else 1))
        columns = rng.choice(np.flatnonzero(region.discrete), len(rows))
        counts = (region.high - region.low + 1)[columns]
        jumps = rng.choice([-1, 1], len(rows)) * counts ** (rng.random(len(rows)) ** 2 - 1)
        anew = rng.random(len(rows))
        U[rows, columns] = np.where(region.labels[columns], anew, U[rows, columns] + jumps)
    return U
