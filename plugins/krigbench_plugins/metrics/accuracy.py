"""How far the predictions are from the truth."""

import numpy as np

from krigbench import Outcome, register
from krigbench.plugin import root_mean_square


@register("metric", "aee")
def aee(outcome: Outcome) -> float:
    """Average Euclidean error: the mean of |y − ŷ|."""
    return float(np.abs(outcome.errors).mean())


@register("metric", "rmspe")
def rmspe(outcome: Outcome) -> float:
    """Root mean squared prediction error."""
    return root_mean_square(outcome.errors)


@register("metric", "nrmspe")
def nrmspe(outcome: Outcome) -> float:
    """RMSPE over the standard deviation of the test responses."""
    if not np.ptp(outcome.observed):
        return np.nan
    return rmspe(outcome) / root_mean_square(outcome.observed - outcome.observed.mean())


@register("metric", "q2", better=1.0)
def q2(outcome: Outcome) -> float:
    """The share of the test responses' variance that is explained."""
    return 1 - nrmspe(outcome) * nrmspe(outcome)


@register("metric", "max_error")
def max_error(outcome: Outcome) -> float:
    """The largest |y − ŷ|."""
    return float(np.abs(outcome.errors).max())
