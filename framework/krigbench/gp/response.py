"""The map between y and the standardised response z that the Gaussian process models."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import boxcox, exprel, inv_boxcox

from krigbench.data.arrays import Array
from krigbench.gp import warp

Transform = Literal["none", "log", "boxcox", "shifted_log"]

# Past this multiple of the largest |y|, the inverse grows like a logarithm instead of exploding.
TAMED_BEYOND = 2.0


def spread(values: Array) -> float:
    """The standard deviation, also of values whose squares underflow; 1 for constant ones."""
    size = np.ptp(values)
    return float(size * np.std((values - values[0]) / size)) if size else 1.0


@dataclass(frozen=True)
class Standardised:
    """z = (y − centre)/scale."""

    centre: float
    scale: float

    def forward(self, y: Array) -> Array:
        return (y - self.centre) / self.scale

    def slope(self, y: Array) -> Array:
        """dz/dy."""
        return np.full(np.shape(y), 1 / self.scale)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def inverse_slope(self, z: Array) -> Array:
        return np.full(z.shape, self.scale)

    def squared_error(self, z: Array, variance: Array) -> Array:
        """E(Y − inverse(z))² where Z is normal about z."""
        return variance * self.scale**2

    def label(self, target: str) -> str:
        return target


@dataclass(frozen=True)
class BoxCox:
    """z ∝ (t^λ − 1)/λ, or log t at λ = 0, where t is y over its geometric mean.

    On that scale the likelihood's Jacobian is the same for every λ. `centre` and `scale` give
    the usual transform of y itself, in which coefficients are reported.
    """

    power: float  # λ
    typical: float  # the geometric mean, with y's sign
    width: float  # the spread of log t, with y's sign so that z rises with y
    largest: float  # of t

    @classmethod
    def of(cls, y: Array, power: float) -> "BoxCox":
        typical = np.sign(y[0]) * np.exp(np.log(np.abs(y)).mean())
        t = y / typical
        return cls(power, typical, np.sign(typical) * spread(np.log(t)), t.max())

    def reshaped(self, power: float) -> "BoxCox":
        return BoxCox(power, self.typical, self.width, self.largest)

    @property
    def centre(self) -> float:
        return boxcox(abs(self.typical), self.power)

    @property
    def scale(self) -> float:
        return abs(self.typical) ** self.power * self.width

    def forward(self, y: Array) -> Array:
        return boxcox(y / self.typical, self.power) / self.width

    def slope(self, y: Array) -> Array:
        return (y / self.typical) ** (self.power - 1) / (self.typical * self.width)

    def log_slope_by_shape(self, y: Array) -> Array:
        return np.log(y / self.typical)

    def by_shape(self, y: Array) -> Array:
        """dz/dλ."""
        log_t = np.log(y / self.typical)
        x = self.power * log_t
        small = np.abs(x) < 1e-4
        ratio = np.where(small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(small, 1, x))
        return log_t**2 * ratio / self.width

    def inverse(self, z: Array) -> Array:
        bent, beyond = self._split(z)
        return self.typical * inv_boxcox(bent, self.power) * (1 + np.log1p(beyond))

    def inverse_slope(self, z: Array) -> Array:
        bent, beyond = self._split(z)
        slope = inv_boxcox(bent, self.power) / (1 + self.power * bent) / (1 + beyond)
        return np.where(bent > z * self.width, 0.0, self.typical * self.width * slope)

    def squared_error(self, z: Array, variance: Array) -> Array:
        return _by_quadrature(self.inverse, z, variance)

    def label(self, target: str) -> str:
        name = target if self.typical > 0 else f"−{target}"
        return f"boxcox({name}, {self.power:.3g})" if self.power else f"log({name})"

    def _split(self, z: Array) -> tuple[Array, Array]:
        """The part of z on which the transform is inverted, and the excess in steps of log t."""
        value = z * self.width
        edge = boxcox(TAMED_BEYOND * self.largest, self.power)
        floor = (1e-15 - 1) / self.power if self.power > 0 else -np.inf  # where t reaches 0
        excess = np.maximum(value - edge, 0) / (TAMED_BEYOND * self.largest) ** self.power
        return value.clip(floor, edge), excess


@dataclass(frozen=True, eq=False)
class ShiftedLog:
    """z ∝ log(1 + b·t)/b, where t is y on [−½, ½] and b = 2·tanh(bend/2), as in `warp`.

    That is log(y − c) or −log(c − y) for a c beyond the data, so y may have any sign or offset.
    z is scaled so that the likelihood's Jacobian is the same for every bend.
    """

    b: float
    middle: float
    span: float
    runs: Array  # their t
    sd: float  # of that

    @classmethod
    def of(cls, y: Array, bend: float) -> "ShiftedLog":
        middle, span = y.min() + np.ptp(y) / 2, np.ptp(y)
        t = (y - middle) / span
        return cls(float(warp.rate(np.array(bend))), middle, span, t, t.std())

    def reshaped(self, bend: float) -> "ShiftedLog":
        return ShiftedLog(
            float(warp.rate(np.array(bend))), self.middle, self.span, self.runs, self.sd
        )

    @cached_property
    def stretch(self) -> float:
        return np.exp(np.log1p(self.b * self.runs).sum() / len(self.runs)) / self.sd

    @cached_property
    def stretch_by_b(self) -> float:
        """Of its logarithm."""
        return (self.runs / (1 + self.b * self.runs)).sum() / len(self.runs)

    @property
    def centre(self) -> float:
        return np.log(self.span / abs(self.b))

    @property
    def scale(self) -> float:
        return self.b / self.stretch

    def forward(self, y: Array) -> Array:
        return np.log1p(self.b * self._t(y)) / self.scale

    def slope(self, y: Array) -> Array:
        return self.stretch / self.span / (1 + self.b * self._t(y))

    def log_slope_by_shape(self, y: Array) -> Array:
        t = self._t(y)
        return (self.stretch_by_b - t / (1 + self.b * t)) * (1 - self.b**2 / 4)

    def by_shape(self, y: Array) -> Array:
        """dz by the bend."""
        t, z = self._t(y), self.forward(y)
        by_b = (self.stretch * t / (1 + self.b * t) - z) / self.b + z * self.stretch_by_b
        return by_b * (1 - self.b**2 / 4)

    def inverse(self, z: Array) -> Array:
        bent = np.minimum(z * self.scale, self._edge)
        grown = np.expm1(bent) + np.log1p(z * self.scale - bent) * np.exp(self._edge)
        return self.middle + self.span * grown / self.b

    def inverse_slope(self, z: Array) -> Array:
        bent = np.minimum(z * self.scale, self._edge)
        return self.span / self.stretch * np.exp(bent) / (1 + z * self.scale - bent)

    def squared_error(self, z: Array, variance: Array) -> Array:
        return _by_quadrature(self.inverse, z, variance)

    def label(self, target: str) -> str:
        c = self.middle - self.span / self.b
        if self.b < 0:
            return f"log({c:.6g} − {target})"
        return f"log({target} {'+' if c < 0 else '−'} {abs(c):.6g})"

    @property
    def _edge(self) -> float:
        return np.log(TAMED_BEYOND * (1 + abs(self.b) / 2))

    def _t(self, y: Array) -> Array:
        return (y - self.middle) / self.span


_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


def _by_quadrature(inverse: Callable[[Array], Array], z: Array, variance: Array) -> Array:
    errors = inverse(z[:, None] + np.sqrt(variance)[:, None] * _NODES) - inverse(z)[:, None]
    return errors**2 @ _WEIGHTS / _WEIGHTS.sum()


Response = Standardised | BoxCox | ShiftedLog
