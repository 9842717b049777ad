"""The contract of a warp plugin, and a covariance on warped inputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.component import Component, Parameter, Slopes, Values
from krigbench.gp.covariances.covariance import Backward, Compiled, Covariance
from krigbench.gp.covariances.derivatives import Adjoint, Joint, Sites
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, Traced, traced

_STEP, _SLOPE_STEP = 1e-6, 1e-4  # of the central differences, and of those of a slope


class Warp(Component, ABC):
    """A rising map of each input. Only `parameters` and `apply` are needed; the rest is speed."""

    @abstractmethod
    def apply(self, values: Values, U: Array) -> Array:
        """The warped points, in a range of about [0, 1]. U may lie outside the unit cube."""

    def apply_to_runs(self, values: Values, U: Array) -> Array:
        """The same for points inside the unit cube."""
        return self.apply(values, U)

    def slope(self, values: Values, U: Array) -> Array:
        """dz/du."""
        return (self.apply(values, U + _STEP) - self.apply(values, U - _STEP)) / (2 * _STEP)

    def motions(self, values: Values, U: Array, Z: Array) -> Slopes:
        """The Jacobian: dZ by each parameter, where Z is the warp of the runs U.

        One input's parameter moves that input alone, so the shape is (n, d) for a parameter that
        is `per_input`, and (size, n, d) for another.
        """
        motions = {}
        for parameter in self.parameters:
            value = values[parameter.name]
            steps = np.ones((1, len(value))) if parameter.per_input else np.eye(len(value))
            changes = []
            for step in _STEP * steps:
                up, down = (
                    value * np.exp(side) if parameter.logarithmic else value + side
                    for side in (step, -step)
                )
                change = self.apply({**values, parameter.name: up}, U)
                change = change - self.apply({**values, parameter.name: down}, U)
                changes.append(change / (2 * _STEP))
            motions[parameter.name] = changes[0] if parameter.per_input else np.array(changes)
        return motions

    def backward(self, values: Values, U: Array, Z: Array, by_point: Array) -> Slopes:
        """The derivatives of Σ by_point∘Z."""
        return {
            name: np.vecdot(by_point.T, dZ.T) if dZ.ndim == 2 else np.tensordot(dZ, by_point)
            for name, dZ in self.motions(values, U, Z).items()
        }


@dataclass(frozen=True)
class Warped(Covariance):
    """R(u, u′) = base(warp(u), warp(u′))."""

    base: Covariance
    warp: Warp

    @property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        return self.base.kernel

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        theta, *others = self.base.parameters
        return theta, *self.warp.parameters, *others

    def start(self, simpler: Values) -> Values:
        return {**self.base.start(simpler), **self.warp.start(simpler)}

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        Z = self.warp.apply_to_runs(values, U)
        R, base_backward = self.base.matrix(values, Z, by_point=True)

        def backward(W: Array) -> tuple[Slopes, Array | None]:
            slopes, by_warped = base_backward(W)
            assert by_warped is not None
            slopes |= self.warp.backward(values, U, Z, by_warped)
            return slopes, by_warped * self.warp.slope(values, U) if by_point else None

        return R, backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        return self.base.cross(values, *self._both(values, T, U))

    def relative_cross(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        return self.base.relative_cross(values, *self._both(values, T, U))

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        by_warped = self.base.cross_gradient(values, *self._both(values, T, U), weighted)
        return by_warped * self.warp.slope(values, T)

    def relative_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        by_warped = self.base.relative_gradient(values, *self._both(values, T, U), weighted)
        return by_warped * self.warp.slope(values, T)

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        z = traced(f"the warp {type(self.warp).__name__}", self.warp.apply, values, t)
        return self.base.formula(values, Formula.of(z, "warped"), self.warp.apply(values, U))

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        warp = self.warp
        warped_a, warped_b = (
            Sites(warp.apply(values, U), by, rates * warp.slope(values, U))
            for U, by, rates in (a, b)
        )
        K, base_backward = self.base.joint(values, warped_a, warped_b)

        def backward(W: Array) -> Adjoint:
            slopes, by_points, by_log_slopes = base_backward(W)
            U, slope = a.points, warped_a.slopes / a.slopes
            if len(a.by):
                slopes |= warp.backward(values, U, warped_a.points, by_points)
                for step in (_SLOPE_STEP, -_SLOPE_STEP):
                    Z, weights = warp.apply(values, U + step), by_log_slopes / slope / (2 * step)
                    for name, change in warp.backward(values, U + step, Z, weights).items():
                        slopes[name] = slopes[name] + change
            return Adjoint(slopes, by_points * slope, by_log_slopes)

        return K, backward

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        z, Z = Formula.of(self.warp.apply(values, t), "warped"), self.warp.apply(values, U)
        return self.base.slope_formula(values, z, Z, weights * self.warp.slope(values, U))

    def compiled(self) -> Compiled | None:
        inner, own = self.base.compiled(), [each.per_input for each in self.warp.parameters]
        simple = own == [True] and type(self.warp).backward is Warp.backward
        return inner._replace(warp=self.warp) if inner and simple and not inner.warp else None

    def variance_unit(self, values: Values) -> float:
        return self.base.variance_unit(values)

    def _both(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        return self.warp.apply(values, T), self.warp.apply(values, U)
