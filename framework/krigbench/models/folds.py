"""The one way to hold runs out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.posterior import LEVEL, Posterior
from krigbench.gp.surrogate import Constant, Surrogate

Fitting = Callable[[Runs], Surrogate]
_SKEW = 3  # the most that one side of an interval is taken to be shorter than their mean


class HeldOut(NamedTuple):
    """For each run that could be predicted by a fit that had not seen it."""

    rows: Indices
    errors: Array  # y less that prediction
    scores: Array  # in its standard deviations; NaN for a predictor that gives none


def deal_folds(runs: Runs, count: int) -> list[Mask]:
    """By rising y, so that the folds are alike whatever the rows' order. Repeats stay together."""
    point = runs.points
    means = np.bincount(point, runs.y) / np.bincount(point)
    places = runs.unit[np.unique(point, return_index=True)[1]]
    fold = np.argsort(np.lexsort((*places.T, means)))[point] % count
    return list(fold == np.unique(fold)[:, None])


def cross_validate(fit: Fitting, runs: Runs, folds: int = 8, enough: float = np.inf) -> HeldOut:
    """Each fold as predicted by a fit to the others. A fold that cannot be fitted is left out.

    It stops early once the root mean square error over all runs is sure to exceed `enough`.
    """
    dealt, found, refusals = deal_folds(runs, folds), [], []
    for held in dealt:
        kept = runs.take(np.flatnonzero(~held))
        try:
            fitted = fit(kept) if np.ptp(kept.y) else Constant(kept.y[0], kept.unit.shape)
            belief = fitted.posterior(runs.unit[held], True)
        except Exception as error:  # too few runs for the trend, or a plugin's own fault
            refusals.append(error)
            continue
        y = runs.y[held]
        found.append((np.flatnonzero(held), y - belief.mean, _scores(belief, y)))
        if np.linalg.norm(found[-1][1]) > enough * np.sqrt(len(runs.y)):
            break
    if 2 * len(refusals) > len(dealt):
        raise Infeasible(f"The fit cannot be repeated with runs held out. {refusals[-1]}")
    return HeldOut(*map(np.concatenate, zip(*found, strict=True)))


def _scores(belief: Posterior, y: Array) -> Array:
    if np.isnan(belief.variance).all():
        return np.full(len(y), np.nan)
    lower, upper = belief.interval(LEVEL)
    # A value beyond the floor of a transform would otherwise count as infinitely far.
    error = np.abs(y - belief.mean)
    most = _SKEW * error / np.maximum((upper - lower) / 4, 1e-6 * error + 1e-300)
    return np.where(upper > lower, belief.score(y).clip(-most, most), np.nan)
