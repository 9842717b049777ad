"""A curve or field of many columns, as a few principal components that are modelled singly."""

from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array, Mask
from krigbench.data.runs import Runs
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.posterior import Posterior, through
from krigbench.gp.surrogate import Surrogate, correlation_of
from krigbench.gp.transform import Logarithm

_FOLDS = 5
_TRIAL_RANK = 3  # at which the plain and the logarithmic scale are compared
_WEAKEST = 1e-3  # of the directions that fill a gap, against the strongest
_REACH = 5.0  # times the largest response: beyond it, a logarithm goes on straight
_FILLING_ROUNDS, _ENOUGH_WHOLE = 10, 10


@dataclass(frozen=True, eq=False)
class Basis:
    """Column j is centreⱼ + Σ scoreᵢ·loadingsᵢⱼ + an error, on a log scale if `sign` is not 0."""

    centre: Array  # (k,)
    loadings: Array  # (components, k)
    leftover: Array  # (k,): the variance of that error, on curves that the basis has not seen
    sign: int = 0
    reach: float = 1e300

    @property
    def response(self) -> Logarithm:
        return Logarithm(0.0, 1.0, self.sign, (1e-300, self.reach))

    def columns(self, which: slice) -> "Basis":
        centre, leftover = self.centre[which], self.leftover[which]
        return replace(self, centre=centre, loadings=self.loadings[:, which], leftover=leftover)

    def expand(self, scores: Array) -> Array:
        """From (..., components) to (..., k)."""
        return self.back(self.centre + scores @ self.loadings)

    def back(self, latent: Array) -> Array:
        return self.response.inverse(latent)

    def slope(self, values: Array) -> Array:
        """Of a column by its latent value."""
        return 1 / self.response.slope(values)

    def posterior(self, scores: Array, variances: Array) -> Posterior:
        """Of m·k values, point by point, from the components' (m, components) moments."""
        mean = self.centre + scores @ self.loadings
        variance = variances @ self.loadings**2 + self.leftover
        return through(self.response, mean.ravel(), variance.ravel())

    def draws(self, scores: Array, rng: np.random.Generator) -> Array:
        """From (size, m, components) draws of the scores."""
        latent = self.centre + scores @ self.loadings
        return self.back(latent + np.sqrt(self.leftover) * rng.standard_normal(latent.shape))


@dataclass(frozen=True, eq=False)
class Parts:
    """What is stored: a surrogate for each response or, with a basis, for each component."""

    runs: tuple[Runs, ...]
    surrogates: tuple[Surrogate, ...]
    basis: Basis | None = None

    def verify(self) -> None:
        count = len(self.runs) if self.basis is None else len(self.basis.loadings)
        if not 0 < len(self.runs) == len(self.surrogates) == count:
            raise ValueError("its responses do not fit together")


@dataclass(frozen=True, eq=False)
class Column(Surrogate):
    """One column of a curve, from the components' surrogates and that column of the basis."""

    parts: tuple[Surrogate, ...]
    basis: Basis
    loo: tuple[Array, Array] | None = None
    runs: tuple[Runs, ...] = ()  # the components'

    def mean(self, U: Array) -> Array:
        return self.basis.expand(np.transpose([part.mean(U) for part in self.parts]))[:, 0]

    def posterior(self, U: Array, noise: bool) -> Posterior:
        moments = np.array([part.forecast(U, 0.5, noise)[:2] for part in self.parts])
        return self.basis.posterior(moments[:, 0].T, moments[:, 1].T)

    def gradient(self, U: Array) -> Array:
        latent = np.tensordot(self.basis.loadings[:, 0], [p.gradient(U) for p in self.parts], 1)
        return latent * self.basis.slope(self.mean(U))[:, None]

    def formula(self, u: Traced) -> Traced:
        return self.basis.expand(Formula.stack([part.formula(u) for part in self.parts]))

    def leave_one_out(self) -> tuple[Array, Array] | None:
        return self.loo

    def correlation(self, A: Array, B: Array) -> Array:
        covariance = self.basis.leftover[0] * (A[:, None] == B).all(axis=2)
        variances = [np.full(len(U), self.basis.leftover[0]) for U in (A, B)]
        for part, loading in zip(self.parts, self.basis.loadings[:, 0], strict=True):
            sd_a, sd_b = (loading * np.sqrt(part.posterior(U, False).variance) for U in (A, B))
            covariance = covariance + sd_a[:, None] * part.correlation(A, B) * sd_b
            variances = [variances[0] + sd_a**2, variances[1] + sd_b**2]
        return correlation_of(covariance, *variances)


class Decomposition:
    """The principal components of (n, k) responses, in which NaN is missing."""

    def __init__(self, Y: Array, rescale: bool = True, logarithm: bool = True) -> None:
        self.sign = _better_sign(Y) if rescale and logarithm else 0
        latent = Logarithm(0.0, 1.0, self.sign).forward(Y)
        self._reach = _REACH * float(np.nanmax(np.abs(Y)))
        self.centre = np.nanmean(latent, axis=0)
        self.scale = _scales(np.nanstd(latent, axis=0)) if rescale else np.ones(Y.shape[1])
        filled, self._of_gaps = _filled((latent - self.centre) / self.scale)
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
        folds = np.argsort(np.argsort(scores[:, 0])) % _FOLDS  # whatever the rows' order
        for fold in np.unique(folds):
            others, held = scores[folds != fold], scores[folds == fold]
            held = held - others.mean(axis=0)
            kept = np.linalg.svd(others - others.mean(axis=0), False)[2][
                : min(count, len(others) - 1)
            ]
            squares += (((held - held @ kept.T @ kept) @ self._directions) ** 2).sum(axis=0)
        leftover = (squares / len(scores) + self._of_gaps) * self.scale**2
        loadings = self._directions[:count] * self.scale
        return Basis(self.centre, loadings, leftover, self.sign, self._reach)


def _better_sign(Y: Array) -> int:
    """The responses' sign, if a few components of their logarithm describe them better; else 0."""
    sign = int(np.nanmin(Y) > 0) - int(np.nanmax(Y) < 0)
    if not sign:
        return 0
    Y, logarithm = np.where(np.isnan(Y), np.nanmean(Y, axis=0), Y), Logarithm(0.0, 1.0, sign)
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


def _filled(Z: Array) -> tuple[Array, Array]:
    """A run's gaps, from the blend of other runs that best matches the rest of it.

    Also each column's mean squared error where it is filled: how far a cruder blend of the less
    similar runs differs. That is large where the gaps lie beyond all the whole curves.
    """
    missing = np.isnan(Z)
    Z, gappy, squares = np.where(missing, 0, Z), missing.any(axis=1), np.zeros(Z.shape)
    enough_whole = (~gappy).sum() >= min(len(Z) / 2, _ENOUGH_WHOLE)
    for _ in range(1 if enough_whole else _FILLING_ROUNDS):
        for row in np.flatnonzero(gappy):
            others, known = Z[~gappy] if enough_whole else np.delete(Z, row, axis=0), ~missing[row]
            remote = np.argsort(((others - Z[row])[:, known] ** 2).sum(axis=1))[len(others) // 4 :]
            crude = _blend(others[remote], Z[row], known, 10 * _WEAKEST)
            Z[row, ~known] = _blend(others, Z[row], known, _WEAKEST)
            squares[row, ~known] = (Z[row, ~known] - crude) ** 2
    # A few scattered gaps hardly sway the model, but a region of them decides it there.
    counts = np.maximum(missing.sum(axis=0), np.sqrt(len(Z)))
    return Z, squares.sum(axis=0) / counts


def _blend(others: Array, curve: Array, known: Mask, weakest: float) -> Array:
    centre = others.mean(axis=0)
    blend = np.linalg.lstsq((others - centre)[:, known].T, (curve - centre)[known], weakest)[0]
    return (centre + blend @ (others - centre))[~known]
