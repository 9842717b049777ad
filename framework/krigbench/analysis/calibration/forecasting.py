"""Reality at new settings of the controls: the calibrated simulator, plus any discrepancy."""

import numpy as np
from scipy.special import ndtri

from krigbench.analysis.calibration.likelihood import Likelihood
from krigbench.analysis.calibration.surrogate import basis_of, moments
from krigbench.data.arrays import Array
from krigbench.data.sampling import stream
from krigbench.gp.posterior import Forecast

_DRAWS, _SCORES = 400, 8  # of the parameters, and of the errors at each
_MOST_VALUES = 256  # settings × responses at a time
_MOST_NUMBERS = 2**22  # in one batch of covariances
_UNEXPLAINED = 0.02  # of the surrogate's variance, as its correlations are not exact


def forecast(likelihood: Likelihood, z: Array, settings: Array, level: float) -> Forecast:
    """Each array has the shape (settings, responses)."""
    z, k = z[:_DRAWS], len(likelihood.measured.responses)
    count, step = len(z) * _SCORES, max(_MOST_VALUES // k, 1)
    scores = ndtri((stream(0, "scores").permutation(count) + 0.5) / count).reshape(_SCORES, -1, 1)
    found = np.empty((4, len(settings) * k))
    for start in range(0, len(settings), step):
        own = settings[start : start + step]
        widest = max(len(b.entries) + likelihood.rank(b) for b in likelihood.blocks)
        size = widest * (widest + len(own) * (k if likelihood.model.runs.curve else 1))
        batches = np.array_split(z, min(1 + len(z) * size // _MOST_NUMBERS, len(z)))
        roots = likelihood.roots_at(own)
        mean, variance = np.hstack([_given(likelihood, rows, own, roots) for rows in batches])
        values = (mean + np.sqrt(variance) * scores).reshape(count, -1)
        ends = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        whole = mean.var(axis=0) + variance.mean(axis=0)
        found[:, start * k : (start + step) * k] = mean.mean(axis=0), whole, *ends
    return Forecast(*found.reshape(4, len(settings), k))


def _given(likelihood: Likelihood, z: Array, settings: Array, roots: dict[int, Array]) -> Array:
    """The mean and the variance for each row of parameters, setting by setting.

    The residuals tell of the surrogate's error and of the discrepancy, also at these settings.
    """
    model, basis, discrepancy = likelihood.model, basis_of(likelihood.model), likelihood.discrepancy
    n, (at, columns) = len(z), np.indices((len(settings), len(basis.centre))).reshape(2, -1)
    points = likelihood.measured.crossed(likelihood.inputs(z), settings)
    scores, sd = np.transpose([moments(part, points) for part in model.parts], (1, 2, 0))
    mean = basis.expand(scores).reshape(n, -1)
    stretch = likelihood.inflation(z)[:, None] * basis.slope(mean)
    variance = stretch**2 * (sd**2 @ basis.loadings**2 + basis.leftover).reshape(n, -1)
    floor, sd, noise = (
        _UNEXPLAINED * variance,
        sd.reshape(n, len(settings), -1),
        likelihood.noise(z),
    )
    if discrepancy:
        places, amplitude = discrepancy.points(settings[at], columns), likelihood.amplitude(z)
        scales = amplitude[:, None] * discrepancy.scales[columns]
        variance += scales**2 * discrepancy.variance(places)
    for (entries, parts), misses in zip(likelihood.blocks, likelihood.misses(z), strict=True):
        own = np.flatnonzero(basis.loadings[parts][:, columns].any(axis=0))
        errors = (
            stretch[:, own] * sd[:, at[own], p] * basis.loadings[p, columns[own]] for p in parts
        )
        factors = [e[..., None] * roots[p][at[own]] for e, p in zip(errors, parts, strict=True)]
        factor = np.concatenate(factors, axis=2)
        shared = misses.covariance.factor[..., : factor.shape[2]] @ factor.mT
        if discrepancy:
            sizes = (amplitude[:, None] / noise[:, entries])[..., None] * scales[:, None, own]
            shared += sizes * discrepancy.between(entries, places[own])
        weights = misses.covariance.solve(shared)
        mean[:, own] += (misses.residuals[:, None] @ weights)[:, 0]
        variance[:, own] -= (shared * weights).sum(axis=1)
    return np.array([mean, variance.clip(0) + floor])
