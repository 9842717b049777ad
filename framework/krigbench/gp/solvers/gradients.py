"""The exact solver for values and derivatives together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array, Indices
from krigbench.gp.component import AlikePrior, Component, Parameter, Slopes, Values
from krigbench.gp.covariances.derivatives import Sites
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.solvers import objectives
from krigbench.gp.solvers.gls import Gls, cholesky
from krigbench.gp.solvers.solver import Derivatives, Solution, Solver, System
from krigbench.gp.terms import trend_gradient

GRADIENT_NOISE = "gradient_noise"
_BARELY_NOISY = 1e-2  # of θ, which a derivative's variance is proportional to
_HELD_ENTRIES = 2**20  # of the cross-covariance, at once


@dataclass(frozen=True)
class GradientNoise(Component):
    """The variance of each input's derivatives, over σ². One wrong column spoils no other."""

    inputs: int

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        bounds, likely, alike = (1e-14, 1e6), (1e-4, 0.3), AlikePrior(1.0)
        return (Parameter(GRADIENT_NOISE, bounds, likely, False, self.inputs, True, alike),)

    def start(self, simpler: Values) -> Values:
        return {GRADIENT_NOISE: np.full(self.inputs, _BARELY_NOISY * simpler["theta"].mean())}


class GradientSolution(Solution):
    """The observations are z at each run, then each known dz/du = dz/dy·dy/du.

    Their covariance is scaled to a unit diagonal before the jitter is added (Marchildon and Zingg,
    2023), so that the jitter is as small against a faint derivative as against a value.
    """

    def __init__(self, system: System, searching: bool) -> None:
        assert system.response is not None
        self.system, runs, values = system, system.runs, system.values
        given, n = runs.unit_gradients, len(runs.y)
        by = np.flatnonzero(np.isfinite(given).any(axis=0))
        self.sites, self.slope = Sites.of(runs.unit, by), system.response.slope(runs.y)
        observed = np.r_[system.z, (given.T[by] * self.slope).ravel()]
        self.known = np.flatnonzero(np.isfinite(observed))
        self.observed, self.run_of = observed[self.known], self.known % n
        self.input_of = by[self.known[n:] // n - 1]

        K, backward = system.covariance.joint(values, self.sites, self.sites)
        self._backward = backward if searching else None
        K = K.reshape(len(observed), -1)
        if len(self.known) < len(K):
            K = K[np.ix_(self.known, self.known)]
        self.noise = np.zeros(len(K))
        self.noise[:n] = system.nugget
        if GRADIENT_NOISE in values:
            self.noise[n:] = values[GRADIENT_NOISE][self.input_of]
        self.sd = np.sqrt(np.maximum(K.diagonal() + self.noise, 1e-200))
        factor, self.jitter = cholesky(K / self.sd / self.sd[:, None])
        self.fit = Gls(factor, self._trend() / self.sd[:, None], self.observed / self.sd)
        self.alpha = self.fit.alpha / self.sd

    @property
    def beta(self) -> Array:
        return self.fit.beta

    @property
    def sigma2(self) -> float:
        return self.system.sigma2 or objectives.process_variance(self.system.objective, self.fit)

    @property
    def value(self) -> float:
        """With the Jacobian of the derivatives, since not every run need have them all."""
        scaled = objectives.value(self.system.objective, self.fit, self.system.sigma2)
        jacobian = np.log(self.slope)[self.run_of[len(self.slope) :]].sum()
        return float(scaled + 2 * np.log(self.sd).sum() - 2 * jacobian)

    def derivatives(self) -> Derivatives:
        system, fit, n = self.system, self.fit, len(self.slope)
        assert self._backward and system.response
        by_log_sigma2 = 0.0
        if system.sigma2 is not None:
            freedom = objectives.degrees_of_freedom(system.objective, *fit.Q.shape)
            by_log_sigma2 = freedom - fit.rss / system.sigma2
        W, by_observed = objectives.adjoint(system.objective, fit, system.sigma2)
        by_noise = (1 + self.jitter) * W.diagonal() / self.sd**2
        W = (W + W.T) / self.sd / self.sd[:, None]
        np.fill_diagonal(W, by_noise)
        shape = (1 + len(self.sites.by), n)
        if len(W) < np.prod(shape):
            W, known = np.zeros((np.prod(shape),) * 2), W
            W[np.ix_(self.known, self.known)] = known
        halves = self._backward(W.reshape(*shape, *shape)).by_parameters
        slopes: Slopes = {name: 2 * half for name, half in halves.items()}
        d = system.runs.unit.shape[1]
        by_input = np.bincount(self.input_of, (by_noise * self.noise)[n:], d)
        slopes[GRADIENT_NOISE] = by_input.astype(float)
        by_observed = by_observed / self.sd
        by_log_slope = np.bincount(self.run_of[n:], (by_observed * self.observed)[n:] - 2, n)
        for name, change in system.response.log_slope_by_parameters(system.runs.y).items():
            slopes[name] = change @ by_log_slope
        return Derivatives(slopes, by_noise[:n], by_observed[:n], by_log_sigma2)

    def leave_one_out(self) -> tuple[Array, Array]:
        found = self.leave_out(list(np.arange(len(self.slope))[:, None]))
        return np.array([e[0] for e, _ in found]), np.array([c[0, 0] for _, c in found])

    def leave_out(self, groups: Sequence[Indices]) -> list[tuple[Array, Array]]:
        """A run leaves with its derivatives."""
        n = len(self.slope)
        whole = [np.r_[rows, n + np.flatnonzero(np.isin(self.run_of[n:], rows))] for rows in groups]
        found = []
        for rows, (errors, covariance) in zip(groups, self.fit.leave_out(whole), strict=True):
            k, sd = len(rows), self.sd[rows]
            found.append((errors[:k] * sd, sd[:, None] * covariance[:k, :k] * sd))
        return found

    def mean(self, U: Array, f: Array) -> Array:
        return f @ self.beta + np.concatenate([self._cross(T) @ self.alpha for T in self._parts(U)])

    def moments(self, U: Array, f: Array) -> tuple[Array, Array]:
        found = []
        for T, trend in zip(self._parts(U), self._parts(f), strict=True):
            r = self._cross(T)
            explained, excess = self._error_parts(trend, r)
            variance = np.maximum(1 - (explained**2).sum(axis=0), 0) + (excess**2).sum(axis=0)
            found.append([trend @ self.beta + r @ self.alpha, variance])
        mean, variance = np.hstack(found)
        return mean, variance

    def error_covariance(self, A: Array, f_a: Array, B: Array, f_b: Array) -> Array:
        explained_a, excess_a = self._error_parts(f_a, self._cross(A))
        explained_b, excess_b = self._error_parts(f_b, self._cross(B))
        prior = self.system.covariance.cross(self.system.values, A, B)
        return prior - explained_a.T @ explained_b + excess_a.T @ excess_b

    def residual_gradient(self, U: Array) -> Array:
        system, found = self.system, []
        weights = np.zeros((1 + len(self.sites.by), len(self.slope)))
        weights.flat[self.known] = self.alpha
        for T in self._parts(U):
            K, backward = system.covariance.joint(system.values, Sites.of(T), self.sites)
            found.append(backward(np.broadcast_to(weights, K.shape)).by_points)
        return np.vstack(found)

    def formulas(self, u: Traced, f: Traced) -> tuple[Traced, None]:
        covariance, values, U = self.system.covariance, self.system.values, self.sites.points
        weights, by_input = np.zeros((1 + len(self.sites.by), len(U))), np.zeros(U.shape)
        weights.flat[self.known] = self.alpha
        by_input[:, self.sites.by] = weights[1:].T
        terms = Formula.of(weights[0], "weights") * covariance.formula(values, u, U)
        terms += covariance.slope_formula(values, u, U, by_input)
        return (self.beta * f).sum() + terms.sum(accurate=True), None

    def _trend(self) -> Array:
        system, by = self.system, self.sites.by
        F = np.zeros(((1 + len(by)) * len(self.slope), len(system.terms)))
        F[: len(self.slope)] = system.F
        for column, term in zip(F.T, system.terms, strict=True):
            if term:
                slopes = trend_gradient(system.runs.unit, [term], np.ones(1))
                column[len(self.slope) :] = slopes.T[by].ravel()
        return F[self.known]

    def _parts(self, rows: Array) -> list[Array]:
        step = max(1, _HELD_ENTRIES // self.sites.points.size)
        return [rows[at : at + step] for at in range(0, max(len(rows), 1), step)]

    def _cross(self, T: Array) -> Array:
        K = self.system.covariance.joint(self.system.values, Sites.of(T), self.sites)[0][0]
        return K.reshape(len(T), K.shape[1] * K.shape[2])[:, self.known]

    def _error_parts(self, f: Array, r: Array) -> tuple[Array, Array]:
        """Columns v and e for each point, such that its error variance is σ²(1 − vᵀv + eᵀe)."""
        explained = blas.dtrsm(1.0, self.fit.factor, (r / self.sd).T, lower=1) if r.size else r.T
        return explained, self.fit.solve_trend(f.T, True) - self.fit.Q.T @ explained


@dataclass(frozen=True)
class WithGradients(Solver):
    """Exact, in time as the cube of the number of values and derivatives."""

    def solve(self, system: System, scratch: dict[str, object] | None = None) -> GradientSolution:
        return GradientSolution(system, searching=scratch is not None)
