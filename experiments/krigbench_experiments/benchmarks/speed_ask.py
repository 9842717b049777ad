"""The time that a campaign takes to choose a run, beside BoTorch."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import krigbench as kb
from krigbench.plugin import Block, Challenge, Check, Context, Findings, Table
from krigbench_experiments.benchmarks._timing import machine, race

PROBLEMS = ("goldstein_price", "hartmann", "cliff", "spring", "branin_currin")
ACQUISITIONS = ("auto", "botorch")
FIRST_RUNS, ASKS = 48, 5


@kb.register("study", "speed_ask", requires=("botorch",), extra="botorch")
def speed_ask(context: Context) -> Findings:
    """The time of a campaign's ask at about 50 runs, beside BoTorch's."""
    checks, rows = [], []
    with threadpool_limits(1):
        for acquisition in ACQUISITIONS:  # imports and compiling are no part of the time
            _stepper("branin", acquisition, 8, context.seed)()
        for name in PROBLEMS:
            steps = [_stepper(name, each, FIRST_RUNS, context.seed) for each in ACQUISITIONS]
            # A mean, so that the occasional fit from scratch counts in full.
            ours, theirs = np.mean([race(*steps, rounds=1)[0] for _ in range(ASKS)], axis=0)
            checks.append(Check.at_most(f"{name}: time ÷ BoTorch's", 1, ours / theirs))
            rows.append((name, ours, theirs, ours / theirs))
    caption = (
        f"The mean of {ASKS} asks and tells on one thread, after a design of {FIRST_RUNS} runs. "
        "The first of ours fits from scratch."
    )
    blocks: list[Block] = [
        Table(("Problem", "Ours, s", "BoTorch, s", "Ratio"), rows, caption),
        machine("botorch", "torch"),
    ]
    return Findings("Choosing a run", checks, blocks, source="Target")


def _stepper(name: str, acquisition: str, runs: int, seed: int) -> Callable[..., None]:
    """What makes the next run of a campaign that has finished its design."""
    problem = kb.problem(name)
    posed = problem.challenge or Challenge(lambda X: {"y": problem(X)}, {"y": "min"})
    campaign = kb.Campaign(
        problem.space,
        posed.goals,
        posed.constraints,
        seed=seed,
        reference=posed.reference,
        acquisition=acquisition,
        design="lhs",
        initial=runs,
    )

    def step(count: int = 1) -> None:
        points = campaign.ask(count)
        campaign.tell(points.assign(**posed.simulate(problem.space.encode(points))))

    step(runs)
    return step
