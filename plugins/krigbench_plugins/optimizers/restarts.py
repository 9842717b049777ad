"""Gradient methods from several starts."""

import numpy as np
from scipy.optimize import minimize

from krigbench import register
from krigbench.plugin import Array, Search, check_count
from krigbench_plugins.optimizers.descent import Optimum, best_of


@register("optimizer", "multistart")
def multistart(search: Search, rng: np.random.Generator, *, starts: int = 10) -> Array:
    """L-BFGS-B from the first guess and from random starts."""
    return best_of([_minimise(search, x, "L-BFGS-B") for x in _starts(search, rng, starts)]).x


@register("optimizer", "sqp")
def sqp(search: Search, rng: np.random.Generator, *, starts: int = 3) -> Array:
    """Sequential quadratic programming (SLSQP) with analytic gradients."""
    return best_of([_minimise(search, x, "SLSQP") for x in _starts(search, rng, starts)]).x


def _starts(search: Search, rng: np.random.Generator, count: int) -> list[Array]:
    check_count("optimizer.starts", count)
    return [search.start, *search.likely(rng.random((count - 1, len(search.start))))]


def _minimise(search: Search, start: Array, method: str) -> Optimum:
    def per_run(x: Array) -> tuple[float, Array]:
        # Per run, the curvature is near the identity that both methods begin with.
        value, gradient = search.value_and_gradient(x.clip(search.lower, search.upper))
        return value / search.runs, gradient / search.runs

    bounds = list(zip(search.lower, search.upper, strict=True))
    options = {"maxiter": 200, "ftol": 1e-10}
    found = minimize(per_run, start, jac=True, method=method, bounds=bounds, options=options)
    return Optimum(found.fun * search.runs, found.x)
