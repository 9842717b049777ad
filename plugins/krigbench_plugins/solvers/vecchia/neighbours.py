"""Which runs are near each other, by the covariance's own measure of distance."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from krigbench.plugin import Array, Covariance, Indices, Values, stream

_KNOTS = np.linspace(0, 1, 33)
_ANCHORS = 3  # lines along each input, on which its distances are measured
_BLOCK = 48  # runs that share their neighbours in the likelihood
_MOST_BLOCKS = 64  # of more, a sample stands for all
_CANDIDATES = 8  # for each neighbour of a block, this many runs near its centre are considered


class Neighbours:
    """Each input is stretched by how fast the correlation falls along it: the "scaled" of the name.

    That is measured from the covariance itself, so warps, labels and a plugin's are all served.
    """

    def __init__(self, covariance: Covariance, values: Values, U: Array) -> None:
        self._lengths = _arc_lengths(covariance, values, U)
        self.runs = self.scaled(U)

    def scaled(self, U: Array) -> Array:
        beyond = U - U.clip(0, 1)
        inside = [np.interp(u, _KNOTS, along) for u, along in zip(U.T, self._lengths, strict=True)]
        return np.column_stack(inside) + beyond * self._lengths[:, -1]

    def nearest(self, scaled: Array, count: int) -> Indices:
        """A row of runs for each scaled point, the nearest first."""
        count = min(count, len(self.runs))
        # Distances to a point that is absurdly far would overflow, and find no run at all.
        return self._tree.query(scaled.clip(-1e100, 1e100), count)[1].reshape(len(scaled), count)

    def around(self, cell: Indices, count: int) -> Indices:
        """That many further runs near the cell's centre, and then the cell."""
        near = self.nearest(self.runs[cell].mean(axis=0, keepdims=True), count + len(cell))[0]
        return np.r_[near[~np.isin(near, cell)][:count], cell]

    def cells(self, rows: Indices, size: int) -> list[Indices]:
        """Compact groups of at most that size, by cutting the widest side again and again."""
        if len(rows) <= size:
            return [rows]
        points, parts = self.runs[rows], -(-len(rows) // size)
        cut = len(rows) * (parts // 2) // parts
        ranked = rows[np.argpartition(points[:, points.var(axis=0).argmax()], cut)]
        return self.cells(ranked[:cut], size) + self.cells(ranked[cut:], size)

    def blocks(self, order: Indices, count: int) -> list[tuple[Indices, int]]:
        """The factors of the likelihood: earlier neighbours and then a block, and the block's size.

        Each level holds as many runs as all before it, so the first ones span the long distances.
        """
        ends = [len(order)]
        while ends[-1] > _BLOCK:
            ends.append(ends[-1] // 2)
        levels = np.split(order, ends[:0:-1])
        cells = [cell for level in levels for cell in self.cells(level, _BLOCK)]
        ranked = np.concatenate(cells)
        points, starts = self.runs[ranked], np.cumsum([0, *map(len, cells)])
        squares = (points**2).sum(axis=1)
        factors = []
        for at in np.sort(stream(0, "blocks").permutation(len(cells))[:_MOST_BLOCKS]):
            own, earlier = self.runs[cells[at]], slice(starts[at])
            to_centre = squares[earlier] - 2 * points[earlier] @ own.mean(axis=0)
            near = _smallest(to_centre, _CANDIDATES * count)
            to_block = (squares[near, None] - 2 * points[near] @ own.T + (own**2).sum(axis=1)).min(
                1
            )
            factors.append((np.r_[ranked[near[_smallest(to_block, count)]], cells[at]], len(own)))
        return factors

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.runs, leafsize=32)


def shuffled(U: Array) -> Indices:
    """The runs in a random order that does not depend on the order in which they were given."""
    rng = stream(0, "order")
    ranked = np.argsort(((U - rng.random(U.shape[1])) ** 2).sum(axis=1), kind="stable")
    return ranked[rng.permutation(len(U))]


def _smallest(sizes: Array, count: int) -> Indices:
    return np.arange(len(sizes)) if len(sizes) <= count else np.argpartition(sizes, count)[:count]


def _arc_lengths(covariance: Covariance, values: Values, U: Array) -> Array:
    """For each input, the distance from 0 to each knot. A step is (−log r)^(1/power) long."""
    power = covariance.kernel.power if covariance.kernel else 2.0
    anchors = np.quantile(U, np.arange(1, _ANCHORS + 1) / (_ANCHORS + 1), axis=0, method="nearest")
    steps = np.zeros((U.shape[1], len(_KNOTS)))
    for j, anchor in ((j, anchor) for j in range(U.shape[1]) for anchor in anchors):
        line = np.tile(anchor, (len(_KNOTS), 1))
        line[:, j] = _KNOTS
        r = covariance.cross(values, line[1:], line[:-1]).diagonal()
        steps[j, 1:] += (-np.log(r.clip(1e-300, 1 - 1e-15))) ** (1 / power)
    return np.cumsum(steps, axis=1) / _ANCHORS
