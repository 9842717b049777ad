"""Vecchia's likelihood: a product over blocks of runs, each given its nearest earlier ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, solve_triangular

from krigbench.plugin import Array, Derivatives, Indices, Slopes, System, cholesky

LEAST_VARIANCE = 1e-26  # keeps log σ² finite when nothing is left to explain


class _Factor(NamedTuple):
    rows: Indices  # the neighbours, and then the block
    size: int  # of the block
    L: Array
    whitened: Array  # L⁻¹[F z]
    backward: Callable[[Array], tuple[Slopes, Array | None]]


class Likelihood:
    """If the blocks hold only a sample of the runs, each counts for its share of all."""

    def __init__(self, system: System, blocks: Sequence[tuple[Indices, int]]) -> None:
        self.system, (n, p) = system, system.F.shape
        self._weight = n / sum(size for _, size in blocks)
        self._factors = [self._factorised(rows, size) for rows, size in blocks]
        whitened = np.vstack([each.whitened[-each.size :] for each in self._factors])
        triangle = np.asarray(np.linalg.qr(np.sqrt(self._weight) * whitened, mode="r"))
        self._rss = triangle[p, p] ** 2 + n * LEAST_VARIANCE
        self._count = n - p * (system.objective == "reml")
        self.trend_spread = np.linalg.pinv(triangle[:p, :p])  # β's covariance is σ² times SSᵀ
        self.beta = self.trend_spread @ triangle[:p, p]
        self.sigma2 = system.sigma2 or self._rss / self._count
        logs = sum(np.log(each.L.diagonal()[-each.size :]).sum() for each in self._factors)
        self.value = self._count * (np.log(self.sigma2) - 1) + self._rss / self.sigma2
        self.value += 2 * self._weight * logs
        if system.objective == "reml":
            self.value += 2 * np.log(np.abs(triangle.diagonal()[:p])).sum()

    def derivatives(self) -> Derivatives:
        """With M the block's rows of L⁻¹, a column e adds ‖Me‖², which dR lowers by uᵀdR(u + 2a).

        Here u = MᵀMe, and a is R⁻¹e on the neighbours alone. The determinant adds tr(MᵀM·dR).
        """
        n, p = self.system.F.shape
        # From [F z] to the columns e: the scaled residual and, for REML, the trend's.
        mixing = np.r_[-self.beta, 1][:, None] / np.sqrt(self.sigma2)
        if self.system.objective == "reml":
            mixing = np.c_[mixing, np.r_[self.trend_spread, np.zeros((1, p))]]
        slopes: Slopes = {}
        by_nugget, by_z = np.zeros(n), np.zeros(n)
        for rows, size, L, whitened, backward in self._factors:
            given, e = len(rows) - size, whitened @ mixing
            last = np.eye(len(rows), size, -given)
            M = solve_triangular(L, last, lower=True, trans=1, check_finite=False)
            u = M @ e[given:]
            e[given:] /= 2
            halfway = blas.dtrsm(1.0, L, e, lower=1, trans_a=1)  # a + u/2
            W = blas.dsyrk(self._weight, M, lower=1)
            W = blas.dsyr2k(-self._weight, u, halfway, 1.0, W, lower=1, overwrite_c=1)
            by_nugget[rows] += W.diagonal()
            by_z[rows] += 2 * self._weight / np.sqrt(self.sigma2) * u[:, 0]
            for name, slope in backward(W.T)[0].items():
                slopes[name] = slopes.get(name, 0) + slope
        return Derivatives(slopes, by_nugget, by_z, self._count - self._rss / self.sigma2)

    def _factorised(self, rows: Indices, size: int) -> _Factor:
        system = self.system
        R, backward = system.covariance.matrix(system.values, system.runs.unit[rows])
        L = cholesky(R, nugget_of(system, rows))[0]
        whitened = blas.dtrsm(1.0, L, np.c_[system.F[rows], system.z[rows]], lower=1)
        return _Factor(rows, size, L, whitened, backward)


def nugget_of(system: System, rows: Indices) -> Array | float:
    return system.nugget[rows] if isinstance(system.nugget, np.ndarray) else system.nugget
