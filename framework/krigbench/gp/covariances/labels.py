"""Covariances for inputs that are labels. `groups` lists each input's columns of the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from krigbench.data.arrays import Array, Indices
from krigbench.gp.component import NormalPrior, Parameter, Slopes, Values
from krigbench.gp.covariances.covariance import Backward, Covariance
from krigbench.gp.covariances.derivatives import Adjoint, Joint, Sites
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, Traced

_POSITIONS = "label_position"
_CLOSER = 10  # in squared distance: two typical positions, against two exchangeable labels
_MARGIN = 0.1  # first positions keep this far from the ends, where the logistic is flat


@dataclass(frozen=True)
class _ByInput(Covariance):
    """Its base has a parameter for each input, where it would have one for each column."""

    base: Covariance
    groups: tuple[tuple[int, ...], ...]

    @property
    def kernel(self) -> Kernel | None:  # type: ignore[override]
        return self.base.kernel

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        size = len(self.groups)
        return tuple(replace(p, size=size) if p.per_input else p for p in self.base.parameters)

    def start(self, simpler: Values) -> Values:
        return self.base.start(simpler)

    def variance_unit(self, values: Values) -> float:
        return self.base.variance_unit(values)

    @cached_property
    def _inputs(self) -> Indices:
        """Each column's input."""
        return np.array([j for j, group in enumerate(self.groups) for _ in group])


@dataclass(frozen=True)
class Exchangeable(_ByInput):
    """Any two labels of an input are equally far apart: its columns share their parameters."""

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        R, base_backward = self.base.matrix(self._shared(values), U, by_point)

        def backward(W: Array) -> tuple[Slopes, Array | None]:
            slopes, by_points = base_backward(W)
            return self._summed(slopes), by_points

        return R, backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        return self.base.cross(self._shared(values), T, U)

    def relative_cross(self, values: Values, T: Array, U: Array) -> tuple[Array, Array]:
        return self.base.relative_cross(self._shared(values), T, U)

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        return self.base.cross_gradient(self._shared(values), T, U, weighted)

    def relative_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        return self.base.relative_gradient(self._shared(values), T, U, weighted)

    def variance_unit(self, values: Values) -> float:
        return self.base.variance_unit(self._shared(values))

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        return self.base.formula(self._shared(values), t, U)

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        K, base_backward = self.base.joint(self._shared(values), a, b)

        def backward(W: Array) -> Adjoint:
            found = base_backward(W)
            return found._replace(by_parameters=self._summed(found.by_parameters))

        return K, backward

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        return self.base.slope_formula(self._shared(values), t, U, weights)

    def _summed(self, slopes: Slopes) -> Slopes:
        shared = slopes.keys() & self._names
        return slopes | {k: np.bincount(self._inputs, slopes[k]).astype(float) for k in shared}

    @cached_property
    def _names(self) -> list[str]:
        return [parameter.name for parameter in self.base.parameters if parameter.per_input]

    def _shared(self, values: Values) -> Values:
        return {**values, **{name: values[name][self._inputs] for name in self._names}}


@dataclass(frozen=True)
class Latent(_ByInput):
    """Each label has an estimated position in (0, 1), where it acts as a number would.

    This is the latent variable of Zhang, Tao, Chen and Apley (2020), in one dimension.
    """

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        size, prior = int(self._labelled.sum()), NormalPrior(0, 2.0)
        return *super().parameters, Parameter(_POSITIONS, (-6, 6), (-2, 2), size=size, prior=prior)

    def placed(self, values: Values, U: Array, predict: Callable[[Array], Array]) -> Values:
        """From an exchangeable model's values, with the labels in the order of its predictions."""
        positions = []
        for group in (list(group) for group in self.groups if len(group) > 1):
            means, points = [], U.copy()
            for label in np.eye(len(group)):
                points[:, group] = label
                means.append(predict(points).mean())
            # Half by rank, lest two labels start on top of each other.
            by_value = (means - np.min(means)) / (np.ptp(means) or 1)
            by_rank = np.argsort(np.argsort(means)) / (len(group) - 1)
            positions.append(_MARGIN + (1 - 2 * _MARGIN) * (by_value + by_rank) / 2)
        theta = values["theta"] * [_CLOSER if len(group) > 1 else 1 for group in self.groups]
        return {**values, "theta": theta, _POSITIONS: logit(np.concatenate(positions))}

    def projection(self, values: Values) -> Array:
        """The matrix that maps unit points to the base's, shape (columns, inputs)."""
        weights = np.ones(len(self._inputs))
        weights[self._labelled] = expit(values[_POSITIONS])
        return self._membership * weights[:, None]

    def matrix(self, values: Values, U: Array, by_point: bool = False) -> tuple[Array, Backward]:
        projection = self.projection(values)
        R, base_backward = self.base.matrix(values, U @ projection, by_point=True)

        def backward(W: Array) -> tuple[Slopes, Array | None]:
            slopes, by_projected = base_backward(W)
            assert by_projected is not None
            slopes[_POSITIONS] = self._by_positions(values, U, by_projected)
            return slopes, by_projected @ projection.T if by_point else None

        return R, backward

    def cross(self, values: Values, T: Array, U: Array) -> Array:
        projection = self.projection(values)
        return self.base.cross(values, T @ projection, U @ projection)

    def cross_gradient(self, values: Values, T: Array, U: Array, weighted: Array) -> Array:
        projection = self.projection(values)
        by_projected = self.base.cross_gradient(values, T @ projection, U @ projection, weighted)
        return by_projected @ projection.T

    def formula(self, values: Values, t: Traced, U: Array) -> Traced:
        projection = self.projection(values)
        placed = Formula.of(t @ projection, "placed")
        return self.base.formula(values, placed, U @ projection)

    def joint(self, values: Values, a: Sites, b: Sites) -> Joint:
        projection, first = self.projection(values), [group[0] for group in self.groups]
        placed = (
            Sites(U @ projection, self._inputs[by], rates[:, first]) for U, by, rates in (a, b)
        )
        K, base_backward = self.base.joint(values, *placed)

        def backward(W: Array) -> Adjoint:
            slopes, by_projected, by_log_slopes = base_backward(W)
            slopes[_POSITIONS] = self._by_positions(values, a.points, by_projected)
            return Adjoint(slopes, by_projected @ projection.T, by_log_slopes[:, self._inputs])

        return K, backward

    def slope_formula(self, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
        projection = self.projection(values)
        placed = Formula.of(t @ projection, "placed")
        return self.base.slope_formula(values, placed, U @ projection, weights @ projection)

    def _by_positions(self, values: Values, U: Array, by_projected: Array) -> Array:
        position = expit(values[_POSITIONS])
        by_position = (U * by_projected[:, self._inputs]).sum(axis=0)[self._labelled]
        return by_position * position * (1 - position)

    @cached_property
    def _labelled(self) -> np.ndarray:
        return np.array([len(group) > 1 for group in self.groups for _ in group])

    @cached_property
    def _membership(self) -> Array:
        return np.eye(len(self.groups))[self._inputs]
