"""Limit kriging (Joseph, 2006): the residual is a weighted average, not pulled to the mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.gp.formula import Traced
from krigbench.gp.solvers.dense import Dense, DenseSolution
from krigbench.gp.solvers.formulas import dense_formulas
from krigbench.gp.solvers.gls import invert_from_factor
from krigbench.gp.solvers.solver import Solution, System


def reciprocal(denominator: Array) -> Array:
    """1/(rᵀR⁻¹1), or 0 where a compact kernel gives r = 0: the prediction is then the trend."""
    usable = np.abs(denominator) > 1e-290
    return np.divide(1, denominator, out=np.zeros_like(denominator), where=usable)


class LimitSolution(DenseSolution):
    """ŷ(x) = f(x)ᵀβ + r(x)ᵀR⁻¹(y − Fβ) / r(x)ᵀR⁻¹1. The constant of the trend cancels."""

    @cached_property
    def unit_weights(self) -> Array:
        """R⁻¹1."""
        return self.unwhiten(self.whiten(np.ones((len(self.alpha), 1))))[:, 0]

    def residual_gradient(self, U: Array) -> Array:
        system, r = self.system, self._correlations(U)[0]
        stretch = reciprocal(r @ self.unit_weights)[:, None]
        by_r = stretch * (self.alpha - stretch * np.outer(r @ self.alpha, self.unit_weights))
        return system.covariance.relative_gradient(system.values, U, system.runs.unit, by_r)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each error is a linear map of y, and its variance follows from the same map."""
        estimable = np.isfinite(super().leave_one_out()[0])
        error_map = self._loo_weights()
        error_map *= -1
        np.fill_diagonal(error_map, 1)
        # Without run i, β moves by (FᵀR⁻¹F)⁻¹FᵀR⁻¹ times that run's BLUP error.
        to_beta = self.solve_trend(self.trend_directions.T)
        leftover = error_map @ self.system.F
        leverage = (leftover * to_beta.T).sum(axis=1)
        share = np.divide(leverage, self.precision, out=np.zeros(len(leverage)), where=estimable)
        error_map -= leftover @ to_beta
        if share.any():
            projection = self._inverse() - self.trend_directions @ self.trend_directions.T
            projection *= share[:, None]
            error_map += projection
        errors = np.where(estimable, error_map @ self.system.z, np.inf)
        whitened = blas.dtrmm(1.0, self.factor, error_map.T, lower=1, trans_a=1, overwrite_b=1)
        return errors, np.einsum("ki,ki->i", whitened, whitened)

    leave_out = Solution.leave_out  # the dense formula is another predictor's

    def formulas(self, u: Traced, f: Traced) -> tuple[Traced, Traced]:
        return dense_formulas(self, self.system, self.jitter, u, f, self.unit_weights)

    def _correlations(self, U: Array) -> tuple[Array, Array]:
        system = self.system
        return system.covariance.relative_cross(system.values, U, system.runs.unit)

    def _mean(self, f: Array, r: Array) -> Array:
        return f @ self.beta + (r @ self.alpha) * reciprocal(r @ self.unit_weights)

    def _error_parts(self, f: Array, r: Array, factor: Array) -> tuple[Array, Array]:
        """Any weights c give the MSPE σ²(1 − rᵀR⁻¹r + ‖Lᵀc − L⁻¹r‖²)."""
        whitened = self.whiten(r.T)
        weights = whitened * reciprocal(r @ self.unit_weights)
        weights += self.Q @ self._trend_error(f, weights)
        explained = whitened * factor
        return explained, weights - explained

    def _inverse(self) -> Array:
        inverse = invert_from_factor(self.factor.copy(order="F"))
        inverse += np.tril(inverse, -1).T
        return inverse.T

    def _loo_weights(self) -> Array:
        """Row i: the limit weights of the other runs at run i, which are ∝ row i of R⁻¹."""
        system, inverse = self.system, self._inverse()
        U, weights = system.runs.unit, inverse.copy()
        np.fill_diagonal(weights, 0)
        for i in np.flatnonzero(np.abs(weights).max(axis=1) < 1e-200):
            others = np.arange(len(U)) != i  # run i is so isolated that its row underflowed
            r = system.covariance.relative_cross(system.values, U[[i]], U[others])[0]
            weights[i] = np.insert(r[0], i, 0) @ inverse
            weights[i, i] = 0
        weights *= reciprocal(weights.sum(axis=1))[:, None]
        return weights


@dataclass(frozen=True)
class Limit(Dense):
    """The dense solver's likelihood, with the limit predictor."""

    compiled = True

    def solve(self, system: System, scratch: dict[str, object] | None = None) -> LimitSolution:
        return LimitSolution(system, scratch)
