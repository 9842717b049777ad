"""The model of the costly runs: an average of ways to use the cheap ones, and of ignoring them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.formula import NoFormula, Traced
from krigbench.gp.posterior import Forecast, Posterior
from krigbench.gp.state import storable
from krigbench.gp.surrogate import Facts, Surrogate
from krigbench.models.averaging.ensemble import DISAGREEMENT, MAX_MEMBERS, Pooled


@dataclass(frozen=True, eq=False)
class Moved(Posterior):
    """A belief plus a known amount."""

    plain: Posterior
    amount: Array

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.plain.mean + self.amount

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.plain.variance

    def at(self, scores: Array) -> Array:
        return self.plain.at(scores) + self.amount


@storable("corrected")
@dataclass(frozen=True, eq=False)
class Corrected(Surrogate):
    """y = ρ·cheap + rest. The rest takes up the cheap model's error too, as a part of itself."""

    cheap: Surrogate
    rho: float
    rest: Surrogate

    def mean(self, U: Array) -> Array:
        return self.rho * self.cheap.mean(U) + self.rest.mean(U)

    def gradient(self, U: Array) -> Array:
        return self.rho * self.cheap.gradient(U) + self.rest.gradient(U)

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.posterior(U, noise).forecast(level)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return Moved(self.rest.posterior(U, noise), self.rho * self.cheap.mean(U))

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.rest.error_covariance(A, B)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        return self.rest.leave_one_out()

    def facts(self) -> Facts:
        return self.rest.facts()


@storable("on another cube")
@dataclass(frozen=True, eq=False)
class OnAnotherCube(Surrogate):
    """A model that is asked about the point U·matrix + offset."""

    model: Surrogate
    matrix: Array
    offset: Array
    count: int  # of its runs, from the first, that are of the highest fidelity

    def mean(self, U: Array) -> Array:
        return self.model.mean(self._own(U))

    def gradient(self, U: Array) -> Array:
        return self.model.gradient(self._own(U)) @ self.matrix.T

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.model.forecast(self._own(U), level, noise)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return self.model.posterior(self._own(U), noise)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.model.error_covariance(self._own(A), self._own(B))

    def formula(self, u: Traced) -> Traced:
        return self.model.formula(u @ self.matrix + self.offset)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        found = self.model.leave_one_out()
        return found and (found[0][: self.count], found[1][: self.count])

    def facts(self) -> Facts:
        return self.model.facts()

    def _own(self, U: Array) -> Array:
        return U @ self.matrix + self.offset


@storable("fused")
@dataclass(frozen=True, eq=False)
class Fused(Surrogate):
    """The members come by falling weight, and pool their beliefs as an `Ensemble`'s do."""

    runs: Runs  # the costly ones
    members: tuple[Surrogate, ...]
    weights: Array
    doubts: Array
    reliance: float  # the weight of the members that use cheaper runs
    errors: tuple[float, float]  # at held-out runs: with those, and without
    notes: tuple[str, ...] = ()

    def mean(self, U: Array) -> Array:
        return self.weights @ [member.mean(U) for member in self.members]

    def gradient(self, U: Array) -> Array:
        return np.tensordot(self.weights, [member.gradient(U) for member in self.members], 1)

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.posterior(U, noise).forecast(level)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        parts = tuple(member.posterior(U, noise) for member in self.members)
        if len(parts) == 1:
            return parts[0]
        return Pooled(parts, self.weights, self.doubts, (-np.inf, np.inf))

    def error_covariance(self, A: Array, B: Array) -> Array:
        covariance = np.tensordot(self.doubts, [m.error_covariance(A, B) for m in self.members], 1)
        if len(self.members) > 1:
            covariance += (DISAGREEMENT * self.doubts * self._offsets(A).T) @ self._offsets(B)
        return covariance

    def formula(self, u: Traced) -> Traced:
        if self.reliance:
            raise NoFormula("its link between fidelities")
        return self.members[0].formula(u)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        found = [loo for member in self.members if (loo := member.leave_one_out())]
        if len(found) < len(self.members):
            return None
        errors, scores = np.swapaxes(found, 0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):  # a trend may need a run
            pooled = self.weights @ errors
            own = np.where(scores == 0, 0, errors / scores) ** 2
            variance = self.doubts @ (own + DISAGREEMENT * (errors - pooled) ** 2)
            return pooled, np.where(variance == 0, 0, pooled / np.sqrt(variance))

    def facts(self) -> Facts:
        """θ and a trend would describe only a part of the prediction, so none is given."""
        own = [member.facts() for member in self.members]
        noises = [facts.noise for facts in own if facts.noise_in_y or not facts.response]
        facts = Facts(noise_included=own[0].noise_included, noise_in_y=True, notes=self.notes)
        return replace(facts, noise=noises[0] if noises else 0.0)

    def verify(self) -> None:
        count = len(self.members)
        for numbers in (self.weights, self.doubts):
            if not (0 < count <= MAX_MEMBERS and numbers.shape == (count,) and numbers.min() >= 0):
                raise ValueError("its members' weights are impossible")

    def _offsets(self, U: Array) -> Array:
        means = np.array([member.mean(U) for member in self.members])
        return means - self.weights @ means
