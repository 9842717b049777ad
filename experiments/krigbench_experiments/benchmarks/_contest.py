"""Predictors side by side on shared runs: test functions on Latin hypercubes, and real data."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

import krigbench as kb
from krigbench.bench.trials import Spec
from krigbench.plugin import Array, Check, Context, Observations, read_table, score, stream
from krigbench_experiments._datasets import Published, printed_runs
from krigbench_experiments.benchmarks.cases import DEVELOPMENT, HELD_OUT
from krigbench_experiments.blind_examples import SLAP_VALIDATION
from krigbench_experiments.truss import SOURCE as TRUSS_SOURCE

Group = Literal["development", "real", "held_out"]
Split = tuple[Observations, Observations]  # the runs to fit, and those to test on

TEST_POINTS = 2000
HEART_ROWS_TO_FIT = 80
_IRSN = "The runs are by IRSN, published in the R package DiceEval."
HEART = Published(
    "heart.csv",
    8,
    "The runs are by Longobardi et al., published on GitHub in stelong/GPErks as "
    "Stefano_8p_sham.json.",
)


@dataclass(frozen=True)
class Standing:
    """Each array has a row for each case and a column for each method. NaN marks a failure."""

    cases: list[str]
    methods: list[str]
    error: Array  # RMSPE ÷ sd(y), as a geometric mean over the seeds
    interval_score: Array
    seconds: Array
    coverage: Array

    def of(self, measure: str, method: str) -> Array:
        return getattr(self, measure)[:, self.methods.index(method)]


def geometric_mean(values: Any, axis: int | None = None) -> Any:
    return np.exp(np.log(np.maximum(values, 1e-300)).mean(axis=axis))


def splits_of(
    group: Group, context: Context, seeds: int
) -> tuple[dict[str, list[Split]], list[Check]]:
    """Each case's splits, and a note for each file that is missing."""
    if group == "real":
        return _real_data(context)
    problems = {
        f"{case.function}, n = {case.n}": (
            kb.problem("uqtestfuns", function=case.function, d=case.d),
            case.n,
        )
        for case in (DEVELOPMENT if group == "development" else HELD_OUT)
    }
    return sampled(problems, range(context.seed, context.seed + seeds)), []


def sampled(problems: Mapping[str, tuple[kb.Problem, int]], seeds: range) -> dict[str, list[Split]]:
    """From each problem and its number of runs."""
    return {name: [_sampled(*case, seed) for seed in seeds] for name, case in problems.items()}


def contest(
    context: Context, splits: Mapping[str, Sequence[Split]], methods: Mapping[str, Spec]
) -> Standing:
    jobs = [
        (*split, method)
        for case in splits.values()
        for split in case
        for method in methods.values()
    ]
    found = np.array(context.map(_measure, jobs)).reshape(-1, len(methods), 4)
    by_case = np.split(found, np.cumsum([len(case) for case in splits.values()])[:-1])
    error, interval_score, seconds = np.stack(
        [geometric_mean(case[..., :3], 0).T for case in by_case], axis=1
    )
    coverage = np.array([case[..., 3].mean(axis=0) for case in by_case])
    return Standing(list(splits), list(methods), error, interval_score, seconds, coverage)


def _measure(train: Observations, test: Observations, method: Spec) -> tuple[float, ...]:
    os.environ["RAYON_NUM_THREADS"] = "1"  # egobox's threads
    try:
        _warm_up(method["name"])
        began = time.perf_counter()
        model = kb.fit(train.X, train.y, method)
        seconds = time.perf_counter() - began
        scores = score(kb.Outcome(test.y, model.forecast(test.X)))
    except Exception:  # the report names every failure
        return (np.nan,) * 4
    return scores["nrmspe"], scores["interval_score"] / test.y.std(), seconds, scores["coverage95"]


@cache
def _warm_up(name: str) -> None:
    """A library's import is no part of its fit time."""
    kb.fit([0, 0.2, 0.5, 0.7, 1], [1, 3, 4, 3.5, 2], name)


def _sampled(problem: kb.Problem, n: int, seed: int) -> Split:
    from scipy.stats import qmc

    d = len(problem.names)
    design = qmc.LatinHypercube(d, rng=seed).random(n)
    points = stream(seed, "test", d).random((TEST_POINTS, d))
    return problem.observe(design), problem.observe(points)


def _real_data(context: Context) -> tuple[dict[str, list[Split]], list[Check]]:
    truss_test = Published("truss_test.csv", 4, TRUSS_SOURCE)
    pairs = {
        "Piston slap": (None, SLAP_VALIDATION),
        "Truss, n = 10": (Published("truss_10.csv", 4, TRUSS_SOURCE), truss_test),
        "Truss, n = 140": (Published("truss_140.csv", 4, TRUSS_SOURCE), truss_test),
        "IRSN": (Published("irsn.csv", 5, _IRSN), Published("irsn_test.csv", 5, _IRSN)),
    }
    splits, skipped = {}, []
    for name, (train_file, test_file) in pairs.items():
        train = train_file.read(context) if train_file else printed_runs("piston_slap")
        test = test_file.read(context)
        if train and test:
            splits[name] = [(train, test)]
        else:
            skipped.append((train_file if train_file and not train else test_file).skipped(name))
    if path := context.data(HEART.filename):
        for target in ("EF", "EDV"):
            inputs = read_table(path).names[: HEART.inputs]
            runs = kb.problem("table", train=path, target=target, inputs=inputs).train
            assert runs is not None
            rows = slice(HEART_ROWS_TO_FIT), slice(HEART_ROWS_TO_FIT, None)
            splits[f"Heart {target}"] = [(runs.take(rows[0]), runs.take(rows[1]))]
    else:
        skipped.append(HEART.skipped("Heart"))
    return splits, skipped
