"""Kriging each point from its nearest runs."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from krigbench.plugin import (
    Array,
    Derivatives,
    Indices,
    Solution,
    System,
    cholesky,
    one_thread,
    progress,
)
from krigbench_plugins.solvers.vecchia.likelihood import Likelihood, nugget_of
from krigbench_plugins.solvers.vecchia.neighbours import Neighbours, shuffled

_MOST_CONDITIONING = 112  # neighbours of a block in the likelihood
_MOST_JOINT_RUNS = 2000  # that the correlations of a set of points are conditioned on
# Leave-one-out factorises about this many matrices, until a cell of runs that share one is full.
_CELLS, _LARGEST_CELL = 4000, 32


class Local(NamedTuple):
    """At each point. A mean at runs that were left out is their error instead."""

    mean: Array
    unexplained: Array  # the variance of its error over σ², without noise
    scatter: Array  # σ², as those neighbours alone would estimate it


class LocalSolution(Solution):
    """`plan` is kept by a search, as a change of neighbours would be a step in its objective."""

    jitter = 1e-13  # about that of each small matrix

    def __init__(self, system: System, count: int, plan: dict[str, object] | None = None) -> None:
        self.system, self.count, self._plan = system, count, plan

    @property
    def beta(self) -> Array:
        return self._estimates[0]

    @property
    def sigma2(self) -> float:
        return self._estimates[2]

    @property
    def value(self) -> float:
        return self._estimates[3]

    def derivatives(self) -> Derivatives:
        return self._likelihood.derivatives()

    def mean(self, U: Array, f: Array) -> Array:
        return self.at(U, f).mean

    def moments(self, U: Array, f: Array) -> tuple[Array, Array]:
        return self.at(U, f)[:2]

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, unexplained, _ = self.left_out(self.cells())
        return errors, unexplained + self.system.nugget

    def at(self, U: Array, f: Array) -> Local:
        system, found = self.system, np.empty((3, len(U)))
        with one_thread():
            for at, rows in enumerate(self._nearest(U)):
                L, r = self._factor(rows), self._cross(U[at : at + 1], rows)[0]
                whitened = blas.dtrsm(
                    1.0, L, np.c_[r, self._residual[rows], system.F[rows]], lower=1
                )
                explained, residual = whitened[:, 0], whitened[:, 1]
                excess = (f[at] - explained @ whitened[:, 2:]) @ self._trend_spread
                unexplained = max(1 - explained @ explained, 0) + excess @ excess
                found[:, at] = explained @ residual, unexplained, residual @ residual / len(rows)
        return Local(found[0] + f @ self._trend, *found[1:])

    def cells(self) -> list[Indices]:
        n = len(self.system.z)
        return self.neighbours.cells(np.arange(n), min(-(-n // _CELLS), _LARGEST_CELL))

    def left_out(
        self, cells: Sequence[Indices], folds: tuple[Array, Indices] | None = None
    ) -> Local:
        """Each run of the cells from the others and their neighbours; NaN for all other runs.

        `folds` are several columns to take the place of z, and the column for each run.
        """
        found = np.full((3, len(self.system.z)), np.nan)
        columns, chosen = folds or (self._residual[:, None], np.zeros(found.shape[1], int))
        with one_thread():
            for cell in progress(cells, "leaving runs out"):
                rows = self.neighbours.around(cell, self.count + 3 * (len(cell) - 1))
                L, size = self._factor(rows), len(cell)
                whitened = blas.dtrsm(1.0, L, columns[rows], lower=1)[:, chosen[cell]]
                inverse = blas.dtrsm(1.0, L[-size:, -size:], np.eye(size), lower=1)
                precision, alpha = (
                    (inverse**2).sum(axis=0),
                    (inverse * whitened[-size:]).sum(axis=0),
                )
                misfit = np.maximum((whitened**2).sum(axis=0) - alpha**2 / precision, 0)
                unexplained = np.maximum(1 / precision - nugget_of(self.system, cell), self.jitter)
                found[:, cell] = alpha / precision, unexplained, misfit / (len(rows) - 1)
        return Local(*found)

    def error_covariance(self, A: Array, f_a: Array, B: Array, f_b: Array) -> Array:
        joint, unexplained = self.joint(A, f_a, B, f_b), self.at(np.r_[A, B], np.r_[f_a, f_b])[1]
        return rescaled(*joint, unexplained)

    def joint(self, A: Array, f_a: Array, B: Array, f_b: Array) -> tuple[Array, Array]:
        """The covariance of the errors given one set of runs, and the variances at A and then B."""
        system, U = self.system, np.r_[A, B]
        rows, first = np.unique(self._nearest(U).T, return_index=True)
        rows = rows[np.argsort(first)[:_MOST_JOINT_RUNS]]  # each point's nearest before any second
        L = self._factor(rows)
        explained = blas.dtrsm(1.0, L, self._cross(U, rows).T, lower=1).T
        excess = np.r_[f_a, f_b] - explained @ np.linalg.solve(L, system.F[rows])
        excess, a, b = excess @ self._trend_spread, slice(len(A)), slice(len(A), None)
        covariance = system.covariance.cross(system.values, A, B)
        covariance -= explained[a] @ explained[b].T - excess[a] @ excess[b].T
        return covariance, 1 - (explained**2).sum(axis=1) + (excess**2).sum(axis=1)

    def residual_gradient(self, U: Array) -> Array:
        system, gradient = self.system, np.empty(U.shape)
        with one_thread():
            for at, rows in enumerate(self._nearest(U)):
                L = self._factor(rows)
                alpha = blas.dtrsv(
                    L, blas.dtrsv(L, self._residual[rows], lower=1), lower=1, trans=1
                )
                gradient[at] = system.covariance.cross_gradient(
                    system.values, U[at : at + 1], system.runs.unit[rows], alpha
                )
        return gradient

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.system.covariance, self.system.values, self.system.runs.unit)

    @cached_property
    def _likelihood(self) -> Likelihood:
        plan = {} if self._plan is None else self._plan
        if not isinstance(blocks := plan.get("blocks"), list):
            order, count = shuffled(self.system.runs.unit), min(self.count, _MOST_CONDITIONING)
            blocks = plan["blocks"] = self.neighbours.blocks(order, count)
        with one_thread():
            return Likelihood(self.system, blocks)

    @cached_property
    def _estimates(self) -> tuple[Array, Array, float, float]:
        found = self._likelihood
        if self._plan is None:
            del self._likelihood  # a finished model can do without its matrices
        return found.beta, found.trend_spread, found.sigma2, found.value

    @property
    def _trend(self) -> Array:
        return self.beta if self.system.F.size else np.empty(0)

    @property
    def _trend_spread(self) -> Array:
        return self._estimates[1] if self.system.F.size else np.empty((0, 0))

    @cached_property
    def _residual(self) -> Array:
        return self.system.z - self.system.F @ self._trend

    def _nearest(self, U: Array) -> Indices:
        return self.neighbours.nearest(self.neighbours.scaled(U), self.count)

    def _factor(self, rows: Indices) -> Array:
        system = self.system
        R = system.covariance.matrix(system.values, system.runs.unit[rows])[0]
        return cholesky(R, nugget_of(system, rows))[0]

    def _cross(self, U: Array, rows: Indices) -> Array:
        return self.system.covariance.cross(self.system.values, U, self.system.runs.unit[rows])


def rescaled(covariance: Array, variances: Array, wanted: Array) -> Array:
    """The same correlations with the wanted variances, which are those of its rows and columns."""
    scale = np.sqrt(np.maximum(variances, 1e-300))
    rows = len(covariance)
    covariance /= scale[:rows, None]
    covariance /= scale[rows:]
    covariance.clip(-1, 1, out=covariance)  # at the runs, both are rounding
    covariance *= np.sqrt(wanted[:rows, None])
    covariance *= np.sqrt(wanted[rows:])
    return covariance
