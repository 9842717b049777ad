"""Test functions of one input."""

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array


@register("problem", "damped_cosine")
def damped_cosine() -> Problem:
    """exp(−1.4x)·cos(3.5πx) on [0, 1] (Santner, Williams and Notz 2003)."""
    return Problem.from_function(_damped_cosine, {"x": (0, 1)})


def _damped_cosine(X: Array) -> Array:
    x = X[:, 0]
    return np.exp(-1.4 * x) * np.cos(3.5 * np.pi * x)


@register("problem", "sin2x")
def sin2x() -> Problem:
    """sin 2x on [0, 1] (Joseph, Limit Kriging)."""
    return Problem.from_function(_sin2x, {"x": (0, 1)})


def _sin2x(X: Array) -> Array:
    return np.sin(2 * X[:, 0])


@register("problem", "f1")
def f1() -> Problem:
    """A quartic with two peaks on [0, 10] (den Hertog, Kleijnen and Siem)."""
    return Problem.from_function(_quartic, {"x": (0, 10)})


def _quartic(X: Array) -> Array:
    return np.polyval([-0.0579, 1.11, -6.845, 14.1071, 2], X[:, 0]).astype(float)


@register("problem", "f2")
def f2() -> Problem:
    """Waiting time x/(1 − x) of an M/M/1 queue on [0.1, 0.9] (den Hertog, Kleijnen and Siem)."""
    return Problem.from_function(_waiting_time, {"x": (0.1, 0.9)})


def _waiting_time(X: Array) -> Array:
    x = X[:, 0]
    return x / (1 - x)


@register("problem", "f3")
def f3() -> Problem:
    """A smooth curve with a fast ripple on [−1, 1] (Giunta and Watson 1998)."""
    return Problem.from_function(_rippled_sine, {"x": (-1, 1)})


def _rippled_sine(X: Array) -> Array:
    angle = 16 / 15 * X[:, 0] - 1
    return 0.3 + np.sin(angle) + np.sin(angle) ** 2 + 0.02 * np.sin(40 * angle)


@register("problem", "forrester")
def forrester() -> Problem:
    """(6x − 2)²·sin(12x − 4) on [0, 1] (Forrester, Sóbester and Keane 2008)."""
    return Problem.from_function(_forrester, {"x": (0, 1)})


def _forrester(X: Array) -> Array:
    x = X[:, 0]
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)
