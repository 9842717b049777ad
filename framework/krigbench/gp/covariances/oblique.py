"""A covariance with learnt directions, for a response that varies along an oblique one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.component import NormalPrior, Parameter, Slopes, Values
from krigbench.gp.covariances.covariance import THETA, Backward, Compiled, Covariance, Product
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, Traced

_LOADINGS, _ACROSS = "directions", "across"
_TYPICAL_ACROSS = 0.3
_SECOND = 0.5  # the first guess of a further direction's size, beside the first's


@dataclass(frozen=True)
class Oblique(Covariance):
    """ψ(c·‖a − a′‖² + ‖Gᵀ(a − a′)‖²), where a = √θ·(u − ½).

    G has a column for each direction, under a unit normal prior. c is what is left across them.
    """

    kernel: Kernel
    guess: tuple[tuple[float, ...], ...]  # of each direction, on the unit cube

    @classmethod
    def of(cls, kernel: Kernel, U: Array, y: Array, count: int) -> "Oblique":
        """From the least-squares slope, and then the axes along which the rest curves most."""
        U, z = U - U.mean(axis=0), np.argsort(np.argsort(y)) / len(y) - 0.5
        z = z if len(np.unique(y)) == len(y) else (y - y.mean()) / np.ptp(y)
        slope = np.linalg.solve(U.T @ U + 0.1 * np.eye(U.shape[1]), U.T @ z)
        sizes, axes = np.linalg.eigh(U.T * (z - z.mean() - U @ slope) @ U)
        guess = [slope, *axes.T[np.argsort(-np.abs(sizes))]][:count]
        return cls(kernel, tuple(tuple(each.tolist()) for each in guess))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        first, prior = self._scaled(np.ones(1)), NormalPrior(np.log(_TYPICAL_ACROSS), 2.0)
        likely, unit = (first - 0.3, first + 0.3), NormalPrior(0, 1)
        return (
            THETA,
            Parameter(_LOADINGS, (-8, 8), likely, size=len(first), prior=unit),
            Parameter(_ACROSS, (1e-6, 10), (0.1, 1), logarithmic=True, prior=prior),
        )

    def start(self, simpler: Values) -> Values:
        theta = simpler["theta"]
        by_column = theta if len(theta) == len(self.guess[0]) else np.ones(1)
        return {_LOADINGS: self._scaled(np.maximum(by_column, 0.01 * by_column.max()) ** 0.5)}

    def directions(self, values: Values) -> Array:
        """On the unit cube, a row for each."""
        return values[_LOADINGS].reshape(len(self.guess), -1) * self._root(values)

    def placed(self, values: Values, U: Array) -> tuple[Array, Array, Backward]:
        """The points (a, Gᵀa), their θ, and what takes derivatives by those points back."""
        root, G = self._root(values), values[_LOADINGS].reshape(len(self.guess), -1)
        a, d = (U - 0.5) * root, U.shape[1]

        def backward(by_placed: Array) -> tuple[Slopes, Array]:
            by_a = by_placed[:, :d] + by_placed[:, d:] @ G
            slopes = {
                "theta": np.vecdot(by_a.T, a.T) / self.kernel.power,
                _LOADINGS: (by_placed[:, d:].T @ a).ravel(),
                _ACROSS: np.array([np.vdot(by_placed[:, :d], a) / self.kernel.power]),
            }
            return slopes, by_a * root

        return np.concatenate([a, a @ G.T], axis=1), self._rates(values), backward

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        Z, rates, back = self.placed(values, U)
        R, backward = self._product.matrix({"theta": rates}, Z + 0.5, by_point=True)
        return R, lambda W: back(backward(W)[1])  # type: ignore[arg-type]

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        return self._product.cross(*self._both(values, T, U))

    def relative_cross(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        return self._product.relative_cross(*self._both(values, T, U))

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        by_placed = self._product.cross_gradient(*self._both(values, T, U), weighted)
        return by_placed @ self._projection(values).T

    def relative_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        by_placed = self._product.relative_gradient(*self._both(values, T, U), weighted)
        return by_placed @ self._projection(values).T

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        rates, placed, runs = self._both(values, t, U)
        return self._product.formula(rates, Formula.of(placed, "placed"), runs)

    def compiled(self) -> Compiled:
        return Compiled(self.kernel, placing=self.placed)

    def plainer(self, kernel: Kernel | None = None) -> Covariance:
        return replace(self, kernel=kernel or self.kernel)

    @property
    def _product(self) -> Product:
        return Product(self.kernel)

    def _root(self, values: Values) -> Array:
        return values["theta"] ** (1 / self.kernel.power)

    def _rates(self, values: Values) -> Array:
        rates = np.ones(len(self.guess[0]) + len(self.guess))
        rates[: -len(self.guess)] = values[_ACROSS]
        return rates

    def _projection(self, values: Values) -> Array:
        return np.hstack([np.diag(self._root(values)), self.directions(values).T])

    def _both(self, values: Values, T: Array, U: Array) -> tuple[Values, Array, Array]:
        projection = self._projection(values)
        points, runs = ((V - 0.5) @ projection + 0.5 for V in (T, U))
        return {"theta": self._rates(values)}, points, runs

    def _scaled(self, root: Array) -> Array:
        """Loadings along the guess, of the size that the prior expects."""
        G = np.array(self.guess) / root
        G /= np.sqrt((G**2).mean(axis=1, keepdims=True)) + 1e-300
        G[1:] *= _SECOND
        return G.clip(-3, 3).ravel()
