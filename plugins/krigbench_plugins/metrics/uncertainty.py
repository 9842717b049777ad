"""How honest the stated uncertainty is. The two scores are from Gneiting and Raftery (2007)."""

import numpy as np

from krigbench import Outcome, register
from krigbench.plugin import LEVEL


def _register_coverage(percent: int) -> None:
    def coverage(outcome: Outcome) -> float:
        return outcome.coverage(percent / 100)

    coverage.__doc__ = f"The share of test responses inside their {percent}% interval."
    register("metric", f"coverage{percent}", better=percent / 100)(coverage)


for _percent in (50, 80, 90, 95, 99):
    _register_coverage(_percent)


@register("metric", "interval_score")
def interval_score(outcome: Outcome) -> float:
    """The width of the 95% interval, plus 40 times the distance by which it misses."""
    lower, upper = outcome.forecast.lower, outcome.forecast.upper
    miss = np.maximum(np.maximum(lower - outcome.observed, outcome.observed - upper), 0)
    return float(np.mean(upper - lower + 2 / (1 - LEVEL) * miss))


@register("metric", "crps")
def crps(outcome: Outcome) -> float:
    """Continuous ranked probability score of the whole predictive distribution."""
    return float(np.mean(outcome.posterior.crps(outcome.observed)))
