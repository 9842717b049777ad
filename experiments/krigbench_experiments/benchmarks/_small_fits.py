"""Fits of a few dozen runs, where a sweep is thousands of them."""

from functools import partial

import numpy as np
from scipy.linalg import lapack

import krigbench as kb
from krigbench.plugin import Array, Check, Observations, Search, Table, root_mean_square
from krigbench_experiments.benchmarks._timing import race

# A problem and its number of runs: from 3 to 8 inputs, and from 30 to 80 runs.
CASES = (("ishigami", 30), ("otl_circuit", 40), ("borehole", 40), ("piston", 70), ("borehole", 80))
DESIGNS, ROUNDS = 4, 3
OVER_LIBKRIGING = {"ok": 2, "auto": 25}
LIKELIHOODS = {"plain": (3, {}), "flexible": (8, {"warp": True, "additive": True})}


def observed(problem: str, n: int, seed: int, design: str = "lhd") -> Observations:
    function = kb.problem(problem)
    return function.observe(kb.design(design, n, len(function.names), seed))


def small_fits(seed: int) -> tuple[list[Check], Table]:
    names, rows, ratios = ("libkriging", "ok", "robust", "auto"), [], []
    for problem, n in CASES:
        test, measured = observed(problem, 2000, seed, "random"), []
        for runs in (observed(problem, n, seed + k, "lhs") for k in range(DESIGNS)):
            fits = (partial(kb.fit, runs.X, runs.y, name) for name in names)
            seconds, models = race(*fits, rounds=ROUNDS)
            errors = [root_mean_square(model.predict(test.X) - test.y) for model in models]
            measured.append([seconds, errors])
        times, errors = np.exp(np.log(measured).mean(axis=0))
        ratios.append(times / times[0])
        found = zip(names, 1000 * times, ratios[-1], errors / errors[0], strict=True)
        rows += [(f"{problem}, n = {n}", *row) for row in found]
    overall = dict(zip(names, np.exp(np.log(ratios).mean(axis=0)), strict=True))
    checks = [
        Check.at_most(f"{name} fit ÷ libKriging's, n = 30 to 80", target, overall[name])
        for name, target in OVER_LIBKRIGING.items()
    ]
    header = ("Case", "Predictor", "Fit, ms", "Time ÷ libKriging's", "RMSPE ÷ libKriging's")
    return checks, Table(header, rows, "One thread; geometric means over Latin hypercubes.")


def small_likelihoods(seed: int) -> list[Check]:
    runs = observed("borehole", 40, seed)
    return [
        likelihood(runs, f"n = 40, {form}", target, rounds=15, calls=200, **options)
        for form, (target, options) in LIKELIHOODS.items()
    ]


def likelihood(
    runs: Observations, case: str, target: float, rounds: int, calls: int = 1, **options: bool
) -> Check:
    """Beside the two LAPACK calls that no likelihood with a gradient can do without."""
    process = kb.Kriging(**options).draft(kb.fit(runs.X, runs.y, theta=0.5).runs)  # type: ignore[arg-type]
    search, U = Search(process), process.runs.unit
    R = process.covariance.cross(process.values, U, U) + 1e-10 * np.eye(len(U))
    # Copied beforehand, so that LAPACK alone is timed.
    copies: list[Array] = [R.copy(order="F") for _ in range(rounds * calls)]

    def whole() -> None:
        for _ in range(calls):
            search.value_and_gradient(search.start)

    def bare() -> None:
        for _ in range(calls):
            factor = lapack.dpotrf(copies.pop(), lower=1, overwrite_a=1, clean=0)[0]
            lapack.dpotri(factor, lower=1, overwrite_c=1)

    (ours, theirs), _ = race(whole, bare, rounds=rounds)
    remark = f"{1e6 * ours / calls:,.0f} µs against {1e6 * theirs / calls:,.0f} µs."
    claim = f"Likelihood with gradient ÷ potrf + potri, {case}"
    return Check.at_most(claim, target, ours / theirs, remark)
