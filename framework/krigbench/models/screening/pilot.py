"""A pilot model: one cautious, quick process, whose likelihood settles questions on the data."""

from dataclasses import replace

from krigbench.data.runs import Runs
from krigbench.gp.process import Process
from krigbench.plugin.kriging import Kriging

PILOT_RUNS = 150  # more add time, and little to the answers


def pilot(runs: Runs) -> Process:
    """The likelier of the transforms that admit these runs, so that a peak or a tail is at home."""
    runs = replace(runs, gradients=None)  # its likelihoods are compared run by run
    names = ("shifted_log", "boxcox") if runs.admits_logarithm else ("shifted_log",)
    return min((_fit(runs, name) for name in names), key=lambda process: process.objective_value)


def _fit(runs: Runs, transform: str) -> Process:
    options = Kriging(
        kernel={"name": "matern52", "radial": True},
        transform=transform,
        objective="reml",
        prior=True,
        noise="estimate",
        solver="dense",
        optimizer={"name": "staged", "effort": 0.1, "tolerance": 0.01},
    )
    return options.estimate(options.draft(runs))
