"""Mathematical test functions of several inputs."""

from typing import Literal

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array
from krigbench_plugins.problems._cubes import cube

_HARTMANN_DEPTHS = (1.0, 1.2, 3.0, 3.2)
_HARTMANN_RATES = {
    3: ((3, 10, 30), (0.1, 10, 35), (3, 10, 30), (0.1, 10, 35)),
    6: (
        (10, 3, 17, 3.5, 1.7, 8),
        (0.05, 10, 17, 0.1, 8, 14),
        (3, 3.5, 1.7, 10, 17, 8),
        (17, 8, 0.05, 10, 0.1, 14),
    ),
}
_HARTMANN_CENTRES = {
    3: (
        (0.3689, 0.1170, 0.2673),
        (0.4699, 0.4387, 0.7470),
        (0.1091, 0.8732, 0.5547),
        (0.03815, 0.5743, 0.8828),
    ),
    6: (
        (0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886),
        (0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991),
        (0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650),
        (0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381),
    ),
}


@register("problem", "branin")
def branin() -> Problem:
    """Branin's function with three global minima, 2 inputs (Dixon and Szegő 1978)."""
    return Problem.from_function(_branin, {"x1": (-5, 10), "x2": (0, 15)}, optimum=5 / (4 * np.pi))


def _branin(X: Array) -> Array:
    x1, x2 = X.T
    valley = x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


@register("problem", "currin")
def currin() -> Problem:
    """A rational function times an exponential, 2 inputs (Currin et al. 1991)."""
    return Problem.from_function(_currin, cube(2, 0, 1))


def _currin(X: Array) -> Array:
    x1, x2 = X.T
    # Designs reach x2 = 0, where the factor's limit is 1.
    damping = 1 - np.exp(-0.5 / np.maximum(x2, np.finfo(float).tiny))
    return damping * np.polyval([2300, 1900, 2092, 60], x1) / np.polyval([100, 500, 4, 20], x1)


@register("problem", "f4")
def f4() -> Problem:
    """The six-hump camel back, 2 inputs (Dixon and Szegő 1978)."""
    return Problem.from_function(_camel_back, {"x1": (-2, 2), "x2": (-1, 1)})


def _camel_back(X: Array) -> Array:
    x1, x2 = X.T
    return x1**2 * (4 - 2.1 * x1**2 + x1**4 / 3) + x1 * x2 + x2**2 * (4 * x2**2 - 4)


@register("problem", "friedman")
def friedman(*, d: int = 10) -> Problem:
    """Five active inputs among d; the rest are inert (Friedman 1991)."""
    return Problem.from_function(_friedman, cube(d, 0, 1, least=5))


def _friedman(X: Array) -> Array:
    x1, x2, x3, x4, x5 = X.T[:5]
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


@register("problem", "ishigami")
def ishigami() -> Problem:
    """Sines with a strong interaction, 3 inputs, a = 7 and b = 0.1 (Ishigami and Homma 1990)."""
    return Problem.from_function(_ishigami, cube(3, -np.pi, np.pi))


def _ishigami(X: Array) -> Array:
    x1, x2, x3 = X.T
    return np.sin(x1) * (1 + 0.1 * x3**4) + 7 * np.sin(x2) ** 2


@register("problem", "welch")
def welch() -> Problem:
    """A screening function of 20 inputs, of which six dominate (Welch et al. 1992)."""
    return Problem.from_function(_welch, cube(20, -0.5, 0.5))


def _welch(X: Array) -> Array:
    x = dict(enumerate(X.T, start=1))
    slopes = {2: 0.05, 3: 0.08, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
    slopes |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03}
    minor = 0.25 * x[13] ** 2 + sum(slope * x[number] for number, slope in slopes.items())
    major = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + x[5] + 40 * x[19] ** 3 - 5 * x[19]
    return major + minor


@register("problem", "hartmann")
def hartmann(*, d: Literal[3, 6] = 6) -> Problem:
    """Hartmann's four Gaussian wells, in 3 or 6 inputs (Dixon and Szegő 1978)."""
    return Problem.from_function(_hartmann, cube(d, 0, 1), {3: -3.86278, 6: -3.32237}[d])


def _hartmann(X: Array) -> Array:
    d = X.shape[1]
    wells = zip(_HARTMANN_RATES[d], _HARTMANN_CENTRES[d], strict=True)
    exponents = np.column_stack([(X - centre) ** 2 @ rates for rates, centre in wells])
    return -np.exp(-exponents) @ _HARTMANN_DEPTHS
