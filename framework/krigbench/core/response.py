"""The map between y and the standardised response z that the Gaussian process models."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import boxcox, exprel, inv_boxcox

from krigbench.arrays import Array

Transform = Literal["none", "log", "boxcox"]

# Past this multiple of the largest |y|, the inverse goes on straight instead of exploding.
STRAIGHT_BEYOND = 2.0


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

    def by_power(self, y: Array) -> Array:
        """dz/dλ."""
        log_t = np.log(y / self.typical)
        x = self.power * log_t
        small = np.abs(x) < 1e-4
        ratio = np.where(small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(small, 1, x))
        return log_t**2 * ratio / self.width

    def inverse(self, z: Array) -> Array:
        bent, beyond = self._split(z)
        edge_slope = (STRAIGHT_BEYOND * self.largest) ** (1 - self.power)
        return self.typical * (inv_boxcox(bent, self.power) + beyond * edge_slope)

    def inverse_slope(self, z: Array) -> Array:
        bent, _ = self._split(z)
        slope = inv_boxcox(bent, self.power) / (1 + self.power * bent)
        return np.where(bent > z * self.width, 0.0, self.typical * self.width * slope)

    def squared_error(self, z: Array, variance: Array) -> Array:
        nodes, weights = np.polynomial.hermite_e.hermegauss(12)
        errors = self.inverse(z[:, None] + np.sqrt(variance)[:, None] * nodes)
        return (errors - self.inverse(z)[:, None]) ** 2 @ weights / weights.sum()

    def label(self, target: str) -> str:
        name = target if self.typical > 0 else f"−{target}"
        return f"boxcox({name}, {self.power:.3g})" if self.power else f"log({name})"

    def _split(self, z: Array) -> tuple[Array, Array]:
        """The part of z on which the transform is inverted, and the excess."""
        value = z * self.width
        edge = boxcox(STRAIGHT_BEYOND * self.largest, self.power)
        floor = (1e-15 - 1) / self.power if self.power > 0 else -np.inf  # where t reaches 0
        return value.clip(floor, edge), np.maximum(value - edge, 0)


Response = Standardised | BoxCox
