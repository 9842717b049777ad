"""How the process scatters at test points, given its values at the runs.

Each class gives, for a block of points, a function that draws the next `count` replicates with
unit variance. The draws come from named streams, so they are repeated instead of stored.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from krigbench.data.arrays import Array
from krigbench.data.limits import check_joint
from krigbench.data.sampling import stream
from krigbench.gp.process import Process
from krigbench.gp.solvers.gls import cholesky

Draw = Callable[[int], Array]


def whitened_correlations(process: Process, U: Array) -> Array:
    """L⁻¹r, a column for each point."""
    return process.gls.whiten(process.covariance.cross(process.values, U, process.runs.unit).T)


class Pointwise:
    """Section 4.3: every point on its own, whatever else is asked for."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def at(self, U: Array) -> Draw:
        streams = [stream(self.seed, "pointwise", *point) for point in U.tolist()]
        return lambda count: np.column_stack([rng.standard_normal(count) for rng in streams])


class Joint:
    """Sections 4.1 and 4.2: each set of points jointly, and given the sets before it."""

    def __init__(self, process: Process, seed: int) -> None:
        self.process, self.seed = process, seed
        self.rows: dict[tuple[float, ...], int] = {}
        self.sizes: list[int] = []
        self.factor = np.empty((0, 0))  # of the points' correlation, given the runs

    def extend(self, U: Array) -> None:
        """Equation 18, as further rows of a Cholesky factor. A point seen before keeps its row."""
        fresh = [point for point in dict.fromkeys(map(tuple, U.tolist())) if point not in self.rows]
        if not fresh:
            return
        known = len(self.rows)
        check_joint(known + len(fresh))
        points = np.array([*self.rows, *fresh])
        explained = whitened_correlations(self.process, points)
        given_runs = self.process.covariance.cross(self.process.values, points[known:], points)
        given_runs -= explained[:, known:].T @ explained
        old = solve_triangular(self.factor, given_runs[:, :known].T, lower=True).T
        rest = given_runs[:, known:] - old @ old.T
        new = cholesky(rest, np.maximum(rest.diagonal(), 0) - 1)[0]  # it assumes a unit diagonal
        self.factor = np.block([[self.factor, np.zeros(old.T.shape)], [old, new]])
        self.rows.update({point: known + at for at, point in enumerate(fresh)})
        self.sizes.append(len(fresh))

    def at(self, U: Array) -> Draw:
        loadings = self.factor[[self.rows[tuple(point)] for point in U.tolist()]]
        loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
        streams = [(stream(self.seed, "joint", at), size) for at, size in enumerate(self.sizes)]
        return lambda count: (
            np.hstack([rng.standard_normal((count, size)) for rng, size in streams]) @ loadings.T
        )
