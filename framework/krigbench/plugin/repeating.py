"""Fitting runs that are repeated often enough to measure their own noise."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from krigbench.data.runs import Runs
from krigbench.gp.repeats import Repeated, Repeats, Scatter
from krigbench.gp.surrogate import Surrogate
from krigbench.plugin.kriging import Kriging

Predictor = Callable[[Runs], Surrogate]

# With fewer spare runs than this, or than half the points, the likelihood of all runs says more
# about the noise than the repeats do, and costs little more.
LEAST_SPARE = 15
LEAST_POINTS = 4
_SIGNIFICANT = 0.01
_MOST_POINTS, _MOST_KRIGED = 400, 1000  # that the noise's own process is fitted to, and rests on
_ROUNDED = 1e-2  # of a typical variance: equal readings do not show that there is none


def call_predictor(predictor: Predictor, runs: Runs) -> Surrogate:
    """One that says it `averages_repeats` is given the means, with their noise known."""
    extras = (runs.noise, runs.gradients, runs.fidelity)
    if not getattr(predictor, "averages_repeats", False) or any(e is not None for e in extras):
        return predictor(runs)
    repeats = Repeats.of(runs)
    points = len(repeats.counts)
    spare = len(runs.y) - points
    measurable = spare >= max(LEAST_SPARE, points / 2) and repeats.squares.any()
    if points < LEAST_POINTS or not measurable or np.ptp(repeats.means.y) == 0:
        return predictor(runs)
    scatter = fit_scatter(repeats)
    return Repeated(predictor(repeats.with_noise(scatter)), runs, scatter)


def fit_scatter(repeats: Repeats) -> Scatter:
    """Krige the logarithms of the points' variances, if that predicts them better than one does."""
    repeated = np.flatnonzero(repeats.counts > 1)
    freedom, squares = repeats.counts[repeated] - 1, repeats.squares[repeated]
    pooled, variances = Scatter(squares.sum() / freedom.sum()), squares / freedom
    variances = np.maximum(variances, _ROUNDED * np.quantile(variances[variances > 0], 0.1))
    # The logarithm of χ²/ν has this mean and this variance.
    bias, doubt = digamma(freedom / 2) - np.log(freedom / 2), polygamma(1, freedom / 2)
    logs = replace(repeats.means.take(repeated), y=np.log(variances) - bias, noise=doubt)
    if len(repeated) < LEAST_POINTS or np.ptp(logs.y) == 0:
        return pooled
    smooth = Kriging(kernel="matern52", objective="reml", prior=True)
    fewer = logs.thin(_MOST_POINTS) if len(repeated) > _MOST_POINTS else logs
    kriged = logs.thin(_MOST_KRIGED) if len(repeated) > _MOST_KRIGED else logs
    process = replace(smooth.estimate(smooth.draft(fewer)), runs=kriged)
    flat = replace(process, values={**process.values, "sigma2": np.array([1e-10])})
    # σ² and a common range are about all that the prior leaves free.
    if chdtrc(2, max(flat.objective_value - process.objective_value, 0)) > _SIGNIFICANT:
        return pooled
    shape = Scatter(1.0, process).variance(logs.unit)
    return Scatter((squares / shape).sum() / freedom.sum(), process)
