"""What a campaign is after: responses to lower or raise, and limits that responses must keep."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from krigbench.data.arrays import Array, Mask, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.scatter import RAREST, Scatter

Goals = Mapping[str, str]  # "min" or "max" for each name
Limits = Mapping[str, Sequence[float | None]]  # (low, high); None leaves that side open

_SIGNS = {"min": 1, "max": -1}


@dataclass(frozen=True)
class Aims:
    goals: Mapping[str, int]  # the sign that makes lower better
    limits: Mapping[str, tuple[float, float]]  # an open side is infinite
    reference: Mapping[str, float]  # for some goals, the worst value that is of any use
    scatter: Scatter | None = None  # of the inputs in use; the goal is then an expected value
    crashes_fail: bool = True  # whether a crash counts as a broken limit
    risk: float | None = None  # the largest chance of breaking a limit that will do
    measured: tuple[str, ...] = ()  # the responses of a campaign that calibrates

    @classmethod
    def of(
        cls,
        goals: Goals | None,
        constraints: Limits | None = None,
        reference: Mapping[str, float] | None = None,
    ) -> "Aims":
        signs = {}
        for name, goal in _mapping("goals", goals, "{'mass': 'min'}").items():
            if not isinstance(goal, str) or goal not in _SIGNS:
                raise unknown(f"goal for {name!r}:", goal, _SIGNS)
            signs[name] = _SIGNS[goal]
        given = _mapping("constraints", constraints, "{'stress': (None, 250)}")
        limits = {name: _limit(name, pair) for name, pair in given.items()}
        if not signs and not limits:
            raise InputError("There is nothing to aim at. Give goals, such as {'mass': 'min'}.")
        worst = {}
        for name, value in _mapping("reference", reference, "{'mass': 20}").items():
            if name not in signs:
                raise unknown("goal in reference:", name, signs)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The reference of {name!r} must be a number; got {value!r}.")
            worst[name] = float(value)
        aims = cls(signs, limits, worst)
        if len(set(map(fold_name, aims.responses))) < len(aims.responses):
            raise InputError(
                f"Among {listing(map(repr, aims.responses))}, two names differ only in letter case "
                "or spaces. Spell each response one way."
            )
        return aims

    def under(self, scatter: Scatter | None, risk: float | None, crashes: str = "fail") -> "Aims":
        if risk is not None and not (isinstance(risk, Real) and RAREST <= risk <= 0.5):
            raise InputError(f"risk is a chance from 1e-9 to 0.5, such as 1e-3; got {risk!r}.")
        if risk and not (scatter and self.limits):
            lack = "constraints" if scatter else "tolerances, or a distribution for an input"
            raise InputError(f"risk is the chance that scatter breaks a limit. Give {lack}.")
        if scatter and len(self.goals) > 1:
            raise InputError("A design under scatter has one goal. Make the others limits.")
        if scatter and self.goals and self.limits and not risk:
            raise InputError(
                "Under scatter, any design may break a limit. Say how often, as in risk=1e-3."
            )
        return replace(self, scatter=scatter, risk=risk, crashes_fail=crashes_fail(crashes))

    @property
    def responses(self) -> tuple[str, ...]:
        """The goals, then the other limited responses. This is the order of the columns of a Y."""
        return tuple(dict.fromkeys([*self.goals, *self.limits, *self.measured]))

    def costs(self, Y: Array) -> Array:
        """The goals' columns, signed so that lower is better."""
        return Y[:, : len(self.goals)] * list(self.goals.values())

    def met(self, Y: Array) -> Mask:
        """Whether each run gave every response, and kept every limit."""
        kept = np.isfinite(Y).all(axis=1)
        for name, (low, high) in self.limits.items():
            y = Y[:, self.responses.index(name)]
            kept &= (low <= y) & (y <= high)
        return np.asarray(kept)


@dataclass(frozen=True, eq=False)
class Challenge:
    """A simulator, and the arguments of the `kb.Campaign` that is to drive it."""

    # From (m, d) points to a column for each response, with NaN where a run crashes.
    simulate: Callable[[Array], Mapping[str, Array]]
    goals: Goals
    constraints: Limits | None = None
    rules: Sequence[str] = ()
    reference: Mapping[str, float] | None = None
    scatter: Mapping[str, str] | None = None  # the inputs' distributions, in place of their ranges
    failure: float | None = None  # the true chance that they break a limit

    @property
    def aims(self) -> Aims:
        return Aims.of(self.goals, self.constraints, self.reference)


def crashes_fail(choice: str) -> bool:
    if choice not in ("fail", "ignore"):
        raise unknown("choice for crashes:", choice, ("fail", "ignore"))
    return choice == "fail"


def undominated(costs: Array) -> Mask:
    """The rows that no other equals or beats in every column. Of equal rows, the first stays."""
    kept = np.ones(len(costs), bool)
    for row, cost in enumerate(costs):
        if kept[row]:
            kept &= (costs < cost).any(axis=1)
            kept[row] = True
    return kept


def open_boxes(costs: Array, reference: Array) -> tuple[Array, Array]:
    """Lower and upper corners of disjoint boxes: all below the reference that no row dominates."""
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    # In this order, a row seldom cuts a box that an earlier row has finished with.
    for cost in costs[np.argsort(costs[:, 0])]:
        hit = (cost < upper).all(axis=1)
        lows, highs, rest, top = [lower[~hit]], [upper[~hit]], lower[hit], upper[hit]
        for j, edge in enumerate(cost):
            below = rest[:, j] < edge
            lows.append(rest[below])
            highs.append(np.where(np.arange(len(cost)) == j, edge, top[below]))
            rest[below, j] = edge
        lower, upper = np.vstack(lows), np.vstack(highs)
    return lower, upper


def hypervolume(costs: Array, reference: Array) -> float:
    """The volume that the rows dominate, up to the reference."""
    costs = costs[(costs < reference).all(axis=1)]
    if not len(costs):
        return 0.0
    ideal = costs.min(axis=0)
    lower, upper = open_boxes(costs[undominated(costs)], reference)
    left_open = (upper - np.maximum(lower, ideal)).clip(0).prod(axis=1).sum()
    return float(np.prod(reference - ideal) - left_open)


def _mapping(what: str, given: object, example: str) -> Mapping[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(k, str) and k.strip() for k in given):
        raise InputError(f"{what} must go by the responses' names, as in {example}; got {given!r}.")
    return given


def _limit(name: str, pair: object) -> tuple[float, float]:
    sides = list(pair) if isinstance(pair, tuple | list | np.ndarray) else []
    if len(sides) == 2 and all(side is None or isinstance(side, Real) for side in sides):
        low = -math.inf if sides[0] is None else float(sides[0])
        high = math.inf if sides[1] is None else float(sides[1])
        if low < high and (math.isfinite(low) or math.isfinite(high)):
            return low, high
    raise InputError(
        f"The limits of {name!r} are {pair!r}. Give (low, high), the lower first, with None for "
        "an open side. To hit a value, give a narrow band around it."
    )
