"""Fitting fidelities one after another, each from the models of those below it."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import logsumexp, softmax

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.extras import level_of
from krigbench.data.runs import Runs
from krigbench.data.seeds import stream
from krigbench.gp.fidelity.fused import Corrected, Fused
from krigbench.gp.fidelity.link import Link
from krigbench.gp.fidelity.linking import Source, evidence_alone, link, link_scales
from krigbench.gp.gls import root_mean_square
from krigbench.gp.response import spread
from krigbench.gp.surrogate import Constant, Surrogate

Predictor = TypeVar("Predictor")
Fit = Callable[[Runs], Surrogate]

MOST_LINKED_RUNS = 400  # a link holds a factor for each draw
_FOLDS = 5
_FOLD_PESSIMISM = 0.75
_LEAST_DOUBT = 0.04  # a member with less is not worth its time
_MOST_ODDS = 4.0  # the log odds for or against the cheap runs that evidence alone may give
_RUNS_PER_INPUT = 3  # with fewer, a predictor cannot find more in the gap than a link does
_REFITTED_RUNS = 100  # with more, leave-one-out errors flatter a model little


class Candidate(NamedTuple):
    model: Surrogate
    error: float  # at costly runs that it did not see
    odds: float  # the logarithm, before that error counts
    level: int | None  # the fidelity that it leans on


def level_by_level(
    call: Callable[[Predictor, Runs], Surrogate],
) -> Callable[[Predictor, Runs], Surrogate]:
    """Let a predictor's `__call__`, which knows one fidelity, take several.

    Its models must give `error_covariance`. It fits the cheapest runs, and each higher level's
    alone; links between the levels are the same for every predictor.
    """

    @functools.wraps(call)
    def fit_all(predictor: Predictor, runs: Runs) -> Surrogate:
        fit = functools.partial(call, predictor)
        if not runs.cheaper:
            return fit(runs)
        noise = getattr(predictor, "noise", 0)
        sources: list[Source] = []
        notes: list[str] = []
        for level in runs.by_fidelity:
            if np.ptp(level.y) == 0:
                notes.append(
                    f"The runs of fidelity {level_of(level)} never change, and say nothing."
                )
            elif sources or level_of(level) == level_of(runs):
                model = _fuse(level, sources, fit, noise, getattr(predictor, "seed", 0))
                sources.append(Source.of(level, model, _guide(model.members[0])))
            else:
                sources.append(Source.of(level, fit(level)))
        return replace(model, notes=(*model.notes, *notes))

    return fit_all


def _guide(member: Surrogate) -> Surrogate:
    if isinstance(member, Link):
        return member.guide
    return _guide(member.cheap) if isinstance(member, Corrected) else member


def _fuse(runs: Runs, sources: list[Source], fit: Fit, noise: object, seed: int) -> Fused:
    n, d = runs.unit.shape
    noisy = runs.noise is None and (noise is None or isinstance(noise, str))
    links, plain_error = _links(runs, sources, noisy, noise is None, seed)
    to_beat = min((each.error for each in links), default=np.inf)
    candidates = [*links]
    try:
        alone, error = _validated(fit, runs, to_beat)
        # The question is what the cheap runs add, so bad luck in a fold must not count for them.
        plain_error = min(error, plain_error)
        candidates.append(Candidate(alone, plain_error, 0.0, None))
    except Infeasible:  # such as a trend that needs more costly runs
        if not links:
            raise
    best = max(links, key=lambda each: each.odds, default=None)
    if sources and (best is None or best.odds > 0) and runs.observations > _RUNS_PER_INPUT * d + 6:
        source = next(s for s in sources[::-1] if not best or level_of(s.runs) == best.level)
        candidates += _corrected(fit, runs, source, min(each.error for each in candidates))
    errors = np.array([each.error for each in candidates]).clip(1e-12 * spread(runs.y), 1e300)
    odds = np.array([each.odds for each in candidates]) - np.sqrt(2 * n) * np.log(errors)
    doubts = softmax(odds)
    kept = np.argsort(-doubts, kind="stable")[: np.sum(doubts >= _LEAST_DOUBT)]
    doubts = doubts[kept] / doubts[kept].sum()
    chosen = [candidates[at] for at in kept]
    weights = doubts**1.5 / np.sum(doubts**1.5)
    notes = _worth(runs, sources, chosen, weights, plain_error)
    return Fused(runs, tuple(each.model for each in chosen), weights, doubts, notes)


def _links(
    runs: Runs, sources: list[Source], noisy: bool, noise_unasked: bool, seed: int
) -> tuple[list[Candidate], float]:
    """Also the error that the same gap has with no cheap model."""
    if not sources or len(runs.y) > MOST_LINKED_RUNS:
        return [], np.inf
    drawn = [
        (source, *link(runs, source, logarithmic, noisy, stream(seed, "link")))
        for source in sources
        for logarithmic in link_scales(runs, source)
    ]
    by_scale = {found.scale.sign: found for _, found, _ in drawn}
    plain = [evidence_alone(found, noisy, stream(seed, "alone")) for found in by_scale.values()]
    evidence = np.array([each for *_, each in drawn])
    gain = evidence.max() - max(each for _, each in plain)
    # Halved, since the priors are guesses too.
    odds = min(gain, gain / 2, _MOST_ODDS) + (evidence / 2 - logsumexp(evidence / 2))
    included = noisy and noise_unasked and not runs.has_repeats
    links = [
        Candidate(
            replace(found, noise_included=included), _error(found), odd, level_of(source.runs)
        )
        for (source, found, _), odd in zip(drawn, odds, strict=True)
    ]
    return links, min(_error(found) for found, _ in plain)


def _error(model: Surrogate) -> float:
    found = model.leave_one_out()
    error = root_mean_square(found[0]) if found else np.inf
    return error if np.isfinite(error) else np.inf


def _validated(fit: Fit, runs: Runs, to_beat: float) -> tuple[Surrogate, float]:
    """On few runs a model's own leave-one-out error can be a thousandth of its true one.

    So one that claims to come near the best is fitted anew without each fold.
    """
    model, n = fit(runs), len(runs.y)
    claimed = _error(model)
    if claimed > 2 * to_beat or n > _REFITTED_RUNS:
        return model, claimed
    if n < 4:
        return model, max(claimed, float(runs.y.std(ddof=1)))
    fold = np.argsort(np.argsort(runs.y, kind="stable")) % _FOLDS
    squares = 0.0
    for held in (fold == k for k in range(min(_FOLDS, n))):
        others = runs.take(np.flatnonzero(~held))
        flat = Constant(others.y[0], others.unit.shape)
        try:
            refitted = fit(others) if np.ptp(others.y) else flat
        except Infeasible:
            refitted = replace(flat, value=others.y.mean())
        squares += np.sum((runs.y[held] - refitted.mean(runs.unit[held])) ** 2)
        if squares > n * (4 * to_beat) ** 2:  # it has lost already
            break
    # A fold has fewer runs than the model, so the truth lies a little way towards the claim.
    return model, max(claimed, _FOLD_PESSIMISM * float(np.sqrt(squares / n)))


def _corrected(fit: Fit, runs: Runs, source: Source, to_beat: float) -> list[Candidate]:
    """The predictor's own fit of what the cheap model leaves, where the costly runs can bear it."""
    U, cheap = runs.unit, source.model
    predicted = cheap.mean(U)
    rho = _slope(runs, predicted)
    rest = replace(runs, y=runs.y - rho * predicted)
    if runs.gradients is not None:
        slopes = runs.coding.gradient(runs.X, cheap.gradient(U))
        rest = replace(rest, gradients=runs.gradients - rho * slopes)
    try:
        model, error = _validated(fit, rest, to_beat) if np.ptp(rest.y) else (None, np.inf)
    except Infeasible:  # such as a logarithm of differences
        return []
    odds = _MOST_ODDS / 2
    return (
        [Candidate(Corrected(cheap, rho, model), error, odds, level_of(source.runs))]
        if model
        else []
    )


def _slope(runs: Runs, predicted: Array) -> float:
    """ρ by least squares beside a linear trend, which leaves the smoothest rest."""
    n, d = runs.unit.shape
    trend = np.column_stack([np.ones(n), runs.unit[:, : d * (n > 2 * d + 4)]])
    both = np.column_stack([predicted, runs.y])
    cheap, costly = (both - trend @ np.linalg.lstsq(trend, both)[0]).T
    size = cheap @ cheap
    return float(cheap @ costly / size) if size > 1e-12 * n * predicted.var() else 0.0


def _worth(
    runs: Runs, sources: list[Source], chosen: list[Candidate], weights: Array, alone: float
) -> tuple[str, ...]:
    if not sources:
        return ()
    counts = " and ".join(f"{len(s.runs.y)} of fidelity {level_of(s.runs)}" for s in sources)
    opening = f"Predictions are of fidelity {level_of(runs)}, which has {len(runs.y)} runs."
    share = weights @ [each.level is not None for each in chosen]
    if share < 0.05:
        return opening, f"The cheaper runs ({counts}) were of no help, so the model ignores them."
    error = np.exp(weights @ np.log([max(each.error, 1e-300) for each in chosen]))
    worth = (
        f"With the cheaper runs ({counts}), the error at held-out runs of fidelity "
        f"{level_of(runs)} is about {error:.2g}; without them, about {alone:.2g}. The model leans "
        f"on them with a weight of {share:.0%}."
    )
    return opening, worth
