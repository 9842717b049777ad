"""Squared distances in bounded memory. They are exact for points on integer levels."""

import numpy as np

from krigbench.plugin import Array, Indices

_BLOCK_ELEMENTS = 2**18


def squared_distances(left: Array, right: Array) -> Array:
    distances = left @ (-2 * right.T)
    distances += np.einsum("ij,ij->i", left, left)[:, None]
    distances += np.einsum("ij,ij->i", right, right)
    return distances


def to_the_others(points: Array, start: int, stop: int) -> Array:
    """From the rows start to stop to every row, with infinity from a row to itself."""
    distances = squared_distances(points[start:stop], points)
    np.fill_diagonal(distances[:, start:], np.inf)
    return distances


def to_the_nearest(points: Array) -> Array:
    """From each point to its nearest neighbour."""
    rows = max(1, _BLOCK_ELEMENTS // len(points))
    starts = range(0, len(points), rows)
    return np.concatenate([to_the_others(points, at, at + rows).min(axis=1) for at in starts])


def nearest_among(queries: Array, points: Array) -> tuple[Indices, Array]:
    """For each query, which of the points is nearest, and the squared distance to it."""
    rows = max(1, _BLOCK_ELEMENTS // len(points))
    blocks = (queries[at : at + rows] for at in range(0, len(queries), rows))
    nearest = np.concatenate([squared_distances(block, points).argmin(axis=1) for block in blocks])
    gaps = queries - points[nearest]
    return nearest, np.einsum("ij,ij->i", gaps, gaps)
