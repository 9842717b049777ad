"""Setting the constants by which `auto` weighs its members, and asking whether each pays."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Findings, Table, check_count, create
from krigbench_experiments.benchmarks._tuning_cases import Case, cases

# With the value at which each does nothing.
OF_THE_WEIGHTS = {"likelihood": 0.0, "gaussian": 0.0, "bend": 0.0}
IDLE = OF_THE_WEIGHTS | {"sharpness": 1.0, "disagreement": 0.0, "per_parameter": 0.0}
CONSTANTS = (*IDLE, "inflation")
SAY = {"simulators": 4.0, "functions": 1.5, "made-up models": 1.0, "grids": 1.0}
_EXACT = 1e-4  # of the response's spread: no smaller error counts
_Z, _LEAST_COVERAGE = 1.96, 0.94


class Trial(NamedTuple):
    """Each member's errors and variances at the test points, in units of the response's spread."""

    case: Case
    traits: Any
    errors: Array
    variances: Array
    fixed: Array  # the part of those that no inflation changes
    rival: float  # the error of `robust` with a nugget

    def scores(self, weighing: Any) -> tuple[float, float, float]:
        """The log of the error over the rival's, the log interval score, and a smooth coverage."""
        kept, weights, doubts, inflation = weighing(self.traits)
        errors, fixed = weights @ self.errors[kept], self.fixed[kept]
        own = fixed + inflation[:, None] * (self.variances[kept] - fixed)
        variance = doubts @ (own + weighing.disagreement * (self.errors[kept] - errors) ** 2)
        half, miss = _Z * np.sqrt(variance.clip(1e-300)), np.abs(errors) + 1e-300
        score = np.mean(2 * half + 40 * np.maximum(miss - half, 0))
        error = np.log(np.hypot(_rms(errors), _EXACT) / self.rival)
        return error, np.log(score + _EXACT), expit(20 * np.log(half / miss)).mean()

    def loss(self, weighing: Any) -> float:
        """Losing to the rival costs more than winning gains, and low coverage costs extra."""
        error, score, coverage = self.scores(weighing)
        return error + max(error, 0) ** 2 + (score + 5 * max(_LEAST_COVERAGE - coverage, 0)) / 2


@kb.register("study", "tuning")
def tuning(context: Context, *, seeds: int = 3) -> Findings:
    """The constants of auto, from the 20 tuning simulators and from formulas."""
    check_count("study.seeds", seeds)
    trials = context.map(_trial, [(case,) for case in cases(seeds)])
    shipped = create("predictor", "auto").weighing
    best = _tuned(shipped, CONSTANTS, trials)
    least = _loss(best, trials)
    jobs = [(replace(best, **{k: v}), {*CONSTANTS} - {k}, trials) for k, v in IDLE.items()]
    costs = [np.expm1(_loss(each, trials) - least) for each in context.map(_tuned, jobs)]
    rows = [
        [name, getattr(shipped, name), round(getattr(best, name), 2), cost]
        for name, cost in zip(CONSTANTS, [*costs, None], strict=True)
    ]
    gap = np.exp(_loss(shipped, trials) - least)
    checks = [Check.at_most("The shipped constants' loss ÷ the least", 1.02, gap)]

    # Each source is scored with weights that were set without it.
    sources = sorted({trial.case.source for trial in trials})
    others = [[t for t in trials if t.case.source != source] for source in sources]
    tuned = context.map(_tuned, [(best, OF_THE_WEIGHTS, some) for some in others])
    unseen = dict(zip(sources, tuned, strict=True))
    families = []
    for family in SAY:
        own = [trial for trial in trials if trial.case.family == family]
        error, _, coverage = np.mean([t.scores(best) for t in own], axis=0)
        apart = np.mean([t.scores(unseen[t.case.source])[0] for t in own])
        families.append([family, len(own), *np.exp([error, apart]), coverage])
    blocks = [
        Table(
            ["Constant", "Shipped", "Best", "Rise of the loss without it"], rows, name="constants"
        ),
        Table(
            ["Cases", "Count", "Error", "With its source left out", "Coverage"],
            families,
            "Errors are over those of robust with a nugget.",
            name="errors",
        ),
    ]
    return Findings("The constants of auto", checks, blocks, "Target")


def _trial(case: Case) -> Trial:
    rival = kb.fit(case.X, case.y, "robust", noise="estimate")
    members, traits = create("predictor", "auto").candidates(rival.runs)
    U, unit = rival.runs.to_unit(case.points), case.truth.std()

    def variance(member: Any) -> Array:
        lower, upper = member.posterior(U, False).interval(0.95)
        return ((upper - lower) / (2 * _Z * unit)) ** 2

    errors = np.array([member.mean(U) - case.truth for member in members]) / unit
    variances = np.array([variance(member) for member in members])
    fixed = np.array([variance(replace(member, inflation=np.zeros(1))) for member in members])
    error = np.hypot(_rms(rival.predict(case.points) - case.truth) / unit, _EXACT)
    return Trial(case, traits, errors, variances, fixed, float(error))


def _tuned(start: Any, names: Iterable[str], trials: Sequence[Trial]) -> Any:
    names = sorted(names)

    def at(x: Array) -> Any:
        return replace(start, **dict(zip(names, np.abs(x).tolist(), strict=True)))

    x = np.array([getattr(start, name) for name in names])
    # Members drop out in steps, so the loss has no useful gradient.
    simplex = x * np.vstack([np.ones(len(x)), 1 + 0.3 * np.eye(len(x))])
    options = {"initial_simplex": simplex, "maxfev": 12 * len(x), "fatol": 5e-4, "xatol": 0.2}
    return at(minimize(lambda x: _loss(at(x), trials), x, method="Nelder-Mead", options=options).x)


def _loss(weighing: Any, trials: Sequence[Trial]) -> float:
    say = [SAY[trial.case.family] for trial in trials]
    return float(np.average([trial.loss(weighing) for trial in trials], weights=say))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
