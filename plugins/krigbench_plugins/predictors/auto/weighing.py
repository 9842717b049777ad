"""How far `auto` trusts each member. `study=tuning` sets the constants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from krigbench import Runs
from krigbench.plugin import Array, Indices, Mask, Process, root_mean_square, shares, spread

_LEAST_DOUBT = 0.03  # a member with less is not worth its time
# A transform can stretch a floor of tiny responses until their likelihood outweighs any error.
_MOST_FLATTERY = 1.0
_MOST_PARAMETERS = 2.0  # for each run, as far as they widen a variance
# A member with a parameter for each run fits any runs, so a doubtful one shares in the variance.
_MOST_HEDGE, _CHECKING_RUNS = 0.35, 4  # so many spare runs cut that share by a factor e
_THIN = 0.03
_ROUNDING = 1e-28


class Traits(NamedTuple):
    """Of each member. Squared errors are over the variance of the response."""

    stated: Array  # the mean squared error that it states over the box
    deviance: Array  # for each run, on the scale of the logarithm of that
    gaussian: Array  # whether that is its kernel
    bends: Array  # of its warps, squared and for each run
    parameters: Array  # for each run
    spare: Array  # runs beyond its parameters
    predictions: Array  # over the box

    @classmethod
    def of(cls, members: Sequence[Process]) -> "Traits":
        probes = _probes(members[0].runs)
        return cls(*map(np.array, zip(*(_traits(each, probes) for each in members), strict=True)))


@dataclass(frozen=True)
class Weighing:
    likelihood: float = 0.56  # its say beside the stated error
    gaussian: float = 1.1  # what that kernel pays: it is surer than it should be
    bend: float = 1.23  # what a warp pays
    sharpness: float = 1.45  # of the variance weights, beside the weights
    disagreement: float = 1.53  # the factor on it, when it is added to the variance
    inflation: float = 0.73  # of a member's variance
    per_parameter: float = 1.18  # how fast its logarithm rises with the parameters for each run

    def scores(self, traits: Traits) -> Array:
        """A first estimate of each member's log squared error, by its own word."""
        with np.errstate(invalid="ignore"):  # a member that overflows
            own = (1 - self.likelihood) * np.log(traits.stated) + self.likelihood * traits.deviance
        found = own + self.gaussian * traits.gaussian + self.bend * traits.bends
        return np.where(np.isfinite(found), found, 1e300)

    def __call__(self, traits: Traits) -> tuple[Indices, Array, Array, Array]:
        """The members to keep, with their weights, variance weights and inflations."""
        scores, predictions = self.scores(traits), np.nan_to_num(traits.predictions)
        usable = scores < 1e300

        def apart(weights: Array) -> Array:
            return ((predictions - weights @ predictions) ** 2).mean(axis=1)

        # A member errs by what it states, and by how far it lies from a first consensus.
        errors = np.log(traits.stated + apart(softmax(-scores)))
        losses = np.where(usable, errors + self.bend / 2 * traits.bends, 1e300)
        kept, weights, doubts = shares(losses, self.sharpness, _LEAST_DOUBT)
        kept, weights, doubts = _hedged(kept, weights, doubts, traits, usable)
        rise = self.per_parameter * np.minimum(traits.parameters, _MOST_PARAMETERS)
        inflation = self.inflation * np.exp(rise)
        # The members that are dropped had little weight but much to say, so the others say it.
        own = np.where(usable, inflation * traits.stated, 0.0)
        distances = self.disagreement * apart(np.bincount(kept, weights, len(own)).astype(float))
        said = own + distances
        lost = max(softmax(-self.sharpness * losses) @ said - doubts @ said[kept], 0)
        return kept, weights, doubts, inflation[kept] * (1 + lost / (doubts @ own[kept] or 1))


def _hedged(
    kept: Indices, weights: Array, doubts: Array, traits: Traits, usable: Mask
) -> tuple[Indices, Array, Array]:
    by_doubt = np.argsort(np.where(usable, traits.stated, np.inf), kind="stable")
    wary = by_doubt[3 * usable.sum() // 4]  # the very widest may have run away
    hedge = _MOST_HEDGE * weights @ np.exp(-traits.spare[kept].clip(0) / _CHECKING_RUNS)
    if hedge < _LEAST_DOUBT:
        return kept, weights, doubts
    if wary not in kept:
        kept, weights, doubts = np.r_[kept, wary], np.r_[weights, 0], np.r_[doubts, 0]
    return kept, weights, (1 - hedge) * doubts + hedge * (kept == wary)


class Verdict(NamedTuple):
    """The members worth keeping, the best first."""

    members: tuple[Process, ...]
    weights: Array
    doubts: Array
    inflation: Array


WEIGHING = Weighing()


def weigh(members: Sequence[Process]) -> Verdict:
    kept, *numbers = WEIGHING(Traits.of(members))
    return Verdict(tuple(members[at] for at in kept), *numbers)


def score(member: Process) -> float:
    return float(WEIGHING.scores(Traits.of([member]))[0])


def _probes(runs: Runs) -> Array:
    """Over the box, but on the runs' plane if they keep to one, as a mixture's do."""
    numeric, probes = ~runs.coding.labelled, runs.probes.copy()
    centre = runs.unit[:, numeric].mean(axis=0)
    offsets = runs.unit[:, numeric] - centre
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    by_chance = max(1 - np.sqrt(len(centre) / len(offsets)), 0) ** 2 / 12  # the least variance
    thin = axes[:, variances.clip(0) < _THIN * by_chance]
    probes[:, numeric] -= (probes[:, numeric] - centre) @ thin @ thin.T
    return probes.clip(0, 1)


def _traits(member: Process, probes: Array) -> tuple[object, ...]:
    runs, response, values = member.runs, member.response, member.values
    n, unit = len(runs.y), spread(runs.y)
    mean, variance = member.latent_moments(probes)
    variance += member.latent_noise + member.sigma2 * member.solution.jitter
    stated = root_mean_square(np.sqrt(response.squared_error(mean, variance))) / unit
    left_out = np.log((root_mean_square(member.leave_one_out()[0]) / unit) ** 2 + _ROUNDING)
    # REML counts y's units once per spare run.
    deviance = (member.objective_value - 2 * (n - 1 - len(member.terms)) * np.log(unit)) / n
    estimated = sum(len(values[name]) for name in member.estimated) + len(member.terms)
    return (
        stated**2 + _ROUNDING,
        max(deviance, left_out - _MOST_FLATTERY),
        bool(member.kernel and member.kernel.exponential),
        np.sum(np.square(values.get("warp", 0))) / n,
        estimated / n,
        n - estimated,
        (response.inverse(mean) - runs.y.mean()) / unit,
    )
