"""What a metric plugin is given, and the scores of one trial."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.gp.posterior import LEVEL, Forecast, Normal, Posterior, Subset, Tabulated, from_sides
from krigbench.plugin import registry
from krigbench.plugin.options import plain
from krigbench.plugin.registry import is_foreign

QUANTILES = 41
LOGGED = "logged."  # before the name of each column that a plugin logs, so that none is replaced
# A posterior that is not normal is kept as these quantiles, which hold the usual intervals' ends.
_KEPT_LEVELS = np.array([0.2, 0.35, 0.5, 0.65, 0.8, 0.9, LEVEL, 0.99, 0.999, 0.99999])
_KEPT_SCORES = ndtri(0.5 + np.r_[-_KEPT_LEVELS[::-1], 0, _KEPT_LEVELS] / 2)
_logged: ContextVar[dict[str, object] | None] = ContextVar("logged", default=None)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Responses that the model has not seen, and its forecast of them with 95% intervals.

    `posterior` is the model's whole distribution. Without it, each side of the forecast is taken
    as half of a normal one. `points` has a row for each observed value, in the problem's units and
    with labels as their numbers. `model` is the `kb.Model`; with K folds it is the fit to all the
    runs, which has seen these points.
    """

    observed: Array
    forecast: Forecast
    posterior: Posterior = None  # type: ignore[assignment]
    points: Array = None  # type: ignore[assignment]
    model: Any = None

    def __post_init__(self) -> None:
        if self.posterior is None:
            object.__setattr__(self, "posterior", from_sides(self.forecast))

    @classmethod
    def of(
        cls, observed: Array, posterior: Posterior, points: Any = None, model: Any = None
    ) -> "Outcome":
        """A curve's values are scored one by one, and its missing ones are not."""
        observed = observed.ravel()
        if points is not None and len(points) < len(observed):
            points = np.repeat(points, len(observed) // len(points), axis=0)
        if not (known := ~np.isnan(observed)).all():
            observed, posterior = observed[known], Subset(posterior, np.flatnonzero(known))
            points = None if points is None else points[known]
        return cls(observed, posterior.forecast(LEVEL), posterior, points, model)

    def as_arrays(self) -> dict[str, Array]:
        mean, variance, *_ = self.forecast
        arrays = {"points": self.points, "observed": self.observed}
        quantiles, normal = (
            belief.at(_KEPT_SCORES[:, None]) for belief in (self.posterior, Normal(mean, variance))
        )
        if not np.allclose(quantiles, normal, rtol=1e-12, atol=0, equal_nan=True):
            arrays |= {"scores": _KEPT_SCORES, "quantiles": quantiles}
        return arrays | {"mean": mean, "variance": variance}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], model: Any) -> "Outcome":
        parts = [arrays[k] for k in ("mean", "variance", "scores", "quantiles") if k in arrays]
        posterior = Tabulated(*parts) if "scores" in arrays else Normal(*parts)
        return cls.of(arrays["observed"], posterior, arrays["points"], model)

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
                scores[metric.name] = measure(metric.name, outcome)
        except (Exception, SystemExit) as error:
            if broken is None:
                raise
            broken[metric.name] = error
    ranks = ((np.arange(QUANTILES) + 0.5) / QUANTILES * len(outcome.errors)).astype(int)
    scores["error_quantiles"] = [float(f"{e:.4g}") for e in np.sort(outcome.errors)[ranks]]
    return scores


def measure(name: str, outcome: Outcome) -> float:
    metric = registry.find("metric", name)
    if is_foreign(metric):
        # One that sorts or scales the arrays in place must not change the other scores.
        arrays = {key: copy(getattr(outcome, key)) for key in ("observed", "points")}
        outcome = replace(outcome, forecast=Forecast(*map(np.copy, outcome.forecast)), **arrays)
    return float(metric.create({})(outcome))


def log_columns(**values: float | str) -> None:
    """From any plugin: put numbers or text in the trial's row of results, as `logged.NAME`.

    A name's last value counts. Calls from the refits on folds, or outside a trial, do nothing.
    """
    for name, value in values.items():
        value = plain(value)
        if not isinstance(value, Real | str):
            raise InputError(f"log_columns takes numbers or text, but {name} is {value!r:.60}.")
        if (row := _logged.get()) is not None:
            row[LOGGED + name] = value + 0 if isinstance(value, bool) else value


@contextmanager
def logging_to(row: dict[str, Any] | None) -> Iterator[None]:
    before = _logged.set(row)
    try:
        yield
    finally:
        _logged.reset(before)
