"""Local descent in short steps: Newton's on the average information, or else BFGS.

SciPy's L-BFGS-B cannot cap its steps. On a likelihood it leaps into flat corners and crawls back,
which costs a third more evaluations and sometimes the optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from krigbench.plugin import Array, Expansion, Search

LONGEST_STEP = 2.0  # in log θ
LONGEST_NEWTON_STEP = 3.0
MOST_STEPS = 300
MOST_NEWTON_STEPS = 30
TRUSTED_ROUNDING = 1e-3  # in the objective; with more, BFGS checks where Newton stopped
ALMOST_EXACT = 1e-6  # likewise
MOST_RETREATS = 8
# Near an optimum the information is off by more than BFGS, which then converges faster.
SETTLED = 0.01
SAME_OPTIMUM = 3.0  # a squared distance in the metric of the curvature
_LEAST_CURVATURE = 1e-9


class Optimum(NamedTuple):
    value: float
    x: Array


def best_of(optima: Sequence[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.value)


def descend(
    search: Search,
    start: Array,
    tolerance: float = 1e-8,
    stiffness: float = 1.0,
    known: Sequence[Optimum] = (),
    newton: bool = True,
) -> Optimum:
    """Stop once the steps gain less than the tolerance or the rounding noise.

    `stiffness` is the least curvature that BFGS assumes at first.
    A Newton step that aims at a `known` optimum ends the descent there.
    """
    x, here = start, search.expand(start)
    assert isinstance(here, Expansion)
    if newton and here.information is not None:
        reached, there, arrived = _newton(search, x, here, tolerance, known)
        if not _too_greedy(search):
            x, here = reached, there
            if arrived:
                return Optimum(here.value, x)
    curvature, calm_steps = np.diag(np.maximum(abs(here.gradient), stiffness)), 0
    for _ in range(MOST_STEPS):
        negligible = max(tolerance, search.rounding)
        step = _bounded_step(search, x, here.gradient, curvature, LONGEST_STEP)
        if not (found := _line_search(search, x, here, step, negligible)):
            break
        new_x, there = found
        curvature = _update(curvature, new_x - x, there.gradient - here.gradient)
        calm_steps = calm_steps + 1 if here.value - there.value < negligible else 0
        x, here = found
        if calm_steps == 2:
            break
    return Optimum(here.value, x)


def _newton(
    search: Search, x: Array, here: Expansion, tolerance: float, known: Sequence[Optimum]
) -> tuple[Array, Expansion, bool]:
    """Also whether it surely arrived. Along a narrow valley the information is far too large."""
    curvature = _damped(here)
    for _ in range(MOST_NEWTON_STEPS):
        if _too_greedy(search):
            break
        negligible = max(tolerance, search.rounding)
        step = _bounded_step(search, x, here.gradient, curvature, LONGEST_NEWTON_STEP)
        promised = -here.gradient.dot(step)
        if promised < 2 * negligible:
            return x, here, search.rounding < TRUSTED_ROUNDING
        for optimum in known:
            miss = x + step - optimum.x
            if here.value > optimum.value and miss.dot(curvature.dot(miss)) < SAME_OPTIMUM:
                return optimum.x, here._replace(value=optimum.value), True
        if not (found := _line_search(search, x, here, step, negligible)):
            return x, here, promised < SETTLED and search.rounding < TRUSTED_ROUNDING
        new_x, there = found
        if here.value - there.value > SETTLED:
            curvature = _damped(there)
        curvature = _update(curvature, new_x - x, there.gradient - here.gradient)
        x, here = found
    return x, here, False


def _too_greedy(search: Search) -> bool:
    """Where warps or additive parts fit almost exactly, Newton's steps drop parts too early.

    BFGS then finds better optima, but only if it starts afresh.
    """
    return len(search.start) >= max(2 * search.inputs, 3) and search.rounding > ALMOST_EXACT


def _damped(here: Expansion) -> Array:
    """A vanishing parameter carries no information, so its own slope must bound its step."""
    assert here.information is not None
    curvature = np.asfortranarray(here.information)
    curvature.T.ravel()[:: len(curvature) + 1] += (
        abs(here.gradient) / LONGEST_STEP + _LEAST_CURVATURE
    )
    return curvature


def _bounded_step(
    search: Search, x: Array, gradient: Array, curvature: Array, longest: float
) -> Array:
    """In the parameters that no bound holds back."""
    held = np.where(gradient > 0, x <= search.lower, x >= search.upper).nonzero()[0]
    downhill = -gradient
    if len(held):
        curvature = curvature.copy()
        curvature[held] = curvature[:, held] = downhill[held] = 0.0
        curvature[held, held] = 1.0
    _, step, failed = lapack.dposv(curvature, downhill)
    if failed:
        step = downhill
    reach = abs(step[blas.idamax(step)])
    return step * (longest / reach) if reach > longest else step


def _line_search(
    search: Search, x: Array, here: Expansion, step: Array, negligible: float
) -> tuple[Array, Expansion] | None:
    for _ in range(MOST_RETREATS):
        trial = np.minimum(np.maximum(x + step, search.lower), search.upper)
        promised = here.gradient.dot(x - trial)
        if not promised > 0:  # a bound bent the step uphill
            step = step / 4
            continue
        there = search.expand(trial, below=here.value)
        if isinstance(there, Expansion):
            return trial, there
        if promised < negligible:
            break
        # To the minimum of the parabola through both values.
        step = step * max(0.1, promised / (2 * (there - here.value + promised)))
    return None


def _update(curvature: Array, step: Array, change: Array) -> Array:
    """BFGS with Powell's damping, which keeps the matrix positive definite."""
    pushed = curvature.dot(step)
    expected, observed = step.dot(pushed), step.dot(change)
    if not expected > 0:
        return curvature
    if observed < 0.2 * expected:
        share = 0.8 * expected / (expected - observed)
        change, observed = share * change + (1 - share) * pushed, 0.2 * expected
    curvature = blas.dger(1 / observed, change, change, a=curvature, overwrite_a=1)
    return blas.dger(-1 / expected, pushed, pushed, a=curvature, overwrite_a=1)
