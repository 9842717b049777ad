"""Kriging under the jointly robust prior, with Student-t intervals."""

from dataclasses import dataclass

from krigbench import Kriging, Runs, register
from krigbench.plugin import Choice, Objective, Process, StudentProcess, level_by_level
from krigbench_plugins.predictors._jointly_robust import JointlyRobust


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
        return self.estimate(self.draft(runs, form=StudentProcess, further=(prior,)))
