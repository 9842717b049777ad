"""Test problems whose response is a curve."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array, check_count


@register("problem", "oscillation")
def oscillation(*, columns: int = 100) -> Problem:
    """The displacement of a damped spring over four seconds, after it is let go."""
    ranges = {"mass": (1, 2), "stiffness": (8, 14), "damping": (0.3, 1.5), "start": (0.5, 1)}
    return _curve(
        Problem.from_function(partial(_displacement, _times(4, columns)), ranges), columns
    )


@register("problem", "spill")
def spill(*, columns: int = 100) -> Problem:
    """A pollutant's concentration in a channel over ten hours, downstream of where it was spilt."""
    ranges = {"mass": (7, 13), "diffusion": (0.05, 0.3), "speed": (0.2, 0.5), "distance": (1, 2)}
    return _curve(
        Problem.from_function(partial(_concentration, _times(10, columns)), ranges), columns
    )


def _times(end: float, columns: int) -> Array:
    check_count("problem.columns", columns, least=2)
    return np.linspace(0, end, columns + 1)[1:]


def _curve(problem: Problem, columns: int) -> Problem:
    return replace(problem, target="curve", targets=tuple(f"t{k + 1}" for k in range(columns)))


def _displacement(t: Array, X: Array) -> Array:
    mass, stiffness, damping, start = X.T[:, :, None]
    decay = damping / (2 * mass)
    frequency = np.sqrt(stiffness / mass - decay**2)
    swing = np.cos(frequency * t) + decay / frequency * np.sin(frequency * t)
    return start * np.exp(-decay * t) * swing


def _concentration(t: Array, X: Array) -> Array:
    mass, diffusion, speed, distance = X.T[:, :, None]
    width = 4 * diffusion * t
    return mass / np.sqrt(np.pi * width) * np.exp(-((distance - speed * t) ** 2) / width)
