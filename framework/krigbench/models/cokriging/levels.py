"""Fitting fidelities one after another, each from the models of those below it."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from krigbench.data.preparing import level_of
from krigbench.data.runs import Runs
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.gp.transform import spread
from krigbench.models.averaging.average import shares
from krigbench.models.cokriging.candidates import MOST_LINKED_RUNS, candidates
from krigbench.models.cokriging.members import Cokriging
from krigbench.models.cokriging.priors import Source
from krigbench.models.folds import Fitting

Plugin = TypeVar("Plugin")
_SHARPER = 1.5  # the weights, against the variance weights
_LEAST_DOUBT = 0.04  # a member with less is not worth its time


def level_by_level(
    call: Callable[[Plugin, Runs], Surrogate],
) -> Callable[[Plugin, Runs], Surrogate]:
    """Let a predictor's `__call__`, which knows one fidelity, take several, by co-kriging.

    It fits the cheapest runs, and competes at each higher level with links to those below. The
    links are the same for every predictor.
    """

    @functools.wraps(call)
    def fit_all(predictor: Plugin, runs: Runs) -> Surrogate:
        fit = functools.partial(call, predictor)
        if not runs.cheaper:
            return fit(runs)
        if not np.ptp(runs.y):
            return Constant(runs.y[0], runs.unit.shape)
        options = getattr(predictor, "noise", 0), getattr(predictor, "seed", 0)
        *cheaper, top = runs.by_fidelity
        sources: list[Source] = []
        for level in (each for each in cheaper if np.ptp(each.y)):
            below = _average(fit, level, sources, *options) if sources else fit(level)
            sources.append(Source.of(level, below, sources[0].guide if sources else None))
        model, count = _average(fit, top, sources, *options), sum(len(each.y) for each in cheaper)
        return replace(model, notes=_worth(model, cheaper), cheaper=count)

    return fit_all


def _average(
    fit: Fitting, runs: Runs, sources: list[Source], noise: object, seed: int
) -> Cokriging:
    found, error_alone = candidates(fit, runs, sources, noise, seed)
    logs = np.log(np.clip([each.error for each in found], 1e-12 * spread(runs.y), 1e300))
    # More runs tell the candidates apart more surely.
    losses = np.sqrt(2 * len(runs.y)) * logs - [each.odds for each in found]
    kept, weights, doubts = shares(_SHARPER * losses, 1 / _SHARPER, _LEAST_DOUBT)
    reliance = float(weights @ [found[at].source is not None for at in kept])
    errors = float(np.exp(weights @ logs[kept])), min(error_alone, 1e300)
    return Cokriging(tuple(found[at].model for at in kept), weights, doubts, runs, reliance, errors)


def _worth(model: Cokriging, cheaper: list[Runs]) -> tuple[str, ...]:
    """As a ratio: the model's one figure for its error is `expected_error`."""
    top, count = level_of(model.runs), len(model.runs.y)
    counts = " and ".join(f"{len(each.y)} of fidelity {level_of(each)}" for each in cheaper)
    notes = [f"Predictions are of fidelity {top}, which has {count} runs."]
    if model.reliance:
        notes.append(
            f"With the cheaper runs ({counts}), the error at fidelity {top} is about "
            f"{model.errors[0] / model.errors[1]:.2g} of that without them. The model leans on "
            f"them with a weight of {model.reliance:.0%}."
        )
    else:
        notes.append(f"The cheaper runs ({counts}) were of no help, so the model ignores them.")
    if count > MOST_LINKED_RUNS:
        notes.append(f"Above {MOST_LINKED_RUNS} such runs, the cheaper ones serve only as a trend.")
    return tuple(notes)
