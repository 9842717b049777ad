"""Above a few hundred runs, the members are chosen on a subsample and carried over to all."""

from dataclasses import replace
from functools import partial

from krigbench import Kriging, Runs
from krigbench.plugin import Process
from krigbench_plugins.predictors.auto.portfolio import Portfolio, warm
from krigbench_plugins.predictors.auto.recipes import PLAIN
from krigbench_plugins.predictors.auto.weighing import weigh

SCREENED_RUNS = 250  # more runs than this choose their members on a subsample
ESTIMATED_RUNS = 2000  # and more than this estimate the parameters on one
CARRIED_OVER = 2


def to_screen(runs: Runs) -> Runs:
    size = max(SCREENED_RUNS, 5 * len(runs.active))
    return runs.thin(size) if len(runs.y) > size else runs


def carry_over(portfolio: Portfolio, tried: list[Process], runs: Runs) -> list[Process]:
    """The best of the members that were tried on a subsample, fitted to all the runs."""
    # The cautious members win on few runs, and need not on many.
    boldest = weigh([member for member in tried if not member.prior])[0][0]
    chosen = list(dict.fromkeys([boldest, *weigh(tried)[0]]))[:CARRIED_OVER]
    # The plain model too, since all runs may resolve detail that the subsample cannot.
    plain = _fitted_to(runs, portfolio.fit(PLAIN), afresh=True)
    return [*(_fitted_to(runs, member) for member in chosen), plain]


def _fitted_to(runs: Runs, member: Process, afresh: bool = False) -> Process:
    fewer = runs.thin(ESTIMATED_RUNS) if len(runs.y) > ESTIMATED_RUNS else runs
    draft = replace(member, runs=fewer, theta_bounds=Kriging().draft(runs).theta_bounds)
    optimizer = "staged" if afresh else partial(warm, tolerance=2e-4 * len(fewer.y))
    return replace(Kriging(optimizer=optimizer).estimate(draft, not afresh), runs=runs)
