"""Generalised least squares by Cholesky and QR: the one factorisation behind every predictor."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from krigbench.data.arrays import Array, Indices

# Keeps log σ² finite when the trend fits exactly. The response has unit variance here.
LEAST_VARIANCE = 1e-26
_RECURSE_ABOVE = 64
# A product with L⁻¹ errs by about 1e-13 of the variance, which must be far below a pivot's square.
_LEAST_PIVOT = 2e-6
_KEEP_INVERSE_UP_TO = 800  # runs; beyond, the memory matters more and the solve is efficient


def least_jitter(n: int) -> float:
    """A few times the rounding of the factorisation. It sets the floor of accuracy."""
    return min(max(n, 10) * 1e-15, 1e-12)


def jitters(n: int) -> Iterator[float]:
    """Those to try in turn, until a factorisation succeeds."""
    jitter = least_jitter(n)
    while jitter < 0.1:
        yield jitter
        jitter *= 10
    raise np.linalg.LinAlgError(
        "The correlation matrix is not positive definite; check the kernel."
    )


def cholesky(
    R: Array, nugget: Array | float = 0.0, out: Array | None = None
) -> tuple[Array, float]:
    """The lower factor of R + nugget + jitter, from R's upper triangle, and the jitter used."""
    draft = np.empty(R.shape) if out is None else out
    for jitter in jitters(len(R)):
        draft[:] = R
        draft.flat[:: len(R) + 1] = 1.0 + jitter + nugget
        factor, failed = lapack.dpotrf(draft.T, lower=1, overwrite_a=1)
        if not failed:
            break
    return factor, jitter


def invert_triangle(L: Array) -> Array:
    """Overwrite a Fortran-ordered lower triangle with its inverse.

    Halving it turns most of the work into matrix products, twice as fast as OpenBLAS's `trtri`.
    """
    if len(L) <= _RECURSE_ABOVE:
        return lapack.dtrtri(L, lower=1, overwrite_c=1)[0]
    half = len(L) // 2
    L[:half, :half] = first = invert_triangle(np.asfortranarray(L[:half, :half]))
    corner = blas.dtrmm(-1.0, first, L[half:, :half], side=1, lower=1)
    L[half:, half:] = second = invert_triangle(np.asfortranarray(L[half:, half:]))
    L[half:, :half] = blas.dtrmm(1.0, second, corner, lower=1, overwrite_b=1)
    return L


def invert_from_factor(L: Array) -> Array:
    """Overwrite the factor with the lower triangle of (LLᵀ)⁻¹."""
    return lapack.dlauum(invert_triangle(L), lower=1, overwrite_c=1)[0]


class Gls:
    """The fit of y = Fβ + error with correlation LLᵀ, where L⁻¹F = QG."""

    def __init__(self, factor: Array, F: Array, y: Array) -> None:
        n, p = F.shape
        stacked = np.empty((n, p + 1), order="F")
        stacked[:, :p], stacked[:, p] = F, y
        whitened = blas.dtrsm(1.0, factor, stacked, lower=1, overwrite_b=1)
        packed, reflectors, _, _ = lapack.dgeqrf(whitened, overwrite_a=1)
        basis = lapack.dorgqr(packed, reflectors)[0]
        self.factor = factor
        self.Q = basis[:, :p]
        self._packed = packed[:p]
        self.residual = basis[:, p] * packed[p, p]  # L⁻¹(y − Fβ)
        self.rss = packed[p, p] ** 2 + n * LEAST_VARIANCE
        self.alpha = blas.dtrsv(factor, self.residual, lower=1, trans=1)  # R⁻¹(y − Fβ)

    @cached_property
    def G(self) -> Array:
        return np.triu(self._packed[:, :-1])

    @cached_property
    def beta(self) -> Array:
        return self.solve_trend(self._packed[:, -1:])[:, 0]

    @cached_property
    def trend_directions(self) -> Array:
        """L⁻ᵀQ, so that P = R⁻¹ minus its outer product with itself."""
        return self.unwhiten(self.Q)

    @cached_property
    def inverse_diagonal(self) -> Array:
        small = len(self.factor) <= _KEEP_INVERSE_UP_TO
        inverse = self._inverse_factor if small else invert_triangle(self.factor.copy(order="F"))
        return np.einsum("ki,ki->i", inverse, inverse)

    @cached_property
    def _inverse_factor(self) -> Array:
        return invert_triangle(self.factor.copy(order="F"))

    @cached_property
    def precision(self) -> Array:
        """Pᵢᵢ: leaving run i out gives the error αᵢ/Pᵢᵢ, with variance σ²/Pᵢᵢ."""
        return self.inverse_diagonal - (self.trend_directions**2).sum(axis=1)

    def leave_out(self, groups: Sequence[Indices]) -> list[tuple[Array, Array]]:
        """Without a group B, its errors are (P_BB)⁻¹α_B, with the covariance σ²(P_BB)⁻¹.

        They are infinite if the trend cannot be estimated without it.
        """
        inverse, found = invert_triangle(self.factor.copy(order="F")), []
        for rows in groups:
            columns = inverse[:, rows]
            _, sizes, axes = np.linalg.svd(columns - self.Q @ (self.Q.T @ columns), False)
            if sizes[-1] > 1e-12 * sizes[0]:
                covariance = (axes.T / sizes**2) @ axes
                found.append((covariance @ self.alpha[rows], covariance))
            else:
                found.append((np.full(len(rows), np.inf), np.eye(len(rows))))
        return found

    @property
    def log_determinant(self) -> float:
        return 2 * np.log(self.factor.diagonal()).sum()

    @property
    def trend_log_determinant(self) -> float:
        """log|FᵀR⁻¹F|."""
        return 2 * np.log(np.abs(self._packed.diagonal())).sum()

    def whiten(self, columns: Array) -> Array:
        """L⁻¹·columns."""
        return blas.dtrsm(1.0, self.factor, columns, lower=1)

    def whiten_many(self, columns: Array) -> Array:
        """The same in their own memory. A product with L⁻¹ is four times as fast as a solve."""
        if len(self.factor) > _KEEP_INVERSE_UP_TO or self.factor.diagonal().min() < _LEAST_PIVOT:
            return blas.dtrsm(1.0, self.factor, columns, lower=1, overwrite_b=1)
        return blas.dtrmm(1.0, self._inverse_factor, columns, lower=1, overwrite_b=1)

    def unwhiten(self, columns: Array) -> Array:
        """L⁻ᵀ·columns."""
        return (
            blas.dtrsm(1.0, self.factor, columns, lower=1, trans_a=1) if columns.size else columns
        )

    def solve_trend(self, columns: Array, transposed: bool = False) -> Array:
        """G⁻¹·columns, or G⁻ᵀ·columns."""
        return blas.dtrsm(1.0, self.G, columns, trans_a=transposed) if columns.size else columns


def loo_errors(alpha: Array, precision: Array, inverse_diagonal: Array) -> Array:
    """Infinite for a run without which the trend cannot be estimated."""
    estimable = precision > 1e-10 * inverse_diagonal
    return np.divide(alpha, precision, out=np.full(len(alpha), np.inf), where=estimable)


def root_mean_square(errors: Array) -> float:
    return float(blas.dnrm2(errors) / np.sqrt(len(errors)))
