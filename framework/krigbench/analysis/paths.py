"""Whole functions that the runs leave plausible, to be evaluated at any number of points.

A joint draw at m points costs m³. Here the errors are drawn at a few anchors only, and reach any
other point by their regression on those (Nyström's approximation), which costs m.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.gp.surrogate import Surrogate

_BLOCK = 1024
_NEGLIGIBLE = 1e-6  # of the largest variance at an anchor
_NEAR_MEDIAN = np.array([[-0.1], [0.1]])


@dataclass(frozen=True, eq=False)
class Paths:
    """The same functions in every call, so a long sample can be taken in parts."""

    surrogate: Surrogate
    anchors: Array  # (k, d)
    whitener: Array  # (k, k): L⁻ᵀ, where LLᵀ is the errors' covariance at the anchors
    normals: Array  # (size, k)
    typical_sd: float  # of the error at a point

    @classmethod
    def of(
        cls, surrogate: Surrogate, anchors: Array, size: int, rng: np.random.Generator
    ) -> "Paths | None":
        """The anchors should be spread like the points to come. None without a joint law."""
        try:
            covariance = surrogate.error_covariance(anchors, anchors)
        except Infeasible:
            return None
        if not np.isfinite(covariance).all():
            return None
        least = _NEGLIGIBLE * max(covariance.diagonal().max(), 0)
        factor, pivots, rank, _ = lapack.dpstrf(covariance, tol=least, lower=1)
        whitener = solve_triangular(factor[:rank, :rank], np.eye(rank), lower=True).T
        kept = anchors[pivots[:rank] - 1]
        sd = float(np.sqrt(covariance.diagonal().clip(0).mean()))
        return cls(surrogate, kept, whitener, rng.standard_normal((size, rank)), sd)

    def at(self, U: Array, rough: np.random.Generator | None = None) -> Array:
        """Shape (1 + size, m): the prediction, then each function.

        Detail finer than the anchors is left out. With `rough` it is drawn anew at each point,
        which completes each point's distribution, but spoils differences between near points.
        """
        blocks = (U[start : start + _BLOCK] for start in range(0, len(U), _BLOCK))
        return np.hstack([self._block(block, rough) for block in blocks])

    def _block(self, U: Array, rough: np.random.Generator | None) -> Array:
        posterior = self.surrogate.posterior(U, False)
        if not len(self.anchors):
            return np.tile(posterior.mean, (1 + len(self.normals), 1))
        loadings = self.surrogate.error_covariance(U, self.anchors) @ self.whitener
        explained = np.linalg.norm(loadings, axis=1)
        # As scores, the errors pass through the posterior and keep its skew and its bounds.
        sd = np.diff(posterior.at(_NEAR_MEDIAN), axis=0)[0] / np.ptp(_NEAR_MEDIAN)
        sd = np.maximum(np.maximum(sd, explained), 1e-300)
        scores = self.normals @ (loadings.T / sd)
        if rough:
            scores += np.sqrt(1 - (explained / sd) ** 2) * rough.standard_normal(scores.shape)
        return np.vstack([posterior.mean, posterior.at(scores)])
