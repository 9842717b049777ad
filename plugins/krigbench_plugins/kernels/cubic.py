"""A kernel that is exactly zero beyond its range."""

from dataclasses import dataclass

import numpy as np

from krigbench import Kernel, register
from krigbench.plugin import Array


@register("kernel", "cubic")
@dataclass(frozen=True)
class Cubic(Kernel):
    """1 − 6r² + 6r³ up to r = ½, then 2(1 − r)³ up to r = 1, then 0, with r = √θ|h|"""

    def log_correlation(self, s: Array) -> Array:
        r = np.minimum(np.sqrt(s), 1)
        with np.errstate(divide="ignore"):
            return np.log(np.where(r <= 0.5, 1 - 6 * s * (1 - r), 2 * (1 - r) ** 3))

    def log_slope(self, s: Array) -> Array:
        r = np.minimum(np.sqrt(s), 1)
        with np.errstate(divide="ignore"):
            far = np.where(r < 1, -1.5 / (r * (1 - r)), 0)
            return np.where(r <= 0.5, (9 * r - 6) / (1 - 6 * s * (1 - r)), far)
