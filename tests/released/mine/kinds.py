"""A plugin of each kind."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

import krigbench as kb
from krigbench import registry
from krigbench.arrays import Array
from krigbench.core.process import Process
from krigbench.core.search import Search
from krigbench.core.trend_fit import TrendFit
from krigbench.report.blocks import Table
from krigbench.seeds import stream
from krigbench.studies import Check, Context, Findings
from krigbench.sweep.workers import Pool, stop_workers


class Neighbours(kb.Surrogate):
    def __init__(self, runs: kb.Runs, k: int):
        self.tree, self.y, self.k = KDTree(runs.unit), runs.y, k

    def forecast(self, U, level, noise):
        near = self.y[self.tree.query(U, k=np.arange(1, self.k + 1))[1]]
        return kb.Forecast.normal(near.mean(axis=1), near.var(axis=1), level)


@kb.register("predictor", "nearest")
def nearest(runs, *, k: int = 3):
    """The mean of the k nearest runs."""
    return Neighbours(runs, k)


@kb.register("predictor", "selecting")
@dataclass(frozen=True, kw_only=True)
class Selecting(kb.Kriging):
    """Kriging with a trend that a selection chooses."""

    selection: registry.Choice = "in_order"

    def __call__(self, runs) -> Process:
        select = registry.create("selection", self.selection)
        ordinary = self.estimate(self.draft(runs))
        return select(ordinary, partial(self.estimate, warm=True), stream(self.seed, "selection"))


@kb.register("kernel", "cauchy")
@dataclass(frozen=True)
class Cauchy(kb.Kernel):
    """1/(1 + θh²)"""

    def log_correlation(self, s: Array) -> Array:
        return -np.log1p(s)

    def log_slope(self, s: Array) -> Array:
        return -1 / (1 + s)


@kb.register("selection", "in_order")
@dataclass(frozen=True, kw_only=True)
class InOrder(kb.Selection):
    """The candidates by their pull on the residual, weighted by θ."""

    def path(self, fit: TrendFit, pool, score, update):
        theta = fit.base.values["theta"]
        pull = np.abs(pool.dot(fit.alpha)) * pool.products(np.outer(theta, [1, 0.1]))
        for index in np.argsort(-pull):
            if grown := fit.add(pool.terms[index]):
                yield (fit := update(grown))


@kb.register("optimizer", "scan")
def scan(search: Search, rng, *, points: int = 9):
    """The best point on the diagonal of the bounds, nudged downhill."""
    line = np.linspace(np.maximum(search.lower, -2), search.upper, points)
    best = min(line, key=search.value)
    return best - 0.01 * np.sign(search.value_and_gradient(best)[1])


@kb.register("design", "scattered")
def scattered(n, d, rng, *, top: float = 1.0):
    """Uniform points below `top`."""
    return top * rng.random((n, d))


@kb.register("problem", "bowl")
def bowl(*, depth: float = 2.0):
    """A paraboloid with ripples."""
    return kb.Problem.from_function(
        lambda X: depth * (X**2).sum(axis=1) + np.sin(5 * X[:, 0]), {"a": (0, 1), "b": (-1, 2)}
    )


@kb.register("metric", "bias")
def bias(outcome: kb.Outcome):
    """The mean error."""
    assert outcome.observed.shape == outcome.forecast.sd.shape
    return outcome.errors.mean()


@kb.register("backend", "single")
def single(sweep, n_jobs):
    """One worker."""
    with ThreadPoolExecutor(1) as executor:
        try:
            yield Pool(executor, 1)
        finally:
            stop_workers(sweep)


@kb.register("study", "squares")
def squares(context: Context, *, top: int = 3):
    """A sum of squares."""
    found = context.map(pow, [(k, 2) for k in range(top + 1)])
    check = Check.near("The sum", top * (top + 1) * (2 * top + 1) / 6, sum(found), 1e-9)
    return Findings("Squares", [check], [Table(["Square"], [[value] for value in found])])
