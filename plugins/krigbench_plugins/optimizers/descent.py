"""Local descent by L-BFGS-B, which the other optimizers build on."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from krigbench.arrays import Array
from krigbench.core.search import Search


class Optimum(NamedTuple):
    value: float
    x: Array


class _Settled(Exception):
    pass


def descend(
    search: Search, start: Array, tolerance: float = 1e-7, window: int = 4, most: int = 400
) -> Optimum:
    """Stop once `window` evaluations have gained less than the tolerance or the rounding noise."""
    best, history = Optimum(np.inf, start), []
    scale, rounding = 0.0, 0.0

    def evaluate(x: Array) -> tuple[float, Array]:
        nonlocal best, scale, rounding
        value, gradient = search.value_and_gradient(x)
        # L-BFGS-B's first step is the gradient itself. Unscaled, it lands in a flat corner.
        scale = scale or 1 / max(np.abs(gradient).max(), 1e-3)
        if value < best.value:
            best, rounding = Optimum(value, x.copy()), search.rounding
        history.append(best.value)
        gain = history[-window - 1] - best.value if len(history) > window else np.inf
        if gain < max(tolerance, rounding) or len(history) >= most:
            raise _Settled
        return value * scale, gradient * scale

    with suppress(_Settled):
        bounds = list(zip(search.lower, search.upper, strict=True))
        fmin_l_bfgs_b(evaluate, start, bounds=bounds, m=20, factr=10, pgtol=1e-9)
    return best


def best_of(optima: list[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.value)
