"""Above a few hundred runs, the members are chosen on a subsample and carried over to all."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Kriging, Runs
from krigbench.plugin import Process, Solver
from krigbench_plugins.predictors.auto.portfolio import Portfolio, warm
from krigbench_plugins.predictors.auto.recipes import PLAIN
from krigbench_plugins.predictors.auto.weighing import Verdict, weigh

SCREENED_RUNS = 250  # more runs than this choose their members on a subsample
ESTIMATED_RUNS = 2000  # and more than this estimate the parameters on one
COMPARED_RUNS = 800  # on which one member is chosen for an approximate solver
CARRIED_OVER = 2
_TOLERANCE = 2e-4  # of the deviance, for each run
_FIRST_NOISE = 0.01  # of a member's leave-one-out variance


def to_screen(runs: Runs) -> Runs:
    return _at_most(runs, max(SCREENED_RUNS, 5 * len(runs.active)))


def carry_over(portfolio: Portfolio, tried: list[Process], runs: Runs) -> list[Process]:
    """The best of the members that were tried on a subsample, fitted to all the runs."""
    fewer = _at_most(runs, ESTIMATED_RUNS)
    return [replace(member, runs=runs) for member in _finalists(portfolio, tried, fewer, runs)]


def approximated(portfolio: Portfolio, tried: list[Process], runs: Runs, solver: Solver) -> Verdict:
    """One member alone: an average gains little among so many runs, and each would cost as much."""
    fewer = _at_most(runs, max(COMPARED_RUNS, len(portfolio.runs.y)))
    best = weigh(_finalists(portfolio, tried, fewer, runs)).members[0]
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
    # The cautious members win on few runs, and need not on many.
    boldest = weigh([member for member in tried if not member.prior])[0][0]
    chosen = list(dict.fromkeys([boldest, *weigh(tried)[0]]))[:CARRIED_OVER]
    # The plain model too, since all runs may resolve detail that the subsample cannot.
    plain = _fitted_to(fewer, runs, portfolio.fit(PLAIN), afresh=True)
    return [*(_fitted_to(fewer, runs, member) for member in chosen), plain]


def _fitted_to(fewer: Runs, runs: Runs, member: Process, afresh: bool = False) -> Process:
    bounds = Kriging().draft(runs).theta_bounds[:, :1].repeat(len(member.values["theta"]), axis=1)
    draft = replace(member, runs=fewer, theta_bounds=bounds)
    optimizer = "staged" if afresh else partial(warm, tolerance=_TOLERANCE * len(fewer.y))
    return Kriging(optimizer=optimizer).estimate(draft, not afresh)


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


def _at_most(runs: Runs, size: int) -> Runs:
    return runs.thin(size) if len(runs.y) > size else runs
