"""What reality does and the simulator cannot, as a Gaussian process (Kennedy and O'Hagan 2001).

It runs over the controls and along a curve. Its kernel is an average over length scales, each
weighted by how well it explains the residuals of the best fit. In the scaled form of Gu and Wang
(2018) it is also expected to be small, which keeps the unknowns near their best fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from krigbench.analysis.calibration.covariance import root_of
from krigbench.analysis.calibration.measurements import Measurements
from krigbench.data.arrays import Array, Indices
from krigbench.data.coding import Coding
from krigbench.data.sampling import stream

_LENGTHS = np.geomspace(0.02, 2, 8)  # of each range
_UNEVEN = 16  # further candidates, with a length of their own in each direction
_VARIANCES = np.geomspace(1e-2, 1e3, 21)  # over the mean squared residual
_MOST_KEPT, _MOST_RANK = 8, 200
_SMALLNESS = 2.0  # the variance, over its own, with which it is taken to have been seen at 0
_APART = 1e3  # a distance at which two responses share nothing


class Residuals(NamedTuple):
    """Of some entries at the best fit, in the responses' units."""

    entries: Indices
    values: Array
    # Covariances that they may have without a discrepancy, each with its deviance from elsewhere.
    covariances: Sequence[tuple[Array, float]]

    def log_ratios(self, kernel: Array) -> Array:
        """For each of the variances: the likelihood with this kernel added, over that without."""
        found = []
        for covariance, deviance in self.covariances:
            sd = np.sqrt(covariance.diagonal())
            sizes, axes = eigh(kernel / sd / sd[:, None], covariance / sd / sd[:, None])
            spread = 1 + np.r_[0, _VARIANCES][:, None] * sizes.clip(0)
            squares = ((self.values / sd) @ axes) ** 2 / spread
            logs = np.linalg.slogdet(covariance)[1] + np.log(spread).sum(axis=1)
            found.append(-(squares.sum(axis=1) + logs + deviance) / 2)
        return np.asarray(logsumexp(found, axis=0)[1:] - logsumexp(found, axis=0)[0])


@dataclass(frozen=True, eq=False)
class Discrepancy:
    measured: Measurements
    curve: bool
    scales: Array  # its sd in each response
    lengths: Array  # (kernels, directions)
    weights: Array
    evidence: float = 0.0  # the log of the Bayes factor in its favour

    @classmethod
    def of(
        cls, measured: Measurements, curve: bool, units: Array, residuals: Residuals
    ) -> "Discrepancy":
        """`units` makes the responses comparable."""
        columns = measured.response[residuals.entries]
        squares = (residuals.values / units[columns]) ** 2 + 1e-24
        even = cls(measured, curve, units * np.sqrt(squares.mean()), np.ones((1, 1)), np.ones(1))
        evidence = logsumexp(ratios := even._candidates(residuals)[1]) - np.log(ratios.size)
        # Some responses may be far off while others fit, so each leans on its own residuals.
        gaps = (np.arange(len(units))[:, None] - columns) / (0.05 * len(units) if curve else 1e-3)
        near = np.exp(-(gaps**2) / 2) + 1e-12
        own = near @ squares / near.sum(axis=1)
        found = replace(even, scales=units * np.sqrt(0.8 * own + 0.2 * squares.mean()))
        lengths, ratios = found._candidates(residuals)
        weights = softmax(ratios) @ _VARIANCES
        kept = np.argsort(weights)[-_MOST_KEPT:]
        found = replace(found, lengths=lengths[kept], weights=weights[kept] / weights[kept].sum())
        kernel = found.between(residuals.entries, found._points[residuals.entries])
        scales = found.scales[columns]
        variance = softmax(residuals.log_ratios(kernel * scales)) @ np.log(_VARIANCES)
        return replace(found, scales=found.scales * np.exp(variance / 2), evidence=evidence)

    def root(self, entries: Indices) -> tuple[Array, Array]:
        """Of the covariance of these entries, and the diagonal that it leaves."""
        scales = self.scales[self.measured.response[entries]]
        kernel = self.between(entries, self._points[entries]) / scales[:, None]
        root, rest = root_of((kernel + kernel.T) / 2, 1e-8, _MOST_RANK)
        return scales[:, None] * root, scales**2 * (rest + 1e-8)

    def between(self, entries: Indices, points: Array) -> Array:
        """The covariance of these entries with some points, over the latter's scales."""
        scaled = _SMALLNESS * self._damper[entries] @ self._kernel(self._points, points)
        return np.asarray(self.scales[self.measured.response[entries], None] * scaled)

    def variance(self, points: Array) -> Array:
        """Over the square of each one's scale."""
        kernel = self._kernel(self._points, points)
        return np.asarray(1 - (kernel * (self._damper @ kernel)).sum(axis=0))

    def points(self, settings: Array, responses: Indices) -> Array:
        space = self.measured.control_space
        varying = np.flatnonzero([each.low < each.high for each in space.inputs])
        controls = Coding(space, varying).to_unit(settings) if len(varying) else settings[:, :0]
        step = 1 / len(self.scales) if self.curve else _APART
        return np.column_stack([controls, step * responses])

    @cached_property
    def _points(self) -> Array:
        return self.points(self.measured.settings[self.measured.setting], self.measured.response)

    @cached_property
    def _damper(self) -> Array:
        kernel = self._kernel(self._points, self._points)
        return np.asarray(np.linalg.inv(kernel + _SMALLNESS * np.eye(len(kernel))), float)

    def _kernel(self, A: Array, B: Array) -> Array:
        pairs = zip(self.weights, self.lengths, strict=True)
        return np.asarray(sum(weight * _matern(A / length, B / length) for weight, length in pairs))

    def _candidates(self, residuals: Residuals) -> tuple[Array, Array]:
        """Lengths, and the log likelihood ratio of each at each variance."""
        P = self._points[residuals.entries]
        lengths = np.tile(_LENGTHS[:, None], P.shape[1])
        if P.shape[1] + self.curve > 2:
            uneven = stream(0, "lengths").choice(_LENGTHS[2:], (_UNEVEN, P.shape[1]))
            lengths = np.vstack([lengths, uneven])
        scales = self.scales[self.measured.response[residuals.entries]]
        kernels = (np.outer(scales, scales) * _matern(P / each, P / each) for each in lengths)
        return lengths, np.array([residuals.log_ratios(kernel) for kernel in kernels])


def _matern(A: Array, B: Array) -> Array:
    r = np.sqrt(5) * cdist(A, B)
    return np.asarray((1 + r + r**2 / 3) * np.exp(-r))
