"""What a model believes of the response at each of m points.

Each belief is a rising map of a standard normal score: Y = at(u). Intervals, probabilities, gains
and the CRPS all follow from that one map, so they agree with each other after any transform.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfcx, log_ndtr, logsumexp, ndtr, ndtri

from krigbench.data.arrays import Array, Indices
from krigbench.gp.transform import Response

LEVEL = 0.95
_TINY = 1e-300
_PEAK = (2 * np.pi) ** -0.5
_FAR_SCORES = np.sinh(np.linspace(-12, 12, 17))[:, None]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_WINDOW = 7.0  # scores beyond this carry no weight
_CRPS_SCORES = np.linspace(-5, 5, 41)[:, None]
# The levels that results report, and two that carry the tails.
_ASKED_LEVELS = (0.5, 0.8, 0.9, LEVEL, 0.99, 0.9999)


class Forecast(NamedTuple):
    """A prediction with its uncertainty."""

    mean: Array
    variance: Array
    lower: Array
    upper: Array

    @classmethod
    def normal(cls, mean: Array, variance: Array, level: float) -> "Forecast":
        variance = np.maximum(variance, 0)
        half_width = ndtri(0.5 + level / 2) * np.sqrt(variance)
        return cls(mean, variance, mean - half_width, mean + half_width)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)


class Posterior(ABC):
    mean: Array  # the prediction; after a transform it is the median
    variance: Array  # its expected squared error

    @abstractmethod
    def at(self, scores: Array) -> Array:
        """The quantiles at Φ(scores): shape (k, m), from scores of shape (k, 1) or (k, m)."""

    def quantile(self, probability: float) -> Array:
        return self.at(np.array([[ndtri(probability)]]))[0]

    def interval(self, level: float) -> tuple[Array, Array]:
        lower, upper = self.at(ndtri(0.5 + level / 2) * np.array([[-1.0], [1.0]]))
        return lower, upper

    def forecast(self, level: float) -> Forecast:
        return Forecast(self.mean, self.variance, *self.interval(level))

    def draws(self, size: int, rng: np.random.Generator) -> Array:
        """Shape (size, m), independent from point to point. `Model.sample` draws jointly."""
        return self.at(rng.standard_normal((size, len(self.mean))))

    def score(self, y: Array | float) -> Array:
        """The inverse of `at`, by narrowing grids, since few large calls beat many small ones."""
        points = np.arange(len(self.mean))
        grid = np.broadcast_to(_FAR_SCORES, (len(_FAR_SCORES), len(points)))
        for _ in range(3):
            found = self.at(grid)
            above = (found < y).sum(axis=0).clip(1, len(grid) - 1)
            low, high = grid[above - 1, points], grid[above, points]
            grid = np.linspace(low, high, 9)
        rise, left = found[above, points] - found[above - 1, points], y - found[above - 1, points]
        share = np.divide(left.clip(0, rise), rise, out=(left > 0) * 1.0, where=rise > 0)
        return low + share * (high - low)

    def log_probability(self, y: Array | float, sign: int = 1) -> Array:
        """log P(Y < y), or log P(Y > y) if the sign is −1."""
        return log_ndtr(sign * self.score(y))

    def log_gain(self, y: Array | float, sign: int = 1) -> Array:
        """log E max(y − Y, 0), or of Y − y if the sign is −1. It still ranks where E underflows."""
        edge = sign * self.score(y)
        high, low = np.minimum(edge, _WINDOW), -np.hypot(np.minimum(edge, 0), _WINDOW)
        half = (high - low) / 2
        scores = low + half * (1 + _NODES[:, None])
        gains = np.maximum(sign * (y - self.at(sign * scores)), _TINY)
        logs = np.log(gains) - scores**2 / 2 + np.log(_WEIGHTS)[:, None]
        return logsumexp(logs, axis=0) + np.log(_PEAK * half)

    def narrowed(self, factor: Array) -> "Posterior":
        """With each point's spread in the score multiplied by a positive factor."""
        return Narrowed(self, factor)

    def crps(self, y: Array) -> Array:
        """Twice the pinball loss, averaged over all quantiles."""
        excess = self.at(_CRPS_SCORES) - y
        weights = np.exp(-(_CRPS_SCORES[:, 0] ** 2) / 2)
        return 2 * weights @ (((excess > 0) - ndtr(_CRPS_SCORES)) * excess) / weights.sum()


@dataclass(frozen=True, eq=False)
class Normal(Posterior):
    mean: Array
    variance: Array

    @cached_property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    def at(self, scores: Array) -> Array:
        return self.mean + self.sd * scores

    def score(self, y: Array | float) -> Array:
        return (y - self.mean) / self._resolved_sd(y)

    def log_gain(self, y: Array | float, sign: int = 1) -> Array:
        edge = sign * self.score(y)
        up, down = np.maximum(edge, 0), np.maximum(-edge, 0)
        ahead = np.log(up * ndtr(up) + _PEAK * np.exp(-(up**2) / 2))
        behind = np.log(_PEAK - down * erfcx(down / np.sqrt(2)) / 2) - down**2 / 2
        return np.log(self._resolved_sd(y)) + np.where(edge > 0, ahead, behind)

    def narrowed(self, factor: Array) -> Posterior:
        return Normal(self.mean, self.variance * factor**2)

    def crps(self, y: Array) -> Array:
        u = self.score(y)
        spread = 2 * _PEAK * np.exp(-u * u / 2) - 1 / np.sqrt(np.pi)
        return (y - self.mean) * erf(u / np.sqrt(2)) + self.sd * spread

    def _resolved_sd(self, y: Array | float) -> Array:
        """Keeps scores within ±10⁶, where the formulas still have digits."""
        return np.maximum(self.sd, np.maximum(1e-6 * np.abs(y - self.mean), _TINY))


@dataclass(frozen=True, eq=False)
class Transformed(Posterior):
    """Y = response.inverse(Z)."""

    latent: Posterior
    response: Response

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.response.inverse(self.latent.mean)

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.response.squared_error(self.latent.mean, self.latent.variance)

    def at(self, scores: Array) -> Array:
        return self.response.inverse(self.latent.at(scores))


def through(response: Response, mean: Array, variance: Array) -> Posterior:
    """Of y, where z is normal."""
    if response.linear:
        return Normal(response.inverse(mean), variance * response.scale**2)
    return Transformed(Normal(mean, variance), response)


@dataclass(frozen=True, eq=False)
class Narrowed(Posterior):
    """What is left of a belief once other runs are known. Its variance is right to first order."""

    whole: Posterior
    factor: Array

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.whole.mean

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.whole.variance * self.factor**2

    def at(self, scores: Array) -> Array:
        return self.whole.at(scores * self.factor)


@dataclass(frozen=True, eq=False)
class Widened(Posterior):
    """A belief with a further error, whose standard deviation adds to each side in quadrature."""

    plain: Posterior
    sd: Array

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.plain.mean

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.plain.variance + self.sd**2

    def at(self, scores: Array) -> Array:
        distance = np.hypot(self.plain.at(scores) - self.mean, scores * self.sd)
        return self.mean + np.sign(scores) * distance


@dataclass(frozen=True, eq=False)
class Tabulated(Posterior):
    """Known quantiles, joined by straight lines in the score, which go on past the ends."""

    mean: Array
    variance: Array
    scores: Array  # (k,), rising
    quantiles: Array  # (k, m)

    def at(self, scores: Array) -> Array:
        right = np.searchsorted(self.scores, scores).clip(1, len(self.scores) - 1)
        share = (scores - self.scores[right - 1]) / np.diff(self.scores)[right - 1]
        low, high = (np.take_along_axis(self.quantiles, at, 0) for at in (right - 1, right))
        return low + share * (high - low)


@dataclass(frozen=True, eq=False)
class Joined(Posterior):
    """Beliefs about several sets of points, each at its own positions among all."""

    parts: Sequence[Posterior]
    places: Sequence[Indices]

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self._gather(lambda part, _: part.mean)

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self._gather(lambda part, _: part.variance)

    def at(self, scores: Array) -> Array:
        return self._gather(lambda part, at: part.at(_columns(scores, at)))

    def score(self, y: Array | float) -> Array:
        return self._gather(lambda part, at: part.score(_columns(y, at)))

    def log_gain(self, y: Array | float, sign: int = 1) -> Array:
        return self._gather(lambda part, at: part.log_gain(_columns(y, at), sign))

    def crps(self, y: Array) -> Array:
        return self._gather(lambda part, at: part.crps(y[at]))

    def _gather(self, compute: Callable[[Posterior, Indices], Array]) -> Array:
        found = np.concatenate(list(map(compute, self.parts, self.places)), axis=-1)
        result = np.empty_like(found)
        result[..., np.concatenate(self.places)] = found
        return result


@dataclass(frozen=True, eq=False)
class Subset(Posterior):
    whole: Posterior
    places: Indices

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.whole.mean[self.places]

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.whole.variance[self.places]

    def at(self, scores: Array) -> Array:
        if scores.shape[1] > 1:
            given, scores = scores, np.zeros((len(scores), len(self.whole.mean)))
            scores[:, self.places] = given
        return self.whole.at(scores)[:, self.places]


def _columns(values: Array | float, at: Indices) -> Array:
    values = np.atleast_1d(values)
    return values if values.shape[-1] == 1 else values[..., at]


def from_intervals(U: Array, forecast: Callable[[Array, float], Forecast]) -> Posterior:
    """The belief of a predictor that states only intervals, asked for level by level."""
    usual, few = forecast(U, LEVEL), forecast(U[:16], _ASKED_LEVELS[0])
    if _is_normal(usual, LEVEL) and _is_normal(few, _ASKED_LEVELS[0]):
        return Normal(usual.mean, np.maximum(usual.variance, 0))
    asked = [usual if level == LEVEL else forecast(U, level) for level in _ASKED_LEVELS]
    scores = ndtri(0.5 + np.array(_ASKED_LEVELS) / 2)
    quantiles = [*(each.lower for each in reversed(asked)), *(each.upper for each in asked)]
    return Tabulated(usual.mean, usual.variance, np.r_[-scores[::-1], scores], np.array(quantiles))


def from_sides(forecast: Forecast) -> Posterior:
    """Two halves of normal distributions, which have this 95% interval."""
    if _is_normal(forecast, LEVEL):
        return Normal(forecast.mean, np.maximum(forecast.variance, 0))
    scores = ndtri(0.5 + LEVEL / 2) * np.array([-1.0, 0.0, 1.0])
    quantiles = np.array([forecast.lower, forecast.mean, forecast.upper])
    return Tabulated(forecast.mean, forecast.variance, scores, quantiles)


def _is_normal(forecast: Forecast, level: float) -> bool:
    normal = Forecast.normal(forecast.mean, forecast.variance, level)
    return np.allclose(forecast[2:], normal[2:], rtol=1e-12, atol=0, equal_nan=True)
