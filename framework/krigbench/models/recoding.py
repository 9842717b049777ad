"""A model that was fitted on another unit cube, or to other rows, than it is asked about."""

from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.runs import Runs
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.posterior import Posterior
from krigbench.gp.process import processes_of
from krigbench.gp.surrogate import Facts, Surrogate, Warm


@dataclass(frozen=True, eq=False)
class Recoded(Surrogate):
    """`model` is asked about U·matrix + offset, with a logarithm of each column with a ratio."""

    model: Surrogate
    matrix: Array
    offset: Array
    count: int  # of its runs, from the first, that stand for the caller's
    ratios: Array | None = None  # of each column's ends; 1 for a column that stays linear
    rows: Indices | None = None  # for each of the caller's runs, its own or −1

    def mean(self, U: Array) -> Array:
        return self.model.mean(self._own(U))

    def gradient(self, U: Array) -> Array:
        if self.ratios is not None:
            return super().gradient(U)
        return self.model.gradient(self._own(U)) @ self.matrix.T

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return self.model.posterior(self._own(U), noise)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.model.error_covariance(self._own(A), self._own(B))

    def formula(self, u: Traced) -> Traced:
        return self.model.formula(Formula.of(self._own(u), "own"))

    def leave_one_out(self) -> tuple[Array, Array] | None:
        found, rows = self.model.leave_one_out(), self.rows
        rows = np.arange(self.count) if rows is None else rows
        return found and (np.r_[found[0], np.nan][rows], np.r_[found[1], np.nan][rows])

    def refit(self, runs: Runs, warm: Warm) -> Surrogate | None:
        if not self.refits:
            return None
        own = processes_of(self.model)[0].runs
        if len(self.offset) == len(self.matrix):
            runs_there = replace(runs, bounds=own.bounds)
        else:
            cheaper = own.take(np.arange(self.count, len(own.y)))
            runs_there = with_level(runs, 1.0, cheaper)
        model = self.model.refit(runs_there, warm)
        return model and replace(self, model=model, count=len(runs.y))

    @property
    def refits(self) -> bool:
        return self.rows is None and bool(processes_of(self.model))

    def facts(self) -> Facts:
        return self.model.facts()

    def _own(self, U: Array) -> Array:
        U = U @ self.matrix + self.offset
        if self.ratios is None:
            return U
        logged = self.ratios > 1
        rise = 1 + U * (self.ratios - 1)
        held = np.maximum(rise, 0.5)  # as in `Coding.knees`
        return U * ~logged + (np.log(held) + rise / held - 1) * (
            logged / np.log(self.ratios + ~logged)
        )


def recoded(model: Surrogate, fitted: Runs, given: Runs) -> Surrogate:
    """A model of some of the given runs, with some inputs on log scales, as one of them all."""
    logged = fitted.coding.logarithmic & ~given.coding.logarithmic
    if not logged.any() and len(fitted.y) == len(given.y):
        return model
    assert fitted.origins and given.origins
    rows, standing = np.full(len(given.y), -1), given.origins.runs >= 0
    rows[given.origins.runs[standing]] = fitted.origins.runs[standing]
    low, high = np.where(logged, given.coding.ends, 1.0)
    ratios, d = high / low if logged.any() else None, len(logged)
    return Recoded(model, np.eye(d), np.zeros(d), len(fitted.y), ratios, rows)


def with_level(runs: Runs, level: float, others: Runs | None = None) -> Runs:
    """Their values on the unit cube, with the fidelity as a last input, before others like them."""
    X, y, d = (
        np.column_stack([runs.unit, np.full(len(runs.y), level)]),
        runs.y,
        len(runs.active) + 1,
    )
    noise = 0 * y if runs.noise is None else runs.noise
    if others:
        X, y = np.vstack([X, others.X]), np.r_[y, others.y]
        noise = np.r_[noise, 0 * others.y if others.noise is None else others.noise]
    names = tuple(f"u{j + 1}" for j in range(d))
    return Runs(X, y, names, np.tile([0.0, 1.0], (d, 1)), noise if noise.any() else None)
