"""The contract of what a predictor plugin returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.gp.formula import Traced
from krigbench.gp.posterior import Forecast, Posterior, from_intervals
from krigbench.gp.state import storable


@storable("step")
class Step(NamedTuple):
    """One model on the path of a selection."""

    change: str  # the term that entered, "−term" for one that left, "" at the start
    size: int
    cvpe: float
    score: float  # by the stopping criterion
    r2: float
    chosen: bool = False


@dataclass(frozen=True, eq=False)
class Facts:
    """What a fit says about itself, in the user's units. Anything may be left out."""

    theta: Array | None = None  # one per active input
    sigma2: float = np.nan
    noise: float = 0.0
    noise_in_y: bool = False  # even though `response` is not y itself
    noise_included: bool = False  # in every variance and interval, asked for or not
    terms: tuple[str, ...] = ()
    coefficients: Array = field(default_factory=lambda: np.empty(0))
    response: str | None = None  # what the trend, σ² and noise describe, if not y itself
    path: tuple[Step, ...] = ()
    objective: float = np.nan
    evaluations: int = 0
    jitter: float = np.nan
    notes: tuple[str, ...] = ()


class Surrogate(ABC):
    """A fitted predictor. Points are on the unit cube of `Runs.unit`; results are in y's units."""

    @abstractmethod
    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        """With `noise`, the uncertainty is that of a new noisy run instead of the function's."""

    def mean(self, U: Array) -> Array:
        return self.forecast(U, 0.95, False).mean

    def posterior(self, U: Array, noise: bool) -> Posterior:
        """The whole distribution at each point; by default, read from the intervals."""
        return from_intervals(U, lambda points, level: self.forecast(points, level, noise))

    def gradient(self, U: Array) -> Array:
        steps = 1e-5 * np.eye(U.shape[1])
        return np.array([self.mean(U + step) - self.mean(U - step) for step in steps]).T / 2e-5

    def error_covariance(self, A: Array, B: Array) -> Array:
        """The covariance of the prediction errors at two sets of points."""
        raise Infeasible("This predictor gives no joint distribution. Use ok, blind or auto.")

    def sample(self, U: Array, size: int, rng: np.random.Generator) -> Array:
        return self.mean(U) + normal_draws(self.error_covariance(U, U), size, rng)

    def formula(self, u: Traced) -> Traced:
        """For export: `mean` at one point, a `Formula`. Elementwise NumPy needs nothing more."""
        return self.mean(u)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        """Each run's error when it is left out, and that error over its predicted spread."""
        return None

    def facts(self) -> Facts:
        return Facts()


@dataclass(frozen=True, eq=False)
class Constant(Surrogate):
    """What every predictor gives when y never changes."""

    value: float
    shape: tuple[int, ...]  # of the runs' unit points

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return Forecast.normal(np.full(len(U), self.value), np.zeros(len(U)), level)

    def gradient(self, U: Array) -> Array:
        return np.zeros(U.shape)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return np.zeros((len(A), len(B)))

    def formula(self, u: Traced) -> float:
        return self.value

    def leave_one_out(self) -> tuple[Array, Array]:
        return np.zeros(self.shape[0]), np.zeros(self.shape[0])

    def facts(self) -> Facts:
        return Facts(
            theta=np.zeros(self.shape[1]),
            sigma2=0.0,
            coefficients=np.array([self.value]),
            notes=("The response never changes, so the model is that constant.",),
        )


def normal_draws(covariance: Array, size: int, rng: np.random.Generator) -> Array:
    """Zero-mean draws, shape (size, m). Pivoting copes with repeated and training points."""
    factor, pivots, rank, _ = lapack.dpstrf(covariance, lower=1)
    draws = np.empty((size, len(covariance)))
    draws[:, pivots - 1] = rng.standard_normal((size, rank)) @ np.tril(factor[:, :rank]).T
    return draws
