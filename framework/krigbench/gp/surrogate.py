"""The contract of what a predictor plugin returns."""

from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.formula import Traced
from krigbench.gp.posterior import Forecast, Posterior, from_intervals

# From a process to the same at the optimum nearest its values.
Warm = Callable[[Any], Any]
_BLOCK = 2**18  # draws that pass through a posterior at once
_FAINTEST = 1e-5  # of the largest standard deviation; below it, correlations are mostly rounding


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


class Surrogate(ABC):  # noqa: B024  (either of two methods will do)
    """A fitted predictor. Points are on the unit cube of `Runs.unit`; results are in y's units.

    It needs `forecast` or `posterior`, and for joint draws `correlation` or `error_covariance`.
    Each of a pair follows from the other, and every other method has a default.
    """

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        """With `noise`, the uncertainty is that of a new noisy run instead of the function's."""
        if type(self).posterior is Surrogate.posterior:
            raise TypeError(f"{type(self).__name__} must define forecast or posterior")
        return self.posterior(U, noise).forecast(level)

    def mean(self, U: Array) -> Array:
        return self.forecast(U, 0.95, False).mean

    def posterior(self, U: Array, noise: bool) -> Posterior:
        """The whole distribution at each point; by default, read from the intervals."""
        return from_intervals(U, lambda points, level: self.forecast(points, level, noise))

    def gradient(self, U: Array) -> Array:
        steps = 1e-5 * np.eye(U.shape[1])
        return np.array([self.mean(U + step) - self.mean(U - step) for step in steps]).T / 2e-5

    def correlation(self, A: Array, B: Array) -> Array:
        """Between the errors at two sets of points, as normal scores."""
        variances = (self.posterior(U, False).variance for U in (A, B))
        return correlation_of(self.error_covariance(A, B), *(() if A is B else variances))

    def error_covariance(self, A: Array, B: Array) -> Array:
        """The covariance of the prediction errors at two sets of points."""
        if type(self).correlation is Surrogate.correlation:
            raise Infeasible("This predictor gives no joint distribution. Use ok, blind or auto.")
        sd_a, sd_b = (np.sqrt(self.posterior(U, False).variance) for U in (A, B))
        return sd_a[:, None] * self.correlation(A, B) * sd_b

    def sample(self, U: Array, size: int, rng: np.random.Generator) -> Array:
        """The posterior at correlated normal scores, so draws and intervals always agree."""
        belief = self.posterior(U, False)
        draws = normal_scores(self.correlation(U, U), belief.variance, size, rng)
        for block in np.array_split(draws, 1 + draws.size // _BLOCK):
            block[:] = belief.at(block)
        return draws

    def formula(self, u: Traced) -> Traced:
        """For export: `mean` at one point, a `Formula`. Elementwise NumPy needs nothing more."""
        return self.mean(u)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        """Each run's error when it is left out, and that error over its predicted spread."""
        return None

    def refit(self, runs: Runs, warm: Warm) -> "Surrogate | None":
        """The same form on other runs of this cube, or None if it takes a fresh fit."""
        return self.updated(runs, warm) if hasattr(self, "updated") else None

    @property
    def refits(self) -> bool:
        """Whether it has a `refit`."""
        return type(self).refit is not Surrogate.refit or hasattr(self, "updated")

    @property
    def averaged(self) -> "tuple[tuple[float, Surrogate], ...]":
        """The models whose weighted mean it predicts, the heaviest first."""
        return ((1.0, self),)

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


def correlation_of(covariance: Array, *variances: Array) -> Array:
    """Without the two sides' variances, they are read from the diagonal."""
    left, right = (np.sqrt(np.maximum(v, 1e-300)) for v in variances or [covariance.diagonal()] * 2)
    return (covariance / left[:, None] / right).clip(-1, 1)


def normal_scores(
    correlation: Array, variance: Array, size: int, rng: np.random.Generator
) -> Array:
    """Shape (size, m). Pivoting by the variance leaves the runs' own rounding noise to the last."""
    sd = np.sqrt(variance / (variance.max() or 1.0)).clip(_FAINTEST)
    factor, pivots, rank, _ = lapack.dpstrf(sd[:, None] * correlation * sd, lower=1)
    loadings = np.empty((len(sd), rank))
    loadings[pivots - 1] = np.tril(factor[:, :rank])
    loadings /= np.maximum(sd, np.linalg.norm(loadings, axis=1))[:, None]
    return rng.standard_normal((size, rank)) @ loadings.T
