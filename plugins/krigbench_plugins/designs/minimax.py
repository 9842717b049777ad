"""Designs that leave no place far from a run (Johnson, Moore and Ylvisaker 1990)."""

import numpy as np

from krigbench import register
from krigbench.plugin import Array
from krigbench_plugins.designs._distances import nearest_among
from krigbench_plugins.designs._sizes import equal_steps
from krigbench_plugins.designs.sampling import sobol

_STEPS_PER_START = 100
_MOST_STARTS = 6
_CLOUD_PER_RUN, _LEAST_CLOUD, _MOST_CLOUD = 200, 4096, 32_768
_WORK = 3e9  # roughly, distances between the cloud and the runs, over all steps


@register("design", "minimax")
def minimax(n: int, d: int, rng: np.random.Generator) -> Array:
    """A minimax distance design: the largest distance to the nearest run is made small.

    The result is exact for one input or one run. Otherwise a cloud of points stands for the cube.
    """
    if d == 1 or n == 1:
        return np.tile(equal_steps(n, centred=True)[:, None], d)
    size = int(np.clip(_CLOUD_PER_RUN * n, _LEAST_CLOUD, _MOST_CLOUD))
    # Stretching and clipping puts points on the faces and corners, where the worst gaps are.
    cloud = np.clip(1.1 * sobol(size, d, rng) - 0.05, 0, 1)
    affordable = max(2, int(_WORK / (size * (n + 30) * (1 + d / 10))))
    starts = int(np.clip(affordable // _STEPS_PER_START, 1, _MOST_STARTS))
    steps = min(affordable, _STEPS_PER_START)
    designs = (_cover(cloud, sobol(n, d, rng), steps) for _ in range(starts))
    return min(designs, key=lambda points: nearest_among(cloud, points)[1].max())


def _cover(cloud: Array, points: Array, steps: int) -> Array:
    """Move each point towards the minimum of Σ distanceᵖ over its cell, as p grows.

    p = 2 is k-means. In the limit, a point is the centre of the smallest ball around its cell.
    """
    from scipy.sparse import csr_array

    n, size = len(points), len(cloud)
    for power in 2 * (1 + steps / 2.5) ** np.linspace(0, 1, steps) ** 2:
        owner, squared = nearest_among(cloud, points)
        farthest = np.full(n, np.finfo(float).tiny)
        np.maximum.at(farthest, owner, squared)
        weights = (squared / farthest[owner]) ** (power / 2 - 1)
        cells = csr_array((weights, (owner, np.arange(size))), shape=(n, size))
        total = cells.sum(axis=1)[:, None]
        targets = np.divide(cells @ cloud, total, out=points.copy(), where=total > 0)
        # The curvature grows with p, so a full step would overshoot.
        points = points + 2 / power * (targets - points)
    return np.clip(points, 0, 1)
