"""Correlation matrices of the training points, each with its reverse-mode derivative.

Only one triangle is computed: the upper one of a C-ordered array, which LAPACK sees as the lower
one of its transpose. Each function returns the matrix K and a `backward` that takes the same
triangle of a symmetric W (zeros elsewhere) and differentiates Σ W∘K. No n×n×d array is formed.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.gp.covariances.kernel import Kernel

# W -> derivatives by log θ, and by the points where those were asked for
Backward = Callable[[Array], tuple[Array, Array | None]]

_STRIP = 32
_KEEP_BELOW = 1_000_000  # elements of intermediate results that are worth keeping for backward


def squared_distances(A: Array, B: Array, scale: float = 1.0) -> Array:
    """scale·‖a − b‖² by one matrix product. The points must be centred, or digits are lost."""
    left = np.empty((len(A), A.shape[1] + 2))
    right = np.empty((len(B), A.shape[1] + 2))
    left[:, :-2], left[:, -2], left[:, -1] = A, np.einsum("ij,ij->i", A, A), 1
    right[:, :-2], right[:, -2], right[:, -1] = -2 * B, 1, np.einsum("ij,ij->i", B, B)
    # Without `c`, SciPy would first fill the result with zeros.
    result = np.empty((len(B), len(A)), order="F")
    return blas.dgemm(scale, right.T, left.T, c=result, overwrite_c=1, trans_a=1).T


def quadratic_backward(M: Array, Z: Array, theta: Array) -> tuple[Array, Array]:
    """Derivatives of −Σ Mᵢₖ Σⱼ θⱼ(zᵢⱼ − zₖⱼ)², all from one product M·Z. Spoils M's diagonal."""
    M.flat[:: len(M) + 1] = 0
    columns = np.empty((len(Z), Z.shape[1] + 1), order="F")
    columns[:, :-1], columns[:, -1] = Z, 1
    product = blas.dsymm(1.0, M.T, columns, lower=1)
    by_point = (product[:, :-1] - Z * product[:, -1:]) * (4 * theta)
    return 0.5 * (by_point * Z).sum(axis=0), by_point


def gaussian(theta: Array, Z: Array) -> tuple[Array, Backward]:
    scaled = Z * np.sqrt(theta)
    K = squared_distances(scaled, scaled, -1.0)
    step = _STRIP if len(Z) > 2 * _STRIP else len(Z)
    for top in range(0, len(Z), step):
        strip = K[top : top + step, top:]
        np.exp(strip, out=strip)

    def backward(W: Array) -> tuple[Array, Array]:
        return quadratic_backward(np.multiply(W, K, out=K), Z, theta)

    return K, backward


def radial(kernel: Kernel, theta: Array, Z: Array) -> tuple[Array, Backward]:
    """K = ψ(Σⱼ θⱼhⱼ²)."""
    scaled = Z * np.sqrt(theta)
    K = squared_distances(scaled, scaled)
    decay = np.zeros(K.shape)
    step = len(Z) if len(Z) <= 2 * _STRIP else _STRIP
    for top in range(0, len(Z), step):
        where = slice(top, top + step), slice(top, None)
        s = np.maximum(K[where], 0)
        K[where] = np.exp(kernel.log_correlation(s))
        decay[where] = -K[where] * kernel.log_slope(s)

    def backward(W: Array) -> tuple[Array, Array]:
        return quadratic_backward(np.multiply(W, decay, out=decay), Z, theta)

    return K, backward


def product(kernel: Kernel, theta: Array, Z: Array, by_point: bool) -> tuple[Array, Backward]:
    """K = Πⱼ ψ(θⱼ|hⱼ|^power)."""
    if kernel.exponential and kernel.power == 2:
        return gaussian(theta, Z)
    if kernel.radial:
        return radial(kernel, theta, Z)
    K = np.zeros((len(Z), len(Z)))
    strips = _Strips(kernel, theta, Z)
    for where, _, s in strips:
        K[where] = np.exp(kernel.log_correlation(s).sum(axis=0))

    def backward(W: Array) -> tuple[Array, Array | None]:
        total = _Derivatives(kernel, theta, Z, by_point)
        for where, h, s in strips:
            total.add(
                where, h, s, np.broadcast_to(W[where] * K[where] * kernel.log_slope(s), s.shape)
            )
        return total.result()

    return K, backward


def additive(
    kernel: Kernel, theta: Array, weight: Array, Z: Array, by_point: bool
) -> tuple[Array, Callable[[Array], tuple[Array, Array | None, Array]]]:
    """K = Σⱼ weightⱼ ψ(θⱼ|hⱼ|^power). Its backward also gives the derivatives by log weight."""
    K = np.zeros((len(Z), len(Z)))
    strips = _Strips(kernel, theta, Z)
    kept = []
    for where, _, s in strips:
        psi = np.exp(kernel.log_correlation(s))
        K[where] = (weight @ psi.reshape(len(weight), -1)).reshape(psi.shape[1:])
        if strips.small:
            kept.append(psi)

    def backward(W: Array) -> tuple[Array, Array | None, Array]:
        total = _Derivatives(kernel, theta, Z, by_point)
        by_weight = np.trace(W) * -np.ones(len(weight))
        for at, (where, h, s) in enumerate(strips):
            psi = kept[at] if kept else np.exp(kernel.log_correlation(s))
            psi *= W[where]
            by_weight += 2 * psi.sum(axis=(1, 2))
            psi *= kernel.log_slope(s)
            total.add(where, h, s, psi)
        by_theta, by_points = total.result()
        return (
            by_theta * weight,
            by_points if by_points is None else by_points * weight,
            by_weight * weight,
        )

    return K, backward


class _Strips:
    """The triangle in strips of rows, each with its differences h and scaled distances s."""

    def __init__(self, kernel: Kernel, theta: Array, Z: Array) -> None:
        self.kernel, self.theta, self.columns = kernel, theta, np.ascontiguousarray(Z.T)
        self.small = Z.size * len(Z) < _KEEP_BELOW
        self.kept = list(self._compute()) if self.small else None

    def __iter__(self) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
        return iter(self.kept) if self.kept else self._compute()

    def _compute(self) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
        d, n = self.columns.shape
        top = 0
        while top < n:
            rows = slice(top, top + max(2, 8192 // (d * (n - top))))
            h = self.columns[:, rows, None] - self.columns[:, None, top:]
            s = self.kernel.distance(h)
            s *= self.theta[:, None, None]
            yield (rows, slice(top, n)), h, s
            top = rows.stop


class _Derivatives:
    """Sums the strips' derivatives by s into derivatives by log θ and by the points."""

    def __init__(self, kernel: Kernel, theta: Array, Z: Array, by_point: bool) -> None:
        self.kernel, self.theta = kernel, theta
        self.by_theta = np.zeros(len(theta))
        self.by_point = np.zeros(Z.T.shape) if by_point else None

    def add(self, where: tuple[slice, slice], h: Array, s: Array, by_s: Array) -> None:
        self.by_theta += np.einsum("jik,jik->j", by_s, s)
        if self.by_point is not None:
            by_h = by_s * self.kernel.distance_slope(h)
            self.by_point[:, where[0]] += by_h.sum(axis=2)
            self.by_point[:, where[1]] -= by_h.sum(axis=1)

    def result(self) -> tuple[Array, Array | None]:
        # Each pair stands twice in the full matrix.
        by_point = None if self.by_point is None else 2 * self.by_point.T * self.theta
        return 2 * self.by_theta, by_point
