"""The kriging predictor and its variance at one point, as formulas."""

from math import prod

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Factor, Formula, NoFormula, Routine, Traced, traced
from krigbench.gp.solvers.gls import Gls
from krigbench.gp.solvers.solver import Solution, System
from krigbench.gp.terms import Term, effect


def process_formula(
    solution: Solution,
    trend: tuple[Term, ...],
    offset: float,
    note: str,
    point: Traced,
    with_variance: bool,
) -> Traced:
    """The latent mean, or it and its variance, as a call of a function of its own."""

    def body(u: Traced) -> Traced:
        terms = [prod(effect(u[j], degree) for j, degree in term) for term in trend]
        f = Formula.stack(terms or [0], "trend") if any(trend) else len(terms)
        mean, variance = solution.formulas(u, Formula.of(f))
        mean += offset
        if not with_variance:
            return mean
        if variance is None:
            raise NoFormula("its variance")
        return Formula.stack([mean, solution.sigma2 * variance])

    found = Routine.of("process", note, body, point.shape[0])(point)
    return (found[0], found[1]) if with_variance else found


def dense_formulas(
    fit: Gls, system: System, jitter: float, u: Traced, f: Traced, unit_weights: Array | None = None
) -> tuple[Traced, Traced]:
    """fᵀβ + k·rᵀα, and its variance over σ². k is 1, or with `unit_weights` limit kriging's."""

    def correlations(point: Traced) -> Traced:
        name = f"the covariance {type(system.covariance).__name__}"
        return traced(name, system.covariance.formula, system.values, point, system.runs.unit)

    r = correlations(u)
    k: Traced = 1.0
    factor: Traced = 1.0
    if unit_weights is not None and r.operation == "exp":  # as in `relative_cross`
        logs = Formula.of(r.operands[0], "logs")
        nearest = Formula.of(logs.max(), "nearest")
        nearest = np.where(nearest > -np.inf, nearest, 0)
        r, factor = np.exp(logs - nearest), np.exp(nearest)
    r = Formula.of(r, "r")
    if unit_weights is not None:
        total = (Formula.of(unit_weights, "unit_weights") * r).sum(accurate=True)
        k = np.where(np.abs(total) > 1e-290, 1 / total, 0)
    # A smooth kernel's weights are huge, and nearly cancel.
    mean = k * (Formula.of(fit.alpha, "weights") * r).sum(accurate=True)

    row = Routine.of("correlations", "A row of R.", correlations, u.shape[0])
    added = np.broadcast_to(system.nugget + jitter, r.shape)
    explained = Factor(fit.factor, row, system.runs.unit, added).explained(r)
    variance = np.maximum(1 - factor**2 * explained, 0)
    if unit_weights is not None:
        variance += (k - factor) ** 2 * explained
    if size := len(fit.beta):
        mean = (Formula.of(fit.beta, "beta") * f).sum() + mean
        reached = Formula.of(fit.trend_directions.T @ r, "reached")
        left = fit.solve_trend(np.eye(size), True) @ f - k * reached
        variance += (left * (left + 2 * (k - factor) * reached)).sum()
    return mean, variance
