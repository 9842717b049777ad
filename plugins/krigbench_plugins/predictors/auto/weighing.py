"""How far `auto` trusts each member.

The constants are empirical. docs/auto.md names the problems that they were chosen on.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from krigbench.plugin import (
    Array,
    Process,
    root_mean_square,
    shares,
    spread,
    stream,
    variance_factor,
)
from krigbench_plugins.predictors.auto.levels import coarse_columns, is_coarse, level_errors

LEAST_DOUBT = 0.03  # a member with less is not worth its time
# Weights fall as exp(−sharpness·score). The doubts fall more slowly.
_SHARPNESS, _COARSE_SHARPNESS, _FLATTER = 3.0, 2.0, 0.85
_SPARE = 1.3  # on few levels, they fall by this times the share of runs that are spare
_LIKELIHOOD_SHARE = 0.9
# A transform can stretch a floor of tiny responses until their likelihood outweighs any error.
_MOST_FLATTERY = 1.0
# What a member pays, in deviance, for each thing that it was free to choose.
_PARAMETER, _TERM, _TRANSFORM, _LABEL_POSITION, _SQUARED_BEND = 0.85, 6.0, 9.0, 2.0, 1.6
# The prior on θ makes parameters cheap, and earns a bonus besides.
_HELD_PARAMETER, _PRIOR, _PRIOR_PER_INPUT = 0.2, 9.0, 0.35
_GAUSSIAN = 0.2  # it predicts its own runs better than it does new points
_MOST_HEDGE = 0.35  # of the doubts, for an unwarped member beside a winner that cannot be checked
_CHECKING_RUNS = 4  # so many more runs than parameters cut that hedge by a factor e
_LUCK, _MOST_LUCK = 0.15, 3.0  # of a lead in score; and the most that it inflates a variance
_NEARLY_FULL_BEND = 4.5
_BOX_POINTS = 128


class Verdict(NamedTuple):
    """The members worth keeping, the best first."""

    members: tuple[Process, ...]
    weights: Array
    doubts: Array
    inflation: Array


def weigh(members: Sequence[Process]) -> Verdict:
    runs = members[0].runs
    n, coarse = len(runs.y), is_coarse(runs)
    scores = np.minimum([(coarse_score if coarse else score)(each) for each in members], 1e300)
    # More runs tell the members apart more surely.
    sharpness = _COARSE_SHARPNESS if coarse else _SHARPNESS * (n / 30) ** 0.25
    # Without a run to spare, every member fits, and none has been shown to be wrong.
    spare = max(1 - (runs.level_counts - 1).sum() / n, 0) * _SPARE if coarse else _FLATTER
    hedge = _hedge(members, scores, coarse)
    kept, weights, doubts = shares(sharpness * scores, spare, LEAST_DOUBT, hedge)
    chosen = tuple(members[at] for at in kept)
    inflation = np.array([(_coarse_inflation if coarse else _inflation)(each) for each in chosen])
    if not coarse:
        inflation *= _curse(members, scores)[kept]
    return Verdict(chosen, weights, doubts, inflation)


def score(member: Process) -> float:
    """An estimate of the log mean squared error at new points, up to a constant."""
    leave_one_out, likelihood = _fit(member)
    values = member.values
    choices = (
        (_HELD_PARAMETER if member.prior else _PARAMETER) * _parameters(member)
        + _TERM * len(member.terms)
        + _TRANSFORM * member.transformed
        + _LABEL_POSITION * len(values.get("label_position", ()))
        + _SQUARED_BEND * np.sum(np.square(values.get("warp", 0)))
        - (_PRIOR + _PRIOR_PER_INPUT * len(values["theta"])) * member.prior
    )
    fit = leave_one_out + _LIKELIHOOD_SHARE * (likelihood - leave_one_out)
    smooth = _GAUSSIAN * bool(member.kernel and member.kernel.exponential)
    return _finite(fit + choices / len(member.z) + smooth + _stretched_floor(member))


def coarse_score(member: Process) -> float:
    """The same for a design with few levels: half by leaving levels out, half by its own word."""
    tested, likelihood = _fit(member)
    misses = [each for _, each in level_errors(member, coarse_columns(member.runs)) if len(each)]
    if misses:
        tested = _log_square(np.array(list(map(root_mean_square, misses))), member)
    return _finite(tested / 2 + likelihood / 4 + _log_square(_sd_over_the_box(member), member) / 4)


def _fit(member: Process) -> tuple[float, float]:
    """The log mean squared leave-one-out error, and the likelihood's steadier word on the same."""
    n, unit = len(member.z), spread(member.runs.y)
    leave_one_out = _log_square(member.leave_one_out()[0], member)
    # REML counts y's units once per spare run.
    likelihood = (member.objective_value - 2 * (n - 1 - len(member.terms)) * np.log(unit)) / n
    return leave_one_out, max(likelihood, leave_one_out - _MOST_FLATTERY)


def _stretched_floor(member: Process) -> float:
    """The likelihood speaks of the geometric mean of the errors, and this turns it into the RMS.

    The two part ways when a shifted logarithm bends as far as it may, to pull a floor apart.
    """
    if abs(member.values.get("bend", [0])[0]) < _NEARLY_FULL_BEND:
        return 0.0
    slopes = member.response.slope(member.runs.y) / member.response.slope(member.runs.y[:1])
    return float(np.log(np.mean(slopes**-2)) + 2 * np.log(slopes).mean())


def _hedge(members: Sequence[Process], scores: Array, coarse: bool) -> Array:
    """A warp can explain few levels exactly, and so can anything with a parameter for each run."""
    best = members[int(scores.argmin())]
    unchecked = 1.0 if coarse else np.exp(min(_parameters(best) - len(best.z), 0) / _CHECKING_RUNS)
    sober = list(map(_is_sober, members))
    hedge = np.zeros(len(members))
    if any(sober) and not _is_sober(best):
        hedge[np.where(sober, scores, np.inf).argmin()] = _MOST_HEDGE * unchecked
    return hedge


def _curse(members: Sequence[Process], scores: Array) -> Array:
    """The further a member claims to be ahead of the sober ones, the more of that lead is luck."""
    sober = scores[list(map(_is_sober, members))]
    lead = np.maximum(sober.min() - scores, 0) if len(sober) else np.zeros(len(scores))
    return np.exp(np.minimum(_LUCK * lead, np.log(_MOST_LUCK)))


def _is_sober(member: Process) -> bool:
    return bool(member.prior) and "warp" not in member.values


def _inflation(member: Process) -> float:
    """Of the variance: σ² is uncertain, and each estimated parameter flatters the fit."""
    n, (errors, variances) = len(member.z), member.latent_loo
    surprise = variance_factor(errors**2 / variances, cap=n)
    freedom = min((_parameters(member) + 3 * len(member.terms)) / n, 2)
    return float((1 + 5 / n) * (1 + 0.6 * freedom) * np.sqrt(np.maximum(surprise, 1)))


def _coarse_inflation(member: Process) -> float:
    """On few levels σ² can run away, yet no error is larger than the response's own spread."""
    claimed = root_mean_square(_sd_over_the_box(member)) / spread(member.runs.y)
    return float(min(1, 1 / (claimed**2 + 1e-300)))


def _sd_over_the_box(member: Process) -> Array:
    coding = member.runs.coding
    points = coding.from_cube(stream(0, "box").random((_BOX_POINTS, len(coding.varying))))
    mean, variance = member.latent_moments(points)
    variance += member.latent_noise + member.sigma2 * member.solution.jitter
    return np.sqrt(member.response.squared_error(mean, variance))


def _log_square(errors: Array, member: Process) -> float:
    return float(2 * np.log(root_mean_square(errors) / spread(member.runs.y) + 1e-14))


def _parameters(member: Process) -> int:
    return sum(len(member.values[name]) for name in member.estimated)


def _finite(found: float) -> float:
    return float(found) if np.isfinite(found) else np.inf
