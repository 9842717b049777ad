"""How much the surrogate blurs the answer, and the runs that would sharpen it."""

from dataclasses import dataclass

import numpy as np

from krigbench.analysis.calibration.likelihood import Likelihood
from krigbench.analysis.calibration.surrogate import basis_of, correlation, moments
from krigbench.data.arrays import Array

_PLACES = 24  # draws at which the posterior is linearised
_LEAST_CANDIDATES = 384
_WIDER, _MOST_SHARE = 1.2, 0.5


@dataclass(frozen=True)
class Blur:
    widening: Array  # of each unknown's interval, over what the simulator itself would give
    share: float  # the surrogate's, of the variance of a typical measurement's residual

    @classmethod
    def of(cls, likelihood: Likelihood, z: Array) -> "Blur":
        d = len(likelihood.unknowns)
        steps = (z[:, :d].std(axis=0) / 10 + 1e-9)[:, None] * np.eye(d, z.shape[1])
        z, slopes = z[:_PLACES], []
        for step in steps:
            pairs = zip(likelihood.misses(z - step), likelihood.misses(z + step), strict=True)
            slopes.append([(a.residuals - b.residuals) / (2 * step.max()) for a, b in pairs])
        by_block = [np.stack(block, axis=2) for block in zip(*slopes, strict=True)]
        blurred, variances = list(likelihood.misses(z)), []
        for blocks in (blurred, likelihood.misses(z, exact=True)):
            known = sum(J.mT @ b.covariance.solve(J) for J, b in zip(by_block, blocks, strict=True))
            variances.append(np.linalg.pinv(np.eye(d) + known).diagonal(0, 1, 2) + 1e-300)
        shares = np.hstack([b.surrogate / b.covariance.variances for b in blurred])
        widening = np.sqrt(np.median(variances[0] / variances[1], axis=0))
        return cls(widening.clip(1), float(shares.mean()))

    @property
    def limits(self) -> bool:
        return bool(self.widening.max() > _WIDER or self.share > _MOST_SHARE)


def next_runs(likelihood: Likelihood, z: Array, k: int, pending: Array) -> Array:
    """Among the posterior's draws at the measured settings, one after another.

    Each takes most from the surrogate's variance at all of those, in units of the residuals'.
    Pending runs count as made. There are fewer than k if the candidates run out.
    """
    measured, model = likelihood.measured, likelihood.model
    basis, s = basis_of(model), len(measured.settings)
    z = z[: max(-(-max(_LEAST_CANDIDATES, 2 * k) // s), 8)]
    X = measured.crossed(likelihood.inputs(z))
    weights = np.zeros((len(z), len(measured.y)))
    for entries, residuals, covariance, _ in likelihood.misses(z):
        noise = likelihood.noise(z)[:, entries]
        slopes = basis.slope(measured.y[entries] - noise * residuals)
        weights[:, entries] = (slopes / noise) ** 2 / covariance.variances
    at_setting, points = np.eye(s)[measured.setting], np.vstack([pending, X])
    stakes, joint = [], []
    for at in (part for block in likelihood.blocks for part in block.parts):
        part, loadings = model.parts[at], basis.loadings[at, measured.response]
        stakes.append(moments(part, X)[1] ** 2 * (weights * loadings**2 @ at_setting).ravel())
        joint.append(correlation(part, points, points))
    stake, left = np.pad(stakes, ((0, 0), (len(pending), 0))), np.array(joint)
    taken = np.zeros(len(points), bool)
    made = {x.tobytes() for x in model.X}
    spent, picks = np.array([x.tobytes() in made for x in points]), list[int]()
    while len(picks) < len(pending) + k:
        own = left.diagonal(0, 1, 2).clip(0) + 1e-6
        gains = ((stake[:, None] @ left**2)[:, 0] / own).sum(axis=0)
        if len(picks) >= len(pending) and (taken | spent).all():
            break
        best = (
            len(picks) if len(picks) < len(pending) else np.where(taken | spent, -1, gains).argmax()
        )
        left -= left[:, best, :, None] * left[:, best, None] / own[:, best, None, None]
        taken |= (points == points[best]).all(axis=1)
        picks.append(int(best))
    return points[picks[len(pending) :]]
