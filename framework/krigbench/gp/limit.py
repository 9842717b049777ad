"""Limit kriging (Joseph, 2006): the residual is a weighted average, not pulled to the mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.gp.gls import invert_from_factor
from krigbench.gp.process import Process


def reciprocal(denominator: Array) -> Array:
    """1/(rᵀR⁻¹1), or 0 where a compact kernel gives r = 0: the prediction is then the trend."""
    usable = np.abs(denominator) > 1e-290
    return np.divide(1, denominator, out=np.zeros_like(denominator), where=usable)


@dataclass(frozen=True, eq=False)
class LimitProcess(Process):
    """ŷ(x) = f(x)ᵀβ + r(x)ᵀR⁻¹(y − Fβ) / r(x)ᵀR⁻¹1. The constant of the trend cancels."""

    @cached_property
    def unit_weights(self) -> Array:
        """R⁻¹1."""
        return self.gls.unwhiten(self.gls.whiten(np.ones((len(self.z), 1))))[:, 0]

    def _correlations(self, U: Array) -> tuple[Array, Array]:
        return self.correlation.cross(U, self.runs.unit, relative=True)

    def _mean(self, f: Array, r: Array) -> Array:
        return f @ self.gls.beta + (r @ self.gls.alpha) * reciprocal(r @ self.unit_weights)

    def _mean_by_r(self, r: Array) -> Array:
        stretch = reciprocal(r @ self.unit_weights)[:, None]
        return stretch * (
            self.gls.alpha - stretch * np.outer(r @ self.gls.alpha, self.unit_weights)
        )

    def _error_parts(self, f: Array, r: Array, factor: Array) -> tuple[Array, Array]:
        """Any weights c give the MSPE σ²(1 − rᵀR⁻¹r + ‖Lᵀc − L⁻¹r‖²)."""
        whitened = self.gls.whiten(r.T)
        weights = whitened * reciprocal(r @ self.unit_weights)
        weights += self.gls.Q @ self._trend_error(f, weights)
        explained = whitened * factor
        return explained, weights - explained

    @cached_property
    def latent_loo(self) -> tuple[Array, Array]:
        """Each error is a linear map of y, and its variance follows from the same map."""
        fit, blup_errors = self.gls, super().latent_loo[0]
        error_map = self._loo_weights()
        error_map *= -1
        np.fill_diagonal(error_map, 1)
        # Without run i, β moves by (FᵀR⁻¹F)⁻¹FᵀR⁻¹ times that run's BLUP error.
        to_beta = fit.solve_trend(fit.trend_directions.T)
        leftover = error_map @ self.F
        leverage = (leftover * to_beta.T).sum(axis=1)
        estimable = np.isfinite(blup_errors)
        share = np.divide(leverage, fit.precision, out=np.zeros(len(leverage)), where=estimable)
        error_map -= leftover @ to_beta
        if share.any():
            projection = self._inverse() - fit.trend_directions @ fit.trend_directions.T
            projection *= share[:, None]
            error_map += projection
        errors = np.where(estimable, error_map @ self.z, np.inf)
        whitened = blas.dtrmm(1.0, fit.factor, error_map.T, lower=1, trans_a=1, overwrite_b=1)
        return errors, self.sigma2 * np.einsum("ki,ki->i", whitened, whitened)

    def _inverse(self) -> Array:
        inverse = invert_from_factor(self.gls.factor.copy(order="F"))
        inverse += np.tril(inverse, -1).T
        return inverse.T

    def _loo_weights(self) -> Array:
        """Row i: the limit weights of the other runs at run i, which are ∝ row i of R⁻¹."""
        U, inverse = self.runs.unit, self._inverse()
        weights = inverse.copy()
        np.fill_diagonal(weights, 0)
        for i in np.flatnonzero(np.abs(weights).max(axis=1) < 1e-200):
            others = np.arange(len(U)) != i  # run i is so isolated that its row underflowed
            r = self.correlation.cross(U[[i]], U[others], relative=True)[0]
            weights[i] = np.insert(r[0], i, 0) @ inverse
            weights[i, i] = 0
        weights *= reciprocal(weights.sum(axis=1))[:, None]
        return weights
