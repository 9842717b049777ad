"""Above a few hundred runs, the members are chosen on a subsample and carried over to all."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Kriging, Runs
from krigbench.plugin import Process, Solver
from krigbench_plugins.predictors.auto.portfolio import Portfolio, warm
from krigbench_plugins.predictors.auto.recipes import PLAIN
from krigbench_plugins.predictors.auto.weighing import Verdict, score, weigh

SCREENED_RUNS = 250  # more runs than this choose their members on a subsample
ESTIMATED_RUNS = 2000  # and more than this estimate the parameters on one
SHAPED_RUNS = 800  # enough to settle warps and transforms, and to choose a single member
CARRIED_OVER = 2
_TOLERANCE = 2e-4  # of the deviance, for each run
_COARSER = 5.0  # where each step is dear
# An additive part triples the time, so it must cut the squared error by about this share.
_WORTH_ADDITIVE = 0.1
_FIRST_NOISE = 0.01  # of a member's leave-one-out variance


def to_screen(runs: Runs) -> Runs:
    return runs.thin(max(SCREENED_RUNS, 5 * len(runs.active)))


def carry_over(portfolio: Portfolio, tried: list[Process], runs: Runs) -> list[Process]:
    """The best of the members that were tried on a subsample, fitted to all the runs."""
    if len(runs.y) <= 2 * SHAPED_RUNS:
        return _finalists(portfolio, tried, runs, runs)
    fewer = runs.thin(ESTIMATED_RUNS)
    shaped = [_fitted_to(runs.thin(SHAPED_RUNS), runs, each) for each in _chosen(tried)]
    best, *others = sorted(shaped, key=lambda each: score(replace(each, runs=fewer)))
    fitted = [_with_new_ranges(best, fewer), *others, _plain(portfolio, fewer, runs)]
    return [replace(member, runs=runs) for member in fitted]


def approximated(portfolio: Portfolio, tried: list[Process], runs: Runs, solver: Solver) -> Verdict:
    """One member alone: an average gains little among so many runs, and each would cost as much."""
    fewer = runs.thin(max(SHAPED_RUNS, len(portfolio.runs.y)))
    best = weigh(_finalists(portfolio, tried, fewer, runs)).members[0]
    if "additive_weight" in best.values:
        simpler = _fitted_to(fewer, runs, _without_additive(best))
        best = simpler if score(simpler) < score(best) + _WORTH_ADDITIVE else best
    if portfolio.noise is None and "noise" not in portfolio.without:
        best = _with_noise(best)
    transform = best.transform.suited_to(runs.y, runs.target, None)
    draft = replace(best, runs=runs, transform=transform, solver=solver)
    member = Kriging(optimizer=partial(warm, tolerance=_TOLERANCE * ESTIMATED_RUNS)).estimate(
        draft, True
    )
    return Verdict((member,), *np.ones((3, 1)))


def _finalists(
    portfolio: Portfolio, tried: list[Process], fewer: Runs, runs: Runs
) -> list[Process]:
    fitted = [_fitted_to(fewer, runs, member) for member in _chosen(tried)]
    return [*fitted, _plain(portfolio, fewer, runs)]


def _chosen(tried: list[Process]) -> list[Process]:
    # The cautious members win on few runs, and need not on many.
    boldest = weigh([member for member in tried if not member.prior] or tried)[0][0]
    return list(dict.fromkeys([boldest, *weigh(tried)[0]]))[:CARRIED_OVER]


def _plain(portfolio: Portfolio, fewer: Runs, runs: Runs) -> Process:
    """Always a finalist, since all runs may resolve detail that the subsample cannot."""
    return _fitted_to(fewer, runs, portfolio.fit(PLAIN), afresh=True)


def _with_new_ranges(member: Process, runs: Runs) -> Process:
    """More runs move θ and the noise, but hardly a warp or a transform, which slow the search."""
    settled = {"warp", "directions", *(each.name for each in member.transform.parameters)}
    free = tuple(name for name in member.estimated if name not in settled)
    options = Kriging(optimizer=partial(warm, tolerance=_COARSER * _TOLERANCE * len(runs.y)))
    found = options.estimate(replace(member, runs=runs, estimated=free), warm=True)
    return replace(found, estimated=member.estimated)


def _fitted_to(fewer: Runs, runs: Runs, member: Process, afresh: bool = False) -> Process:
    bounds = Kriging().draft(runs).theta_bounds[:, :1].repeat(len(member.values["theta"]), axis=1)
    draft = replace(member, runs=fewer, theta_bounds=bounds)
    optimizer = "staged" if afresh else partial(warm, tolerance=_TOLERANCE * len(fewer.y))
    return Kriging(optimizer=optimizer).estimate(draft, not afresh)


def _without_additive(member: Process) -> Process:
    values = {k: v for k, v in member.values.items() if not k.startswith("additive_")}
    free = tuple(name for name in member.estimated if name in values)
    return replace(member, covariance=member.covariance.plainer(), values=values, estimated=free)


def _with_noise(member: Process) -> Process:
    """Noise that is too faint for the subsample to show may be all that many runs leave."""
    if "noise" in member.values:
        return member
    first = np.array([_FIRST_NOISE * member.latent_loo[1].mean() / member.sigma2])
    return replace(
        member,
        noise=Kriging(noise="estimate").draft(member.runs).noise,
        values={**member.values, "noise": first},
        estimated=(*member.estimated, "noise"),
    )
