"""Weak priors, which keep parameters believable when the runs are few."""

import math
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array


@dataclass(frozen=True)
class NormalPrior:
    centre: float
    sd: float

    def __call__(self, x: Array) -> tuple[float, Array]:
        u = (x - self.centre) / self.sd
        return float(u.dot(u)), u * (2 / self.sd)


@dataclass(frozen=True)
class StudentPrior:
    """About 0, with three degrees of freedom: heavy tails let an idle input drop out."""

    scale: float

    def __call__(self, x: Array) -> tuple[float, Array]:
        width = 3 * self.scale**2
        spread = x * x + width
        return 4 * (sum(np.log(spread).tolist()) - len(x) * math.log(width)), 8.0 * x / spread


@dataclass(frozen=True)
class AlikePrior(StudentPrior):
    """The same about the values' own mean."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        cost, slope = super().__call__(x - x.sum() / len(x))
        return cost, slope - slope.sum() / len(x)
