"""The power variogram of intrinsic kriging."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array
from krigbench.gp.component import Slopes, Values
from krigbench.gp.covariances import pairwise
from krigbench.gp.covariances.covariance import THETA, Backward, Covariance
from krigbench.gp.formula import Formula, Traced


@dataclass(frozen=True)
class Variogram(Covariance):
    """γ(h) = (Σⱼ θⱼhⱼ² / Σⱼ θⱼ)^(exponent/2), posing as R = 1 − γ/c.

    With an unknown constant in the trend, the predictor, its variance and REML do not depend on
    c. Any c that makes R positive definite on the unit cube lets the same algebra serve.
    """

    exponent: float
    kernel = None
    parameters = (THETA,)

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        def backward(W: Array) -> tuple[Slopes, Array]:
            share = values["theta"] / values["theta"].sum()
            pull = W * self._decay(values, U, U)
            by_share, by_points = pairwise.quadratic_backward(pull, U - 0.5, share)
            return {"theta": by_share - share * by_share.sum()}, by_points

        return self.cross(values, U, U), backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        return 1 - _squared(values["theta"], T, U) ** (self.exponent / 2) / self._sill(values)

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        theta, pull = values["theta"], weighted * self._decay(values, T, U)
        return 2 * theta / theta.sum() * (pull @ U - T * pull.sum(axis=1)[:, None])

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        share = Formula.of(values["theta"] / values["theta"].sum(), "theta")
        squared = (share * (t - Formula.of(U, "runs")) ** 2).sum()
        return 1 - squared ** (self.exponent / 2) / self._sill(values)

    def variance_unit(self, values: Values) -> float:
        """So that γ(h) = σ²·(Σθh²)^(exponent/2)."""
        return 1 / self._sill(values) / values["theta"].sum() ** (self.exponent / 2)

    def _sill(self, values: Values) -> float:
        """c."""
        return 10 * len(values["theta"]) / (2 - self.exponent)

    def _decay(self, values: Values, T: Array, U: Array) -> Array:
        """−dR by the squared distance; zero at distance zero, where there is a cusp."""
        squared = _squared(values["theta"], T, U)
        np.power(squared, self.exponent / 2 - 1, out=squared, where=squared > 0)
        return squared * (self.exponent / 2 / self._sill(values))


def _squared(theta: Array, T: Array, U: Array) -> Array:
    # Exact differences: a small exponent magnifies the rounding of a matrix product.
    root = np.sqrt(theta / theta.sum())
    return cdist(T * root, U * root, "sqeuclidean")
