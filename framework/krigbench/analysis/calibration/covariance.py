"""Batches of covariance matrices that are a diagonal plus a matrix of low rank."""

from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array


@dataclass(frozen=True, eq=False)
class LowRank:
    """C = diag(diagonal) + factor·factorᵀ, for each of n rows of parameters."""

    diagonal: Array  # (n, m)
    factor: Array  # (n, m, rank)

    @property
    def variances(self) -> Array:
        return np.asarray(self.diagonal + (self.factor**2).sum(axis=2))

    def dense(self) -> Array:
        return self.factor @ self.factor.mT + self.diagonal[:, None] * np.eye(self.factor.shape[1])

    def measure(self, residuals: Array) -> tuple[Array, Array]:
        """rᵀC⁻¹r and log|C|, from one Cholesky factor of the smaller side, bordered by r."""
        sd, (n, m, rank) = np.sqrt(self.diagonal), self.factor.shape
        F, r = self.factor / sd[..., None], residuals / sd
        sound = (np.isfinite(sd) & (np.abs(r) < 1e100)).all(axis=1)
        F[~sound], r[~sound] = 0, 0
        size, length = min(m, rank), (r**2).sum(axis=1)
        bordered = np.empty((n, size + 1, size + 1))
        bordered[:, :-1, :-1] = (F.mT @ F if rank < m else F @ F.mT) + np.eye(size)
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = (r[:, None] @ F)[:, 0] if rank < m else r
        bordered[:, -1, -1] = 2 * length + 1  # anything that keeps it positive
        root = np.linalg.cholesky(bordered)
        explained = (root[:, -1, :-1] ** 2).sum(axis=1)
        logs = np.log(root.diagonal(0, 1, 2)[:, :-1]).sum(axis=1) + np.log(sd).sum(axis=1)
        squares = length - explained if rank < m else explained
        return np.where(sound, squares, np.inf), np.where(sound, 2 * logs, 0)

    def solve(self, B: Array) -> Array:
        """C⁻¹B for B of shape (n, m, k)."""
        F, diagonal = self.factor, self.diagonal[..., None]
        if F.shape[2] >= F.shape[1]:
            return np.asarray(np.linalg.solve(self.dense(), B), float)
        scaled = F / diagonal
        inner = F.mT @ scaled + np.eye(F.shape[2])
        return np.asarray(B / diagonal - scaled @ np.linalg.solve(inner, scaled.mT @ B))


def root_of(matrix: Array, negligible: float, most: int | None = None) -> tuple[Array, Array]:
    """R with RRᵀ near the matrix but for its small eigenvalues, and the diagonal that is left."""
    sizes, axes = np.linalg.eigh(matrix)
    rank = min(max(int((sizes > negligible).sum()), 1), most or len(sizes))
    root = axes[:, -rank:] * np.sqrt(sizes[-rank:].clip(0))
    return root, (matrix.diagonal() - (root**2).sum(axis=1)).clip(0)
