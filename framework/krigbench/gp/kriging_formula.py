"""The kriging predictor and its variance at one point, as formulas."""

from math import prod
from typing import TYPE_CHECKING

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Factor, Formula, NoFormula, Routine, Traced, traced
from krigbench.gp.terms import effect

if TYPE_CHECKING:
    from krigbench.gp.dense import DenseSolution
    from krigbench.gp.process import Process


def process_formula(process: "Process", point: Traced, with_variance: bool) -> Traced:
    """The latent mean, or it and its variance, as a call of a function of its own."""

    def body(u: Traced) -> Traced:
        terms = [prod(effect(u[j], degree) for j, degree in term) for term in process.trend_terms]
        f = Formula.stack(terms or [0], "trend") if any(process.trend_terms) else len(terms)
        mean, variance = process.solution.formulas(u, Formula.of(f))
        mean += process.offset
        if not with_variance:
            return mean
        if variance is None:
            raise NoFormula("its variance")
        return Formula.stack([mean, process.sigma2 * variance])

    kernel = f", with the kernel {type(process.kernel).__name__}" if process.kernel else ""
    note = f"Kriging on {len(process.runs.y)} runs{kernel}; the result is on a standardised scale."
    found = Routine.of("process", note, body, point.shape[0])(point)
    return (found[0], found[1]) if with_variance else found


def dense_formulas(
    solution: "DenseSolution", u: Traced, f: Traced, unit_weights: Array | None = None
) -> tuple[Traced, Traced]:
    """fᵀβ + k·rᵀα, and its variance over σ². k is 1, or with `unit_weights` limit kriging's."""
    system = solution.system

    def correlations(point: Traced) -> Traced:
        name = f"the covariance {type(system.covariance).__name__}"
        return traced(name, system.covariance.formula, system.values, point, system.runs.unit)

    r, k, factor = correlations(u), 1.0, 1.0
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
    mean = k * (Formula.of(solution.alpha, "weights") * r).sum(accurate=True)

    row = Routine.of("correlations", "A row of R.", correlations, u.shape[0])
    added = np.broadcast_to(system.nugget + solution.jitter, r.shape)
    explained = Factor(solution.factor, row, system.runs.unit, added).explained(r)
    variance = np.maximum(1 - factor**2 * explained, 0)
    if unit_weights is not None:
        variance += (k - factor) ** 2 * explained
    if size := len(solution.beta):
        mean = (Formula.of(solution.beta, "beta") * f).sum() + mean
        reached = Formula.of(solution.trend_directions.T @ r, "reached")
        left = solution.solve_trend(np.eye(size), True) @ f - k * reached
        variance += (left * (left + 2 * (k - factor) * reached)).sum()
    return mean, variance
