"""What the parameters minimise, with β and σ² concentrated out.

Each objective has a value and an adjoint (W, v), such that a change dR of the correlation matrix
and dy of the response changes the value by Σ W∘dR + vᵀdy. W is a lower triangle.
"""

import math

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.gp.solvers.gls import LEAST_VARIANCE, Gls, invert_from_factor
from krigbench.gp.solvers.solver import Objective


def degrees_of_freedom(objective: Objective, n: int, p: int) -> int:
    return n - p if objective == "reml" else n


def process_variance(objective: Objective, fit: Gls) -> float:
    """σ̂². For `loo`, the one that gives the standardised errors unit variance."""
    if objective == "loo":
        return float(np.mean(fit.alpha**2 / _precision(fit))) + LEAST_VARIANCE
    return fit.rss / degrees_of_freedom(objective, *fit.Q.shape)


def value(objective: Objective, fit: Gls, sigma2: float | None = None) -> float:
    """n·log σ̂² + log|R| for `ml`. Known noise ties σ² down; then it is passed in."""
    n = degrees_of_freedom(objective, *fit.Q.shape)
    if objective == "loo":
        return n * np.log(np.mean((fit.alpha / _precision(fit)) ** 2) + LEAST_VARIANCE)
    of_trend = fit.trend_log_determinant if objective == "reml" else 0
    return misfit(n, fit.rss, sigma2) + fit.log_determinant + of_trend


def misfit(n: int, rss: float, sigma2: float | None) -> float:
    return n * math.log(rss / n) if sigma2 is None else n * math.log(sigma2) + rss / sigma2 - n


def adjoint(objective: Objective, fit: Gls, sigma2: float | None = None) -> tuple[Array, Array]:
    """(W, v). To save memory, W takes the place of the fit's factor."""
    directions = None if objective == "ml" else fit.trend_directions
    P = invert_from_factor(fit.factor)
    if directions is not None and directions.size:
        P = blas.dsyrk(-1.0, directions, beta=1.0, c=P, lower=1, overwrite_c=1)
    if objective == "loo":
        return _loo_adjoint(P, fit.alpha, _precision(fit))
    sigma2 = sigma2 or process_variance(objective, fit)
    return blas.dsyr(-1 / sigma2, fit.alpha, a=P, lower=1, overwrite_a=1), 2 * fit.alpha / sigma2


def _precision(fit: Gls) -> Array:
    return np.maximum(fit.precision, 1e-10 * fit.inverse_diagonal)


def _loo_adjoint(P: Array, alpha: Array, precision: Array) -> tuple[Array, Array]:
    """From eᵢ = αᵢ/Pᵢᵢ, α = Py and dP = −P·dR·P."""
    errors = alpha / precision
    rate = 2 / (np.mean(errors**2) + LEAST_VARIANCE)
    P += np.tril(P, -1).T
    by_y = blas.dgemv(rate, P, errors / precision)
    P *= np.abs(errors) * np.sqrt(rate / precision)
    W = blas.dsyrk(1.0, P, lower=1)
    return blas.dsyr2(-0.5, by_y, alpha, a=W, lower=1, overwrite_a=1), by_y
