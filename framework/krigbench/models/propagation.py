"""What scatter in the inputs does to a response, and how much of that the runs leave unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from krigbench.data.arrays import Array
from krigbench.data.distributions import Distribution, draw
from krigbench.data.errors import InputError
from krigbench.data.seeds import stream
from krigbench.gp.lattice import even_sample
from krigbench.gp.posterior import LEVEL
from krigbench.gp.response import spread
from krigbench.gp.sobol import Estimate, Sensitivities, plausible_paths, sobol_indices
from krigbench.gp.threads import threads_for
from krigbench.models.expected import most_honest
from krigbench.models.model import Model

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_DRAWS = 128
_PARTS = 4  # of the sample, whose disagreement measures its error
_TAILS = (0.5 - LEVEL / 2, 0.5 + LEVEL / 2)
_UNSEEN = 3  # with no hit in m trials, the probability may still be 3/m


@dataclass(frozen=True, eq=False)
class Propagated:
    """One response over a sample of the inputs. Each estimate has a 95% interval."""

    response: str
    values: Array  # (1 + draws, points): the prediction, then functions that the runs allow
    sensitivities: Sensitivities | None  # None if the response does not vary

    @property
    def drawn(self) -> bool:
        """Whether the intervals hold the surrogate's uncertainty, or only the sample's."""
        return len(self.values) > 1

    def summary(self) -> dict[str, Estimate]:
        names = ["mean", "standard deviation", *(f"{q:.0%} quantile" for q in QUANTILES)]
        found = self._estimate(
            lambda y: np.vstack([y.mean(axis=1), _sd(y), np.quantile(y, QUANTILES, axis=1)]).T
        )
        return dict(zip(names, map(Estimate._make, zip(*found, strict=True)), strict=True))

    def probability(self, low: float, high: float) -> Estimate:
        """Of lying outside these limits, averaged over the plausible functions."""
        value, lower, upper = self._estimate(
            lambda y: ((y < low) | (y > high)).mean(axis=1), averaged=True
        )
        unseen = _UNSEEN / self.values.shape[1]
        return Estimate(value, np.clip(lower, 0, 1 - unseen), np.clip(upper, unseen, 1))

    def _estimate(self, statistic: Callable[[Array], Array], averaged: bool = False) -> Estimate:
        found = statistic(self.values)
        drawn = found[1:] if self.drawn else found
        value = drawn.mean(axis=0) if averaged else found[0]
        low, high = np.quantile(drawn, _TAILS, axis=0)
        # Draws are rougher than the truth may be, which shifts them all to one side.
        below, above = np.maximum([value - low, high - value], 0 if averaged else (high - low) / 2)
        parts = [statistic(part)[0] for part in np.split(self.values[:1], _PARTS, axis=1)]
        by_sample = stdtrit(_PARTS - 1, _TAILS[1]) * np.std(parts, 0, ddof=1) / np.sqrt(_PARTS)
        return Estimate(
            value, value - np.hypot(below, by_sample), value + np.hypot(above, by_sample)
        )


def sample_inputs(distributions: Sequence[Distribution], points: int, seed: int = 0) -> Array:
    """At least so many points: the next power of two."""
    if not (d := sum(each.varies for each in distributions)):
        raise InputError("Every input is fixed. Give one a distribution, or use task=predict.")
    return draw(distributions, even_sample(points, d, stream(seed, "propagate")))


def propagate(
    model: Model, distributions: Sequence[Distribution], X: Array, seed: int = 0
) -> Propagated:
    """For a model of one response, and X from `sample_inputs`."""
    d = sum(each.varies for each in distributions)

    def sampler(V: Array) -> Array:
        return model.runs.to_unit(draw(distributions, V))

    with threads_for(len(model.y)):
        # A variance that the user chose stands. Otherwise held-out runs correct the model's own.
        fit = model._as_fit()
        surrogate = most_honest(fit) if fit.surrogate is model.surrogate else model.surrogate
        paths = plausible_paths(surrogate, sampler, d, _DRAWS, seed)
        rough = stream(seed, "detail")
        values = paths.at(model.runs.to_unit(X), rough) if paths else model.predict(X)[None]
        indices = None
        if np.ptp(values[0]):
            indices = sobol_indices(surrogate, sampler, d, len(X), seed)
    return Propagated(model.runs.target, values, indices)


def beyond_the_runs(model: Model, X: Array) -> np.ndarray:
    """For each point and input. The usual gap between two runs' values is allowed for."""
    logged = [each.kind == "log" for each in model.runs.space.inputs]
    X, (low, high) = (np.log(A, out=A.astype(float), where=logged) for A in (X, model.bounds.T))
    slack = (high - low) / len(model.y)
    return (low - slack > X) | (high + slack < X)


def _sd(values: Array) -> Array:
    return np.array([spread(y) if np.ptp(y) else 0.0 for y in values])
