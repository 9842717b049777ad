"""The model of the costly runs: an average of ways to use the cheap ones, and of ignoring them."""

from dataclasses import dataclass, replace
from functools import cached_property

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.formula import Traced
from krigbench.gp.posterior import Posterior
from krigbench.gp.surrogate import Facts, Surrogate, Warm
from krigbench.models.averaging.average import Average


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

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return Moved(self.rest.posterior(U, noise), self.rho * self.cheap.mean(U))

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.rest.error_covariance(A, B)

    def formula(self, u: Traced) -> Traced:
        return self.rho * self.cheap.formula(u) + self.rest.formula(u)

    def refit(self, runs: Runs, warm: Warm) -> Surrogate | None:
        rest = self.rest.refit(left_by(self.cheap, self.rho, runs), warm)
        return rest and replace(self, rest=rest)

    @property
    def refits(self) -> bool:
        return self.rest.refits

    def leave_one_out(self) -> tuple[Array, Array] | None:
        return self.rest.leave_one_out()

    def facts(self) -> Facts:
        return self.rest.facts()


def left_by(cheap: Surrogate, rho: float, runs: Runs) -> Runs:
    rest = replace(runs, y=runs.y - rho * cheap.mean(runs.unit))
    if runs.gradients is None:
        return rest
    slopes = runs.coding.gradient(runs.X, cheap.gradient(runs.unit))
    return replace(rest, gradients=runs.gradients - rho * slopes)


@dataclass(frozen=True, eq=False)
class Cokriging(Average):
    runs: Runs  # the costly ones
    reliance: float  # the weight of the members that use cheaper runs
    errors: tuple[float, float]  # at held-out runs: with those, and without
    notes: tuple[str, ...] = ()
    cheaper: int | None = None  # how many runs those are

    def refit(self, runs: Runs, warm: Warm) -> "Cokriging | None":
        """The cheaper models stay, so more cheap runs take a fresh fit."""
        if runs.cheaper and self.cheaper not in (None, sum(len(each.y) for each in runs.cheaper)):
            return None
        top = replace(runs, cheaper=())
        found = super().refit(top, warm)
        return found and replace(found, runs=top)

    def facts(self) -> Facts:
        """θ and a trend would describe only a part of the prediction, so none is given."""
        own = [member.facts() for member in self.members]
        noises = [facts.noise for facts in own if facts.noise_in_y or not facts.response]
        facts = Facts(noise_included=own[0].noise_included, noise_in_y=True, notes=self.notes)
        return replace(facts, noise=noises[0] if noises else 0.0)
