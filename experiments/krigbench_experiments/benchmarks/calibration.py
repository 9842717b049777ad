"""Simulation-based calibration: do intervals hold unknowns that were drawn from the prior?"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Findings, Table, create, stream

# Each with the number of its last inputs that are unknown.
PROBLEMS = {"branin": 1, "ishigami": 2, "hartmann": 2, "otl_circuit": 3, "piston": 3, "borehole": 3}
RUNS_PER_INPUT, MEASUREMENTS, NOISE, DRAWS = 15, 10, 0.05, 600
TAILS = (0.025, 0.975)


@kb.register("study", "calibration")
def calibration(context: Context, *, replicates: int = 4) -> Findings:
    """The coverage and width of calibrations, beside the posterior from the simulator itself."""
    cases = [(name, context.seed + k) for name in PROBLEMS for k in range(replicates)]
    found = pd.DataFrame(context.map(_trial, cases))
    means = found.groupby("Problem", sort=False).mean()
    means["Width ÷ exact"] = np.exp(means["Width ÷ exact"])
    whole = means.mean()
    checks = [
        Check.at_least("95% intervals that hold the truth", 0.87, whole["Coverage"]),
        Check.at_most("their width ÷ the exact posterior's", 1.4, whole["Width ÷ exact"]),
        Check.at_least(
            "a flawed simulator: reality covered", 0.85, whole["Flawed: reality covered"]
        ),
    ]
    caption = (
        f"auto on {RUNS_PER_INPUT} runs per input, and {MEASUREMENTS} measurements with "
        f"{NOISE:.0%} noise; {replicates} replicates. In the flawed case, reality has a further "
        "wave of two to ten times the noise."
    )
    table = Table(["Problem", *means], means.reset_index().to_numpy().tolist(), caption)
    return Findings("Calibration", checks, [table], source="Target")


def _trial(name: str, seed: int) -> dict[str, object]:
    problem, rng, unknown = kb.problem(name), stream(seed, name), PROBLEMS[name]
    names, d = list(problem.names), len(problem.names)
    X = problem.from_unit(kb.design("lhd", RUNS_PER_INPUT * d, d, seed))
    model = kb.fit(pd.DataFrame(X, columns=names), problem(X), "auto")
    sd, truth = NOISE * model.y.std(), rng.random(unknown)
    settings, new = kb.design("lhs", MEASUREMENTS, d - unknown, seed), rng.random((40, d - unknown))

    def simulate(controls: Array, unknowns: Array) -> Array:
        U = np.hstack([np.tile(controls, (len(unknowns), 1)), unknowns.repeat(len(controls), 0)])
        return problem(problem.from_unit(U)).reshape(len(unknowns), -1)

    def frame(controls: Array) -> pd.DataFrame:
        U = np.pad(controls, ((0, 0), (0, unknown)))
        return pd.DataFrame(problem.from_unit(U), columns=names).iloc[:, :-unknown]

    y = simulate(settings, truth[None])[0] + sd * rng.standard_normal(MEASUREMENTS)
    ranges = problem.bounds[-unknown:]
    priors = {n: f"uniform:{a}:{b}" for n, (a, b) in zip(names[-unknown:], ranges, strict=True)}
    found = kb.calibrate(model, frame(settings).assign(y=y), sd, priors, seed=seed, draws=DRAWS)
    ours = (found.summary[["lower", "upper"]].to_numpy().T - ranges[:, 0]) / np.ptp(ranges, axis=1)
    exact = _exact(lambda V: (simulate(settings, V) - y) / sd, unknown, rng)
    size, pace, phase = sd * rng.uniform(2, 10), rng.uniform(3, 8), rng.uniform(0, 7)
    wave, at_new = (size * np.sin(pace * U[:, 0] + phase) for U in (settings, new))
    flawed = kb.calibrate(model, frame(settings).assign(y=y + wave), sd, priors, draws=DRAWS // 3)
    reality, forecast = simulate(new, truth[None])[0] + at_new, flawed.forecast(frame(new))
    return {
        "Problem": name,
        "Coverage": _covered(truth, *ours),
        "Exact coverage": _covered(truth, *exact),
        "Width ÷ exact": np.log(np.ptp(ours, axis=0) / np.ptp(exact, axis=0)).mean(),
        "Converged": found.converged,
        "False misfits": not found.fits,
        "Flawed: misfit found": not flawed.fits,
        "Flawed: reality covered": _covered(reality, forecast.lower, forecast.upper),
    }


def _exact(scores: Callable[[Array], Array], size: int, rng: np.random.Generator) -> Array:
    z = create("sampler", "smc")(lambda z: -(scores(ndtr(z)) ** 2).sum(axis=1) / 2, size, 2000, rng)
    return np.quantile(ndtr(z), TAILS, axis=0)


def _covered(truth: Array, lower: Array, upper: Array) -> float:
    return float(np.mean((lower <= truth) & (truth <= upper)))
