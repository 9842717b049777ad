"""What a metric plugin is given, and the scores of one trial."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from krigbench.data.arrays import Array
from krigbench.gp.posterior import LEVEL, Forecast, Posterior, from_sides
from krigbench.plugin import registry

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


def score(outcome: Outcome) -> dict[str, Any]:
    """Every registered metric, and the errors' quantiles from which densities are drawn."""
    metrics = registry.plugins("metric").values()
    scores: dict[str, Any] = {
        m.name: float(m.create({})(outcome)) for m in metrics if not m.missing
    }
    ranks = ((np.arange(QUANTILES) + 0.5) / QUANTILES * len(outcome.errors)).astype(int)
    scores["error_quantiles"] = [float(f"{e:.4g}") for e in np.sort(outcome.errors)[ranks]]
    return scores
