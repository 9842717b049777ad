"""The correlation between points of the unit cube. One covariance may be built on another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.compiled.exponential import exponentiate
from krigbench.gp.component import (
    AlikePrior,
    Component,
    NormalPrior,
    Parameter,
    Slopes,
    StudentPrior,
    Values,
)
from krigbench.gp.covariances import crossing, derivatives, pairwise
from krigbench.gp.covariances.derivatives import Adjoint, Joint, Sites
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, NoFormula, Traced, traced

# W -> the derivatives of Σ W∘R by the parameters, and by the points if those were asked for
Backward = Callable[[Array], tuple[Slopes, Array | None]]

_TYPICAL_SUM = 2.0  # of θ: typical runs then correlate by about 0.7


def _inputs_matter_alike(log_theta: Array) -> tuple[float, Array]:
    d = len(log_theta)
    spread, by_spread = AlikePrior(1.0)(log_theta)
    level, by_level = NormalPrior(np.log(_TYPICAL_SUM / d), 2.0)(log_theta.sum(keepdims=True) / d)
    return spread + level, by_spread + by_level / d


THETA = Parameter(
    "theta", (1e-8, 200), (0.02, 20), per_input=True, logarithmic=True, caution=_inputs_matter_alike
)


class Compiled(NamedTuple):
    """(product + additive part) of warped inputs, or a product of points that are placed anew."""

    product: Kernel
    additive: Kernel | None = None
    warp: Any = None
    placing: Callable[[Values, Array], tuple[Array, Array, Backward]] | None = None


class Covariance(Component, ABC):
    """A correlation with 1 on its diagonal. Its parameters include `THETA`."""

    kernel: Kernel | None  # the one whose θ the model reports

    def __init_subclass__(cls) -> None:
        """A subclass with a formula of its own must not inherit the shortcuts of another."""
        for name in ("joint", "slope_formula", "compiled"):
            if {"matrix", "cross"} & vars(cls).keys() and name not in vars(cls):
                setattr(cls, name, getattr(Covariance, name))

    @abstractmethod
    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        """R's upper triangle (see `pairwise`). `backward` may be called once, and spoils R."""

    @abstractmethod
    def cross(self, values: Values, T: Array, U: Array) -> Array:
        """r, shape (m, n)."""

    @abstractmethod
    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        """Σᵢ weightedᵢ ∂rᵢ/∂t, shape (m, d)."""

    def relative_cross(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        """r ÷ factor, and a factor for each row that keeps it from underflowing far away."""
        return self.cross(values, T, U), np.ones(len(T))

    def relative_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        """`cross_gradient` ÷ those factors."""
        return self.cross_gradient(values, T, U, weighted)

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        """Optional, for export: r at the one point t, which is a `Formula`."""
        raise NoFormula(f"the covariance {type(self).__name__}")

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        """Of values and derivatives, to fit gradients. By default from central differences.

        `a` either has no derivatives, or is `b`.
        """
        (A, left), (B, right) = a.stencil, b.stencil
        shape = (left.shape[1], len(a.points), right.shape[1], len(b.points))
        factors = a.factors[:, :, None, None] * b.factors
        R = self.cross(values, A, B).reshape(shape)
        K = factors * np.einsum("ip,pmqn,jq->imjn", left, R, right, optimize=True)

        def backward(W: Array) -> Adjoint:
            by_R = np.einsum("ip,imjn,jq->pmqn", left, W * factors, right, optimize=True)
            by_R, by_log_slopes = by_R.reshape(len(A), len(B)), np.zeros(a.points.shape)
            by_log_slopes[:, a.by] = np.einsum("iajb,iajb->ai", W[1:], K[1:])
            by_points = self.cross_gradient(values, A, B, by_R).reshape(-1, *a.points.shape)
            slopes = self.matrix(values, A)[1](np.triu(by_R))[0] if len(a.by) else {}
            halves = {name: slope / 2 for name, slope in slopes.items()}
            return Adjoint(halves, by_points.sum(axis=0), by_log_slopes)

        return K, backward

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        """For export with gradients: for each run i, Σⱼ weightsᵢⱼ·∂rᵢ/∂Uᵢⱼ."""
        steps = derivatives.STEP * np.eye(U.shape[1])
        return sum(
            (self.formula(values, t, U + step) - self.formula(values, t, U - step))
            * Formula.of(column / (2 * derivatives.STEP), "slope_weights")
            for step, column in zip(steps, weights.T, strict=True)
            if column.any()
        )

    def compiled(self) -> Compiled | None:
        """Its parts, if it has the form that the machine code knows."""
        return None

    def plainer(self, kernel: Kernel | None = None) -> "Covariance":
        """Without an additive part, and with another kernel if one is given."""
        base = getattr(self, "base", None)
        return replace(self, base=base.plainer(kernel)) if base else self  # type: ignore[type-var]

    def variance_unit(self, values: Values) -> float:
        """What σ² is multiplied by when it is reported."""
        return 1.0


@dataclass(frozen=True)
class Product(Covariance):
    """R = Πⱼ ψ(θⱼ, hⱼ)."""

    kernel: Kernel
    parameters = (THETA,)

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        R, product_backward = pairwise.product(self.kernel, values["theta"], U - 0.5, by_point)

        def backward(W: Array) -> tuple[Slopes, Array | None]:
            by_theta, by_points = product_backward(W)
            return {"theta": by_theta}, by_points

        return R, backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        kernel, theta = self.kernel, values["theta"]
        if kernel.exponential and kernel.power == 2:
            return exponentiate(self._logs(theta, T, U))
        if kernel.radial:
            return crossing.correlation(kernel, np.maximum(_squared(theta, T, U), 0))
        return crossing.multiplied(kernel, theta, T, U)

    def relative_cross(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        logs = self._logs(values["theta"], T, U)
        nearest = np.nan_to_num(logs.max(axis=1), neginf=0.0)
        logs -= nearest[:, None]
        return exponentiate(logs), np.exp(nearest)

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        return self._log_gradient(values["theta"], T, U, weighted * self.cross(values, T, U))

    def relative_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        r = self.relative_cross(values, T, U)[0]
        return self._log_gradient(values["theta"], T, U, weighted * r)

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        logs = _log_formula(self.kernel, values["theta"], t, U, self.kernel.radial)
        return np.exp(logs if self.kernel.radial else logs.sum())

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        return derivatives.product(self.kernel, values["theta"], a, b)

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        s, change = derivatives.moved(values["theta"], t, U, weights)
        if self.kernel.radial:
            return self.formula(values, t, U) * self.kernel.log_slope(s.sum()) * change.sum()
        return self.formula(values, t, U) * (self.kernel.log_slope(s) * change).sum()

    def compiled(self) -> Compiled:
        return Compiled(self.kernel)

    def plainer(self, kernel: Kernel | None = None) -> Covariance:
        return Product(kernel) if kernel else self

    def _log_gradient(self, theta: Array, T: Array, U: Array, weighted: Array) -> Array:
        kernel, gradient = self.kernel, np.empty(T.shape)
        radii = np.maximum(_squared(theta, T, U), 0) if kernel.radial else None
        for j, (h, s) in enumerate(_gaps(kernel, theta, T, U)):
            by_s = weighted * kernel.log_slope(s if radii is None else radii)
            gradient[:, j] = theta[j] * (by_s * kernel.distance_slope(h)).sum(axis=1)
        return gradient

    def _logs(self, theta: Array, T: Array, U: Array) -> Array:
        if self.kernel.exponential and self.kernel.power == 2:
            return _squared(theta, T, U, -1.0)
        if self.kernel.radial:
            return self.kernel.log_correlation(np.maximum(_squared(theta, T, U), 0))
        total = np.zeros((len(T), len(U)))
        for _, s in _gaps(self.kernel, theta, T, U):
            total += self.kernel.log_correlation(s)
        return total


_WEIGHT = Parameter(
    "additive_weight",
    (1e-8, 1e6),
    (0.03, 3),
    per_input=True,
    logarithmic=True,
    caution=AlikePrior(2.0),
)
_PHI = Parameter(
    "additive_theta",
    (1e-3, 200),
    (0.5, 8),
    per_input=True,
    logarithmic=True,
    prior=StudentPrior(1.5),
)


@dataclass(frozen=True)
class Additive(Covariance):
    """R = (base + Σⱼ wⱼ ψ(φⱼ, hⱼ)) / (1 + Σⱼ wⱼ)."""

    base: Covariance
    kernel: Kernel

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.base.parameters, _WEIGHT, _PHI

    def start(self, simpler: Values) -> Values:
        """An input that mattered little in the product starts with a light, smooth part."""
        theta = simpler["theta"]
        own = {_WEIGHT.name: theta.clip(1e-2, 1), _PHI.name: np.maximum(theta, 1)}
        return {**self.base.start(simpler), **own}

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        weight, phi = values[_WEIGHT.name], values[_PHI.name]
        total = 1 + weight.sum()
        base, base_backward = self.base.matrix(values, U, by_point)
        R, own_backward = pairwise.additive(self.kernel, phi, weight, U - 0.5, by_point)
        R += base
        R /= total

        def backward(W: Array) -> tuple[Slopes, Array | None]:
            slopes, by_points = base_backward(W)
            slopes[_PHI.name], more_by_points, by_weight = own_backward(W)
            slopes[_WEIGHT.name] = by_weight - (2 * np.vdot(W, R) - np.trace(W)) * weight
            if by_points is not None and more_by_points is not None:
                by_points = (by_points + more_by_points) / total
            return {name: slope / total for name, slope in slopes.items()}, by_points

        return R, backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        weight, r = values[_WEIGHT.name], self.base.cross(values, T, U)
        r += crossing.added(self.kernel, values[_PHI.name], weight, T, U)
        r /= 1 + weight.sum()
        return r

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        weight, phi, kernel = values[_WEIGHT.name], values[_PHI.name], self.kernel
        gradient = self.base.cross_gradient(values, T, U, weighted)
        for j, (h, s) in enumerate(_gaps(kernel, phi, T, U)):
            by_s = weighted * np.exp(kernel.log_correlation(s)) * kernel.log_slope(s)
            gradient[:, j] += weight[j] * phi[j] * (by_s * kernel.distance_slope(h)).sum(axis=1)
        return gradient / (1 + weight.sum())

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        weight, logs = values[_WEIGHT.name], _log_formula(self.kernel, values[_PHI.name], t, U)
        own = (Formula.of(weight, "share") * np.exp(logs)).sum()
        return (self.base.formula(values, t, U) + own) / (1 + weight.sum())

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        return derivatives.additive(self.kernel, values, a, b, self.base.joint(values, a, b))

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        shares, kernel = values[_WEIGHT.name], self.kernel
        s, change = derivatives.moved(values[_PHI.name], t, U, weights)
        own = (shares * np.exp(kernel.log_correlation(s)) * kernel.log_slope(s) * change).sum()
        return (self.base.slope_formula(values, t, U, weights) + own) / (1 + shares.sum())

    def compiled(self) -> Compiled | None:
        inner = self.base.compiled()
        return inner._replace(additive=self.kernel) if inner and not any(inner[1:]) else None

    def plainer(self, kernel: Kernel | None = None) -> Covariance:
        return self.base.plainer(kernel)


def _log_formula(kernel: Kernel, theta: Array, t: Traced, U: Array, radial: bool = False) -> Traced:
    """log ψ for each run and input, or if `radial` for each run."""
    part = f"the kernel {type(kernel).__name__}"
    s = Formula.of(theta, "theta") * traced(part, kernel.distance, t - Formula.of(U, "runs"))
    return traced(part, kernel.log_correlation, s.sum() if radial else s)


def _gaps(kernel: Kernel, theta: Array, T: Array, U: Array) -> Iterator[tuple[Array, Array]]:
    """Each input's differences h and scaled distances s."""
    for j in range(len(theta)):
        h = T[:, j, None] - U[:, j]
        yield h, theta[j] * kernel.distance(h)


def _squared(theta: Array, T: Array, U: Array, scale: float = 1.0) -> Array:
    root = np.sqrt(theta)
    return pairwise.squared_distances((T - 0.5) * root, (U - 0.5) * root, scale)
