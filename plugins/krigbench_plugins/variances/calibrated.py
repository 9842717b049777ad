"""Intervals scaled until they would have covered runs that the fit had not seen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import (
    Array,
    Facts,
    Fit,
    Posterior,
    Revised,
    Student,
    check_count,
    root_mean_square,
    storable,
    variance_factor,
)

# Errors have heavier tails than a normal law however many runs there are, as no model has the
# right roughness everywhere. These degrees of freedom stand for that.
MOST_FREEDOM = 15
_LEAST_FREEDOM = 3  # with fewer, the variance is infinite


@register("variance", "calibrated")
@dataclass(frozen=True, kw_only=True)
class Calibrate:
    """Scaled by the errors of held-out folds, with θ and the terms estimated again in each."""

    folds: int = 8

    def __post_init__(self) -> None:
        check_count("variance.folds", self.folds, least=2)

    def __call__(self, fit: Fit) -> Revised:
        try:
            held = fit.held_out(self.folds)
        except InputError as error:
            raise type(error)(f"The calibrated variance is not possible here. {error}") from None
        scores = held.scores[np.isfinite(held.scores)]
        even = not len(scores)
        count = len(np.unique(fit.runs.X[held.rows], axis=0))
        freedom = max(1 / (1 / count + 1 / MOST_FREEDOM), _LEAST_FREEDOM)
        scale = root_mean_square(held.errors) if even else variance_factor(scores**2) ** 0.5
        if fit.coarse_inputs and not even:  # the held-out runs were easier than new points
            scale = max(scale, 1.0)
        return Calibrated(fit.surrogate, scale, freedom, even)


@storable("calibrated")
@dataclass(frozen=True, eq=False)
class Calibrated(Revised):
    scale: float
    freedom: float
    even: bool = False  # the predictor has no variance, so the scale is in y's units

    def posterior(self, U: Array, noise: bool) -> Posterior:
        if self.even:
            return Student(self.plain.mean(U), np.full(len(U), self._factor), self.freedom)
        scores = Student(np.zeros(1), np.array([self._factor]), self.freedom)  # alike at all points
        return Rescored(self.plain.posterior(U, noise), scores)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self._factor * self.plain.error_covariance(A, B)

    @property
    def _factor(self) -> float:
        return self.scale**2 * self.freedom / (self.freedom - 2)

    def facts(self) -> Facts:
        facts = self.plain.facts()
        how = "have one width everywhere" if self.even else f"are scaled by {self.scale:.3g}"
        note = f"The intervals are calibrated on held-out runs: they {how}, with Student's tails."
        return replace(facts, notes=(*facts.notes, note))

    def verify(self) -> None:
        if not (0 <= self.scale < np.inf and 2 < self.freedom < np.inf):
            raise ValueError("its calibration is impossible")


@dataclass(frozen=True, eq=False)
class Rescored(Posterior):
    """A belief whose scores follow another law, so that a transform's skew and floor survive."""

    plain: Posterior
    scores: Posterior

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.plain.mean

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        """Right to first order after a transform."""
        return self.plain.variance * self.scores.variance

    def at(self, scores: Array) -> Array:
        return self.plain.at(self.scores.at(scores))

    def score(self, y: Array | float) -> Array:
        return self.scores.score(self.plain.score(y))
