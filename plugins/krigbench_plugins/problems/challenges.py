"""Tests of campaigns, with limits, crashes, rules or two goals, and known optima.

As problems to fit, they are their first goal, which is defined also where a run would crash.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import entr

from krigbench import Problem, problem, register
from krigbench.plugin import Array, Challenge
from krigbench_plugins.problems._cubes import cube

Responses = Callable[[Array], Mapping[str, Array]]
Ranges = Mapping[str, Sequence[float | str]]

_Y = {"y": "min"}
_TWO = {"y1": "min", "y2": "min"}


def _posed(
    ranges: Ranges,
    challenge: Challenge,
    optimum: float,
    crashes: Callable[[Array], np.ndarray] | None = None,
) -> Problem:
    goal = next(iter(challenge.goals))
    plain = Problem.from_function(partial(_one, challenge.simulate, goal), ranges, optimum)
    if crashes:
        challenge = replace(challenge, simulate=partial(_crashing, challenge.simulate, crashes))
    return replace(plain, target=goal, challenge=challenge)


def _one(responses: Responses, name: str, X: Array) -> Array:
    return responses(X)[name]


def _crashing(
    responses: Responses, crashes: Callable[[Array], np.ndarray], X: Array
) -> dict[str, Array]:
    return {name: np.where(crashes(X), np.nan, y) for name, y in responses(X).items()}


def _below_zero(*names: str) -> dict[str, tuple[None, float]]:
    return dict.fromkeys(names, (None, 0))


def _on_square(name: str, U: Array) -> Array:
    other = problem(name)
    return other(other.from_unit(U))


@register("problem", "branin_crashing")
def branin_crashing() -> Problem:
    """Branin's function on the unit square. Runs crash beyond 0.42 from the centre."""
    challenge = Challenge(lambda U: {"y": _on_square("branin", U)}, _Y)
    return _posed(
        cube(2, 0, 1), challenge, 5 / (4 * np.pi), lambda U: np.hypot(*(U.T - 0.5)) > 0.42
    )


@register("problem", "simionescu")
def simionescu() -> Problem:
    """A saddle whose runs crash outside a star, with the optimum on its edge (Simionescu 2014)."""

    def outside(X: Array) -> np.ndarray:
        return np.asarray(np.hypot(*X.T) > 1 + 0.2 * np.cos(8 * np.arctan2(*X.T)))

    challenge = Challenge(lambda X: {"y": 0.1 * X.prod(axis=1)}, _Y)
    return _posed(cube(2, -1.25, 1.25), challenge, -0.072, outside)


@register("problem", "cliff")
def cliff() -> Problem:
    """A bowl in 3 inputs whose bottom lies beyond a plane past which runs crash."""
    d = 3
    weights = np.arange(1.0, d + 1)
    challenge = Challenge(lambda X: {"y": (X - 0.8) ** 2 @ weights}, _Y)
    # The nearest point of the plane is x = 0.8 − t/weights, with t·Σ 1/weights = 0.15·d.
    optimum = (0.15 * d) ** 2 / (1 / weights).sum()
    ranges = cube(d, 0, 1)
    return _posed(ranges, challenge, optimum, lambda X: X.mean(axis=1) > 0.65)


@register("problem", "townsend")
def townsend() -> Problem:
    """Ripples whose runs crash outside a heart, with the optimum on its edge (Townsend 2014)."""
    ranges = {"x1": (-2.25, 2.25), "x2": (-2.5, 1.75)}
    return _posed(ranges, Challenge(_ripples, _Y), -2.0239884, _outside_the_heart)


def _ripples(X: Array) -> dict[str, Array]:
    a, b = X.T
    return {"y": -(np.cos((a - 0.1) * b) ** 2) - a * np.sin(3 * a + b)}


def _outside_the_heart(X: Array) -> np.ndarray:
    angle = np.arctan2(*X.T)
    height = np.cos(np.outer(angle, [1, 2, 3, 4])) @ [2, -1 / 2, -1 / 4, -1 / 8]
    return np.asarray(np.hypot(*X.T) > np.hypot(height, 2 * np.sin(angle)))


@register("problem", "g24")
def g24() -> Problem:
    """A plane under two limits that leave two islands, 2 inputs (Liang et al. 2006)."""
    challenge = Challenge(_g24, _Y, _below_zero("first", "second"))
    return _posed({"x1": (0, 3), "x2": (0, 4)}, challenge, -5.50801327)


def _g24(X: Array) -> dict[str, Array]:
    a, b = X.T
    first, second = b - 2 - 2 * (a * (a - 2)) ** 2, b - 4 * ((a - 1) * (a - 3)) ** 2
    return {"y": -a - b, "first": first, "second": second}


@register("problem", "gramacy")
def gramacy() -> Problem:
    """A plane under a wavy limit and a round one, 2 inputs (Gramacy et al. 2016)."""
    challenge = Challenge(_gramacy, _Y, _below_zero("wave", "circle"))
    return _posed(cube(2, 0, 1), challenge, 0.599788052)


def _gramacy(X: Array) -> dict[str, Array]:
    a, b = X.T
    wave = 1.5 - a - 2 * b - 0.5 * np.sin(2 * np.pi * (a**2 - 2 * b))
    return {"y": a + b, "wave": wave, "circle": a**2 + b**2 - 1.5}


@register("problem", "spring")
def spring() -> Problem:
    """The lightest tension spring under three limits, 3 inputs (Arora 1989)."""
    ranges = {"wire": (0.05, 0.2), "coil": (0.25, 1.3), "turns": (2, 15)}
    limits = _below_zero("deflection", "shear", "surge")
    return _posed(ranges, Challenge(_spring, {"weight": "min"}, limits), 0.012665233)


def _spring(X: Array) -> dict[str, Array]:
    wire, coil, turns = X.T
    stress = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    return {
        "weight": (turns + 2) * coil * wire**2,
        "deflection": 1 - coil**3 * turns / (71785 * wire**4),
        "shear": stress - 1,
        "surge": 1 - 140.45 * wire / (coil**2 * turns),
    }


@register("problem", "pressure_vessel")
def pressure_vessel() -> Problem:
    """The cheapest vessel, with plates in whole sixteenths of an inch (Sandgren 1990)."""
    ranges: Ranges = {
        "shell": (1, 32, "int"),
        "head": (1, 32, "int"),
        "radius": (10, 100),
        "length": (10, 200),
    }
    rules = ("shell / 16 >= 0.0193 * radius", "head / 16 >= 0.00954 * radius")
    challenge = Challenge(_vessel, {"cost": "min"}, {"volume": (1_296_000, None)}, rules)
    return _posed(ranges, challenge, 6059.714335)


def _vessel(X: Array) -> dict[str, Array]:
    shell, head, radius, length = (X / [16, 16, 1, 1]).T
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    return {"cost": cost, "volume": np.pi * radius**2 * (length + 4 / 3 * radius)}


@register("problem", "three_bar_truss")
def three_bar_truss() -> Problem:
    """The lightest truss whose three bars bear their stress, 2 inputs (Nowacki 1973)."""
    limits = dict.fromkeys(("stress1", "stress2", "stress3"), (None, 2))
    return _posed(cube(2, 0.05, 1), Challenge(_truss, {"volume": "min"}, limits), 263.8958434)


def _truss(X: Array) -> dict[str, Array]:
    outer, middle = X.T
    stiffness = np.sqrt(2) * outer**2 + 2 * outer * middle
    return {
        "volume": 100 * (2 * np.sqrt(2) * outer + middle),
        "stress1": 2 * (np.sqrt(2) * outer + middle) / stiffness,
        "stress2": 2 * middle / stiffness,
        "stress3": 2 / (outer + np.sqrt(2) * middle),
    }


@register("problem", "blend")
def blend(*, d: int = 4) -> Problem:
    """The best mixture of d parts that add up to 1: entropy less a cost for each part."""
    ranges, costs = cube(d, 0, 1, least=2), np.linspace(0, 1.5, d)
    challenge = Challenge(
        lambda X: {"y": (entr(X) - costs * X).sum(axis=1)},
        {"y": "max"},
        rules=(" + ".join(ranges) + " == 1",),
    )
    return _posed(ranges, challenge, float(np.log(np.exp(-costs).sum())))


@register("problem", "branin_currin")
def branin_currin() -> Problem:
    """Branin's and Currin's functions as two goals on the unit square."""
    challenge = Challenge(
        lambda U: {"y1": _on_square("branin", U), "y2": _on_square("currin", U)},
        _TWO,
        reference={"y1": 18, "y2": 6},
    )
    return _posed(cube(2, 0, 1), challenge, 59.407)  # the limit of ever finer grids


@register("problem", "zdt1")
def zdt1(*, d: int = 4) -> Problem:
    """Two goals with a convex front on an edge of the cube (Zitzler, Deb and Thiele 2000)."""
    challenge = Challenge(_zdt1, _TWO, reference={"y1": 1.1, "y2": 1.1})
    return _posed(cube(d, 0, 1, least=2), challenge, 1.1**2 - 1 / 3)


def _zdt1(X: Array) -> dict[str, Array]:
    away = 1 + 9 * X[:, 1:].mean(axis=1)
    return {"y1": X[:, 0], "y2": away - np.sqrt(X[:, 0] * away)}


@register("problem", "constr")
def constr() -> Problem:
    """Two goals, and two limits that cut off part of their front, 2 inputs (Deb 2001)."""
    limits = {"first": (6, None), "second": (1, None)}
    challenge = Challenge(_constr, _TWO, limits, reference={"y1": 1.1, "y2": 10})
    # The front is y2 = 7/y1 − 9 from y1 = 7/18 to 2/3, then 1/y1 up to 1.
    volume = 19 * 5 / 18 - 7 * np.log(12 / 7) + 10 / 3 - np.log(3 / 2) + 0.9
    return _posed({"x1": (0.1, 1), "x2": (0, 5)}, challenge, float(volume))


def _constr(X: Array) -> dict[str, Array]:
    a, b = X.T
    return {"y1": a, "y2": (1 + b) / a, "first": 9 * a + b, "second": 9 * a - b}
