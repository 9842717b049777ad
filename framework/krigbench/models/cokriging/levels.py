"""Fitting fidelities one after another, each from the models of those below it."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import softmax

from krigbench.data.preparing import level_of
from krigbench.data.runs import Runs
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.gp.transform import spread
from krigbench.models.cokriging.candidates import Fit, candidates
from krigbench.models.cokriging.fused import Corrected, Fused
from krigbench.models.cokriging.link import Link
from krigbench.models.cokriging.linking import Source

Predictor = TypeVar("Predictor")

_LEAST_DOUBT = 0.04  # a member with less is not worth its time


class _Below(NamedTuple):
    predictor: object
    setting: object
    sources: list[Source]


# Folds hold out costly runs alone, so they share the cheaper models for as long as those runs live.
_fitted_below: WeakKeyDictionary[Runs, _Below] = WeakKeyDictionary()


def level_by_level(
    call: Callable[[Predictor, Runs], Surrogate],
) -> Callable[[Predictor, Runs], Surrogate]:
    """Let a predictor's `__call__`, which knows one fidelity, take several.

    It fits the cheapest runs, and competes at each higher level with links to those below. The
    links are the same for every predictor, and need its models' `error_covariance`.
    """

    @functools.wraps(call)
    def fit_all(predictor: Predictor, runs: Runs) -> Surrogate:
        fit = functools.partial(call, predictor)
        if not runs.cheaper:
            return fit(runs)
        if not np.ptp(runs.y):
            return Constant(runs.y[0], runs.unit.shape)
        options = getattr(predictor, "noise", 0), getattr(predictor, "seed", 0)
        *cheaper, top = runs.by_fidelity
        setting = call, runs.cheaper[1:], runs.bounds.tobytes(), dict(runs.kinds)
        known = _fitted_below.get(runs.cheaper[0])
        if not (known and known.predictor is predictor and known.setting == setting):
            known = _Below(predictor, setting, _sources(fit, cheaper, *options))
            _fitted_below[runs.cheaper[0]] = known
        model = _fuse(fit, top, known.sources, *options)
        return replace(model, notes=_worth(model, cheaper))

    return fit_all


def _sources(fit: Fit, levels: list[Runs], noise: object, seed: int) -> list[Source]:
    sources: list[Source] = []
    for level in (each for each in levels if np.ptp(each.y)):
        if sources:
            model = _fuse(fit, level, sources, noise, seed)
            sources.append(Source.of(level, model, _guide(model.members[0])))
        else:
            sources.append(Source.of(level, fit(level)))
    return sources


def _guide(member: Surrogate) -> Surrogate:
    if isinstance(member, Link):
        return member.guide
    return _guide(member.cheap) if isinstance(member, Corrected) else member


def _fuse(fit: Fit, runs: Runs, sources: list[Source], noise: object, seed: int) -> Fused:
    found, error_alone = candidates(fit, runs, sources, noise, seed)
    logs = np.log(np.clip([each.error for each in found], 1e-12 * spread(runs.y), 1e300))
    # More runs tell the candidates apart more surely.
    doubts = softmax(np.array([each.odds for each in found]) - np.sqrt(2 * len(runs.y)) * logs)
    kept = np.argsort(-doubts, kind="stable")[: np.sum(doubts >= _LEAST_DOUBT)]
    doubts = doubts[kept] / doubts[kept].sum()
    weights = doubts**1.5 / np.sum(doubts**1.5)
    reliance = float(weights @ [found[at].source is not None for at in kept])
    errors = float(np.exp(weights @ logs[kept])), min(error_alone, 1e300)
    return Fused(runs, tuple(found[at].model for at in kept), weights, doubts, reliance, errors)


def _worth(model: Fused, cheaper: list[Runs]) -> tuple[str, ...]:
    top = level_of(model.runs)
    counts = " and ".join(f"{len(each.y)} of fidelity {level_of(each)}" for each in cheaper)
    opening = f"Predictions are of fidelity {top}, which has {len(model.runs.y)} runs."
    if not model.reliance:
        return opening, f"The cheaper runs ({counts}) were of no help, so the model ignores them."
    error, alone = model.errors
    worth = (
        f"With the cheaper runs ({counts}), the error at fidelity {top} is estimated at "
        f"{error:.2g}; without them, at {alone:.2g}. The model leans on them with a weight of "
        f"{model.reliance:.0%}."
    )
    return opening, worth
