"""The Matérn family. θ is 1/length², as it multiplies h² in the Gaussian kernel."""

from dataclasses import dataclass

import numpy as np

from krigbench import Kernel, register
from krigbench.plugin import Array

_NEAREST = 1e-30  # of r: what grows without bound at 0 is multiplied by 0 there


@register("kernel", "matern32")
@dataclass(frozen=True)
class Matern32(Kernel):
    """(1 + r)·exp(−r), with r = √(3θ)|h|"""

    radial: bool = False
    matern_order = 3

    def factors(self, s: Array) -> tuple[Array, Array]:
        r = np.sqrt(3 * s)
        return r, 1 + r

    def log_correlation(self, s: Array) -> Array:
        r, polynomial = Matern32.factors(self, s)
        return np.log(polynomial) - r

    def log_slope(self, s: Array) -> Array:
        return -1.5 / (1 + np.sqrt(3 * s))

    def curvature(self, s: Array) -> tuple[Array, Array]:
        r = np.sqrt(3 * s).clip(_NEAREST)
        return 9 / 4 / (r * (1 + r)), -27 / 8 / r**3


@register("kernel", "matern52")
@dataclass(frozen=True)
class Matern52(Kernel):
    """(1 + r + r²/3)·exp(−r), with r = √(5θ)|h|"""

    radial: bool = False
    matern_order = 5

    def factors(self, s: Array) -> tuple[Array, Array]:
        r = np.sqrt(5 * s)
        polynomial = 1 + r
        polynomial += 5 / 3 * s
        return r, polynomial

    def log_correlation(self, s: Array) -> Array:
        r, polynomial = Matern52.factors(self, s)
        return np.log(polynomial) - r

    def log_slope(self, s: Array) -> Array:
        rise = 1 + np.sqrt(5 * s)
        return rise / (-1.2 * rise - 2 * s)

    def curvature(self, s: Array) -> tuple[Array, Array]:
        r = np.sqrt(5 * s).clip(_NEAREST)
        second = 25 / 12 / (1 + r + 5 / 3 * s)
        return second, -2.5 * second / r
