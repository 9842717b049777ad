"""The likelihood of many data sets on one design, each at its own θ. Arrays lead with the batch."""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.process import Process
from krigbench.gp.solvers.gls import LEAST_VARIANCE, cholesky, least_jitter

# Elements of the largest temporary array, so that a batch stays in the cache.
CACHED = 2**16


def distances(kernel: Kernel, A: Array, B: Array) -> Array:
    """|h|^power between two sets of points, shape (d, len(A), len(B))."""
    return kernel.distance(np.ascontiguousarray(A.T[:, :, None] - B.T[:, None, :]))


def log_correlations(kernel: Kernel, theta: Array, gaps: Array) -> Array:
    """For each row of θ, the log correlations at these `distances`."""
    if kernel.exponential:
        return (-theta @ gaps.reshape(len(gaps), -1)).reshape(len(theta), *gaps.shape[1:])
    total = np.zeros((len(theta), *gaps.shape[1:]))
    for column, gap in zip(theta.T, gaps, strict=True):
        total += kernel.log_correlation(column[:, None, None] * gap)
    return total


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def invert_triangles(L: Array) -> Array:
    """By substitution, a row of every matrix at a time: NumPy has no batched triangular solve."""
    inverse = np.zeros_like(L)
    pivots = 1 / np.einsum("bii->bi", L)
    np.einsum("bii->bi", inverse)[:] = pivots
    scaled = L * -pivots[:, :, None]
    for i in range(1, L.shape[1]):
        np.matmul(scaled[:, i, None, :i], inverse[:, :i, :i], out=inverse[:, i, None, :i])
    return inverse


class Factors:
    """What generalised least squares needs of each correlation matrix LLᵀ, where L⁻¹F = QG."""

    def __init__(self, L: Array, F: Array) -> None:
        self.whitener = invert_triangles(L)
        self.log_determinant = 2 * np.log(np.einsum("bii->bi", L)).sum(axis=1)
        self.Q, self.G = np.linalg.qr(self.whitener @ F)

    @property
    def to_residual(self) -> Array:
        """The map from z to L⁻¹(z − Fβ̂). Its square is the matrix P of REML."""
        return self.whitener - self.Q @ (transposed(self.Q) @ self.whitener)

    def residual(self, columns: Array) -> Array:
        whitened = self.whitener @ columns
        return whitened - self.Q @ (transposed(self.Q) @ whitened)

    def weights(self, z: Array) -> tuple[Array, Array, Array]:
        """β̂, R⁻¹(z − Fβ̂) and R⁻¹1 for each row of z."""
        whitened = self.whitener @ z[:, :, None]
        beta = np.linalg.solve(self.G, transposed(self.Q) @ whitened)
        alpha = transposed(self.whitener) @ self.residual(z[:, :, None])
        unit_weights = transposed(self.whitener) @ self.whitener.sum(axis=2, keepdims=True)
        return beta[:, :, 0], alpha[:, :, 0], unit_weights[:, :, 0]


class Slopes(NamedTuple):
    """The objective, and its derivatives by log θ."""

    value: Array
    gradient: Array
    information: Array  # the mean of the observed and expected Hessians, to first order


class Likelihood:
    """n·log σ̂² + log|R|, or its restricted form, for a product kernel without noise."""

    def __init__(self, process: Process) -> None:
        assert process.kernel is not None
        self.kernel, self.F = process.kernel, process.F
        self.restricted = process.objective == "reml"
        self.n, p = self.F.shape
        self.degrees = self.n - p if self.restricted else self.n
        self.gaps = distances(self.kernel, process.runs.unit, process.runs.unit)
        self.batch = max(1, CACHED // self.n**2)

    def factorise(self, x: Array) -> tuple[Array, Factors]:
        """The correlation matrices at these rows of log θ, and their factors."""
        R = np.exp(log_correlations(self.kernel, np.exp(x), self.gaps))
        np.einsum("bii->bi", R)[:] = 1 + least_jitter(R.shape[1])
        try:
            L = np.linalg.cholesky(R)
        except np.linalg.LinAlgError:  # one of them needs more jitter
            L = np.array([cholesky(matrix)[0] for matrix in R])
        return R, Factors(L, self.F)

    def value(self, factors: Factors, rss: Array) -> Array:
        """From residual sums of squares whose last axis runs over the factors."""
        value = self.degrees * np.log(rss / self.degrees + LEAST_VARIANCE) + factors.log_determinant
        if self.restricted:
            value += 2 * np.log(np.abs(np.einsum("bii->bi", factors.G))).sum(axis=1)
        return value

    def slopes(self, x: Array, z: Array) -> Slopes:
        """For each row of z at its own row of log θ."""
        parts = [
            self._slopes(x[start : start + self.batch], z[start : start + self.batch])
            for start in range(0, len(x), self.batch)
        ]
        return Slopes(*map(np.concatenate, zip(*parts, strict=True)))

    def _slopes(self, x: Array, z: Array) -> Slopes:
        R, factors = self.factorise(x)
        residual = factors.residual(z[:, :, None])
        rss = (residual**2).sum(axis=(1, 2))
        sigma2 = (rss / self.degrees + LEAST_VARIANCE)[:, None]
        alpha = (transposed(factors.whitener) @ residual)[:, :, 0]
        root = factors.to_residual if self.restricted else factors.whitener
        # The copy avoids NumPy's symmetric product, which is slower on small matrices.
        trace, moved = self._by_theta(np.exp(x), R, transposed(root) @ root.copy(), alpha)
        misfit = np.einsum("bi,bij->bj", alpha, moved) / sigma2
        whitened = factors.residual(moved)
        information = transposed(whitened) @ whitened.copy() / sigma2[:, :, None]
        information -= misfit[:, :, None] * misfit[:, None, :] / self.degrees  # σ² is profiled out
        return Slopes(self.value(factors, rss), trace - misfit, information)

    def _by_theta(self, theta: Array, R: Array, P: Array, alpha: Array) -> tuple[Array, Array]:
        """tr(P·Rⱼ) and the columns Rⱼα, where Rⱼ = ∂R/∂log θⱼ. Spoils R and P."""
        P *= R
        R *= alpha[:, None, :]
        if self.kernel.exponential:  # Rⱼ = −θⱼ·R∘gapsⱼ, so the batch shares its matrix products
            trace = P.reshape(len(P), -1) @ self.gaps.reshape(len(self.gaps), -1).T
            moved = (R.swapaxes(0, 1) @ self.gaps.transpose(1, 2, 0)).swapaxes(0, 1)
            return -theta * trace, np.ascontiguousarray(moved) * -theta[:, None, :]
        trace, moved = np.empty(theta.shape), np.empty((*alpha.shape, theta.shape[1]))
        for j, gap in enumerate(self.gaps):
            s = theta[:, j, None, None] * gap
            s *= self.kernel.log_slope(s)
            trace[:, j] = np.einsum("bik,bik->b", P, s)
            moved[:, :, j] = np.einsum("bik,bik->bi", R, s)
        return trace, moved
