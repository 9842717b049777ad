"""What scatter in the inputs does to a response, and how much of that the runs leave unknown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from krigbench.analysis.sensitivity import Estimate, Sensitivities, plausible_paths, sobol_indices
from krigbench.data.arrays import Array
from krigbench.data.distributions import Distribution, distributions_of, draw
from krigbench.data.errors import InputError, listing
from krigbench.data.objectives import Aims
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.posterior import LEVEL
from krigbench.gp.threads import threads_for
from krigbench.gp.transform import spread
from krigbench.models.expected import most_honest
from krigbench.models.model import Model, check_model

if TYPE_CHECKING:
    import pandas as pd

Limits = tuple[float, float]
NO_LIMITS = (-math.inf, math.inf)
_MOST_RESPONSES = 12
_LEAST_POINTS, _MOST_POINTS = 256, 2**18
_MUCH_OUTSIDE = 0.01  # of the sample; tails and limits are decided by as little as this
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

    def figures(self, limits: Limits) -> dict[str, Estimate]:
        passing = {f"probability {beyond(limits)}": self.probability(*limits)}
        return self.summary() | (passing if limits != NO_LIMITS else {})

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


@dataclass(frozen=True, eq=False)
class Propagation:
    """What `propagate` found. Every figure has a 95% interval."""

    model: Model
    distributions: Sequence[Distribution]
    X: Array  # the sample of the inputs
    responses: Sequence[tuple[Propagated, Limits]]
    notes: Sequence[str]

    @property
    def varying(self) -> list[str]:
        return [
            n for n, law in zip(self.model.names, self.distributions, strict=True) if law.varies
        ]

    @property
    def summary(self) -> "pd.DataFrame":
        """Each response's mean, standard deviation, quantiles and chance to break its limit."""
        rows = [
            [each.response, name, *map(float, estimate)]
            for each, limits in self.responses
            for name, estimate in each.figures(limits).items()
        ]
        return _frame(rows, ["response", "quantity", "value", "lower", "upper"])

    @property
    def sobol(self) -> "pd.DataFrame":
        """Each input's share of each response's variance: alone, and with its interactions."""
        rows = [
            [each.response, name, *(float(x[j]) for x in (*shares.first, *shares.total))]
            for each, _ in self.responses
            if (shares := each.sensitivities)
            for j, name in enumerate(self.varying)
        ]
        kinds = [kind + end for kind in ("first", "total") for end in ("", "_lower", "_upper")]
        return _frame(rows, ["response", "input", *kinds])

    @property
    def failure(self) -> Estimate | None:
        """The chance that any limit breaks, as (value, lower, upper). None without limits."""
        if not (limited := [pair for pair in self.responses if pair[1] != NO_LIMITS]):
            return None
        broken = [(each.values < low) | (each.values > high) for each, (low, high) in limited]
        return Propagated("", np.any(broken, axis=0).astype(float), None).probability(0, 0.5)


def propagate(
    model: Model,
    distributions: Mapping[str, Any] | Sequence[Distribution],
    constraints: Mapping[str, Sequence[float | None]] | None = None,
    *,
    responses: Sequence[str] | None = None,
    points: int = 8192,
    seed: int = 0,
) -> Propagation:
    """The scatter of a model's responses, from that of its inputs.

    `distributions` gives inputs a frozen SciPy distribution, a fixed value, or probabilities by
    label. Any other input is spread evenly over its range. `constraints` are (low, high) by
    response, with None for an open end.
    """
    check_model(model)
    if not _LEAST_POINTS <= points <= _MOST_POINTS:
        raise InputError(f"propagate.points must lie between {_LEAST_POINTS} and {_MOST_POINTS}.")
    if isinstance(distributions, Mapping):
        distributions = distributions_of(model.runs.space, distributions.items())
    elif not isinstance(distributions, list):
        raise InputError("Give the distributions by name, as in {'load': stats.norm(100, 10)}.")
    given = Aims.of(None, constraints).limits if constraints else {}
    limits = {model[name].runs.target: pair for name, pair in given.items()}
    chosen = _chosen(model, [responses] if isinstance(responses, str) else responses, list(limits))
    X = sample_inputs(distributions, points, seed)
    found = [propagate_response(model[name], distributions, X, seed) for name in chosen]
    pairs = [(each, limits.get(each.response, NO_LIMITS)) for each in found]
    return Propagation(model, distributions, X, pairs, _outside(model, X))


def _frame(rows: list[list[object]], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def sample_inputs(distributions: Sequence[Distribution], points: int, seed: int = 0) -> Array:
    """At least so many points: the next power of two."""
    if not (d := sum(each.varies for each in distributions)):
        raise InputError("Every input is fixed. Give one a distribution, or use task=predict.")
    return draw(distributions, even_sample(points, d, stream(seed, "propagate")))


def propagate_response(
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


def beyond(limits: Limits) -> str:
    sides = zip(("below", "above"), limits, strict=True)
    return " or ".join(f"{side} {limit:.12g}" for side, limit in sides if math.isfinite(limit))


def _outside(model: Model, X: Array) -> list[str]:
    beyond = beyond_the_runs(model, X)
    if (share := beyond.any(axis=1).mean()) < _MUCH_OUTSIDE:
        return []
    shares, ends = beyond.mean(axis=0), model.bounds
    culprits = (
        f"{model.names[j]} ({shares[j]:.1%} beyond {ends[j, 0]:.4g} to {ends[j, 1]:.4g})"
        for j in np.argsort(-shares)[: np.count_nonzero(shares)]
    )
    return [
        f"{share:.0%} of the distribution lies outside the runs, where the model guesses and its "
        f"ranges may be too narrow: {listing(culprits)}. Add runs there."
    ]


def _chosen(model: Model, asked: Sequence[str] | None, limited: list[str]) -> list[str]:
    if asked:
        return list(dict.fromkeys([*(model[name].runs.target for name in asked), *limited]))
    if len(model.responses) <= _MOST_RESPONSES:
        return list(model.responses)
    if not limited:
        raise InputError(
            f"This model has {len(model.responses)} responses. Choose some, as in "
            f'"propagate.responses={",".join(model.responses[:2])}".'
        )
    return limited
