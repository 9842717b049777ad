"""Tests of calibration: a simulator, where it is measured, and the truth."""

from dataclasses import replace

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Array, FieldTest

_PLACES, _TIMES = np.meshgrid([0, 1, 2.5], [15, 30, 45, 60], indexing="ij")
_STEP, _READINGS = 5.0, 40  # seconds of the cell's integration, and points of its curve


@register("problem", "two_spills")
def two_spills() -> Problem:
    """A pollutant at three places and four times, after two spills (Bliznyuk et al. 2008)."""
    ranges = {"M": (7, 13), "D": (0.02, 0.12), "L": (0.01, 3), "tau": (30.01, 30.295)}
    truth = {"M": 10, "D": 0.07, "L": 1.505, "tau": 30.1525}
    return replace(
        Problem.from_function(_concentrations, ranges),
        target="concentration",
        targets=tuple(f"s{s:g}_t{t}" for s, t in zip(_PLACES.flat, _TIMES.flat, strict=True)),
        field_test=FieldTest({}, 0.05, truth),
    )


def _concentrations(X: Array) -> Array:
    mass, diffusion, place, delay = X.T[:, :, None]
    s, t = _PLACES.ravel(), _TIMES.ravel()

    def plume(distance: Array, age: Array) -> Array:
        width = 4 * diffusion * age
        return mass / np.sqrt(np.pi * width) * np.exp(-(distance**2) / width)

    return plume(s, t) + (t > delay) * plume(s - place, np.abs(t - delay))


@register("problem", "wrong_sine")
def wrong_sine() -> Problem:
    """sin θx + x as a simulator of x·cos 1.5x + x, which no θ fits (Gu and Wang 2018)."""
    # The truth stands for the θ of least squared misfit.
    test = FieldTest({"x": np.linspace(0, 5, 15).tolist()}, 0.2, {"theta": 1.878}, _cosine)
    return replace(Problem.from_function(_sine, {"x": (0, 5), "theta": (0, 3)}), field_test=test)


def _sine(X: Array) -> Array:
    return np.sin(X[:, 0] * X[:, 1]) + X[:, 0]


def _cosine(X: Array) -> Array:
    return X[:, 0] * np.cos(1.5 * X[:, 0]) + X[:, 0]


@register("problem", "cell")
def cell() -> Problem:
    """A battery's warming at 20 A and its cooling, in which three unknowns act only as ratios."""
    ranges = {"R0": (8, 20), "hA": (0.2, 0.8), "C": (500, 1100), "Ea": (10, 45)}
    return replace(
        Problem.from_function(_warming, ranges),
        target="warming",
        targets=tuple(f"t{45 * (k + 1)}" for k in range(_READINGS)),
        field_test=FieldTest({}, 0.02),
    )


def _warming(X: Array) -> Array:
    """In K, from the resistance in mΩ, cooling in W/K, heat capacity in J/K, and Ea in kJ/mol."""
    resistance, cooling, capacity, activation = X.T

    def rate(rise: Array, t: float, current: float) -> Array:
        kelvin = rise + 298.15
        arrhenius = np.exp(activation * 1e3 / 8.314 * (1 / kelvin - 1 / 298.15))
        ohms = resistance * 1e-3 * arrhenius * (1 + 0.6 * (t / 900) ** 4)
        lost = cooling * rise * (1 + 0.15 * np.abs(rise) ** 0.25) + 2e-10 * (kelvin**4 - 298.15**4)
        return (current**2 * ohms - lost) / capacity

    rises = [np.zeros(len(X))]
    for t in np.arange(0, 1800, _STEP).tolist():
        rise, current = rises[-1], 20 * (t < 900)
        middle = rise + _STEP / 2 * rate(rise, t, current)
        rises.append(rise + _STEP * rate(middle, t + _STEP / 2, current))
    every = (len(rises) - 1) // _READINGS
    return np.transpose(rises[every::every])
