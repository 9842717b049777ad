"""Whether calibrated intervals cover, and whether the expected error comes true."""

import tempfile
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Table, check_count
from krigbench_experiments.benchmarks._contest import TEST_POINTS, cases_of, geometric_mean
from krigbench_experiments.benchmarks._timing import machine

if TYPE_CHECKING:
    import pandas as pd

COVERAGE, MOST_SCORE, MOST_FITS, LEAST_WITHIN = (0.91, 0.98), 0.9, 3, 0.85
HEADER = (
    *("Cases", "Predictor", "Classic coverage", "Calibrated coverage", "Interval score ÷ classic"),
    *("Time ÷ one fit", "Expected error within 2×", "CVPE within 2×", "Error in its range"),
)


@kb.register("study", "trust")
def trust(
    context: Context, *, seeds: int = 2, predictors: Sequence[str] = ("ok", "blind", "auto")
) -> Findings:
    """The calibrated variance and the expected error, on functions and on real simulators."""
    check_count("study.seeds", seeds)
    groups: dict[str, Mapping[str, object]] = {"functions": {"experiment": "functions"}}
    tuning, _ = cases_of("tuning_simulators", context)
    apart, checks = cases_of("simulators", context)
    for name, cases in (("simulators used in tuning", tuning), ("other simulators", apart)):
        for case in cases.values():
            groups[name] = case
    rows = []
    for group, keys in groups.items():
        frame = _trials(context, keys, predictors, seeds)
        for predictor in predictors:
            figures = _figures(frame[frame["predictor"] == predictor])
            rows.append((group, predictor, *np.round(figures, 3)))
            checks += _checks(f"{predictor} on {group}", predictor, group, *figures[1:5])
    table = Table(HEADER, rows, "Means over the cases and seeds; geometric for the interval score.")
    return Findings("Calibration and the expected error", checks, [table, machine()], "Target")


def _trials(
    context: Context, keys: Mapping[str, object], predictors: Sequence[str], seeds: int
) -> "pd.DataFrame":
    with tempfile.TemporaryDirectory() as folder:
        return kb.sweep(
            **keys,
            predictor=list(predictors),
            variance=["classic", "calibrated"],
            test={"size": TEST_POINTS},
            seed=context.seed,
            replicates=seeds,
            n_jobs=context.n_jobs,
            out=folder,
            tracking={"enabled": False},
        )


def _figures(frame: "pd.DataFrame") -> list[float]:
    classic, calibrated = (
        frame[frame["variance"] == name].set_index(["setting", "n", "seed"])
        for name in ("classic", "calibrated")
    )
    error = calibrated["rmspe"]
    return [
        classic["coverage95"].mean(),
        calibrated["coverage95"].mean(),
        geometric_mean(calibrated["interval_score"] / classic["interval_score"]),
        calibrated["fit_seconds"].sum() / classic["fit_seconds"].sum(),
        *((calibrated[name] / error).between(0.5, 2).mean() for name in ("expected_error", "cvpe")),
        error.between(
            calibrated["expected_error_lower"], calibrated["expected_error_upper"]
        ).mean(),
    ]


def _checks(
    of: str, predictor: str, group: str, coverage: float, score: float, time: float, within: float
) -> list[Check]:
    low, high = COVERAGE
    checks = [
        Check(f"Coverage of {of}", f"{low} to {high}", coverage, bool(low <= coverage <= high))
    ]
    if predictor != "auto":  # whose own intervals cover already
        checks.append(Check.at_most(f"Interval score of {of}, over classic", MOST_SCORE, score))
        checks.append(Check.at_most(f"Time of {of}, in fits", MOST_FITS, time))
    if group != "functions":
        claim = f"Share of expected errors within a factor of 2, for {of}"
        checks.append(Check.at_least(claim, LEAST_WITHIN, within))
    return checks
