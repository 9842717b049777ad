"""Failure probabilities from few runs, beside OpenTURNS and plain AK-MCS."""

import time
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

import krigbench as kb
from krigbench.plugin import Array, Block, Check, Context, Findings, Table, Text
from krigbench_experiments.benchmarks._timing import machine

CASES: dict[str, tuple[dict[str, Any], int]] = {
    "four branches": ({"name": "four_branches"}, 60),
    "oscillator": ({"name": "oscillator"}, 25),
    "oscillator, rare": ({"name": "oscillator", "rare": True}, 30),
    "RP22": ({"name": "rp22"}, 12),
    "RP75": ({"name": "rp75"}, 16),
}
SEEDS = 3
POPULATION = 100_000  # of AK-MCS, which cannot see a chance much below its inverse


@kb.register("study", "reliability")
def reliability(context: Context) -> Findings:
    """Failure probabilities from 12 to 60 runs, beside OpenTURNS and AK-MCS."""
    peers = {"AK-MCS": _ak_mcs} | ({"OpenTURNS": _openturns} if find_spec("openturns") else {})
    seeds, rows, ours = range(context.seed, context.seed + SEEDS), [], list[Array]()
    for title, (spec, budget) in CASES.items():
        problem = kb.problem(spec)
        assert problem.challenge and problem.challenge.scatter and problem.challenge.failure
        scatter, truth = problem.challenge.scatter, problem.challenge.failure
        ours.append(np.array([_campaign(problem, scatter, budget, seed) for seed in seeds]))
        ours[-1][:, :3] /= truth
        theirs = [
            [peer(problem, scatter, budget, s) / truth for s in seeds] for peer in peers.values()
        ]
        errors = 100 * np.median(np.abs(np.array([ours[-1][:, 0], *theirs]) - 1), axis=1)
        rows.append((title, truth, budget, *errors.tolist()))
    value, lower, upper, slowness = np.vstack(ours).T
    useful = (lower <= 1) & (upper >= 1) & (upper <= 2.5 * lower)
    checks = [
        Check.at_most("Median error, %", 3, 100 * float(np.median(np.abs(value - 1)))),
        Check.at_most("Largest error, %", 15, 100 * np.abs(value - 1).max()),
        Check.at_least(
            "Intervals that hold the truth within a factor of 2.5, %", 85, 100 * useful.mean()
        ),
        Check.at_most("Time of an ask ÷ that of a fit, at worst", 5, slowness.max()),
    ]
    caption = f"The error of the probability in %, as the median of {SEEDS} seeds."
    blocks: list[Block] = [Table(("Problem", "Truth", "Runs", "Ours", *peers), rows, caption)]
    blocks += [Text("OpenTURNS is not installed, so it was left out.")] * (len(peers) == 1)
    return Findings("Rare failures", checks, [*blocks, machine()], source="Target")


def _campaign(
    problem: kb.Problem, scatter: Mapping[str, str], budget: int, seed: int
) -> list[float]:
    """The estimate with its interval, and the mean time of an ask over that of the last fit."""
    campaign = kb.Campaign(scatter, constraints={"g": (0, None)}, seed=seed)
    seconds = []
    for count in (first := 2 * len(scatter) + 2, *[1] * (budget - first)):
        began = time.process_time()
        points = campaign.ask(count)
        seconds.append(time.process_time() - began)
        campaign.tell(points.assign(g=problem(points)))
    runs, began = campaign.runs, time.process_time()
    kb.fit(runs[list(scatter)], runs.g, "auto")
    slowness = float(np.mean(seconds[1:])) / (time.process_time() - began)
    return [*map(float, campaign.failure or ()), slowness]


def _start(scatter: Mapping[str, str], seed: int) -> tuple[Array, Array, Array]:
    """The normal inputs' means and sds, and the scores of 2d + 2 first runs over ±4."""
    mean, sd = np.array([law.split(":")[1:] for law in scatter.values()], float).T
    return mean, sd, 8 * kb.design("lhd", 2 * len(mean) + 2, len(mean), seed) - 4


def _ak_mcs(problem: kb.Problem, scatter: Mapping[str, str], budget: int, seed: int) -> float:
    """Ordinary kriging, run next where its sign is least sure (Echard et al. 2011)."""
    mean, sd, Z = _start(scatter, seed)
    population = np.random.default_rng(seed).standard_normal((POPULATION, len(mean)))
    left = np.ones(POPULATION, bool)
    while True:
        forecast = kb.fit(Z, problem(mean + sd * Z)).forecast(population)
        if len(Z) >= budget:
            return float((forecast.mean < 0).mean())
        at = np.where(left, forecast.sd / (np.abs(forecast.mean) + 1e-300), -1).argmax()
        Z, left[at] = np.vstack([Z, population[at]]), False


def _openturns(problem: kb.Problem, scatter: Mapping[str, str], budget: int, seed: int) -> float:
    """Its U criterion with subset sampling and a Matérn 5/2, in the standard normal space."""
    import openturns as ot
    from openturns import experimental

    (mean, sd, Z), d = _start(scatter, seed), len(scatter)
    ot.RandomGenerator.SetSeed(seed)
    g = ot.PythonFunction(d, 1, func_sample=lambda Z: problem(mean + sd * np.array(Z))[:, None])
    kernel, basis = ot.MaternModel([1.0] * d, 2.5), ot.ConstantBasisFactory(d).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(Z), g(Z), kernel, basis)
    fitter.setOptimizationBounds(ot.Interval([0.05] * d, [200.0] * d))
    fitter.run()
    output = ot.CompositeRandomVector(g, ot.RandomVector(ot.Normal(d)))
    simulation = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
    simulation.setMaximumOuterSampling(10)
    simulation.setBlockSize(1000)
    # A threshold that is never met, so that it too spends the whole budget.
    criterion = experimental.ActiveLearningUFunction(0.0, 1e300)
    search = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    search.setConvergenceCriterion(search.ACTIVE_LEARNING)
    search.setMaximumIterations(budget - len(Z))
    search.setSimulationAlgorithmSeed(seed)
    search.run()
    return float(search.getResult().getProbabilityEstimate())
