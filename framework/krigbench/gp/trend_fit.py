"""A trend that changes term by term while the correlation, and so its factorisation, stays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.gls import LEAST_VARIANCE, Gls, loo_errors, root_mean_square
from krigbench.gp.process import Process
from krigbench.gp.terms import Term, model_matrix, new_direction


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
