"""The terms that a selection may choose from, scored without ever storing their columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import comb

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.process import Process
from krigbench.gp.solvers.gls import LEAST_VARIANCE, Gls, loo_errors, root_mean_square
from krigbench.gp.terms import Term, effect, has_levels, model_matrix, new_direction

MAX_CANDIDATES = 500_000


class Candidates:
    """Each term is a row of `factors`: the columns of `effects` whose product it is."""

    def __init__(self, runs: Runs, terms: Sequence[Term]) -> None:
        self.terms = [term for term in dict.fromkeys(terms) if has_levels(term, runs.level_counts)]
        self.degree = max([2, *(degree for term in self.terms for _, degree in term)])
        order = max([2, *map(len, self.terms)])
        self.factors = np.zeros((len(self.terms), order), dtype=np.intp)
        for row, term in zip(self.factors, self.terms, strict=True):
            row[: len(term)] = [j * self.degree + degree for j, degree in term]
        degrees = range(1, self.degree + 1)
        self.by_input = np.stack([effect(runs.unit, k) for k in degrees], axis=2)  # (n, d, degree)

    @classmethod
    def up_to(cls, runs: Runs, degree: int, order: int) -> "Candidates":
        """Every effect up to this degree, in products of up to `order` inputs."""
        d, orders = len(runs.active), range(1, order + 1)
        count = sum(comb(d, k) * degree**k for k in orders)
        if count > MAX_CANDIDATES:
            raise Infeasible(
                f"{count:,} candidate terms are more than the limit of {MAX_CANDIDATES:,}. "
                "Lower selection.order or selection.degree, or list selection.candidates."
            )
        terms = [
            tuple(zip(inputs, degrees, strict=True))
            for k in orders
            for inputs in combinations(range(d), k)
            for degrees in product(range(1, degree + 1), repeat=k)
        ]
        return cls(runs, terms)

    def dot(self, weights: Array, by_input: Array | None = None) -> Array:
        """Uᵀ·weights, where U is the model matrix of all the candidates."""
        effects = _with_constant(self.by_input if by_input is None else by_input)
        result = np.empty(len(self.terms))
        first, second, rest = self.factors[:, 0], self.factors[:, 1], self.factors[:, 2:]
        for shared in np.unique(rest, axis=0) if rest.size else np.zeros((1, 0), np.intp):
            rows = (rest == shared).all(axis=1)
            pairs = effects.T @ (effects * (weights * effects[:, shared].prod(axis=1))[:, None])
            result[rows] = pairs[first[rows], second[rows]]
        return result

    def products(self, by_effect: Array) -> Array:
        """For each candidate, the product of its factors' entries in this (d, degree) table."""
        return np.r_[1.0, by_effect.ravel()][self.factors].prod(axis=1)

    def columns(self, which: slice) -> Array:
        return _with_constant(self.by_input)[:, self.factors[which]].prod(axis=2)


def _with_constant(by_input: Array) -> Array:
    return np.hstack([np.ones((len(by_input), 1)), by_input.reshape(len(by_input), -1)])


@dataclass(frozen=True, eq=False)
class TrendFit:
    base: Process  # gives the runs, the parameters and the factor L; its own terms do not count
    terms: tuple[Term, ...]
    F: Array
    Q: Array  # an orthonormal basis of L⁻¹F
    residual: Array  # L⁻¹(y − Fβ)
    alpha: Array  # R⁻¹(y − Fβ)
    precision: Array  # the diagonal of P

    @classmethod
    def of(cls, base: Process, terms: Sequence[Term]) -> "TrendFit":
        F = model_matrix(base.runs.unit, ((), *terms))
        fit = Gls(base.gls.factor, F, base.z)
        precision = base.gls.inverse_diagonal - (fit.trend_directions**2).sum(axis=1)
        return cls(base, tuple(terms), F, fit.Q, fit.residual, fit.alpha, precision)

    def add(self, term: Term) -> "TrendFit | None":
        """A rank-one update, in O(n²). None if the term is collinear with the trend."""
        column = model_matrix(self.base.runs.unit, [term])
        direction = new_direction(self.Q, self.base.gls.whiten(column)[:, 0])
        if direction is None:
            return None
        along = direction @ self.residual
        unwhitened = self.base.gls.unwhiten(direction[:, None])[:, 0]
        return TrendFit(
            self.base,
            (*self.terms, term),
            np.hstack([self.F, column]),
            np.column_stack([self.Q, direction]),
            self.residual - along * direction,
            self.alpha - along * unwhitened,
            self.precision - unwhitened**2,
        )

    @property
    def process(self) -> Process:
        return replace(self.base, terms=self.terms)

    @property
    def cvpe(self) -> float:
        """In y's units."""
        base = self.base
        errors = loo_errors(self.alpha, self.precision, base.gls.inverse_diagonal)
        if np.isinf(errors).any():
            return np.inf
        return root_mean_square(base.runs.y - base.response.inverse(base.z - errors))

    @property
    def approximate_cvpe(self) -> float:
        """As in ooDACE: a run leaves the trend as if that were fitted by ordinary least squares.

        With H the hat matrix of F and r = y − Fβ, leaving run i out adds Hᵢrᵢ/(1 − Hᵢᵢ) to r.
        """
        base, gls, Q = self.base, self.base.gls, np.linalg.qr(self.F)[0]
        free = 1 - (Q**2).sum(axis=1)
        if free.min() < 1e-10:
            return np.inf
        shift = (gls.unwhiten(gls.whiten(Q)) * Q).sum(axis=1) * (gls.factor @ self.residual) / free
        errors = (self.alpha + shift) / gls.inverse_diagonal
        return root_mean_square(base.runs.y - base.response.inverse(base.z - errors))

    @property
    def bic(self) -> float:
        """−2·log likelihood, plus log n for each term: unpenalised, it always improves."""
        n = len(self.residual)
        misfit = n * np.log(self.residual @ self.residual / n + LEAST_VARIANCE)
        return float(misfit + self.base.gls.log_determinant + len(self.terms) * np.log(n))

    @property
    def unexplained(self) -> float:
        """‖y − Fβ‖²: what the trend alone leaves."""
        rest = self.base.gls.factor @ self.residual
        return float(rest @ rest)
