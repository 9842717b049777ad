"""The next runs to make: where the model is least sure, or promises the most improvement."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import check_count
from krigbench.data.runs import Runs
from krigbench.data.seeds import stream
from krigbench.data.space import check_ranges
from krigbench.gp.posterior import Posterior
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.threads import threads_for
from krigbench.models.model import Model
from krigbench.models.resampling import bootstrap

Rule = Literal["variance", "improvement"]
Goal = Literal["min", "max"]
Variance = Literal["classic", "bootstrap"]

MAX_SUGGESTIONS = 200
# No pick is nearer to another run than this share of the spacing that a grid of them would have.
_LEAST_GAP = 0.1
# An exact model may close in on an optimum, up to this share of each range.
_FINEST_GAP = 1e-3
_POLISHED, _MOST_ROUNDS = 4, 40
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Suggestions:
    """A row for each run, in the order of picking and in the user's units."""

    X: Array
    mean: Array
    sd: Array
    score: Array  # the variance or the expected improvement, given the picks before it


def suggest(
    model: Model,
    k: int = 1,
    *,
    rule: Rule = "variance",
    goal: Goal = "min",
    variance: Variance = "classic",
    bounds: Mapping[str, Sequence[float]] | None = None,
    replicates: int = 200,
    seed: int = 0,
) -> Suggestions:
    """The k next runs. Each is picked as if the earlier ones had come out as predicted.

    `bounds` maps names to (low, high); an input that it leaves out keeps its training range.
    """
    if not isinstance(model, Model):
        raise InputError(f"Expected a model from kb.fit or kb.load; got {type(model).__name__}.")
    check_count("k", k)
    if k > MAX_SUGGESTIONS:
        raise InputError(
            f"k={k:,} is above the limit of {MAX_SUGGESTIONS}. Make that many runs and refit, "
            "or plan a larger batch with task=design."
        )
    check_choices(rule, goal, variance)
    region, rng = _Region.of(model.runs, {} if bounds is None else bounds), stream(seed, "suggest")
    forecaster = bootstrap(model, replicates, seed) if variance == "bootstrap" else model
    picker = _Picker(model, forecaster.posterior, region, rule, 1 if goal == "min" else -1, k)
    with threads_for(len(model.y)):
        candidates = picker.candidates(rng)
        forecast = picker.forecast(candidates)
        scores = [picker.pick(candidates, forecast) for _ in range(k)]
    forecast = picker.forecast(picker.picks)
    return Suggestions(
        region.to_user(picker.picks), forecast.mean, np.sqrt(forecast.variance), np.array(scores)
    )


def check_choices(rule: str, goal: str, variance: str) -> None:
    kinds = {"rule": (rule, Rule), "goal": (goal, Goal), "variance": (variance, Variance)}
    for what, (given, kind) in kinds.items():
        if given not in get_args(kind):
            raise unknown(what, given, get_args(kind))


@dataclass(frozen=True, eq=False)
class _Region:
    """Where runs may go. The search sees the inputs that may vary, each from 0 to 1."""

    low: Array
    high: Array
    two_level: np.ndarray

    @classmethod
    def of(cls, runs: Runs, bounds: Mapping[str, Sequence[float]]) -> "_Region":
        if not isinstance(bounds, Mapping):
            raise InputError(
                f"bounds must map names to ranges, as in {{{runs.names[0]!r}: (0, 1)}}."
            )
        box = np.column_stack([runs.X[0], runs.X[0]])
        box[runs.active] = runs.bounds[runs.active]
        positions = [_position(name, runs.names) for name in bounds]
        if len(set(positions)) < len(positions):
            raise InputError("bounds names the same input twice. Give one range for each.")
        for j, (low, high) in zip(positions, check_ranges(bounds) if bounds else (), strict=True):
            name = runs.names[j]
            if j in runs.active and name not in runs.levels:
                box[j] = low, high
            elif allowed := [value for value in box[j] if low <= value <= high]:
                box[j] = allowed[0], allowed[-1]
            else:
                values = " or ".join(f"{value:g}" for value in np.unique(box[j]))
                raise InputError(
                    f"The model knows {name!r} only at {values}, outside the range "
                    f"[{low:g}, {high:g}]. Widen that range, or leave it out."
                )
        two_level = np.array([name in runs.levels for name in runs.names])
        return cls(box[:, 0], box[:, 1], two_level[box[:, 0] < box[:, 1]])

    @property
    def free(self) -> np.ndarray:
        return self.low < self.high

    def snap(self, V: Array) -> Array:
        V = V.clip(0, 1)
        return np.where(self.two_level, V.round(), V)

    def to_user(self, V: Array) -> Array:
        share = np.zeros((len(V), len(self.low)))
        share[:, self.free] = V
        between = np.clip(self.low + share * (self.high - self.low), self.low, self.high)
        return np.where(share == 1, self.high, between)

    def from_user(self, X: Array) -> Array:
        return (X - self.low)[:, self.free] / (self.high - self.low)[self.free]


def _position(name: str, names: Sequence[str]) -> int:
    if name in names:
        return names.index(name)
    found = [j for j, other in enumerate(names) if fold_name(other) == fold_name(name)]
    if len(found) != 1:
        raise unknown("input in bounds:", name, names)
    return found[0]


class _Picker:
    """Picks one point after another, in the coordinates of its region."""

    def __init__(
        self,
        model: Model,
        forecast: Callable[[Array], Posterior],
        region: _Region,
        rule: Rule,
        sign: int,
        k: int,
    ) -> None:
        self.model, self.region, self.rule, self.sign = model, region, rule, sign
        self._forecast, self.d = forecast, len(region.two_level)
        runs = model.runs
        pinned = [j for j in runs.active if not region.free[j]]
        X = runs.X[(runs.X[:, pinned] == region.low[pinned]).all(axis=1)]
        # The lowest prediction, not the lowest y, which noise would flatter.
        inside = X[((region.low <= X) & (region.high >= X)).all(axis=1)]
        rivals = inside if len(inside) else runs.X.clip(region.low, region.high)
        self.best = float(np.min(sign * model.predict(rivals)))
        self.runs = region.from_user(X[np.argsort(sign * model.predict(X))])
        self.picks = np.empty((0, self.d))
        self.spacing = (len(runs.y) + k) ** (-1 / max(self.d, 1))
        self.gap = _LEAST_GAP * self.spacing
        closing_in = rule == "improvement" and not model.noise
        self.gap_to_runs = min(_FINEST_GAP, self.gap) if closing_in else self.gap

    def forecast(self, V: Array) -> Posterior:
        return self._forecast(self.region.to_user(V))

    def candidates(self, rng: np.random.Generator) -> Array:
        count = min(256 * (self.d + 1), 4096)
        # Points past the faces are moved onto them, where the variance tends to peak.
        V = rng.uniform(-0.15, 1.15, (count, self.d))
        if self.rule == "improvement" and len(self.runs):
            centres = self.runs[:4].repeat(32, axis=0)
            radii = self.spacing * np.exp(rng.uniform(-4, 0, (len(centres), 1)))
            V = np.vstack([V, centres + radii * rng.standard_normal(centres.shape)])
        return np.unique(self.region.snap(V), axis=0)

    def pick(self, candidates: Array, forecast: Posterior) -> float:
        """Add the best point to `picks`, and return its score."""
        merit = self._merit(candidates, forecast)
        if not np.isfinite(merit).any():
            raise InputError(
                f"Only {len(self.picks)} new runs were found: the other combinations of the inputs "
                "have been run. Ask for fewer, or widen the bounds."
            )
        starts: list[Array] = []
        while len(starts) < _POLISHED and np.isfinite(merit).any():
            starts.append(candidates[merit.argmax()])
            merit[np.linalg.norm(candidates - starts[-1], axis=1) < self.spacing / 2] = -np.inf
        point = self._polish(np.array(starts))[None]
        forecast = self.forecast(point)
        score = np.exp(self._log_score(point, forecast)[0]) if forecast.variance[0] else 0.0
        self.picks = np.vstack([self.picks, point])
        self.best = min(self.best, self.sign * forecast.mean[0])
        return float(score)

    def _polish(self, V: Array) -> Array:
        """A compass search from all rows at once: many points cost little more than one."""
        merit, step = self._merit(V, self.forecast(V)), np.full(len(V), self.spacing / 4)
        compass = np.vstack([np.eye(self.d), -np.eye(self.d)])
        rows = np.arange(len(V))
        for _ in range(_MOST_ROUNDS if self.d else 0):
            moves = compass * np.where(self.region.two_level, 1, step[:, None, None])
            trials = self.region.snap(V[:, None] + moves)
            flat = trials.reshape(-1, self.d)
            found = self._merit(flat, self.forecast(flat)).reshape(len(V), -1)
            # One more trial makes all the moves that helped.
            both = self.region.snap(V + ((found > merit[:, None])[:, :, None] * moves).sum(axis=1))
            trials = np.concatenate([trials, both[:, None]], axis=1)
            found = np.column_stack([found, self._merit(both, self.forecast(both))])
            best = found.argmax(axis=1)
            better = found[rows, best] > merit + 1e-6
            V[better], merit[better] = trials[rows, best][better], found[rows, best][better]
            step[~better] /= 3
            if step.max() < 2e-3 * self.spacing:
                break
        return V[merit.argmax()]

    def _merit(self, V: Array, forecast: Posterior) -> Array:
        """What the search maximises; −∞ too near a run or a pick."""
        to_run, to_pick = _nearest(V, self.runs), _nearest(V, self.picks)
        if np.ptp(self.model.runs.y):
            merit = self._log_score(V, forecast)
        else:  # a constant model has no preference, so fill the largest hole
            merit = np.minimum(to_run, to_pick)
        return np.where((to_run < self.gap_to_runs) | (to_pick < self.gap), -np.inf, merit)

    def _log_score(self, V: Array, forecast: Posterior) -> Array:
        left = forecast.narrowed(np.sqrt(self._share_left(V)))
        if self.rule == "variance":
            return np.log(np.maximum(left.variance, _TINY))
        return left.log_gain(self.sign * self.best, self.sign)

    def _share_left(self, V: Array) -> Array | float:
        """How much of the variance would remain if the function were known at the picks.

        Counting the picks as exact also for a noisy model keeps a batch from piling up.
        """
        if not len(self.picks):
            return 1.0
        U, picks = (self.model.runs.to_unit(self.region.to_user(A)) for A in (V, self.picks))
        blocks = (U[start : start + 128] for start in range(0, len(U), 128))
        left = np.concatenate([_unexplained(self.model.surrogate, A, picks) for A in blocks])
        # Where rounding hides what is left, the distance still tells the points apart.
        return np.maximum(left, 1e-6 * _nearest(V, self.picks) ** 2)


def _nearest(V: Array, others: Array) -> Array:
    return cdist(V, others).min(axis=1, initial=1e6)


def _unexplained(surrogate: Surrogate, U: Array, known: Array) -> Array:
    """1 − R² of the error at each point on the errors at the known points."""
    joint, k = np.vstack([known, U]), len(known)
    covariance = surrogate.error_covariance(joint, joint)
    sd = np.sqrt(np.maximum(covariance.diagonal(), _TINY))
    correlation = (covariance[:k] / sd[:k, None] / sd).clip(-1, 1)
    weights = np.linalg.pinv(correlation[:, :k], rcond=1e-9, hermitian=True) @ correlation[:, k:]
    return np.minimum(1 - (weights * correlation[:, k:]).sum(axis=0), 1)
