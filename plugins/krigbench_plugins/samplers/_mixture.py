"""A mixture of Student distributions that outlines some particles, and moves that preserve it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from krigbench.plugin import Array, Mask

_FREEDOM = 8  # tails heavier than the particles', so that none is left stranded
_MOST_COMPONENTS, _ROUNDS = 6, 8


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Array  # (k,)
    centres: Array  # (k, size)
    roots: Array  # (k, size, size): Cholesky factors

    @classmethod
    def around(cls, x: Array, rng: np.random.Generator) -> "Mixture":
        """By expectation and maximisation, with more components while Akaike's criterion falls."""
        best = cls._of(x, np.ones((1, len(x))))
        size, distinct = x.shape[1], len(np.unique(x, axis=0))
        price = (size + 1) * (size + 2) / 2 / distinct
        for _ in range(1, min(_MOST_COMPONENTS, distinct // (2 * size + 4))):
            tried = cls._of(x, best._split(x, rng))
            for _ in range(_ROUNDS):
                tried = cls._of(x, tried._shares(x))
            if (tried.log_density(x) - best.log_density(x)).mean() > price:
                best = tried
            elif len(best.weights) == 1:
                break
        return best

    def log_density(self, x: Array) -> Array:
        """Up to a constant."""
        return np.asarray(np.logaddexp.reduce(self._logs(x), axis=0))

    def propose(self, x: Array, steps: Array, rng: np.random.Generator) -> Array:
        """Crank–Nicolson steps within each point's component. A step of 1 is a fresh draw."""
        (n, size), fresh = x.shape, steps >= 1
        shares = np.where(fresh, self.weights[:, None], self._shares(x))
        own = (shares.cumsum(axis=0)[:-1] < rng.random(n)).sum(axis=0)
        # Student's law is a normal one of random scale, which is drawn given the point.
        squares = np.where(fresh, 0, self._squares(x)[own, np.arange(n)])
        scales = np.sqrt((_FREEDOM + squares) / rng.chisquare(_FREEDOM + size * ~fresh))
        noise = np.einsum("nij,nj->ni", self.roots[own], rng.standard_normal(x.shape))
        kept = np.sqrt(1 - steps**2)[:, None] * (x - self.centres[own])
        return self.centres[own] + kept + (steps * scales)[:, None] * noise

    @classmethod
    def _of(cls, x: Array, shares: Array) -> "Mixture":
        """Each covariance leans on the pooled one, so that none collapses on a few particles."""
        counts, size = shares.sum(axis=1) + 1e-9, x.shape[1]
        centres = shares @ x / counts[:, None]
        offsets = x - centres[:, None]
        scatter = (offsets * shares[..., None]).mT @ offsets
        pooled = scatter.sum(axis=0) / len(x)
        pooled += np.diag(1e-6 * pooled.diagonal() + 1e-18)
        covariances = (scatter + 2 * pooled) / np.maximum(counts + 2 - size / 2, 2)[:, None, None]
        return cls(counts / counts.sum(), centres, np.linalg.cholesky(covariances))

    def _split(self, x: Array, rng: np.random.Generator) -> Array:
        """The shares, with one component cut across the axis along which it is least normal."""
        shares = self._shares(x)
        at = rng.choice(len(shares), p=self.weights)
        axes = np.hstack([np.linalg.svd(self.roots[at])[0], np.eye(x.shape[1])])
        along = (x - self.centres[at]) @ axes
        second, third, fourth = (shares[at] @ along**p / shares[at].sum() for p in (2, 3, 4))
        # Kurtosis less squared skewness is 1 for two spikes, and 3 for a normal law.
        second = second + 1e-60
        side = along[:, np.argmin(fourth / second**2 - third**2 / second**3)] > 0
        return np.vstack([np.delete(shares, at, 0), shares[at] * side, shares[at] * ~side])

    @cached_property
    def _whiteners(self) -> Array:
        return np.asarray(np.linalg.inv(self.roots).mT, float)

    def _squares(self, x: Array) -> Array:
        return np.asarray((((x - self.centres[:, None]) @ self._whiteners) ** 2).sum(axis=2))

    def _logs(self, x: Array) -> Array:
        heights = np.log(self.weights) - np.log(self.roots.diagonal(0, 1, 2)).sum(axis=1)
        falls = (_FREEDOM + x.shape[1]) / 2 * np.log1p(self._squares(x) / _FREEDOM)
        return np.asarray(heights[:, None] - falls)

    def _shares(self, x: Array) -> Array:
        logs = self._logs(x)
        return np.asarray(np.exp(logs - np.logaddexp.reduce(logs, axis=0)))


@dataclass(frozen=True, eq=False)
class Outline:
    """A mixture over scores, or over the prior's quantiles for those parameters that suits.

    Under even priors, a ridge is straight in the quantiles and bent in the scores.
    """

    as_quantile: Mask
    mixture: Mixture

    @classmethod
    def around(cls, z: Array, rng: np.random.Generator) -> "Outline":
        size = z.shape[1]
        both = np.cov(np.hstack([z, ndtr(z)]), rowvar=False) + 1e-24 * np.eye(2 * size)
        stretch = (z**2 + np.log(2 * np.pi)).mean(axis=0)

        def volume(chosen: Mask) -> float:
            at = np.arange(size) + size * chosen
            return float(np.linalg.slogdet(both[np.ix_(at, at)])[1] + stretch[chosen].sum())

        found = []
        for chosen in (np.zeros(size, bool), np.ones(size, bool)):
            for flip in np.eye(size, dtype=bool):
                chosen = min(chosen, chosen ^ flip, key=volume)
            found.append(chosen)
        # Far in a tail, quantiles have no digits left.
        best = min(found, key=volume) & (np.abs(z).max(axis=0) < 6)
        return cls(best, Mixture.around(np.where(best, ndtr(z), z), rng))

    def propose(self, z: Array, steps: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New points, and the log of their Metropolis ratio but for the likelihood."""
        chosen, old = self.as_quantile, np.where(self.as_quantile, ndtr(z), z)
        new = self.mixture.propose(old, steps, rng)
        gain = self.mixture.log_density(old) - self.mixture.log_density(new)
        gain += (old**2 - new**2)[:, ~chosen].sum(axis=1) / 2
        gain[(np.abs(new[:, chosen] - 0.5) >= 0.5).any(axis=1)] = -np.inf
        return np.where(chosen, ndtri(new.clip(1e-16, 1 - 1e-16)), new), gain
