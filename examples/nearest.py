"""A plugin: `plugin_dir=examples predictor=nearest` uses it like any built-in predictor."""

import numpy as np
from scipy.spatial import KDTree

import krigbench as kb
from krigbench.plugin import Array


class Neighbours(kb.Surrogate):
    def __init__(self, runs: kb.Runs, k: int) -> None:
        self.tree, self.y, self.k = KDTree(runs.unit), runs.y, k

    def forecast(self, U: Array, level: float, noise: bool) -> kb.Forecast:
        near = self.y[self.tree.query(U, k=np.arange(1, self.k + 1))[1]]
        return kb.Forecast.normal(near.mean(axis=1), near.var(axis=1), level)


@kb.register("predictor", "nearest")
def nearest(runs: kb.Runs, *, k: int = 3) -> Neighbours:
    """The mean of the k nearest runs."""
    return Neighbours(runs, k)
