"""Surfaces with hills, valleys and kinks, from the literature on fitting and optimisation."""

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array
from krigbench_plugins.problems._cubes import cube


@register("problem", "franke")
def franke() -> Problem:
    """Two hills and a hollow on a slope, 2 inputs (Franke 1979)."""
    return Problem.from_function(_franke, cube(2, 0, 1))


def _franke(X: Array) -> Array:
    a, b = 9 * X.T
    hills = 0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
    hills += 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
    slope = 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) ** 2 / 10)
    return hills + slope - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)


@register("problem", "goldstein_price")
def goldstein_price() -> Problem:
    """A polynomial that spans five decades, 2 inputs (Goldstein and Price 1971)."""
    return Problem.from_function(_goldstein_price, cube(2, -2, 2), optimum=3)


def _goldstein_price(X: Array) -> Array:
    s, t = X[:, 0] + X[:, 1], 2 * X[:, 0] - 3 * X[:, 1]
    first = 1 + (s + 1) ** 2 * (19 - 14 * s + 3 * s**2)
    return first * (30 + t**2 * (18 - 16 * t + 3 * t**2))


@register("problem", "rosenbrock")
def rosenbrock(*, d: int = 4) -> Problem:
    """A long curved valley, in d inputs (Rosenbrock 1960)."""
    return Problem.from_function(_rosenbrock, cube(d, -5, 10, least=2), optimum=0)


def _rosenbrock(X: Array) -> Array:
    return (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (X[:, :-1] - 1) ** 2).sum(axis=1)


@register("problem", "ackley")
def ackley(*, d: int = 3) -> Problem:
    """A funnel under ripples too fine for any design to follow, in d inputs (Ackley 1987)."""
    return Problem.from_function(_ackley, cube(d, -32.768, 32.768), optimum=0)


def _ackley(X: Array) -> Array:
    funnel = 20 * np.exp(-0.2 * np.sqrt((X**2).mean(axis=1)))
    return 20 + np.e - funnel - np.exp(np.cos(2 * np.pi * X).mean(axis=1))


@register("problem", "sobol_g")
def sobol_g(*, d: int = 4) -> Problem:
    """A product of kinks of falling importance, in d inputs (Saltelli and Sobol' 1995)."""
    return Problem.from_function(_sobol_g, cube(d, 0, 1))


def _sobol_g(X: Array) -> Array:
    damping = np.arange(X.shape[1]) / 2
    return ((np.abs(4 * X - 2) + damping) / (1 + damping)).prod(axis=1)


@register("problem", "dette")
def dette() -> Problem:
    """Strong curvature in 3 inputs and mild in 5 more (Dette and Pepelyshev 2010)."""
    return Problem.from_function(_dette, cube(8, 0, 1))


def _dette(X: Array) -> Array:
    x1, x2, x3 = X.T[:3]
    curved = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    curved += 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2
    return curved + np.log1p(X[:, 2:].cumsum(axis=1)[:, 1:]) @ np.arange(4, 9)
