"""The one way to average models. Their disagreement counts as uncertainty."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from krigbench.data.arrays import Array, Indices
from krigbench.data.runs import Runs
from krigbench.gp.formula import Formula, Traced
from krigbench.gp.posterior import Posterior
from krigbench.gp.surrogate import Surrogate, Warm

MAX_MEMBERS = 32


class Shares(NamedTuple):
    kept: Indices  # the candidates that are worth their time, the best first
    weights: Array  # of their predictions
    doubts: Array  # of their variances


def shares(losses: Array, flatness: float, least: float) -> Shares:
    """Weights fall as exp(−loss), and the variance weights as exp(−flatness·loss)."""
    losses = np.minimum(losses, 1e300)
    weights, doubts = softmax(-losses), softmax(-flatness * losses)
    order = np.argsort(losses, kind="stable")
    kept = order[(np.maximum(weights, doubts) >= least)[order] | (order == order[0])]
    return Shares(kept, *(each[kept] / each[kept].sum() for each in (weights, doubts)))


@dataclass(frozen=True, eq=False)
class Pooled(Posterior):
    """Each quantile pools the members' distances to theirs, so that skew survives."""

    parts: tuple[Posterior, ...]
    weights: Array
    doubts: Array
    support: tuple[float, float]  # bounds that no member lets y pass
    disagreement: float

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.weights @ [part.mean for part in self.parts]

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.doubts @ [part.variance for part in self.parts] + self._disagreement

    @cached_property
    def _disagreement(self) -> Array:
        return (
            self.disagreement * self.doubts @ [(part.mean - self.mean) ** 2 for part in self.parts]
        )

    def at(self, scores: Array) -> Array:
        squared = scores**2 * self._disagreement
        for doubt, part in zip(self.doubts, self.parts, strict=True):
            squared += doubt * (part.at(scores) - part.mean) ** 2
        return (self.mean + np.sign(scores) * np.sqrt(squared)).clip(*self.support)


@dataclass(frozen=True, eq=False)
class Average(Surrogate):
    """The members come by falling weight."""

    members: tuple[Surrogate, ...]
    weights: Array
    # The variance weights. They are flatter, since the choice of model is uncertain too.
    doubts: Array
    # The members were fitted to the same runs and err alike, so their spread understates the error.
    disagreement: float = field(default=1.5, kw_only=True)

    def mean(self, U: Array) -> Array:
        return self.weights @ [member.mean(U) for member in self.members]

    def gradient(self, U: Array) -> Array:
        return np.tensordot(self.weights, [member.gradient(U) for member in self.members], 1)

    def formula(self, u: Traced) -> Traced:
        return sum(w * Formula.of(member.formula(u)).sum() for w, member in self.averaged)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        parts = self._beliefs(U, noise)
        return Pooled(parts, self.weights, self.doubts, self._support, self.disagreement)

    def error_covariance(self, A: Array, B: Array) -> Array:
        offsets_a, offsets_b = (self._offsets(U) for U in (A, B))
        covariance = (self.disagreement * self.doubts * offsets_a.T) @ offsets_b
        for doubt, own in zip(self.doubts, self._covariances(A, B), strict=True):
            covariance += doubt * own
        return covariance

    def leave_one_out(self) -> tuple[Array, Array] | None:
        if (found := self._left_out()) is None:
            return None
        errors, sds = found
        with np.errstate(invalid="ignore", divide="ignore"):  # a trend may need a run
            pooled, unit = self.weights @ errors, np.nanmax(sds, initial=1e-300)
            spread = self.disagreement * ((errors - pooled) / unit) ** 2
            variance = self.doubts @ ((sds / unit) ** 2 + spread)  # in that unit, to stay in range
            return pooled, np.where(variance == 0, 0, pooled / unit / np.sqrt(variance))

    def refit(self, runs: Runs, warm: Warm) -> Self | None:
        """The weights stay."""
        members = tuple(filter(None, (member.refit(runs, warm) for member in self.members)))
        return replace(self, members=members) if len(members) == len(self.members) else None

    @property
    def refits(self) -> bool:
        return all(member.refits for member in self.members)

    @property
    def averaged(self) -> tuple[tuple[float, Surrogate], ...]:
        return tuple(zip(self.weights.tolist(), self.members, strict=True))

    def verify(self) -> None:
        count = len(self.members)
        if not 0 < count <= MAX_MEMBERS:
            raise ValueError(f"it has {count} members, and a model has at most {MAX_MEMBERS}")
        if not all(x.shape == (count,) and (x >= 0).all() for x in (self.weights, self.doubts)):
            raise ValueError("its members' weights are impossible")

    @property
    def _support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def _beliefs(self, U: Array, noise: bool) -> tuple[Posterior, ...]:
        return tuple(member.posterior(U, noise) for member in self.members)

    def _covariances(self, A: Array, B: Array) -> Iterator[Array]:
        return (member.error_covariance(A, B) for member in self.members)

    def _left_out(self) -> tuple[Array, Array] | None:
        """Each member's errors, and their standard deviations."""
        found = [loo for member in self.members if (loo := member.leave_one_out())]
        if len(found) < len(self.members):
            return None
        errors, scores = np.swapaxes(found, 0, 1)
        usable = np.isfinite(errors) & (scores != 0)
        return errors, np.abs(np.divide(errors, scores, out=np.zeros(errors.shape), where=usable))

    def _offsets(self, U: Array) -> Array:
        means = np.array([member.mean(U) for member in self.members])
        return means - self.weights @ means
