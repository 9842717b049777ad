"""Sparse polynomial chaos by least-angle regression (Blatman and Sudret 2011), as a baseline."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from math import prod

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import solve_triangular

from krigbench import register
from krigbench.plugin import (
    Array,
    Estimator,
    Formula,
    Indices,
    Regressor,
    Traced,
    check_count,
    spread,
)

# A term is a candidate if the q-norm of its degrees is at most the degree. A small q thins out
# the interactions.
_NORMS = (0.5, 0.75, 1.0)
_MOST_CANDIDATES = 3000
_MOST_TERMS = 300
_PATIENCE = 3  # degrees without a gain; an odd or even function gains only at every second
_DEPENDENT = 1e-8  # of a column's length: what is left of it after the earlier ones


@register("predictor", "polynomial", requires=("sklearn.linear_model",))
@dataclass(frozen=True)
class Polynomial(Regressor):
    """Sparse Legendre polynomial chaos, chosen by leave-one-out error. It gives no variance.

    scikit-learn's least-angle regression orders the terms. `degree` is the highest that is tried.
    """

    degree: int = 14

    def __post_init__(self) -> None:
        check_count("predictor.degree", self.degree)

    def estimator(self) -> Estimator:
        return _Chaos(self.degree)


@dataclass
class _Chaos:
    highest: int

    def fit(self, U: Array, y: Array) -> None:
        self.centre, self.scale = y.mean(), spread(y)
        z = (y - self.centre) / self.scale
        found = [fit for norm in _NORMS for fit in self._rising_degrees(U, z, norm)]
        self.degrees = min(found, key=lambda fit: fit[0])[1]
        self.coefficients = np.linalg.lstsq(_basis(U, self.degrees), z)[0]

    def predict(self, U: Array) -> Array:
        return self.centre + self.scale * _basis(U, self.degrees) @ self.coefficients

    def formula(self, u: Traced) -> Traced:
        legendre = [[1.0, 2 * u[j] - 1] for j in range(self.degrees.shape[1])]
        for P, highest in zip(legendre, self.degrees.max(axis=0), strict=True):
            for k in range(1, highest):  # Bonnet's recursion
                P.append(((2 * k + 1) * P[1] * P[k] - k * P[k - 1]) / (k + 1))
        terms = [prod(P[k] for P, k in zip(legendre, row, strict=True)) for row in self.degrees]
        weights = self.coefficients * np.sqrt(2 * self.degrees + 1).prod(axis=1)
        return self.centre + self.scale * (Formula.stack(terms, "terms") @ weights)

    def _rising_degrees(self, U: Array, z: Array, norm: float) -> Iterator[tuple[float, Indices]]:
        # On k levels, a polynomial of degree k only repeats the lower ones.
        limits = [len(np.unique(column)) - 1 for column in U.T]
        errors: list[float] = []
        for degree in range(1, self.highest + 1):
            terms = list(islice(_terms(limits, norm, degree**norm), _MOST_CANDIDATES + 1))
            if len(terms) > _MOST_CANDIDATES or (
                errors and len(errors) - np.argmin(errors) > _PATIENCE
            ):
                return
            degrees = np.zeros((len(terms), len(limits)), int)
            for row, term in zip(degrees, terms, strict=True):
                row[list(term)] = list(term.values())
            error, kept = _best_on_path(_basis(U, degrees), z)
            errors.append(error)
            yield error, degrees[kept]


def _terms(limits: list[int], norm: float, room: float, first: int = 0) -> Iterator[dict[int, int]]:
    """Each term as the degree of each input in it, beginning with the constant."""
    yield {}
    for j in range(first, len(limits)):
        for degree in range(1, limits[j] + 1):
            if (left := room - degree**norm) < -1e-9:
                break
            yield from ({j: degree, **rest} for rest in _terms(limits, norm, left, j + 1))


def _basis(U: Array, degrees: Indices) -> Array:
    """Products of Legendre polynomials, orthonormal over the unit cube."""
    columns = np.ones((len(U), len(degrees)))
    for u, powers in zip(U.T, degrees.T, strict=True):
        if len(used := np.flatnonzero(powers)):
            values = legvander(2 * u - 1, powers.max())[:, powers[used]]
            columns[:, used] *= values * np.sqrt(2 * powers[used] + 1)
    return columns


def _best_on_path(basis: Array, z: Array) -> tuple[float, Indices]:
    """The corrected leave-one-out error and columns of the best least-squares fit on the path."""
    from sklearn.linear_model import lars_path

    n = len(z)
    centred = basis[:, 1:] - basis[:, 1:].mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    centred /= np.where(lengths > _DEPENDENT, lengths, np.inf)
    with warnings.catch_warnings(action="ignore"):  # of a path that ends early
        entered = lars_path(centred, z, max_iter=min(n - 2, _MOST_TERMS), return_path=False)[1]
    order = np.r_[0, 1 + np.array(entered, int)][: n - 1]
    # One QR factorisation holds the fit of every leading set of columns.
    Q, R = np.linalg.qr(basis[:, order])
    size = int(np.argmin(np.r_[np.abs(R.diagonal()) > _DEPENDENT * np.sqrt(n), False]))
    Q, inverse = Q[:, :size], solve_triangular(R[:size, :size], np.eye(size))
    residuals = z[:, None] - np.cumsum(Q * (z @ Q), axis=1)
    freedom = 1 - np.cumsum(Q**2, axis=1)
    left_out = ((residuals / np.maximum(freedom, _DEPENDENT)) ** 2).mean(axis=0)
    correction = n / (n - 1 - np.arange(size)) * (1 + np.cumsum((inverse**2).sum(axis=0)))
    errors = np.where(freedom.min(axis=0) > _DEPENDENT, left_out * correction, np.inf)
    return float(errors.min()), order[: errors.argmin() + 1]
