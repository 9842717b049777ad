"""The inducing shape of the response: kriging on a basis of some runs, fitted to all of them.

A smooth function is known far better from distant runs than any few neighbours can tell.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, lapack, solve_triangular

from krigbench import Runs
from krigbench.plugin import (
    Array,
    Covariance,
    Dense,
    DenseSolution,
    Indices,
    Solution,
    System,
    Values,
    check_dense,
    progress,
    storable,
)
from krigbench_plugins.solvers.vecchia.likelihood import nugget_of

FOLDS = 5
_CANDIDATES = 1.6  # runs to choose from, for each of the basis
_ROUNDING = 2e-14  # of a variance that a Cholesky factorisation leaves
_DETAIL = 10.0  # the basis is complete once it misses less than the noise of n ÷ this many runs
_MOST_PRODUCTS = 1e12  # runs × basis²; the runs beyond it serve only as neighbours
_ENTRIES = 2**21  # of the correlations that are held at once


@storable("broad layer")
@dataclass(frozen=True, eq=False)
class Inducing:
    """f(x)ᵀβ + r(x)ᵀα, with r the correlations to the basis.

    `beta` and `alpha` have a first column from all runs, and then one without each fold.
    """

    basis: Runs
    covariance: Covariance
    values: Values
    F: Array  # the trend's columns at the basis
    beta: Array
    alpha: Array
    nugget: float  # of a run of the basis, which has the precision of all those it stands for

    def means(self, U: Array, f: Array, columns: slice = slice(1)) -> Array:
        found, step = f @ self.beta[:, columns], max(_ENTRIES // 8 // len(self.alpha), 1)
        for top in progress(range(0, len(U), step), "taking the inducing layer off the runs"):
            r = self.covariance.cross(self.values, U[top : top + step], self.basis.unit)
            found[top : top + step] += r @ self.alpha[:, columns]
        return found

    def residual_gradient(self, U: Array) -> Array:
        return self.covariance.cross_gradient(self.values, U, self.basis.unit, self.alpha[:, 0])

    @cached_property
    def exact(self) -> Solution:
        """Kriging on the basis, for its variances."""
        z = np.zeros(len(self.F))
        return Dense().solve(
            System(self.basis, self.covariance, self.values, self.nugget, self.F, z, "ml", None)
        )

    def verify(self) -> None:
        m, p = self.F.shape
        check_dense(m, "The broad layer")
        if (len(self.basis.y), self.alpha.shape, self.beta.shape) != (
            m,
            (m, FOLDS + 1),
            (p, FOLDS + 1),
        ):
            raise ValueError("its inducing layer does not fit together")


def folds(order: Indices) -> Indices:
    """For each run, the column of an inducing layer that was fitted without it."""
    found = np.empty(len(order), int)
    found[order] = 1 + np.arange(len(order)) % FOLDS
    return found


def exactly(system: System, rows: Indices) -> DenseSolution:
    """Of those runs alone, on the scale of all the runs' z."""
    runs, nugget = system.runs.take(rows), nugget_of(system, rows)
    return Dense().solve(
        system._replace(runs=runs, nugget=nugget, F=system.F[rows], z=system.z[rows])
    )


def of_subset(system: System, rows: Indices, order: Indices) -> Inducing:
    """The exact model of those runs."""
    beta, alpha = np.zeros((system.F.shape[1], FOLDS + 1)), np.zeros((len(rows), FOLDS + 1))
    for column in range(FOLDS + 1):
        kept = folds(order)[rows] != column
        exact = exactly(system, rows[kept])
        beta[:, column], alpha[kept, column] = exact.beta, exact.alpha
    basis, nugget = system.runs.take(rows), float(np.mean(nugget_of(system, rows)))
    return Inducing(basis, system.covariance, system.values, system.F[rows], beta, alpha, nugget)


def regressed(system: System, order: Indices, most: int) -> Inducing:
    """With LLᵀ the basis's correlations, the weights of the functions L⁻¹r have a unit prior.

    The normal equations are safe, as those functions are nearly orthogonal.
    """
    rows, L, missed = _basis(system, order, most)
    basis, p = system.runs.take(rows), system.F.shape[1]
    used = order[: int(_MOST_PRODUCTS / len(rows) ** 2)]
    variance = np.broadcast_to(system.nugget + missed, len(order))
    step = _ENTRIES // len(rows)
    parts = [
        (fold, used[fold::FOLDS][top : top + step])
        for fold in range(FOLDS)
        for top in range(0, len(used[fold::FOLDS]), step)
    ]
    size = len(rows) + p + 1
    grams = [np.zeros((size, size), order="F") for _ in range(FOLDS)]
    for fold, part in progress(parts, "fitting the broad layer"):
        r = system.covariance.cross(system.values, system.runs.unit[part], basis.unit)
        columns = np.empty((size, len(part)), order="F")
        columns[: len(rows)] = blas.dtrsm(1.0, L, r.T, lower=1, overwrite_b=1)
        columns[len(rows) : -1], columns[-1] = system.F[part].T, system.z[part]
        columns /= np.sqrt(variance[part])
        blas.dsyrk(1.0, columns, 1.0, grams[fold], lower=1, overwrite_c=1)
    total = sum(grams[1:], grams[0])
    weights = np.column_stack([_weights(total - gram, len(rows)) for gram in (0, *grams)])
    alpha = solve_triangular(L, weights[: len(rows)], lower=True, trans=1, check_finite=False)
    nugget = float(np.mean(system.nugget)) * min(len(rows) / len(used), 1)
    beta = weights[len(rows) :]
    return Inducing(basis, system.covariance, system.values, system.F[rows], beta, alpha, nugget)


def _basis(system: System, order: Indices, most: int) -> tuple[Indices, Array, float]:
    """Each next run is the one that the others explain least. Also the mean variance left."""
    candidates = order[: int(_CANDIDATES * most)]
    R = system.covariance.matrix(system.values, system.runs.unit[candidates])[0]
    np.fill_diagonal(R, 1)
    enough = max(_DETAIL * float(np.mean(system.nugget)) / len(order), _ROUNDING)
    L, pivots, rank, _ = lapack.dpstrf(R.T, tol=min(enough, 1e-3), lower=1, overwrite_a=1)
    size = min(rank, most, int(len(candidates) / _CANDIDATES))
    missed = np.mean(1 - np.einsum("ij,ij->i", L[size:, :size], L[size:, :size]))
    factor = np.asfortranarray(np.tril(L[:size, :size]))
    return candidates[pivots[:size] - 1], factor, max(float(missed), _ROUNDING / 10)


def _weights(gram: Array, basis: int) -> Array:
    """Of the basis functions, and then of the trend, which has a flat prior."""
    diagonal, slack = gram.diagonal()[:-1].copy(), 1e-15
    diagonal[:basis] += 1
    while True:
        np.fill_diagonal(gram[:-1, :-1], diagonal * (1 + slack) + 1e-300)
        factor, failed = lapack.dpotrf(gram[:-1, :-1], lower=1)
        if not failed or slack > 1:
            return cho_solve((factor, True), gram[-1, :-1], check_finite=False)
        slack *= 10
