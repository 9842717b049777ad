"""Kriging under the jointly robust prior, with Student-t intervals."""

from dataclasses import dataclass

from krigbench import Kriging, Runs, register
from krigbench.plugin import Choice, Objective, Process, StudentProcess
from krigbench_plugins.predictors._jointly_robust import JointlyRobust


@register("predictor", "robust")
@dataclass(frozen=True, kw_only=True)
class Robust(Kriging):
    """A Matérn 5/2 under the jointly robust prior, with Student-t intervals. For few runs."""

    kernel: Choice = "matern52"
    objective: Objective = "reml"

    def __call__(self, runs: Runs) -> Process:
        kernel = self.covariance(runs).kernel
        prior = JointlyRobust.of(runs, kernel.power if kernel else 2.0)
        return self.estimate(self.draft(runs, form=StudentProcess, further=(prior,)))
