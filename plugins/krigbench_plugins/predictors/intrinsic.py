"""Intrinsic kriging (Equation 12 of Joseph's "Limit Kriging")."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from krigbench import InputError, Runs, register
from krigbench.plugin import Estimation, Process, Variogram


@register("predictor", "intrinsic")
@dataclass(frozen=True, kw_only=True)
class Intrinsic(Estimation):
    """Intrinsic kriging with the power variogram γ(h) = σ²·(Σθⱼhⱼ²)^(exponent/2)."""

    exponent: float = 1.5
    # The process has no variance, only increments, so it has no full likelihood.
    objective: Literal["reml", "loo"] = "reml"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.exponent < 2:
            raise InputError(f"predictor.exponent must lie between 0 and 2; got {self.exponent}.")
        if self.theta is not None and not np.any(self.theta):
            raise InputError("A variogram needs a theta above 0 for at least one input.")

    def __call__(self, runs: Runs) -> Process:
        return self.estimate(self.draft(runs, covariance=Variogram(self.exponent)))
