"""Kriging under the jointly robust prior, with Student-t intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from krigbench import Kriging, Runs, register
from krigbench.plugin import (
    Choice,
    Objective,
    Process,
    Product,
    StudentProcess,
    create,
    level_by_level,
)
from krigbench_plugins.predictors._jointly_robust import JointlyRobust

_MOST_PROBED_RUNS = 300
_HALVINGS = 8


@register("predictor", "robust", takes=("fidelity", "gradients"))
@dataclass(frozen=True, kw_only=True)
class Robust(Kriging):
    """A Matérn 5/2 under the jointly robust prior, with Student-t intervals. For few runs."""

    kernel: Choice = "matern52"
    objective: Objective = "reml"

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        kernel = self.covariance(runs).kernel
        prior = JointlyRobust.of(runs, kernel.power if kernel else 2.0)
        draft = self.draft(runs, form=StudentProcess, further=(prior,))
        if self.theta_bounds is None:
            draft = replace(draft, theta_bounds=np.maximum(draft.theta_bounds, _least_theta(runs)))
        return self.estimate(draft)


def _least_theta(runs: Runs) -> float:
    """The θ at which R, with all inputs alike, is singular to rounding.

    Below it, an input that acts linearly on a grid lets σ² and the intervals run away.
    """
    U = runs.thin(_MOST_PROBED_RUNS).unit
    U = np.unique(U, axis=0)
    covariance, low, high = Product(create("kernel", "matern52")), np.log(1e-10), 0.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        R = covariance.cross({"theta": np.full(U.shape[1], np.exp(middle))}, U, U)
        factor, failed = lapack.dpotrf(R, lower=1)
        singular = failed or lapack.dpocon(factor, len(U), uplo="L")[0] < 1e-16
        low, high = (middle, high) if singular else (low, middle)
    return float(np.exp(high))
