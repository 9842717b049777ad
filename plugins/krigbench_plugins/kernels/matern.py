"""The Matérn family. θ is 1/length², as it multiplies h² in the Gaussian kernel."""

from dataclasses import dataclass

import numpy as np

from krigbench import Kernel, register
from krigbench.plugin import Array


@register("kernel", "matern32")
@dataclass(frozen=True)
class Matern32(Kernel):
    """(1 + r)·exp(−r), with r = √(3θ)|h|"""

    radial: bool = False
    matern_order = 3

    def log_correlation(self, s: Array) -> Array:
        r = np.sqrt(3 * s)
        return np.log(1 + r) - r

    def log_slope(self, s: Array) -> Array:
        return -1.5 / (1 + np.sqrt(3 * s))


@register("kernel", "matern52")
@dataclass(frozen=True)
class Matern52(Kernel):
    """(1 + r + r²/3)·exp(−r), with r = √(5θ)|h|"""

    radial: bool = False
    matern_order = 5

    def log_correlation(self, s: Array) -> Array:
        r = np.sqrt(5 * s)
        return np.log(1 + r + 5 / 3 * s) - r

    def log_slope(self, s: Array) -> Array:
        rise = 1 + np.sqrt(5 * s)
        return rise / (-1.2 * rise - 2 * s)
