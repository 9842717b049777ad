"""What scatter in the inputs does to a response, and how much of that the runs leave unknown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import stdtrit

from krigbench.analysis.caveats import about_crashes, outside_the_runs, poor_models
from krigbench.analysis.failure import Crash, Failure, Hazard, Limit, beyond, failures
from krigbench.analysis.quantities import Quantity, quantity
from krigbench.analysis.sensitivity import ANCHORS, Estimate, Sensitivities, sobol_indices
from krigbench.data.arrays import Array, column_names
from krigbench.data.distributions import Distribution, distributions_of, scores_of
from krigbench.data.errors import InputError
from krigbench.data.objectives import Aims, crashes_fail
from krigbench.data.sampling import even_sample, stream
from krigbench.data.scatter import Correlations, Scatter
from krigbench.data.space import Space
from krigbench.gp.posterior import LEVEL
from krigbench.gp.threads import threads_for
from krigbench.gp.transform import spread
from krigbench.models.model import Model, check_model

if TYPE_CHECKING:
    import pandas as pd

Limits = tuple[float, float]
NO_LIMITS = (-math.inf, math.inf)
_MOST_RESPONSES = 12
_LEAST_POINTS, _MOST_POINTS = 256, 2**18
QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
_PARTS = 4  # of the sample, whose disagreement measures its error
_TAILS = (0.5 - LEVEL / 2, 0.5 + LEVEL / 2)
_SD = "standard deviation"


@dataclass(frozen=True, eq=False)
class Propagated:
    """One response over a sample of the inputs. Each estimate has a 95% interval."""

    response: str
    values: Array  # (1 + draws, points): the prediction, then functions that the runs allow
    sensitivities: Sensitivities | None  # None if the response does not vary
    chance: Estimate | None = None  # of breaking its limit

    @property
    def drawn(self) -> bool:
        """Whether the intervals hold the surrogate's uncertainty, or only the sample's."""
        return len(self.values) > 1

    def summary(self) -> dict[str, Estimate]:
        names = ["mean", _SD, *(f"{q:.0%} quantile" for q in QUANTILES)]
        found = self._estimate(
            lambda y: np.vstack([y.mean(axis=1), _sd(y), np.quantile(y, QUANTILES, axis=1)]).T
        )
        summary = dict(zip(names, map(Estimate._make, zip(*found, strict=True)), strict=True))
        return summary | {_SD: summary[_SD]._replace(lower=summary[_SD].lower.clip(0))}

    def figures(self, limits: Limits) -> dict[str, Estimate]:
        return self.summary() | (
            {f"probability {beyond(limits)}": self.chance} if self.chance else {}
        )

    def _estimate(self, statistic: Callable[[Array], Array]) -> Estimate:
        found = statistic(self.values)
        value, (low, high) = found[0], np.quantile(found[self.drawn :], _TAILS, axis=0)
        # Draws are rougher than the truth may be, which shifts them all to one side. If they are
        # skewed too, their shorter side shows how far the other way the truth may lie.
        middle = np.median(found[self.drawn :], axis=0)
        below, above = np.maximum([value - low, high - value], [middle - low, high - middle])
        parts = [statistic(part)[0] for part in np.split(self.values[:1], _PARTS, axis=1)]
        by_sample = stdtrit(_PARTS - 1, _TAILS[1]) * np.std(parts, 0, ddof=1) / np.sqrt(_PARTS)
        return Estimate(
            value, value - np.hypot(below, by_sample), value + np.hypot(above, by_sample)
        )


@dataclass(frozen=True, eq=False)
class Propagation:
    """What `propagate` found. Every figure has a 95% interval."""

    model: Model
    scatter: Scatter
    X: Array  # the sample of the inputs
    responses: Sequence[tuple[Propagated, Limits]]
    failures: Sequence[Failure]  # for each limit, for a crash, and last for any of them
    notes: Sequence[str]

    @property
    def distributions(self) -> Sequence[Distribution]:
        return self.scatter.laws

    @property
    def varying(self) -> list[str]:
        """Inputs that scatter together count as one."""
        return [" & ".join(self.model.names[j] for j in group) for group in self.scatter.groups]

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
        """The chance that any limit breaks, as (value, lower, upper). None if nothing can fail."""
        return self.failures[-1].chance if self.failures else None

    @property
    def reliability(self) -> "pd.DataFrame":
        """The chance of each way to fail and of any, and its reliability index β = −Φ⁻¹(chance)."""
        return reliability_table(self.failures)

    @property
    def failure_points(self) -> "pd.DataFrame":
        """Each way's likeliest failing point (its design point), and each input's part in it."""
        return points_table(self.failures, self.model.runs.space)


def propagate(
    model: Model,
    distributions: Mapping[str, Any] | Sequence[Any],
    constraints: Mapping[str, Sequence[float | None]] | None = None,
    *,
    correlations: Correlations | None = None,
    crashes: Literal["fail", "ignore"] = "fail",
    responses: Sequence[str] | None = None,
    points: int = 8192,
    seed: int = 0,
) -> Propagation:
    """The scatter of a model's responses and the chance of failure, from the scatter of its inputs.

    `distributions` gives inputs a frozen SciPy distribution, a fixed value, or probabilities by
    label. A data frame holds equally likely draws, and `{**draws, "load": law}` has both. Any other
    input is spread evenly over its range. `correlations` go by pairs of names.

    `constraints` are (low, high) by response, with None for an open end. They and `responses` may
    name a formula, such as "stress/mass" or "max(T*)". Where the model's failed runs suggest a
    crash, that counts as a broken limit unless `crashes` is "ignore".
    """
    check_model(model)
    if not _LEAST_POINTS <= points <= _MOST_POINTS:
        raise InputError(f"propagate.points must lie between {_LEAST_POINTS} and {_MOST_POINTS}.")
    scatter = Scatter.of(model.runs.space, _laws(model, distributions), correlations)
    given = Aims.of(None, constraints).limits if constraints else {}
    asked = _chosen(model, [responses] if isinstance(responses, str) else responses, list(given))
    named = {name: quantity(model, name) for name in asked}
    chosen = {each.name: each for each in named.values()}
    limits = {named[name].name: pair for name, pair in given.items()}
    hazards: list[Hazard] = [Limit(chosen[name], *pair) for name, pair in limits.items()]
    counted = crashes_fail(crashes)
    if counted and (crashing := model._crashes):
        hazards.append(Crash(crashing))
    X = sample_inputs(scatter, points, seed)
    with threads_for(len(model.y)):
        ways = failures(hazards, scatter, stream(seed, "failure"), None, points) if hazards else []
        chances = dict(zip(limits, (each.chance for each in ways), strict=False))
        found = [_propagated(each, scatter, X, seed) for each in chosen.values()]
    pairs = [
        (replace(each, chance=chances.get(each.response)), limits.get(each.response, NO_LIMITS))
        for each in found
    ]
    notes = [
        *poor_models(chosen.values()),
        *about_crashes(model, X, ways, counted),
        *outside_the_runs(model, X, ways),
    ]
    return Propagation(model, scatter, X, pairs, ways, notes)


def sample_inputs(scatter: Scatter, points: int, seed: int = 0) -> Array:
    """At least so many points: the next power of two."""
    return scatter.at(scores_of(even_sample(points, scatter.dimension, stream(seed, "propagate"))))


def reliability_table(ways: Sequence[Failure]) -> "pd.DataFrame":
    rows = [[e.name, *map(float, (*e.chance, *e.index_of_reliability))] for e in ways]
    kinds = [kind + end for kind in ("probability", "beta") for end in ("", "_lower", "_upper")]
    return _frame(rows, ["failure", *kinds])


def points_table(ways: Sequence[Failure], space: Space) -> "pd.DataFrame":
    rows = [
        [each.name, name, value, float(share)]
        for each in ways[:-1]
        if each.point is not None and each.shares is not None
        for (name, (value,)), share in zip(
            space.decode(each.point[None]).items(), each.shares, strict=True
        )
    ]
    return _frame(rows, ["failure", "input", "value", "share"])


def _laws(model: Model, given: Any) -> Sequence[Distribution]:
    parts = given if isinstance(given, list) else [given]
    if parts and all(isinstance(part, Distribution) for part in parts):
        return parts
    if not all(isinstance(part, Mapping) or column_names(part) for part in parts):
        raise InputError("Give the distributions by name, as in {'load': stats.norm(100, 10)}.")
    return distributions_of(model.runs.space, [item for part in parts for item in part.items()])


def _propagated(each: Quantity, scatter: Scatter, X: Array, seed: int) -> Propagated:
    rng, groups = stream(seed, "paths"), scatter.groups
    values = each.plausible(X[rng.permutation(len(X))[:ANCHORS]], rng)(X)
    # Sobol's indices need independent inputs, so each dependent group is drawn by one number.
    pools = [X[np.argsort(X[:, group[0]], kind="stable")] for group in groups]

    def sampler(V: Array) -> Array:
        points = np.tile(X[0], (len(V), 1))
        for group, pool, v in zip(groups, pools, V.T, strict=True):
            rows = np.minimum(v * len(X), len(X) - 1).astype(int)
            points[:, group] = pool[np.ix_(rows, group)]
        return each.coded(points)

    varies = np.ptp(values[0])
    indices = sobol_indices(each.surrogate, sampler, len(groups), len(X), seed) if varies else None
    return Propagated(each.name, values, indices)


def _frame(rows: list[list[object]], columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def _sd(values: Array) -> Array:
    return np.array([spread(y) if np.ptp(y) else 0.0 for y in values])


def _chosen(model: Model, asked: Sequence[str] | None, limited: list[str]) -> list[str]:
    if asked or len(model.responses) <= _MOST_RESPONSES:
        return list(dict.fromkeys([*(asked or model.responses), *limited]))
    if not limited:
        raise InputError(
            f"This model has {len(model.responses)} responses. Choose some, as in "
            f'"propagate.responses={",".join(model.responses[:2])}".'
        )
    return limited
