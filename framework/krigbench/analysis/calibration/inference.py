"""Sampling the posterior: a pilot run, a test of its fit, and then runs that must agree."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtri

from krigbench.analysis.calibration.discrepancy import Discrepancy, Residuals
from krigbench.analysis.calibration.likelihood import Likelihood
from krigbench.analysis.calibration.measurements import Measurements
from krigbench.analysis.calibration.stand_in import Remembering
from krigbench.data.arrays import Array, Mask
from krigbench.data.distributions import Distribution, draw
from krigbench.data.sampling import stream
from krigbench.models.model import Model
from krigbench.plugin.samplers import Sampler, sampled

RUNS = 4
_AGREEMENT = 1.03  # the largest R̂ that counts as converged
_TYPICAL = 8  # points over which the surrogate's correlations are averaged
_PILOT_DRAWS = 200
_SECOND_EFFORT = 1500  # draws of each run, if the first runs disagree
_RARE, _DECISIVE = 0.005, np.log(30)  # a χ² that is too large, and a Bayes factor
_MOST_RESIDUALS = 300  # from which a discrepancy's shape is chosen
_LESS_NOISE = (0.3, 0.05)


class Pilot(NamedTuple):
    likelihood: Likelihood  # with any discrepancy that is to be added
    z: Array  # draws without one
    fits: bool  # whether the simulator can match the measurements


@dataclass(frozen=True, eq=False)
class Posterior:
    likelihood: Likelihood
    runs: Array  # (independent runs, draws, parameters)
    pilot: Array
    fits: bool

    @property
    def z(self) -> Array:
        """The runs take turns, so that any first few draws are a fair sample."""
        return self.runs.swapaxes(0, 1).reshape(-1, self.runs.shape[2])

    @cached_property
    def _between_runs(self) -> Array:
        """Variance between the runs' means over that within them, of each unknown's normal scores
        and of their sizes, which tell runs of unlike spread apart (Vehtari et al. 2021)."""
        z = self.runs[..., : len(self.likelihood.unknowns)]
        ranks = z.reshape(-1, z.shape[2]).argsort(axis=0).argsort(axis=0)
        scores = ndtri((ranks + 0.5) / len(ranks)).reshape(z.shape)
        both = np.array([scores, np.abs(scores)])
        return np.asarray(both.mean(axis=2).var(axis=1, ddof=1) / both.var(axis=2).mean(axis=1))

    @property
    def r_hat(self) -> Array:
        return np.asarray(np.sqrt(1 + self._between_runs.max(axis=0)))

    @property
    def unsettled(self) -> Mask:
        """The unknowns on which the runs disagree, by more than few draws would by chance."""
        limit = max(_AGREEMENT, np.sqrt(1 + 6 / self.runs.shape[1]))
        stuck = ~np.ptp(self.runs[..., : len(self.r_hat)], axis=1).all(axis=0)
        return np.asarray((self.r_hat > limit) | stuck)

    @property
    def converged(self) -> bool:
        return not self.unsettled.any()

    @property
    def effective(self) -> int:
        """How many independent draws would make the runs agree as well."""
        return int(min(RUNS / self._between_runs.mean(), len(self.z)))


def explore(
    model: Model,
    measured: Measurements,
    priors: Sequence[Distribution],
    sampler: Sampler,
    discrepancy: bool | None,
    seed: int,
) -> Pilot:
    """With None, a discrepancy is added only if no setting fits."""
    typical = draw(priors, stream(seed, "typical").random((_TYPICAL, len(priors))))
    likelihood = Likelihood(model, measured, priors, typical)
    # One run may have missed the place where the simulator fits.
    for name in ("a pilot run", "a second pilot run"):
        z = one_run(likelihood, sampler, _PILOT_DRAWS, seed, name)
        likelihood = replace(likelihood, typical=likelihood.inputs(z[:_TYPICAL]))
        fits, needed = _judged(likelihood, z)
        if fits:
            break
    if discrepancy or (discrepancy is None and not fits):
        likelihood = replace(likelihood, discrepancy=needed)
    return Pilot(likelihood, z, fits)


def infer(pilot: Pilot, sampler: Sampler, draws: int, seed: int) -> Posterior:
    likelihood, count = pilot.likelihood, -(-draws // RUNS)
    for effort in (1, max(_SECOND_EFFORT // count, 2)):
        names = (f"{'longer ' * (effort > 1)}run {k + 1} of {RUNS}" for k in range(RUNS))
        runs = [one_run(likelihood, sampler, effort * count, seed, name) for name in names]
        found = Posterior(likelihood, np.array(runs)[:, ::effort], pilot.z, pilot.fits)
        if found.converged:
            break
    return found


def one_run(likelihood: Likelihood, sampler: Sampler, count: int, seed: int, name: str) -> Array:
    rng = stream(seed, "calibrate", name, count)
    return sampled(sampler, Remembering(likelihood, name), likelihood.size, count, rng)


def _judged(likelihood: Likelihood, z: Array) -> tuple[bool, Discrepancy]:
    """Whether the residuals are neither too large nor too orderly, and what would explain them."""
    measured = likelihood.measured
    squares, rest = likelihood.deviance(z)
    best = z[[np.argmin(squares + rest)]]
    noise, m, d = likelihood.noise(best)[0], len(measured.y), len(likelihood.unknowns)
    kept = np.sort(stream(0, "residuals").permutation(m)[:_MOST_RESIDUALS])
    # An inflated surrogate's error or an inflated noise may have stood in for a discrepancy.
    rivals = np.repeat(best, 2, axis=0)
    rivals[1, d] = 0
    values, covariances, choices = np.empty(m), np.zeros((2, m, m)), []
    for entries, residuals, block, _ in likelihood.misses(rivals):
        values[entries] = noise[entries] * residuals[0]
        covariances[:, entries[:, None], entries] = block.dense()
    for covariance, score in zip(covariances, rivals[:, d], strict=True):
        for share in (1, *_LESS_NOISE * bool(measured.estimated.any())):
            shares = np.where(measured.estimated, share, 1)
            whole = (covariance - np.diag(1 - shares**2)) * np.outer(noise, noise)
            deviance = float(likelihood.of_repeats(shares * noise) + score**2)
            choices.append((whole[np.ix_(kept, kept)], deviance))
    units = likelihood.spreads.copy()
    np.maximum.at(units, measured.response, noise)
    found = Discrepancy.of(
        measured, likelihood.model.runs.curve, units, Residuals(kept, values[kept], choices)
    )
    # At a draw from the posterior, χ² has as many degrees of freedom as there are entries.
    surprise = np.median(squares + z[:, d].clip(0) ** 2)
    return bool(chdtrc(m + 0.5, surprise) > _RARE and found.evidence < _DECISIVE), found
