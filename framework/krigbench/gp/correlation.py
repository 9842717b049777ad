"""The correlation between points of the unit cube, at given parameter values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array
from krigbench.gp import pairwise, warp
from krigbench.gp.kernel import Kernel

# W -> the derivatives of Σ W∘R by each parameter (by its logarithm, for a positive one)
Backward = Callable[[Array], dict[str, Array]]


@dataclass(frozen=True, eq=False)
class Correlation:
    """R = (Πⱼ ψ(θⱼ, hⱼ) + Σⱼ wⱼ ψ(φⱼ, hⱼ)) / (1 + Σⱼ wⱼ), on inputs that may be warped."""

    kernel: Kernel
    theta: Array
    warp: Array | None = None
    additive_weight: Array | None = None  # w
    additive_theta: Array | None = None  # φ

    def matrix(self, U: Array) -> tuple[Array, Backward]:
        """R's upper triangle (see `pairwise`). `backward` may be called once, and spoils R."""
        Z = U - 0.5 if self.warp is None else warp.warp_runs(U, self.warp)
        warped = self.warp is not None
        R, product_backward = pairwise.product(self.kernel, self.theta, Z, warped)
        total = self._total
        if self.additive_weight is not None and self.additive_theta is not None:
            summed, additive_backward = pairwise.additive(
                self.kernel, self.additive_theta, self.additive_weight, Z, warped
            )
            summed += R
            R = np.divide(summed, total, out=summed)

        def backward(W: Array) -> dict[str, Array]:
            by_theta, by_point = product_backward(W)
            found = {"theta": by_theta / total}
            if self.additive_weight is not None:
                by_phi, more_by_point, by_weight = additive_backward(W)
                inner = 2 * np.einsum("ik,ik->", W, R) - np.trace(W)
                found["additive_theta"] = by_phi / total
                found["additive_weight"] = (by_weight - inner * self.additive_weight) / total
                if by_point is not None and more_by_point is not None:
                    by_point += more_by_point
            if self.warp is not None and by_point is not None:
                found["warp"] = (by_point * warp.sensitivity(U, self.warp, Z)).sum(axis=0) / total
            return found

        return R, backward

    def cross(self, T: Array, U: Array, relative: bool = False) -> tuple[Array, Array]:
        """r as (m, n) values and (m,) factors: r = values·factor.

        The factors are 1 unless `relative`. Then each row's largest value is 1, so that ratios
        survive far from the data, where r itself underflows.
        """
        A, B = self._points(T), self._points(U)
        values, factor = self._log_product(A, B), np.ones(len(T))
        if relative and self.additive_weight is None:
            nearest = np.nan_to_num(values.max(axis=1), neginf=0.0)
            values -= nearest[:, None]
            factor = np.exp(nearest)
        np.exp(values, out=values)
        if self.additive_weight is not None and self.additive_theta is not None:
            for j, (_, s) in enumerate(self._gaps(A, B, self.additive_theta)):
                values += self.additive_weight[j] * np.exp(self.kernel.log_correlation(s))
            values /= self._total
        return values, factor

    def cross_gradient(self, T: Array, U: Array, values: Array, weights: Array) -> Array:
        """Σᵢ weightsᵢ ∂rᵢ/∂t, shape (m, d), on the scale of the `values` that `cross` gave."""
        A, B, kernel = self._points(T), self._points(U), self.kernel
        gradient = np.zeros(T.shape)
        if self.additive_weight is not None and self.additive_theta is not None:
            values = np.exp(self._log_product(A, B))
            for j, (h, s) in enumerate(self._gaps(A, B, self.additive_theta)):
                by_s = weights * np.exp(kernel.log_correlation(s)) * kernel.log_slope(s)
                gradient[:, j] = (by_s * kernel.distance_slope(h)).sum(axis=1)
            gradient *= self.additive_weight * self.additive_theta
        weighted = weights * values
        radii = self._radii(A, B) if kernel.radial else None
        for j, (h, s) in enumerate(self._gaps(A, B, self.theta)):
            by_h = (
                weighted
                * kernel.log_slope(s if radii is None else radii)
                * kernel.distance_slope(h)
            )
            gradient[:, j] += self.theta[j] * by_h.sum(axis=1)
        return gradient / self._total * (1 if self.warp is None else warp.slope(T, self.warp))

    @property
    def _total(self) -> float:
        return 1.0 if self.additive_weight is None else 1.0 + self.additive_weight.sum()

    def _points(self, U: Array) -> Array:
        return U - 0.5 if self.warp is None else warp.warp(U, self.warp)

    def _gaps(self, A: Array, B: Array, theta: Array) -> Iterator[tuple[Array, Array]]:
        for j in range(len(theta)):
            h = A[:, j, None] - B[:, j]
            yield h, theta[j] * self.kernel.distance(h)

    def _radii(self, A: Array, B: Array) -> Array:
        root = np.sqrt(self.theta)
        return np.maximum(pairwise.squared_distances(A * root, B * root), 0)

    def _log_product(self, A: Array, B: Array) -> Array:
        if self.kernel.exponential and self.kernel.power == 2:
            root = np.sqrt(self.theta)
            return pairwise.squared_distances(A * root, B * root, -1.0)
        if self.kernel.radial:
            return self.kernel.log_correlation(self._radii(A, B))
        total = np.zeros((len(A), len(B)))
        for _, s in self._gaps(A, B, self.theta):
            total += self.kernel.log_correlation(s)
        return total


@dataclass(frozen=True, eq=False)
class Variogram:
    """The power variogram γ(h) = (Σⱼ θⱼhⱼ² / Σⱼ θⱼ)^(exponent/2), posing as R = 1 − γ/c.

    With an unknown constant in the trend, the predictor, its variance and REML do not depend on
    c. Any c that makes R positive definite on the unit cube lets the same algebra serve.
    """

    exponent: float
    theta: Array

    @property
    def sill(self) -> float:
        """c."""
        return 10 * len(self.theta) / (2 - self.exponent)

    def matrix(self, U: Array) -> tuple[Array, Backward]:
        def backward(W: Array) -> dict[str, Array]:
            share = self.theta / self.theta.sum()
            by_share, _ = pairwise.quadratic_backward(W * self._decay(U, U), U - 0.5, share)
            return {"theta": by_share - share * by_share.sum()}

        return self.cross(U, U)[0], backward

    def cross(self, T: Array, U: Array, relative: bool = False) -> tuple[Array, Array]:
        return 1 - self._squared(T, U) ** (self.exponent / 2) / self.sill, np.ones(len(T))

    def cross_gradient(self, T: Array, U: Array, values: Array, weights: Array) -> Array:
        pull = weights * self._decay(T, U)
        return 2 * self.theta / self.theta.sum() * (pull @ U - T * pull.sum(axis=1)[:, None])

    def _squared(self, T: Array, U: Array) -> Array:
        # Exact differences: a small exponent magnifies the rounding of a matrix product.
        root = np.sqrt(self.theta / self.theta.sum())
        return cdist(T * root, U * root, "sqeuclidean")

    def _decay(self, T: Array, U: Array) -> Array:
        """−dR by the squared distance; zero at distance zero, where there is a cusp."""
        squared = self._squared(T, U)
        np.power(squared, self.exponent / 2 - 1, out=squared, where=squared > 0)
        return squared * (self.exponent / 2 / self.sill)
