"""A standing as ratios to the best peer on each case: the targets of `auto`, and the tables."""

from dataclasses import replace

import numpy as np

from krigbench.plugin import Array, Check, Table, Text
from krigbench_experiments.benchmarks._contest import Standing, geometric_mean

# So that a few cases that are fitted almost exactly cannot decide a mean.
LEAST_RATIO = 0.1
MEAN_COVERAGE, LEAST_COVERAGE, WORST_RATIO = 0.91, 0.8, 1.3
FAIRNESS = Text(
    "Each peer ran on one thread, set up as its manual advises, with inputs on the unit cube, a "
    "standardised response, and no transform chosen by hand. A ratio is to the best peer on that "
    f"case. In a mean, a ratio below {LEAST_RATIO:g} counts as {LEAST_RATIO:g}."
)


def mean_ratio(ratios: Array) -> float:
    return geometric_mean(np.maximum(ratios, LEAST_RATIO))


def targets(title: str, standing: Standing, peers: list[str]) -> list[Check]:
    at = standing.methods.index("auto")
    errors, scores = (standing.ratios(each, peers)[:, at] for each in ("error", "interval_score"))
    coverage, cases = standing.of("coverage", "auto"), standing.cases
    won = f"It beats every peer on {np.sum(errors < 1)} of {len(cases)} cases."
    checks = [
        Check.at_most("auto's error ratio", 1, mean_ratio(errors), won),
        Check.at_most("its worst", WORST_RATIO, errors.max(), cases[errors.argmax()]),
        Check.at_least("its mean coverage", MEAN_COVERAGE, coverage.mean()),
        Check.at_least("its least", LEAST_COVERAGE, coverage.min(), cases[coverage.argmin()]),
        Check.at_most("its interval score ratio", 1, mean_ratio(scores)),
    ]
    return [replace(check, claim=f"{title}: {check.claim}") for check in checks]


def tables(standing: Standing, peers: list[str], name: str = "") -> list[Table]:
    ratios, scores = (standing.ratios(each, peers) for each in ("error", "interval_score"))
    error, seconds, coverage = map(standing.table, ("error", "seconds", "coverage"))
    methods, auto = standing.methods, standing.methods.index("auto")
    best = np.where(np.isin(methods, peers) & np.isfinite(ratios), ratios, np.inf).argmin(axis=1)
    by_case = [
        (
            case,
            methods[best[at]],
            error[at, best[at]],
            *ratios[at].round(2),
            coverage[at, auto].round(2),
        )
        for at, case in enumerate(standing.cases)
    ]
    by_method = []
    for at, method in enumerate(methods):
        ran = np.isfinite(ratios[:, at])
        figures = np.full(5, np.nan)
        if ran.any():
            figures[:2] = mean_ratio(ratios[ran, at]), ratios[ran, at].max()
            figures[2:4] = mean_ratio(scores[ran, at]), coverage[ran, at].mean()
            figures[4] = geometric_mean(seconds[ran, at])
        by_method.append((method, *figures, "; ".join(np.array(standing.cases)[~ran])))
    header = ("Error ratio", "Its worst", "Interval score ratio", "95% coverage", "Fit, s")
    return [
        Table(
            ("Method", *header, "No score on"),
            by_method,
            "Geometric means over the cases; coverage is a plain mean.",
            name,
        ),
        Table(
            ("Case", "Best peer", "Its RMSPE ÷ sd", *methods, "auto's coverage"),
            by_case,
            "Error ratios.",
            name and f"{name}_by_case",
        ),
    ]
