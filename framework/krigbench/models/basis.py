"""A curve or field of many columns, as a few principal components that are modelled singly."""

from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.posterior import Forecast, Normal, Posterior, Transformed
from krigbench.gp.state import storable
from krigbench.gp.surrogate import Surrogate, normal_draws
from krigbench.gp.transform import Response

_FOLDS = 5
_TRIAL_RANK = 3  # at which the plain and the logarithmic scale are compared
_WEAKEST = 1e-3  # of the directions that fill a gap, against the strongest
_LARGEST_EXPONENT = 700.0
_FILLING_ROUNDS = 10


@dataclass(frozen=True)
class Exponential(Response):
    """z = log y, or −log(−y)."""

    sign: int
    centre = 0.0
    scale = 1.0

    def forward(self, y: Array) -> Array:
        return self.sign * np.log(self.sign * y)

    def slope(self, y: Array) -> Array:
        return self.sign / y

    def inverse(self, z: Array) -> Array:
        return self.sign * np.exp(np.minimum(self.sign * z, _LARGEST_EXPONENT))

    def label(self, target: str) -> str:
        return f"log({target})"


@storable("basis")
@dataclass(frozen=True, eq=False)
class Basis:
    """Column j is centreⱼ + Σ scoreᵢ·loadingsᵢⱼ + an error, on a log scale if `sign` is not 0."""

    centre: Array  # (k,)
    loadings: Array  # (components, k)
    leftover: Array  # (k,): the variance of that error, on curves that the basis has not seen
    sign: int = 0

    def columns(self, which: slice) -> "Basis":
        return Basis(self.centre[which], self.loadings[:, which], self.leftover[which], self.sign)

    def expand(self, scores: Array) -> Array:
        """From (..., components) to (..., k)."""
        return self.back(self.centre + scores @ self.loadings)

    def back(self, latent: Array) -> Array:
        return Exponential(self.sign).inverse(latent) if self.sign else latent

    def slope(self, values: Array) -> Array:
        """Of a column by its latent value."""
        return np.abs(values) if self.sign else np.ones(values.shape)

    def posterior(self, scores: Array, variances: Array) -> Posterior:
        """Of m·k values, point by point, from the components' (m, components) moments."""
        mean = self.centre + scores @ self.loadings
        latent = Normal(mean.ravel(), (variances @ self.loadings**2 + self.leftover).ravel())
        return Transformed(latent, Exponential(self.sign)) if self.sign else latent

    def draws(self, scores: Array, rng: np.random.Generator) -> Array:
        """From (size, m, components) draws of the scores."""
        latent = self.centre + scores @ self.loadings
        return self.back(latent + np.sqrt(self.leftover) * rng.standard_normal(latent.shape))


@storable("column")
@dataclass(frozen=True, eq=False)
class Column(Surrogate):
    """One column of a curve, from the components' surrogates and that column of the basis."""

    parts: tuple[Surrogate, ...]
    basis: Basis
    loo: tuple[Array, Array] | None = None

    def mean(self, U: Array) -> Array:
        return self.basis.expand(np.transpose([part.mean(U) for part in self.parts]))[:, 0]

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.posterior(U, noise).forecast(level)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        moments = np.array([part.forecast(U, 0.5, noise)[:2] for part in self.parts])
        return self.basis.posterior(moments[:, 0].T, moments[:, 1].T)

    def gradient(self, U: Array) -> Array:
        latent = np.tensordot(self.basis.loadings[:, 0], [p.gradient(U) for p in self.parts], 1)
        return latent * self.basis.slope(self.mean(U))[:, None]

    def error_covariance(self, A: Array, B: Array) -> Array:
        slope_a, slope_b = (self.basis.slope(self.mean(U)) for U in (A, B))
        return slope_a[:, None] * self._latent_covariance(A, B) * slope_b

    def sample(self, U: Array, size: int, rng: np.random.Generator) -> Array:
        scores = np.transpose([part.mean(U) for part in self.parts])
        mean = (self.basis.centre + scores @ self.basis.loadings)[:, 0]
        return self.basis.back(mean + normal_draws(self._latent_covariance(U, U), size, rng))

    def formula(self, u: Traced) -> Traced:
        return self.basis.expand(Formula.stack([part.formula(u) for part in self.parts]))

    def leave_one_out(self) -> tuple[Array, Array] | None:
        return self.loo

    def _latent_covariance(self, A: Array, B: Array) -> Array:
        covariance = self.basis.leftover[0] * (A[:, None] == B).all(axis=2)
        for part, loading in zip(self.parts, self.basis.loadings[:, 0], strict=True):
            covariance = covariance + loading**2 * part.error_covariance(A, B)
        return covariance


class Decomposition:
    """The principal components of (n, k) responses, in which NaN is missing."""

    def __init__(self, Y: Array, rescale: bool = True) -> None:
        self.sign = _better_sign(Y) if rescale else 0
        latent = Exponential(self.sign).forward(Y) if self.sign else Y
        self.centre = np.nanmean(latent, axis=0)
        self.scale = _scales(np.nanstd(latent, axis=0)) if rescale else np.ones(Y.shape[1])
        filled = _filled((latent - self.centre) / self.scale)
        self.centre += self.scale * filled.mean(axis=0)
        left, sizes, self._directions = np.linalg.svd(filled - filled.mean(axis=0), False)
        # The signs of an SVD are arbitrary, and a transform of the scores depends on them.
        largest = np.abs(self._directions).argmax(axis=1)
        signs = np.sign(self._directions[np.arange(len(sizes)), largest])
        self._directions *= signs[:, None]
        self.scores = left * sizes * signs  # (n, components)
        self.variances = sizes**2 / len(Y)

    def basis(self, count: int) -> Basis:
        scores, squares = self.scores, np.zeros(len(self.scale))
        folds = np.arange(len(scores)) % _FOLDS
        for fold in np.unique(folds):
            others, held = scores[folds != fold], scores[folds == fold]
            held = held - others.mean(axis=0)
            kept = np.linalg.svd(others - others.mean(axis=0), False)[2][
                : min(count, len(others) - 1)
            ]
            squares += (((held - held @ kept.T @ kept) @ self._directions) ** 2).sum(axis=0)
        leftover = squares / len(scores) * self.scale**2
        return Basis(self.centre, self._directions[:count] * self.scale, leftover, self.sign)


def _better_sign(Y: Array) -> int:
    """The responses' sign, if a few components of their logarithm describe them better; else 0."""
    sign = int(np.nanmin(Y) > 0) - int(np.nanmax(Y) < 0)
    if not sign:
        return 0
    Y, logarithm = np.where(np.isnan(Y), np.nanmean(Y, axis=0), Y), Exponential(sign)
    logged = logarithm.inverse(_truncated(logarithm.forward(Y)))
    return sign if np.linalg.norm(logged - Y) < np.linalg.norm(_truncated(Y) - Y) else 0


def _truncated(Y: Array) -> Array:
    centred = Y - Y.mean(axis=0)
    leading = np.linalg.eigh(centred @ centred.T)[1][:, -_TRIAL_RANK:]
    return Y.mean(axis=0) + leading @ (leading.T @ centred)


def _scales(sd: Array) -> Array:
    """1 where neighbours vary alike, as along a curve; otherwise each column's own sd."""
    sd = np.maximum(sd, 1e-12 * sd.max() + 1e-300)
    alike = np.median(np.abs(np.diff(np.log(sd)))) < np.log(2)
    return np.ones(len(sd)) if alike else sd


def _filled(Z: Array) -> Array:
    """A run's gaps, from the blend of other runs that best matches the rest of it."""
    missing = np.isnan(Z)
    Z, gappy = np.where(missing, 0, Z), missing.any(axis=1)
    enough_whole = 2 * gappy.sum() <= len(Z)
    for _ in range(1 if enough_whole else _FILLING_ROUNDS):
        for row in np.flatnonzero(gappy):
            others = Z[~gappy] if enough_whole else np.delete(Z, row, axis=0)
            centre, known = others.mean(axis=0), ~missing[row]
            blend = np.linalg.lstsq(
                (others - centre)[:, known].T, (Z[row] - centre)[known], rcond=_WEAKEST
            )[0]
            Z[row, ~known] = (centre + blend @ (others - centre))[~known]
    return Z
