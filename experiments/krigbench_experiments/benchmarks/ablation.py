"""What each ingredient of `auto` buys and costs."""

from typing import Any, get_args

import numpy as np

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Table
from krigbench_experiments.benchmarks._contest import contest, geometric_mean, sampled, splits_of
from krigbench_experiments.benchmarks._timing import machine
from krigbench_plugins.predictors.auto import Ingredient


@kb.register("study", "ablation", requires=("uqtestfuns",), extra="peers")
def ablation(context: Context) -> Findings:
    """auto without each of its ingredients in turn, on test functions and real data."""
    ingredients = get_args(Ingredient)
    methods: dict[str, Any] = {"auto": {"name": "auto"}}
    methods |= {name: {"name": "auto", "without": [name]} for name in ingredients}
    small = {f"{name}, n = 20": (kb.problem(name), 20) for name in ("branin", "currin", "f4")}
    real, checks = splits_of("real", context, seeds=1)
    groups = {
        "Development": splits_of("development", context, seeds=3)[0],
        "Two inputs": sampled(small, range(context.seed, context.seed + 3)),
        **({"Real data": real} if real else {}),
    }
    standings = [contest(context, splits, methods) for splits in groups.values()]
    cases = [case for standing in standings for case in standing.cases]
    rows = []
    for name in ingredients:
        errors, scores, times = (
            [standing.of(measure, name) / standing.of(measure, "auto") for standing in standings]
            for measure in ("error", "interval_score", "seconds")
        )
        every = np.concatenate(errors)
        typical = map(geometric_mean, errors)
        rest = (geometric_mean(np.concatenate(ratios)) for ratios in (scores, times))
        figures = np.round([*typical, *rest, every.max()], 2)
        rows.append((name, *figures, cases[every.argmax()]))
        claim = f"Without {name}, the error grows on some case by a factor of"
        checks.append(Check.at_least(claim, 1.05, every.max(), cases[every.argmax()]))
    header = (
        "Without",
        *(f"Error: {group.lower()}" for group in groups),
        "Interval score",
        "Fit time",
        "Worst error",
        "On",
    )
    table = Table(header, rows, "Ratios to the whole of auto, as geometric means over the cases.")
    return Findings("The ingredients of auto", checks, [table, machine("uqtestfuns")], "Target")
