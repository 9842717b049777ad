"""The jointly robust prior of Gu (2019), on the lengths and the nugget."""

from dataclasses import dataclass

import numpy as np

from krigbench import Runs
from krigbench.plugin import Component, Slopes, Values, storable

_EXPONENT = 0.2  # a


@storable("jointly robust prior")
@dataclass(frozen=True)
class JointlyRobust(Component):
    """log density = a·log t − b·t, with t = Σⱼ C/lengthⱼ + nugget and b = C·(a + d).

    It vanishes where R is the identity and where R is all ones, yet lets one input drop out.
    """

    spacing: float  # C = n^(−1/d), the typical gap between runs on the unit cube
    power: float = 2.0  # the kernel's: θ = length^(−power)

    @classmethod
    def of(cls, runs: Runs, power: float = 2.0) -> "JointlyRobust":
        n, d = runs.unit.shape
        return cls(n ** (-1 / d), power)

    def penalty(self, values: Values) -> tuple[float, Slopes]:
        shares = self.spacing * values["theta"] ** (1 / self.power)
        nugget = values.get("noise", np.zeros(1))
        t, rate = max(shares.sum() + nugget.sum(), 1e-300), self.spacing * (_EXPONENT + len(shares))
        by_t = 2 * (rate - _EXPONENT / t)
        slopes = {"theta": by_t * shares / self.power, "noise": by_t * nugget}
        return 2 * (rate * t - _EXPONENT * np.log(t)), slopes
