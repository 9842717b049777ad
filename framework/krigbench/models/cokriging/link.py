"""z = ρ·g + a discrepancy, where g is the cheap prediction, averaged over draws of its parameters.

This is the model of Kennedy and O'Hagan (2000), level by level. The cheap model's own error is
one part of the discrepancy, so the costly runs need not lie among the cheap ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import softmax

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.formula import Formula, NoFormula, Routine, Traced
from krigbench.gp.posterior import Posterior, through
from krigbench.gp.process import Process, processes_of
from krigbench.gp.solvers.gls import cholesky
from krigbench.gp.surrogate import Surrogate, Warm
from krigbench.gp.transform import Logarithm
from krigbench.models.cokriging.discrepancy import PARTS, Cues, Pairs, weighted_sum

_BLOCK = 96  # points whose variances are read from one covariance matrix
_SHIFT = 0.02  # of each range: the step of the cheap model's slopes
_STEADY = 1e-8  # a nugget, without which the guide's errors would be rounding
_PAIRS = 1024  # whose covariances are held at once, for every draw


@dataclass(frozen=True, eq=False)
class Link(Surrogate):
    """Autoregressive co-kriging. It needs only the cheap model's mean, and so has a formula."""

    runs: Runs  # the costly ones
    cheap: Surrogate
    guide: Process  # one process of the cheapest runs, for the shape of slopes and errors
    scale: Logarithm
    cheap_scale: Logarithm
    steepness: float  # the root mean square of g's gradient
    rho: float  # the prior mean of ρ
    variances: Array  # of PARTS, a row for each draw
    theta: Array  # likewise
    noise_included: bool = False
    sites: Array | None = None  # the cheap runs, at which the cheap model has no error
    error_size: float = 0.0  # what brings the guide's errors to the size of the cheap model's
    bounds: tuple[float, float] = (-np.inf, np.inf)  # past which a cheap prediction says no more

    def cues(self, U: Array) -> Cues:
        steps = _SHIFT * np.eye(U.shape[1])[:, None]
        moved = self.guide.mean(np.concatenate([*(U + steps), *(U - steps)]))
        up, down = moved.reshape(2, U.shape[1], len(U))
        return self._cues(U, self.cheap.mean(U), (up - down).T / (2 * _SHIFT))

    @cached_property
    def run_cues(self) -> Cues:
        return self.cues(self.runs.unit)

    @cached_property
    def run_pairs(self) -> Pairs:
        U, cues = self.runs.unit, self.run_cues
        # Rounding leaves the errors of a very good cheap model with negative variances.
        sizes, axes = np.linalg.eigh(self._cheap_covariances(U, U))
        return Pairs(cues.at(np.s_[:, None]), cues, axes * sizes.clip(0)[:, None] @ axes.mT)

    @cached_property
    def gaps(self) -> Array:
        return self.scale.forward(self.runs.y) - self.rho * self.run_cues.level

    @cached_property
    def known_noise(self) -> Array | float:
        runs = self.runs
        return 0.0 if runs.noise is None else runs.noise * self.scale.slope(runs.y) ** 2

    @property
    def latent_noise(self) -> float:
        return float(self.variances[:, -1].mean() + np.mean(self.known_noise))

    def mean(self, U: Array) -> Array:
        cues = self.cues(U)
        cross = self._cross(cues, self._cheap_covariances(U, self.runs.unit))
        return self.scale.inverse(self._means(cues, cross).mean(axis=0))

    def posterior(self, U: Array, noise: bool) -> Posterior:
        blocks = [self._moments(U[at : at + _BLOCK]) for at in range(0, max(len(U), 1), _BLOCK)]
        mean, variance = np.hstack(blocks)
        variance += self.latent_noise * (noise or self.noise_included)
        return through(self.scale, mean, variance)

    def by_draw(self, U: Array) -> tuple[Array, Array]:
        """The latent means and variances, a row for each draw."""
        cheap = self._cheap_covariances(U, np.r_[U, self.runs.unit])
        cues, means, explained = self._explained(U, cheap[:, :, len(U) :])
        pairs = Pairs(cues, cues, cheap.diagonal(axis1=1, axis2=2))
        variances = pairs.covariance(self.variances, self.theta) - (explained**2).sum(axis=2)
        return means, variances.clip(0)

    def error_covariance(self, A: Array, B: Array) -> Array:
        # One question to the cheap model, as it may ask the level below it in turn.
        m, k, U = len(A), len(B), self.runs.unit
        cheap = self._cheap_covariances(np.r_[A, U], np.r_[B, U])
        a, means_a, explained_a = self._explained(A, cheap[:, :m, k:])
        b, means_b, explained_b = self._explained(B, cheap[:, m:, :k].mT)
        covariance = (means_a - means_a.mean(axis=0)).T @ (means_b - means_b.mean(axis=0))
        covariance -= np.tensordot(explained_a, explained_b, ((0, 2), (0, 2)))
        step = 1 + _PAIRS // max(k, 1)
        for rows in (slice(at, min(at + step, m)) for at in range(0, m, step)):
            pairs = Pairs(a.at(np.s_[rows, None]), b, cheap[:, rows, :k])
            covariance[rows] += pairs.covariance(self.variances, self.theta).sum(axis=0)
        unit_a, unit_b = (self.scale.inverse_slope(m.mean(axis=0)) for m in (means_a, means_b))
        return unit_a[:, None] * covariance * unit_b / len(self.theta)

    def formula(self, u: Traced) -> Traced:
        guide, runs, weights = self.guide, self.run_cues, self._alphas / len(self.theta)
        call = Routine.of("guide", "A model of the cheap runs.", guide.formula, u.shape[0])
        steps = _SHIFT * np.eye(u.shape[0])
        slopes = Formula.stack(
            [(call(u + h) - call(u - h)) / (2 * _SHIFT) for h in steps], "slopes"
        )
        at = self._cues(u, Formula.of(self.cheap.formula(u), "cheap"), slopes)
        z = self.rho * at.level + weighted_sum(at, runs, self.variances, self.theta, weights)

        # Both parts that come from the guide are sums of its correlations with fixed points.
        U, centre = self.runs.unit, np.full((1, u.shape[0]), 0.5)
        error, kindred = self.variances.T[[PARTS.index("cheap error"), PARTS.index("kindred")]]
        weights = weights * runs.unit * self._unit(U)
        error, kindred = self.error_size * error @ weights, kindred @ weights
        at_sites = -cho_solve((self._factor, True), self._correlation(self._sites, U) @ error)
        r = guide.covariance.formula(guide.values, u, np.vstack([U, self._sites, centre]))
        terms = Formula.of(np.r_[error + kindred, at_sites, -kindred.sum()], "weights") * r
        constant = (1 - self._correlation(centre, U)[0]) @ kindred
        return self.scale.inverse(
            z + at.unit * self._unit(u) * (terms.sum(accurate=True) + constant)
        )

    def refit(self, runs: Runs, warm: Warm) -> "Link":
        """The draws are picked anew by how much likelier they make these runs than the former."""
        other, draws = replace(self, runs=runs), len(self.theta)
        weights = np.minimum(softmax(other.log_likelihoods - self.log_likelihoods), draws**-0.5)
        kept = np.searchsorted(weights.cumsum(), (np.arange(draws) + 0.5) / draws * weights.sum())
        return replace(other, variances=self.variances[kept], theta=self.theta[kept])

    @property
    def log_likelihoods(self) -> Array:
        K = self.run_pairs.of_runs(self.variances, self.theta, self.known_noise)
        return log_density(K, self.gaps)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The draws are weighed anew without each run, so that it has no say in the parameters."""
        precision = (self._whiteners**2).sum(axis=1)
        errors = self._alphas / precision
        surprise = softmax((precision * errors**2 - np.log(precision)) / 2, axis=0)
        weights = np.minimum(surprise, len(errors) ** -0.5)  # truncated, after Ionides (2008)
        weights /= weights.sum(axis=0)
        error = (weights * errors).sum(axis=0)
        variance = (weights * (1 / precision + (errors - error) ** 2)).sum(axis=0)
        y = self.runs.y
        return y - self.scale.inverse(self.scale.forward(y) - error), error / np.sqrt(variance)

    def verify(self) -> None:
        draws, d = len(self.theta), self.runs.unit.shape[1]
        shapes = self.variances.shape, self.theta.shape
        possible = (self.variances >= 0).all() and (self.theta > 0).all()
        if not (shapes == ((draws, len(PARTS)), (draws, d)) and possible and 0 < draws <= 256):
            raise ValueError("the parameters of its link between fidelities are impossible")

    @cached_property
    def _whiteners(self) -> Array:
        """L⁻¹ for each draw."""
        K = self.run_pairs.of_runs(self.variances, self.theta, self.known_noise)
        return np.linalg.inv(np.linalg.cholesky(K))

    @cached_property
    def _alphas(self) -> Array:
        return np.einsum("sij,si->sj", self._whiteners, self._whiteners @ self.gaps)

    def _cues(self, U: Array, predicted: Array, slopes: Array) -> Cues:
        predicted, scale = np.clip(predicted, *self.bounds), self.cheap_scale
        level, unit = scale.forward(predicted), scale.slope(predicted)
        factor = level if scale.sign else predicted / np.hypot(scale.centre, scale.scale)
        return Cues(U - 0.5, level, factor, slopes * unit[:, None] / self.steepness, unit)

    def _cheap_covariances(self, A: Array, B: Array) -> Array:
        """Of the cheap model's errors, and of its process before it saw any run."""
        a, b = (
            solve_triangular(self._factor, self._correlation(self._sites, U), lower=True)
            for U in (A, B)
        )
        R, changes = self._correlation_and_changes(A, B)
        return (
            self._unit(A)[:, None]
            * np.array([self.error_size * (R - a.T @ b), changes])
            * self._unit(B)
        )

    def _correlation_and_changes(self, A: Array, B: Array) -> tuple[Array, Array]:
        """The changes are from the centre: a process of long range has a huge constant part."""
        centre = np.full((1, A.shape[1]), 0.5)
        R = self._correlation(np.r_[A, centre], np.r_[B, centre])
        return R[:-1, :-1], R[:-1, :-1] - R[:-1, -1:] - R[-1:, :-1] + R[-1, -1]

    def _correlation(self, A: Array, B: Array) -> Array:
        return self.guide.covariance.cross(self.guide.values, A, B)

    def _unit(self, U: Array) -> Array:
        """The guide's standard deviation, in y's units."""
        guide = self.guide
        return np.sqrt(guide.sigma2) * guide.response.inverse_slope(guide.latent_mean(U))

    @property
    def _sites(self) -> Array:
        return self.guide.runs.unit if self.sites is None else self.sites

    @cached_property
    def _factor(self) -> Array:
        nugget = _STEADY + float(np.mean(self.guide.nugget))
        return cholesky(self._correlation(self._sites, self._sites), nugget)[0]

    def _cross(self, cues: Cues, cheap: Array) -> Array:
        pairs = Pairs(cues.at(np.s_[:, None]), self.run_cues, cheap)
        return pairs.covariance(self.variances, self.theta)

    def _means(self, cues: Cues, cross: Array) -> Array:
        return self.rho * cues.level + (cross @ self._alphas[:, :, None])[:, :, 0]

    def _explained(self, U: Array, cheap: Array) -> tuple[Cues, Array, Array]:
        cues = self.cues(U)
        cross = self._cross(cues, cheap)
        return cues, self._means(cues, cross), cross @ self._whiteners.mT

    def _moments(self, U: Array) -> Array:
        means, variances = self.by_draw(U)
        return np.array([means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)])


@dataclass(frozen=True, eq=False)
class FirstLink(Link):
    """As in the first files that held fidelities, where the guide may be any model."""

    def cues(self, U: Array) -> Cues:
        return self._cues(U, self.cheap.mean(U), self.guide.gradient(U))

    def formula(self, u: Traced) -> Traced:
        raise NoFormula("its link between fidelities, from an earlier release (fit it again),")

    def _cheap_covariances(self, A: Array, B: Array) -> Array:
        errors, leading = self.cheap.error_covariance(A, B), processes_of(self.guide)
        if not leading:
            return np.array([errors, np.zeros(errors.shape)])
        own = replace(self, guide=leading[0])
        changes = own._correlation_and_changes(A, B)[1]
        return np.array([errors, own._unit(A)[:, None] * changes * own._unit(B)])


def log_density(K: Array, z: Array) -> Array:
    """Of z under each covariance. With z as a border, one factorisation also whitens it."""
    n = len(z)
    bordered = np.empty((len(K), n + 1, n + 1))
    bordered[:, :n, :n], bordered[:, n, :n], bordered[:, :n, n], bordered[:, n, n] = K, z, z, 1e200
    L = np.linalg.cholesky(bordered)
    return -np.log(L.diagonal(axis1=1, axis2=2)[:, :n]).sum(axis=1) - (L[:, n, :n] ** 2).sum(1) / 2
