"""Running the written code against the model, so that no file that differs is handed out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.data.sampling import stream
from krigbench.gp.formula import Routine
from krigbench.gp.transform import spread
from krigbench.models.export.languages import LANGUAGES
from krigbench.models.export.program import Program
from krigbench.models.model import Model

TOLERANCE = 1e-6  # of a response's standard deviation over the runs
_OF_A_GRADIENT = 1e-5  # a model's own may come from finite differences
BEYOND = 0.25  # of each range: how far outside the runs half of the points may lie
_NUDGE = 1e-11  # of each range: it changes every rounding, and a smooth function by nothing
_ROUNDINGS = 10  # a difference of up to so many times predict's own is rounding too


class Agreement(NamedTuple):
    """The largest of each over the points and responses, as a share of the response's spread."""

    difference: float
    rounding: float  # how far `predict` differs from itself
    points: int
    tolerance: float = TOLERANCE

    @property
    def holds(self) -> bool:
        return self.difference <= max(self.tolerance, _ROUNDINGS * self.rounding)


def agreement(model: Model, routine: Routine, count: int) -> Agreement:
    X = trial_points(model, count)
    expected = model.predict(X).reshape(count, -1)
    smooth = [not each.discrete for each in model.runs.space.inputs]
    step = _NUDGE * _widths(model, X) * smooth
    # A second difference, in which the function's own slope cancels.
    around = (model.predict(X + step) + model.predict(X - step)).reshape(count, -1) / 2
    unit = spreads(model)
    errors = np.abs(computed(routine, X) - expected), np.abs(around - expected)
    difference, rounding = (float(np.max(each / unit)) for each in errors)
    return Agreement(difference, rounding, count)


def gradient_agreement(model: Model, slope: Routine, count: int) -> Agreement:
    """Of the change over an input's range, as a share of the spread or of the steepest change."""
    X, d = trial_points(model, count), len(model.names)
    widths = _widths(model, X)
    step = _NUDGE * widths * [not each.discrete for each in model.runs.space.inputs]

    def changes(at: Array) -> Array:
        return model.gradient(at).reshape(count, -1, d) * widths[:, None]

    directions = (widths[:, None] * np.eye(d)).reshape(-1, d)
    found = computed(slope, np.hstack([X.repeat(d, axis=0), directions]))
    expected, around = changes(X), (changes(X + step) + changes(X - step)) / 2
    unit = np.maximum(spreads(model), np.abs(expected).max(axis=(0, 2)))[:, None]
    errors = found.reshape(count, d, -1).swapaxes(1, 2) - expected, around - expected
    difference, rounding = (float(np.max(np.abs(each) / unit)) for each in errors)
    return Agreement(difference, rounding, count, _OF_A_GRADIENT)


def _widths(model: Model, X: Array) -> Array:
    logarithmic = [each.kind == "log" for each in model.runs.space.inputs]
    return np.where(logarithmic, X, np.ptp(model.bounds, axis=1))


def spreads(model: Model) -> Array:
    """Of each response; a constant one has its size instead."""
    columns = (y[np.isfinite(y)] for y in model.y.reshape(len(model.y), -1).T)
    return np.array([max(spread(y), 1e-8 * np.abs(y).max()) for y in columns])


def trial_points(model: Model, count: int) -> Array:
    """Every second one lies outside the runs' ranges."""
    space = model.runs.space
    V = stream(0, "export").random((count, len(space.inputs)))
    X = space.from_unit(V)
    for j, each in enumerate(space.inputs):
        v = (1 + 2 * BEYOND) * V[1::2, j] - BEYOND
        if each.kind == "log":
            X[1::2, j] = each.low * (each.high / each.low) ** v
        elif each.kind == "real":
            X[1::2, j] = each.low + v * (each.high - each.low)
    return X


def computed(routine: Routine, X: Array) -> Array:
    """By the very statements of the Python file. No word of a user's is among them."""
    program = Program(routine, LANGUAGES["python"])
    names: dict[str, Any] = vars(math) | {"log": _log, "explained": _explained}
    names |= {name: table.tolist() for name, table in program.tables.items()}
    names |= {name: factor.lower for name, (factor, _) in program.factors.items()}
    exec("\n".join(program.functions), names)
    function: Callable[[list[float]], list[float]] = names[routine.name]
    try:
        return np.array([function(x) for x in X.tolist()], float)
    except (ArithmeticError, ValueError):  # where NumPy would have gone on with NaN or infinity
        return np.full((len(X), *routine.result.shape), np.nan)


def _log(x: float) -> float:
    return math.log(x) if x else -math.inf


def _explained(lower: Array, r: list[float]) -> float:
    return float(np.sum(blas.dtrsv(lower, r, lower=1) ** 2))
