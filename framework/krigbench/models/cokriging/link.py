"""z = ρ·g + gap, where g is the cheap prediction, averaged over draws of the gap's parameters.

This is the model of Kennedy and O'Hagan (2000), level by level. The cheap model's own error is
one part of the gap, so the costly runs need not lie among the cheap ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.posterior import Forecast, Normal, Posterior, Transformed
from krigbench.gp.process import Process
from krigbench.gp.state import storable
from krigbench.gp.surrogate import Surrogate
from krigbench.models.averaging.ensemble import Ensemble
from krigbench.models.cokriging.gap import PARTS, Cues, Pairs, Scale

_BLOCK = 96  # points whose variances are read from one covariance matrix
_PAIRS = 1024  # whose covariances are held at once, for every draw


@storable("link")
@dataclass(frozen=True, eq=False)
class Link(Surrogate):
    runs: Runs  # the costly ones
    cheap: Surrogate
    guide: Surrogate  # the cheapest model under `cheap`, whose gradient costs least
    scale: Scale
    cheap_scale: Scale
    steepness: float  # the root mean square of g's gradient
    rho: float  # the prior mean of ρ
    variances: Array  # of PARTS, a row for each draw
    theta: Array  # likewise
    noise_included: bool = False

    def cues(self, U: Array) -> Cues:
        predicted, scale = self.cheap.mean(U), self.cheap_scale
        level, unit = scale.forward(predicted), scale.slope(predicted)
        factor = level if scale.sign else predicted / np.hypot(scale.centre, scale.scale)
        slopes = self.guide.gradient(U) * unit[:, None] / self.steepness
        return Cues(U - 0.5, level, factor, slopes, unit)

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

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.posterior(U, noise).forecast(level)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        blocks = [self._moments(U[at : at + _BLOCK]) for at in range(0, max(len(U), 1), _BLOCK)]
        mean, variance = np.hstack(blocks)
        variance += self.latent_noise * (noise or self.noise_included)
        if self.scale.sign:
            return Transformed(Normal(mean, variance), self.scale)
        return Normal(self.scale.inverse(mean), variance * self.scale.scale**2)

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

    def _cheap_covariances(self, A: Array, B: Array) -> Array:
        """Of the cheap model's errors, and of its process before it saw any run."""
        errors, guide = self.cheap.error_covariance(A, B), self.guide
        process = guide.members[0] if isinstance(guide, Ensemble) else guide
        if not isinstance(process, Process):
            return np.array([errors, np.zeros(errors.shape)])
        # As changes from the centre: a process of long range has a huge, useless constant part.
        centre = np.full((1, A.shape[1]), 0.5)
        R = process.covariance.cross(process.values, np.r_[A, centre], np.r_[B, centre])
        changes = R[:-1, :-1] - R[:-1, -1:] - R[-1:, :-1] + R[-1, -1]
        unit_a, unit_b = (process.response.inverse_slope(process.latent_mean(U)) for U in (A, B))
        return np.array([errors, process.sigma2 * unit_a[:, None] * changes * unit_b])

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
