"""Local descent by BFGS with short steps.

SciPy's L-BFGS-B cannot cap its steps. On a likelihood it leaps into flat corners and crawls back,
which costs a third more evaluations and sometimes the optimum.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from krigbench.plugin import Array, Search

LONGEST_STEP = 2.0  # in log θ
MOST_STEPS = 300
MOST_RETREATS = 8


class Optimum(NamedTuple):
    value: float
    x: Array


def best_of(optima: list[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.value)


def descend(
    search: Search, start: Array, tolerance: float = 1e-8, stiffness: float = 1.0
) -> Optimum:
    """Stop once two steps in a row gain less than the tolerance or the rounding noise.

    `stiffness` is the least curvature to assume at first. Near an optimum, more saves overshoots.
    """
    x, (value, gradient) = start, search.value_and_gradient(start)
    curvature, calm_steps = np.diag(np.maximum(np.abs(gradient), stiffness)), 0
    for _ in range(MOST_STEPS):
        negligible = max(tolerance, search.rounding)
        step = _newton_step(search, x, gradient, curvature)
        found = _line_search(search, x, value, gradient, step, negligible)
        if found is None:
            break
        new_x, new_value, new_gradient = found
        _update(curvature, new_x - x, new_gradient - gradient)
        calm_steps = calm_steps + 1 if value - new_value < negligible else 0
        x, value, gradient = found
        if calm_steps == 2:
            break
    return Optimum(value, x)


def _newton_step(search: Search, x: Array, gradient: Array, curvature: Array) -> Array:
    """In the parameters that no bound holds back."""
    free = np.where(gradient > 0, x > search.lower, x < search.upper)
    step = np.zeros(len(x))
    if free.any():
        _, solved, failed = lapack.dposv(curvature[free][:, free], -gradient[free])
        step[free] = -gradient[free] if failed else solved
    return step * (LONGEST_STEP / max(np.abs(step).max(), LONGEST_STEP))


def _line_search(
    search: Search, x: Array, value: float, gradient: Array, step: Array, negligible: float
) -> tuple[Array, float, Array] | None:
    for _ in range(MOST_RETREATS):
        trial = (x + step).clip(search.lower, search.upper)
        promised = gradient @ (x - trial)
        if not promised > 0:  # a bound bent the step uphill
            step = step / 4
            continue
        new_value, new_gradient = search.value_and_gradient(trial)
        if new_value < value:
            return trial, new_value, new_gradient
        if promised < negligible:
            break
        # To the minimum of the parabola through both values.
        step = step * max(0.1, promised / (2 * (new_value - value + promised)))
    return None


def _update(curvature: Array, step: Array, change: Array) -> None:
    """BFGS with Powell's damping, which keeps the matrix positive definite."""
    pushed = curvature @ step
    expected, observed = step @ pushed, step @ change
    if not expected > 0:
        return
    if observed < 0.2 * expected:
        share = 0.8 * expected / (expected - observed)
        change, observed = share * change + (1 - share) * pushed, 0.2 * expected
    curvature += change[:, None] * (change / observed) - pushed[:, None] * (pushed / expected)
