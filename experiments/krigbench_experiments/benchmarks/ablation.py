"""What each ingredient of `auto` buys and costs."""

from collections.abc import Mapping
from typing import get_args

import numpy as np
from scipy.special import stdtrit

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Findings, Table, check_count, plugins
from krigbench_experiments.benchmarks._contest import Named, cases_of, contest, geometric_mean
from krigbench_experiments.benchmarks._timing import machine

# The share of useless ingredients that may pass, and the least gain that is worth having.
RISK, LEAST_GAIN = 0.05, 1.01
SMALL: Named = {
    f"{name}, n = 20": {"problem": name, "n": 20} for name in ("branin", "currin", "f4")
}
FLAWED: Named = {
    f"{name}, {label}": {"problem": name, "n": 40, **flaw}
    for name in ("branin", "cantilever", "otl_circuit")
    for label, flaw in (("noisy", {"add_noise": 0.1}), ("spoilt", {"spoil": "tenfold"}))
}


@kb.register("study", "ablation", requires=("uqtestfuns",), extra="peers")
def ablation(context: Context, *, seeds: int = 3) -> Findings:
    """auto without each of its ingredients in turn, on test functions and real data."""
    check_count("study.seeds", seeds, least=2)
    (literal,) = get_args(plugins("predictor")["auto"].options["without"].annotation)
    ingredients = get_args(literal)
    methods = {"auto": {"name": "auto"}} | {
        name: {"name": "auto", "without": (name,)} for name in ingredients
    }
    groups = {"development": cases_of("development", context)[0], "two inputs": SMALL}
    groups["flawed runs"] = FLAWED
    drawn = {group: contest(context, cases, methods, seeds) for group, cases in groups.items()}
    real, checks = cases_of("real", context)
    standings = drawn | ({"real data": contest(context, real, methods, 1)} if real else {})
    cases = [case for standing in standings.values() for case in standing.cases]
    rows = []
    for at, name in enumerate(ingredients, start=1):
        errors, scores, times = (
            [each.of(measure, name) / each.of(measure, "auto") for each in standings.values()]
            for measure in ("error", "interval_score", "seconds")
        )
        every = np.concatenate(errors)
        typical = map(geometric_mean, errors)
        rest = (geometric_mean(np.concatenate(ratios)) for ratios in (scores, times))
        rows.append((name, *np.round([*typical, *rest, every.max()], 2), cases[every.argmax()]))
        by_seed = {group: each.trials["error"] for group, each in drawn.items()}
        checks.append(earns_its_place(name, {g: e[:, at] / e[:, 0] for g, e in by_seed.items()}))
    header = (
        "Without",
        *(f"Error: {group}" for group in standings),
        "Interval score",
        "Fit time",
        "Worst error",
        "On",
    )
    table = Table(header, rows, "Ratios to the whole of auto, as geometric means over the cases.")
    return Findings("The ingredients of auto", checks, [table, machine("uqtestfuns")], "Target")


def earns_its_place(name: str, ratios: Mapping[str, Array]) -> Check:
    """From each group's error ratios, by case and seed.

    Any change moves some case's error by luck, so a whole group must gain by more than the seeds
    disagree, with allowance for trying several groups.
    """
    bounds = {}
    for group, logs in ((group, np.log(values)) for group, values in ratios.items()):
        cases, seeds = logs.shape
        spreads = logs.var(axis=1, ddof=1) + np.finfo(float).eps
        freedom = (seeds - 1) * spreads.sum() ** 2 / (spreads**2).sum()  # Satterthwaite's
        margin = stdtrit(freedom, 1 - RISK / len(ratios)) * np.sqrt(spreads.sum() / seeds) / cases
        bounds[group] = np.nan_to_num(np.exp(logs.mean() - margin))
    best = max(bounds, key=bounds.__getitem__)
    claim = f"Without {name}, the error of some group of cases grows by a factor of"
    remark = f"The lower {1 - RISK:.0%} bound of the geometric mean, on: {best}."
    return Check.at_least(claim, LEAST_GAIN, bounds[best], remark)
