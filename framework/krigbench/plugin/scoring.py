"""What a metric plugin is given, and the scores of one trial."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from krigbench.data.arrays import Array
from krigbench.gp.posterior import LEVEL, Forecast, Posterior, Subset, from_sides
from krigbench.plugin import registry
from krigbench.plugin.registry import is_foreign

QUANTILES = 41


@dataclass(frozen=True, eq=False)
class Outcome:
    """Responses that the model has not seen, and its forecast of them with 95% intervals.

    `posterior` is the model's whole distribution. Without it, each side of the forecast is taken
    as half of a normal one.
    """

    observed: Array
    forecast: Forecast
    posterior: Posterior = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.posterior is None:
            object.__setattr__(self, "posterior", from_sides(self.forecast))

    @classmethod
    def of(cls, observed: Array, posterior: Posterior) -> "Outcome":
        """A curve's values are scored one by one, and its missing ones are not."""
        observed = observed.ravel()
        if not (known := ~np.isnan(observed)).all():
            observed, posterior = observed[known], Subset(posterior, np.flatnonzero(known))
        return cls(observed, posterior.forecast(LEVEL), posterior)

    @cached_property
    def errors(self) -> Array:
        return self.observed - self.forecast.mean

    @cached_property
    def side_sd(self) -> Array:
        """The standard deviation that the interval implies on the side where the truth lies."""
        mean, _, lower, upper = self.forecast
        return np.where(self.errors > 0, upper - mean, mean - lower) / ndtri(0.5 + LEVEL / 2)

    def coverage(self, level: float) -> float:
        if np.isnan(self.forecast.variance).all():  # the predictor gives none
            return np.nan
        # A test point on top of a run has no width, and is missed only by rounding.
        rounding = 1e-9 * np.ptp(self.observed)
        lower, upper = self.posterior.interval(level)
        inside = (lower - rounding <= self.observed) & (self.observed <= upper + rounding)
        return float(np.mean(inside))


def score(outcome: Outcome, broken: dict[str, BaseException] | None = None) -> dict[str, Any]:
    """Every registered metric, and the errors' quantiles from which densities are drawn.

    Given `broken`, a metric that raises is left out, and its error is put there.
    """
    scores: dict[str, object] = {}
    for metric in registry.plugins("metric").values():
        try:
            if not metric.missing:
                own = _copy(outcome) if is_foreign(metric) else outcome
                scores[metric.name] = float(metric.create({})(own))
        except (Exception, SystemExit) as error:
            if broken is None:
                raise
            broken[metric.name] = error
    ranks = ((np.arange(QUANTILES) + 0.5) / QUANTILES * len(outcome.errors)).astype(int)
    scores["error_quantiles"] = [float(f"{e:.4g}") for e in np.sort(outcome.errors)[ranks]]
    return scores


def _copy(outcome: Outcome) -> Outcome:
    """A metric that sorts or scales the arrays in place must not change the other scores."""
    forecast = Forecast(*map(np.copy, outcome.forecast))
    return replace(outcome, observed=outcome.observed.copy(), forecast=forecast)
