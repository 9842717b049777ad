"""Calibrating curves: a large one against the time of its fit, and small ones beside surmise."""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import krigbench as kb
from krigbench.plugin import Array, Block, Check, Context, Findings, Table, stream
from krigbench_experiments.benchmarks._timing import machine

NOISE, WANTED = 0.05, 1000  # a share of the curves' spread, and an effective sample size
CHAINS, STEPS, STRETCHES = 8, 250, 5


class Answer(NamedTuple):
    draws: Array  # on the unit cube
    effective: float
    fit_seconds: float
    seconds: float


@kb.register("study", "speed_calibration")
def speed_calibration(context: Context) -> Findings:
    """The time and memory to calibrate 15 unknowns to 110 responses, from 300 runs."""
    U, Y, y, sd, truth = _case(_ringing(), 300, context.seed)
    with threadpool_limits(1):
        tracemalloc.start()  # which slows both parts a little
        found = _ours(U, Y, y, sd, context.seed)
        peak = tracemalloc.get_traced_memory()[1] / 2**30
        tracemalloc.stop()
    checks = [
        Check.at_most("time ÷ the fit's", 20, found.seconds / found.fit_seconds),
        Check.at_most("most memory in arrays, GB", 2, peak),
    ]
    header = ("Fit, s", "Calibration, s", "Effective draws", "Error", "Coverage")
    row = (found.fit_seconds, found.seconds, found.effective, *_scores(found, truth))
    return Findings("A large calibration", checks, [Table(header, [row]), machine()], "Target")


@kb.register("study", "calibration_peer", requires=("surmise",), extra="peers")
def calibration_peer(context: Context, *, replicates: int = 4, large: bool = False) -> Findings:
    """The error, coverage and time of calibrations, beside surmise's on the same runs."""
    problems = {name: kb.problem(name) for name in ("oscillation", "spill", "two_spills", "cell")}
    rows = []
    with threadpool_limits(1):
        for name, problem in ({"ringing": _ringing()} if large else problems).items():
            for seed in range(context.seed, context.seed + replicates):
                U, Y, y, sd, truth = _case(problem, 300 if large else 15 * len(problem.names), seed)
                for method, solve in (("krigbench", _ours), ("surmise", _theirs)):
                    found = solve(U, Y, y, sd, seed)
                    seconds = found.fit_seconds + found.seconds * WANTED / found.effective
                    rows.append((name, method, *_scores(found, truth), found.effective, seconds))
    columns = ["Problem", "Method", "Error", "Coverage", "Effective draws", "Seconds"]
    means = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).mean()
    ours, theirs = (means.xs(method, level=1) for method in ("krigbench", "surmise"))
    caption = (
        f"Means of {replicates} replicates on one thread. The error is the root mean square of the "
        f"posterior means, over the ranges. The seconds are for the fit and {WANTED} effective "
        "draws. surmise uses PCGPwM, directbayeswoodbury and PTLMC."
    )
    blocks: list[Block] = [
        Table(columns, means.reset_index().to_numpy().tolist(), caption),
        machine("surmise"),
    ]
    return Findings("Calibration beside surmise", list(_checks(ours, theirs)), blocks, "Target")


def _checks(ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[Check]:
    ratios = np.exp(np.log((ours / theirs)[["Error", "Seconds"]]).mean())
    yield Check.at_most("error ÷ surmise's", 1, ratios["Error"])
    yield Check.at_least("coverage", min(theirs["Coverage"].mean(), 0.95), ours["Coverage"].mean())
    yield Check.at_most("time ÷ surmise's", 0.5, ratios["Seconds"])


def _ringing() -> kb.Problem:
    """Five damped modes, each with an unknown amplitude, frequency and decay."""

    def curves(U: Array) -> Array:
        (amplitude, tuning, decay), t = U.T.reshape(3, 5, -1, 1), np.linspace(0, 3, 110)
        frequency = 4 * np.arange(1, 6)[:, None, None] + tuning
        modes = (0.7 + 0.6 * amplitude) * np.exp(-(0.4 + 0.6 * decay) * t) * np.cos(frequency * t)
        return np.asarray(modes.sum(axis=0))

    problem = kb.Problem.from_function(curves, {f"x{j + 1}": (0, 1) for j in range(15)})
    return replace(problem, targets=tuple(f"t{k + 1}" for k in range(110)))


def _case(problem: kb.Problem, n: int, seed: int) -> tuple[Array, Array, Array, float, Array]:
    d, rng = len(problem.names), stream(seed, "truth", problem.names)
    U, truth = kb.design("lhd", n, d, seed), rng.random(d)
    Y, y = problem(problem.from_unit(U)), problem(problem.from_unit(truth[None]))[0]
    sd = NOISE * Y.std(axis=0).mean()
    return U, Y, y + sd * rng.standard_normal(len(y)), sd, truth


def _scores(found: Answer, truth: Array) -> tuple[float, float]:
    lower, upper = np.quantile(found.draws, [0.025, 0.975], axis=0)
    error = np.sqrt(np.mean((found.draws.mean(axis=0) - truth) ** 2))
    return float(error), float(np.mean((lower <= truth) & (truth <= upper)))


def _effective(parts: Array) -> float:
    """From the scatter of independent parts' means, for (parts, draws, unknowns)."""
    between = parts.mean(axis=1).var(axis=0, ddof=1) / parts.var(axis=(0, 1))
    return float(min(len(parts) / between.mean(), parts[..., 0].size))


def _ours(U: Array, Y: Array, y: Array, sd: float, seed: int) -> Answer:
    began = time.process_time()
    model = kb.fit(U, Y, "auto", curve=True)
    fitted = time.process_time()
    found = kb.calibrate(model, y, sd, dict.fromkeys(model.names, "uniform:0:1"), seed=seed)
    seconds, draws = time.process_time() - fitted, found.draws.to_numpy()
    runs = draws.reshape(-1, 4, U.shape[1]).swapaxes(0, 1)  # four of them, which take turns
    return Answer(draws, _effective(runs), fitted - began, seconds)


def _theirs(U: Array, Y: Array, y: Array, sd: float, seed: int) -> Answer:
    import surmise

    rng, x, d = stream(seed, "surmise"), np.arange(len(y))[:, None], U.shape[1]
    surmise.set_RNG(rng)

    class Prior(SimpleNamespace):
        @staticmethod
        def lpdf(theta: Array) -> Array:
            return np.where((np.abs(theta - 0.5) < 0.5).all(axis=1, keepdims=True), 0, -np.inf)

        @staticmethod
        def rnd(n: int) -> Array:
            return rng.random((n, d))

    sampler = {"sampler": "PTLMC", "nChains": CHAINS, "samplesPerChain": STEPS, "theta0": None}
    sampler |= {"nSamples": CHAINS * STEPS, "nTemperatures": 4, "maxTemperature": 30}
    with warnings.catch_warnings(action="ignore"):
        began = time.process_time()
        emulator = surmise.emulator(x=x, theta=U, f=Y.T, method="PCGPwM")
        fitted = time.process_time()
        found = surmise.calibrator(
            *(x, y, np.full(len(y), sd**2), Prior, sampler | {"verbose": False}, emulator),
            method="directbayeswoodbury",
        )
    seconds, draws = time.process_time() - fitted, found.info["thetarnd"]
    # Its chains trade places at every step, so only stretches of time are independent.
    stretches = draws.reshape(CHAINS, STRETCHES, -1, d).swapaxes(0, 1).reshape(STRETCHES, -1, d)
    return Answer(draws, _effective(stretches), fitted - began, seconds)
