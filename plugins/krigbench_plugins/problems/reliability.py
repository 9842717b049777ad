"""Tests of campaigns under scatter, with known failure probabilities. Each fails where g < 0.

As problems to fit, they are g over the ranges of a campaign's first runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Campaign, Problem, register
from krigbench.plugin import Array, Challenge

_STANDARD = dict.fromkeys(("x1", "x2"), "normal:0:1")


def _posed(g: Callable[[Array], Array], scatter: Mapping[str, str], truth: float) -> Problem:
    limit = {"g": (0, None)}
    space = Campaign(scatter, constraints=limit).space
    challenge = Challenge(partial(_named, g), {}, limit, scatter=scatter, failure=truth)
    plain = Problem(space.names, space.bounds, g, kinds=space.kinds)
    return replace(plain, target="g", challenge=challenge)


def _named(g: Callable[[Array], Array], X: Array) -> dict[str, Array]:
    return {"g": g(X)}


@register("problem", "four_branches")
def four_branches() -> Problem:
    """A series system that fails in four directions (Waarts 2000)."""

    def g(X: Array) -> Array:
        along, across = np.abs(X[:, 0] + X[:, 1]), np.abs(X[:, 0] - X[:, 1])
        return np.minimum(3 + 0.1 * across**2 - along / np.sqrt(2), 6 / np.sqrt(2) - across)

    return _posed(g, _STANDARD, 4.457e-3)


@register("problem", "oscillator")
def oscillator(*, rare: bool = False) -> Problem:
    """An undamped oscillator under a pulse, in 6 inputs. With `rare`, the pulse is weaker."""

    def g(X: Array) -> Array:
        m, c1, c2, r, t, force = X.T
        omega = np.sqrt((c1 + c2) / m)
        return np.asarray(3 * r - np.abs(2 * force * np.sin(omega * t / 2) / (m * omega**2)))

    moments = {"m": "1:0.05", "c1": "1:0.1", "c2": "0.1:0.01", "r": "0.5:0.05", "t": "1:0.2"}
    moments["F"] = "0.6:0.1" if rare else "1:0.2"
    return _posed(g, {k: f"normal:{v}" for k, v in moments.items()}, 9.16e-6 if rare else 2.86e-2)


@register("problem", "rp22")
def rp22() -> Problem:
    """A parabola: problem 22 of TNO's reliability challenge."""
    return _posed(
        lambda X: 2.5 - X.sum(axis=1) / np.sqrt(2) + 0.1 * (X[:, 0] - X[:, 1]) ** 2,
        _STANDARD,
        4.207e-3,
    )


@register("problem", "rp75")
def rp75() -> Problem:
    """A hyperbola, which fails in two directions: problem 75 of TNO's reliability challenge."""
    return _posed(lambda X: 3 - X.prod(axis=1), _STANDARD, 9.819e-3)
