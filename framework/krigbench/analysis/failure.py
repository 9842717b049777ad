"""The chance that scatter breaks a limit, however rare, with what the runs leave unknown of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, stdtrit

from krigbench.analysis.importance import proposal
from krigbench.analysis.quantities import Quantity
from krigbench.analysis.sensitivity import ANCHORS, DRAWS, Estimate
from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.scatter import RAREST, Scatter
from krigbench.gp.posterior import LEVEL
from krigbench.models.crashes import Crashes

ANY, CRASH = "any", "a crash"
_PARTS = 4  # of the sample, whose disagreement measures its error
_MOST_DRAWN = 1536  # points at which the plausible functions are evaluated
_TAILS = (0.5 - LEVEL / 2, 0.5 + LEVEL / 2)
_STEP = 1e-3  # of a finite difference in the scores


@dataclass(frozen=True, eq=False)
class Limit:
    quantity: Quantity
    low: float
    high: float

    @property
    def name(self) -> str:
        return f"{self.quantity.name} {beyond((self.low, self.high))}"

    def excess(self, X: Array, hope: float = 0.0) -> Array:
        """Above 0 where the limit breaks, if the model errs in its favour by `hope` sds."""
        if not hope:
            return self._past(self.quantity.predict(X)) / self.quantity.scale
        past, sd = self._past_and_sd(X)
        return (past - hope * sd) / self.quantity.scale

    def score(self, X: Array) -> Array:
        """The limit breaks with a chance of about Φ(score)."""
        past, sd = self._past_and_sd(X)
        return np.asarray(past / np.maximum(sd, np.abs(past) / 30 + 1e-300))

    def plausible(self, anchors: Array, X: Array, rng: np.random.Generator) -> Array:
        """Whether it breaks by each plausible function, or by the prediction if there are none."""
        values = self.quantity.plausible(anchors, rng)(X)
        return np.asarray(self._past(values[-DRAWS:]) > 0, float)

    def _past(self, y: Array) -> Array:
        return np.maximum(self.low - y, y - self.high)

    def _past_and_sd(self, X: Array) -> tuple[Array, Array]:
        mean, below, above = self.quantity.band(X)
        past = self._past(mean)
        return past, np.where((mean - self.high > self.low - mean) == (past > 0), below, above)


@dataclass(frozen=True, eq=False)
class Crash:
    """A run that fails, as one more way to break a limit."""

    crashes: Crashes
    name: str = CRASH

    def excess(self, X: Array, hope: float = 0.0) -> Array:
        return self.score(X) - hope

    def score(self, X: Array) -> Array:
        return np.asarray(-ndtri(self.crashes.chance(X).clip(1e-15, 1 - 1e-15)))

    def plausible(self, anchors: Array, X: Array, rng: np.random.Generator) -> Array:
        return self.crashes.plausible(anchors, X, DRAWS, rng)


Hazard = Limit | Crash


class Failure(NamedTuple):
    name: str
    chance: Estimate
    point: Array | None = None  # the likeliest that fails: the design point of reliability theory
    shares: Array | None = None  # each input's part in that: its importance factor, α²

    @property
    def index_of_reliability(self) -> Estimate:
        """−Φ⁻¹ of the chance."""
        value, lower, upper = -ndtri(np.array(self.chance))
        return Estimate(value, upper, lower)


def failing_sample(
    hazards: Sequence[Hazard],
    scatter: Scatter,
    design: Array | None,
    count: int,
    rng: np.random.Generator,
    rounds: int = 2,
) -> tuple[Array, Array]:
    """Scores and their weights, dense wherever a limit breaks or may."""

    def scores(Z: Array) -> Array:
        X = scatter.at(Z, design)
        return np.array([each.score(X) for each in hazards])

    excesses = [partial(_excess, each, scatter, design) for each in hazards]
    Z, logs = proposal(excesses, scores, scatter.dimension, rng, rounds).sample(count, rng)
    return Z, np.exp(logs)


def failures(
    hazards: Sequence[Hazard],
    scatter: Scatter,
    rng: np.random.Generator,
    design: Array | None = None,
    points: int = 8192,
) -> list[Failure]:
    """For each hazard, and last for any of them.

    The value is the prediction's, as quantiles are. Its interval holds the same figure by functions
    that the runs allow, and the sample's error.
    """
    Z, weights = failing_sample(hazards, scatter, design, _PARTS * points, rng)
    X = scatter.at(Z, design)
    broken = np.array([each.excess(X) > 0 for each in hazards])
    rows, stand_for = _in_doubt(hazards, X[: len(X) // _PARTS], weights[: len(X) // _PARTS], rng)
    anchors = X[rng.permutation(rows)[:ANCHORS]]
    drawn = [each.plausible(anchors, X[rows], rng) for each in hazards]

    def chance(among: Sequence[int]) -> Estimate:
        fails = np.asarray(broken[among].any(axis=0))
        value, *parts = map(_total, (fails, *np.split(fails, _PARTS)), _split(weights))

        def varied(outcomes: Sequence[Array | Mask]) -> Array:
            kept = math.prod(1 - np.atleast_2d(each) for each in outcomes)
            return np.asarray(
                value + np.asarray(1 - kept - fails[rows], float) @ (_PARTS * stand_for)
            ).clip(0, 1)

        plausible = varied([drawn[j] for j in among])
        # Crashes may be plain bad luck, which no predicted edge would show.
        central = [drawn[j] if hazards[j].name == CRASH else broken[j, rows] for j in among]
        value = float(np.median(varied(central)))
        by_sample = stdtrit(_PARTS - 1, _TAILS[1]) * np.std(parts, ddof=1) / np.sqrt(_PARTS)
        low, high = np.quantile(plausible, _TAILS)
        return _interval(value, low, high, by_sample)

    found = [
        Failure(each.name, chance([j]), *_likeliest(each, scatter, design, Z[broken[j]]))
        for j, each in enumerate(hazards)
    ]
    worst = max(found, key=lambda each: (each.point is not None, each.chance.value))
    whole = chance(range(len(found))) if len(found) > 1 else worst.chance
    # Any failure is at least as likely as each, however their intervals were widened.
    whole = Estimate(*np.max([whole, *(each.chance for each in found)], axis=0).tolist())
    return [*found, worst._replace(name=ANY, chance=whole)]


def beyond(limits: tuple[float, float]) -> str:
    sides = zip(("below", "above"), limits, strict=True)
    return " or ".join(f"{side} {limit:.12g}" for side, limit in sides if math.isfinite(limit))


def chance_in_words(chance: float, beside: float = 0.0) -> str:
    """A small one as 2.1e-5, unless it stands beside one that is not small."""
    if chance > 0 and (beside or chance) < 9.95e-4 and chance < 0.01:
        return f"{chance:.1e}".replace("e-0", "e-")
    if 0 < chance < 1e-5:
        return chance_in_words(chance)
    return f"{100 * chance:.{3 + (0.999 < chance < 1) * 3}g}%"


def estimate_in_words(estimate: Estimate) -> str:
    return "{} ({} to {})".format(
        *(chance_in_words(float(x), float(estimate[0])) for x in estimate)
    )


def _excess(hazard: Hazard, scatter: Scatter, design: Array | None, Z: Array) -> Array:
    return hazard.excess(scatter.at(Z, design))


def _split(weights: Array) -> list[Array]:
    return [weights, *np.split(_PARTS * weights, _PARTS)]


def _total(fails: Mask, weights: Array) -> float:
    """The weights need not add up to 1, so the rarer outcome is the one to count."""
    total = float(weights @ fails)
    return total if total < 0.5 else max(1 - float(weights @ ~fails), 0.0)


def _in_doubt(
    hazards: Sequence[Hazard], X: Array, weights: Array, rng: np.random.Generator
) -> tuple[Indices, Array]:
    """Rows whose outcome is open, picked by how much they matter, and what each stands for."""
    stakes = weights * np.sqrt([ndtr(-np.abs(each.score(X)) / 1.3) for each in hazards]) + 1e-300
    odds = (stakes / stakes.sum(axis=1, keepdims=True)).mean(axis=0)
    odds = np.minimum(_MOST_DRAWN * odds, 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(np.r_[rng.random(), odds]))))
    return rows, weights[rows] / odds[rows]


def _interval(value: float, low: float, high: float, by_sample: float) -> Estimate:
    # Draws are rougher than the truth may be, which shifts them all to one side.
    half = math.sqrt(high / low) if low > 0 else 1.0
    below, above = value - min(low, value / half), max(high, min(value * half, 1)) - value
    upper = min(value + math.hypot(above, by_sample), 1.0)
    lower = min(max(value - math.hypot(below, by_sample), 0.0), 1 - RAREST)
    return Estimate(*np.array([value, lower, upper if value else max(upper, RAREST)]).tolist())


def _likeliest(
    hazard: Hazard, scatter: Scatter, design: Array | None, Z: Array
) -> tuple[Array | None, Array | None]:
    """The failing point nearest the origin of the scores, from a sample of those that fail."""
    if not len(Z):
        return None, None
    excess = partial(_excess, hazard, scatter, design)
    z = direction = np.zeros(scatter.dimension)
    if excess(z[None])[0] > 0:  # the median itself fails, and the slope there tells why
        direction = np.subtract(*np.split(excess(np.vstack([np.eye(len(z)), -np.eye(len(z))])), 2))
    else:
        z = direction = _nearest(excess, Z[(Z**2).sum(axis=1).argmin()], scatter.smooth)
    # For correlated inputs, the slope by each one's own score (Der Kiureghian's γ).
    shares = (np.linalg.pinv(scatter.mixing).T @ direction) ** 2
    return scatter.at(z[None], design)[0], shares / (shares.sum() or 1)


def _nearest(excess: Callable[[Array], Array], start: Array, smooth: Mask) -> Array:
    """Scores that move in steps stay as they are."""
    steps = _STEP * np.eye(len(start))[smooth]
    if not len(steps):
        return start

    def whole(v: Array) -> Array:
        return np.asarray(np.where(smooth, v @ steps / _STEP, start))

    def slopes(v: Array) -> Array:
        return np.subtract(*np.split(excess(whole(v) + np.vstack([steps, -steps])), 2)) / (
            2 * _STEP
        )

    size = np.linalg.norm(slopes(start[smooth])) or 1.0
    edge = {"type": "ineq", "fun": lambda v: excess(whole(v)[None]) / size}
    edge["jac"] = lambda v: slopes(v)[None] / size
    options = {"maxiter": 25, "ftol": 1e-5}
    found = minimize(
        lambda v: (v @ v / 2, v), start[smooth], jac=True, constraints=edge, options=options
    )
    z = whole(np.nan_to_num(found.x))
    return z if z @ z < start @ start and excess(z[None])[0] > -0.01 * size else start
