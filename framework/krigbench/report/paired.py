"""Averages over replicates, their confidence intervals, and the ranking of methods."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from krigbench.data.arrays import Array
from krigbench.report.trials import Trials, floored_log

CONFIDENCE = 0.95
# Logs of errors that differ by less are the same result, apart from rounding.
ROUNDING = 1e-9


class Estimate(NamedTuple):
    """A value and its confidence interval. What the data cannot give is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan

    def exp(self) -> "Estimate":
        return Estimate(*np.exp(np.minimum(self, 700)).tolist())


def average(values: Array) -> Estimate:
    """The mean of a (cell, seed) array in which each cell counts equally, with its t interval.

    Cells that share a seed share random numbers, so the seeds are the independent units. With
    nothing missing, this is the usual interval of the seeds' own means.
    """
    values = values[np.isfinite(values).any(axis=1)]
    if not values.size:
        return Estimate()
    counts = np.isfinite(values).sum(axis=1, keepdims=True)
    means = np.nansum(values, axis=1, keepdims=True) / counts
    mean = float(means.mean())
    seeds = np.isfinite(values[counts[:, 0] > 1]).any(axis=0).sum()
    if seeds < 2:
        return Estimate(mean)
    by_seed = np.nansum((values - means) / counts, axis=0) / len(values)
    standard_error = np.sqrt(seeds / (seeds - 1) * (by_seed @ by_seed))
    half_width = float(stdtrit(seeds - 1, 0.5 + CONFIDENCE / 2) * standard_error)
    return Estimate(mean, mean - half_width, mean + half_width)


def geometric_mean(values: Array, method: int, cells: Sequence[int]) -> Estimate:
    chosen = values[:, cells]
    if np.fmax.reduce(chosen[method], axis=None) == 0:
        return Estimate(0.0)
    return average(floored_log(chosen)[method]).exp()


def error_ratio(trials: Trials, method: int, other: int, cells: Sequence[int]) -> Estimate:
    """The geometric mean of one method's error over another's, on the cases that both finished."""
    logs = trials.log_errors[np.ix_([method, other], cells)]
    ratio = average(logs[0] - logs[1]).exp()
    # Replicates that all repeat one result, as on a fixed test file, say nothing about noise.
    varied = np.fmax.reduce(logs, axis=2) - np.fmin.reduce(logs, axis=2) > ROUNDING
    return ratio if varied.any() else Estimate(ratio.value)


def verdict(ratio: Estimate) -> str:
    if np.isnan(ratio.value):
        return "no pairs"
    if abs(ratio.value - 1) < ROUNDING and not ratio.high - ratio.low > ROUNDING:
        return "same"
    if np.isnan(ratio.low):
        return "cannot tell"
    return "better" if ratio.high < 1 else "worse" if ratio.low > 1 else "within noise"


def relative_error(trials: Trials, method: int, cells: Sequence[int]) -> float:
    """The error as a multiple of the best on the same data: 1 for a method that always wins."""
    return average(trials.log_excess[method, cells]).exp().value


def ranking(trials: Trials, cells: Sequence[int]) -> list[int]:
    """Methods, best first. Finishing more trials comes first, so that failing never pays."""
    scored = trials.scored[:, cells].sum(axis=1)
    return sorted(
        range(len(trials.methods)),
        key=lambda m: (-scored[m], relative_error(trials, m, cells) if scored[m] else 0),
    )
