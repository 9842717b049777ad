"""The models that compete at one fidelity, each with an error at runs that it did not see."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.preparing import usable_gradients
from krigbench.data.runs import Runs
from krigbench.data.sampling import stream
from krigbench.gp.solvers.gls import root_mean_square
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.transform import spread
from krigbench.models.cokriging.members import Corrected, left_by
from krigbench.models.cokriging.priors import Source, link, link_alone, link_scales
from krigbench.models.folds import Fitting, cross_validate
from krigbench.models.recoding import Recoded, with_level

MOST_LINKED_RUNS = 400  # a link holds a factor for each draw
_MOST_JOINED_RUNS = 500  # of both levels: one model of more would double a long fit
_FOLDS = 5
_FOLD_PESSIMISM = 0.75  # a fold has fewer runs than the model, and so a larger error
_REFITTED_RUNS = 100  # with more, leave-one-out errors flatter a model little
_RUNS_PER_INPUT = 3  # with fewer, a predictor cannot find more in the discrepancy than a link does
_BELIEVED_GAIN = 0.7  # the least ratio of errors that a model's own leave-one-out is trusted for
# In log odds: the most that evidence alone may say for the cheap runs, and what it must say first.
_MOST_ODDS, _BURDEN = 4.0, 2.0
_FEW_RUNS = 12
_CORNERS = 3.0  # how far a model's error over the box may exceed that at held-out runs


class Candidate(NamedTuple):
    model: Surrogate
    error: float
    odds: float  # the logarithm, before that error counts
    source: Source | None  # what it leans on


def candidates(
    fit: Fitting, runs: Runs, sources: list[Source], noise: object, seed: int
) -> tuple[list[Candidate], float]:
    """Also the error without the cheaper runs. `noise` is the predictor's option."""
    found, plain_error = _links(runs, sources, noise, seed)
    best = max(found, key=lambda each: each.odds, default=None)
    if best and best.odds > 0:
        found += _joined(fit, runs, best)
    try:
        alone, error = _validated(partial(_by_themselves, fit), runs, _least_error(found))
        # The question is what the cheap runs add, so bad luck in a fold must not count for them.
        plain_error = min(error, plain_error)
        found.append(Candidate(alone, plain_error, 0.0, None))
    except Infeasible:  # such as a trend that needs more costly runs
        if not found:
            raise
    enough = runs.observations > _RUNS_PER_INPUT * (runs.unit.shape[1] + 2)
    if sources and enough and (best is None or best.odds > 0):
        found += _corrected(fit, runs, (best and best.source) or sources[-1], _least_error(found))
    return [_held_to_its_word(each, runs) for each in found], plain_error


def _held_to_its_word(found: Candidate, runs: Runs) -> Candidate:
    """A logarithm can predict every held-out run well, and explode where there is none."""
    stated = np.sqrt(np.mean(found.model.posterior(runs.probes, False).variance))
    if not stated > _CORNERS * found.error:
        return found
    # Its evidence came from those same runs.
    odds = min(found.odds, 0.0) if stated > _CORNERS * spread(runs.y) else found.odds
    return found._replace(error=stated / _CORNERS, odds=odds)


def _links(
    runs: Runs, sources: list[Source], noise: object, seed: int
) -> tuple[list[Candidate], float]:
    """Also the error that the same discrepancy has with no cheap model."""
    if not sources or len(runs.y) > MOST_LINKED_RUNS:
        return [], np.inf
    noisy = runs.noise is None and (noise is None or isinstance(noise, str))
    drawn = [
        (source, *link(runs, source, logarithmic, noisy, stream(seed, "link")))
        for source in sources
        for logarithmic in link_scales(runs, source)
    ]
    by_scale = {found.scale.sign: found for _, found, _ in drawn}
    plain = [link_alone(found, noisy, stream(seed, "alone")) for found in by_scale.values()]
    evidence = np.array([each for *_, each in drawn])
    gain = evidence.max() - max(each for _, each in plain)
    burden = _BURDEN * min(1.0, 2 * (len(runs.y) - 2) / _FEW_RUNS)  # three runs can prove little
    # Halved, since the priors are guesses too.
    odds = min(gain - burden, gain / 2, _most_odds(runs)) + evidence / 2 - logsumexp(evidence / 2)
    included = noisy and noise is None and not runs.has_repeats
    links = [
        Candidate(replace(found, noise_included=included), _error(found), odd, source)
        for (source, found, _), odd in zip(drawn, odds, strict=True)
    ]
    return links, min(_error(found) for found, _ in plain)


def _joined(fit: Fitting, runs: Runs, linked: Candidate) -> list[Candidate]:
    """With the fidelity as an input, the discrepancy shares the whole's warps and transform."""
    assert linked.source
    levels = [linked.source.runs, runs]
    with_gradients = any(each.gradients is not None for each in levels)
    if with_gradients or sum(len(each.y) for each in levels) > _MOST_JOINED_RUNS:
        return []
    try:
        d, both = len(runs.active), with_level(runs, 1.0, with_level(levels[0], 0.0))
        model = Recoded(fit(both), np.eye(d, d + 1), np.eye(d + 1)[d], len(runs.y))
    except InputError:  # options for d inputs, such as θ or a trend's terms
        return []
    return [linked._replace(model=model, error=max(_error(model), _BELIEVED_GAIN * linked.error))]


def _by_themselves(fit: Fitting, runs: Runs) -> Surrogate:
    """Exactly the model that these runs would give if there were no others."""
    bounds = np.column_stack([runs.X.min(axis=0), runs.X.max(axis=0)])
    own = replace(runs, bounds=bounds)
    if not np.array_equal(own.active, runs.active):
        return fit(runs)
    low, high = np.where(runs.coding.labelled, [[0], [1]], runs.to_unit(bounds.T))
    return Recoded(fit(own), np.diag(1 / (high - low)), -low / (high - low), len(runs.y))


def _corrected(fit: Fitting, runs: Runs, source: Source, to_beat: float) -> list[Candidate]:
    """The predictor's own fit of what the cheap model leaves."""
    cheap = source.model
    rest = left_by(cheap, rho := _slope(runs, cheap.mean(runs.unit)), runs)
    if not np.ptp(rest.y):
        return []
    try:
        model, error = _validated(fit, rest, to_beat)
    except InputError:  # such as a logarithm of differences
        return []
    return [Candidate(Corrected(cheap, rho, model), error, _most_odds(runs) / 2, source)]


def _slope(runs: Runs, predicted: Array) -> float:
    """ρ by least squares beside a linear trend, which leaves the smoothest rest."""
    n, d = runs.unit.shape
    trend = np.column_stack([np.ones(n), runs.unit[:, : d * (n > 2 * d + 4)]])
    both = np.column_stack([predicted, runs.y])
    cheap, costly = (both - trend @ np.linalg.lstsq(trend, both)[0]).T
    size = cheap @ cheap
    return float(cheap @ costly / size) if size > 1e-12 * n * predicted.var() else 0.0


def _validated(fit: Fitting, runs: Runs, to_beat: float) -> tuple[Surrogate, float]:
    """On few runs a model's own leave-one-out error can be a thousandth of its true one.

    So one that claims to come near the best is fitted anew without each fold.
    """
    model, n = fit(runs), len(runs.y)
    claimed = _error(model)
    if claimed > 2 * to_beat or n > _REFITTED_RUNS:
        return model, claimed
    if n < 4:
        return model, max(claimed, float(runs.y.std(ddof=1)))
    try:
        held = cross_validate(lambda fewer: fit(usable_gradients(fewer)), runs, _FOLDS, 4 * to_beat)
    except Infeasible:
        return model, max(claimed, float(runs.y.std(ddof=1)))
    return model, max(claimed, _FOLD_PESSIMISM * root_mean_square(held.errors))


def _most_odds(runs: Runs) -> float:
    """The more costly runs there are, the more their held-out errors alone can decide."""
    return _MOST_ODDS * min(1.0, _FEW_RUNS / runs.observations)


def _least_error(found: list[Candidate]) -> float:
    return min((each.error for each in found), default=np.inf)


def _error(model: Surrogate) -> float:
    found = model.leave_one_out()
    error = root_mean_square(found[0]) if found else np.inf
    return error if np.isfinite(error) else np.inf
