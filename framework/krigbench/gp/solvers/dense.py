"""The exact solver: one Cholesky factor of the whole correlation matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.gp.formula import Traced
from krigbench.gp.solvers import objectives
from krigbench.gp.solvers.formulas import dense_formulas
from krigbench.gp.solvers.gls import Gls, cholesky, loo_errors
from krigbench.gp.solvers.solver import Derivatives, Solution, Solver, System


class DenseSolution(Gls, Solution):
    """The best linear unbiased predictor ŷ(x) = f(x)ᵀβ + r(x)ᵀR⁻¹(y − Fβ)."""

    def __init__(self, system: System, scratch: dict[str, object] | None = None) -> None:
        self.system = system
        R, backward = system.covariance.matrix(system.values, system.runs.unit)
        workspace = None
        if scratch is not None:
            # Allocated anew each time, its page faults would take a third of a medium-sized fit.
            kept = scratch.get("factor")
            workspace = kept if isinstance(kept, np.ndarray) else np.empty(R.shape)
            scratch["factor"] = workspace
            self._backward = backward  # it holds R, which a finished model can do without
        factor, self.jitter = cholesky(R, system.nugget, workspace)
        super().__init__(factor, system.F, system.z)

    @property
    def sigma2(self) -> float:
        return self.system.sigma2 or objectives.process_variance(self.system.objective, self)

    @property
    def value(self) -> float:
        return objectives.value(self.system.objective, self, self.system.sigma2)

    def derivatives(self) -> Derivatives:
        objective, sigma2 = self.system.objective, self.system.sigma2
        W, by_z = objectives.adjoint(objective, self, sigma2)
        by_nugget, by_log_sigma2 = W.diagonal().copy(), 0.0
        if sigma2 is not None and objective != "loo":
            count = objectives.degrees_of_freedom(objective, *self.Q.shape)
            by_log_sigma2 = count - self.rss / sigma2
        return Derivatives(self._backward(W.T)[0], by_nugget, by_z, by_log_sigma2)

    def leave_one_out(self) -> tuple[Array, Array]:
        errors = loo_errors(self.alpha, self.precision, self.inverse_diagonal)
        return errors, 1 / np.where(np.isinf(errors), 1, self.precision)

    def mean(self, U: Array, f: Array) -> Array:
        return self._mean(f, self._correlations(U)[0])

    def moments(self, U: Array, f: Array) -> tuple[Array, Array]:
        r, factor = self._correlations(U)
        mean = self._mean(f, r)
        explained, excess = self._error_parts(f, r, factor)
        unexplained = 1 - np.vecdot(explained.T, explained.T)
        return mean, np.maximum(unexplained, 0) + (excess * excess).sum(axis=0)

    def error_covariance(self, A: Array, f_a: Array, B: Array, f_b: Array) -> Array:
        explained_a, excess_a = self._error_parts(f_a, *self._correlations(A))
        explained_b, excess_b = self._error_parts(f_b, *self._correlations(B))
        prior = self.system.covariance.cross(self.system.values, A, B)
        return prior - explained_a.T @ explained_b + excess_a.T @ excess_b

    def residual_gradient(self, U: Array) -> Array:
        system = self.system
        return system.covariance.cross_gradient(system.values, U, system.runs.unit, self.alpha)

    def formulas(self, u: Traced, f: Traced) -> tuple[Traced, Traced]:
        return dense_formulas(self, self.system, self.jitter, u, f)

    def _correlations(self, U: Array) -> tuple[Array, Array]:
        """r ÷ factor, and each row's factor."""
        system = self.system
        return system.covariance.cross(system.values, U, system.runs.unit), np.ones(len(U))

    def _mean(self, f: Array, r: Array) -> Array:
        return f @ self.beta + blas.dgemv(1.0, r.T, self.alpha, trans=1)

    def _error_parts(self, f: Array, r: Array, factor: Array) -> tuple[Array, Array]:
        """Columns v and e for each point, such that its error variance is σ²(1 − vᵀv + eᵀe)."""
        explained = self.whiten_many(r.T)
        return explained, self._trend_error(f, explained)

    def _trend_error(self, f: Array, whitened_weights: Array) -> Array:
        """What these weights leave of the trend, in the metric of β's uncertainty."""
        if not f.size:
            return f.T
        if self.Q.shape[1] == 1:  # a matrix product would spend longer on packing than on this
            return f.T / self.G - blas.dgemv(1.0, whitened_weights, self.Q[:, 0], trans=1)
        return self.solve_trend(f.T, True) - blas.dgemm(1.0, self.Q, whitened_weights, trans_a=1)


@dataclass(frozen=True)
class Dense(Solver):
    """Exact, in time as n³ and memory as n²."""

    dense = compiled = True

    def solve(self, system: System, scratch: dict[str, object] | None = None) -> DenseSolution:
        return DenseSolution(system, scratch)
