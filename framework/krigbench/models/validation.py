"""What a variance plugin is given: a fit, and the means to repeat it on fewer runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.posterior import LEVEL, Posterior
from krigbench.gp.process import Process, Updatable, cheaply_updated
from krigbench.gp.revised import innermost
from krigbench.gp.search import Optimizer, Search
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.models.repeats import Predictor, Repeated, Repeats, call_predictor
from krigbench.plugin import registry
from krigbench.plugin.kriging import Estimation

FOLDS = 8
LEAST_POINTS = 4
FEW_LEVELS = 4
# With fewer runs for each input, an optimum fits chance, and a fold that starts there inherits it.
FEW_RUNS = 4
MOST_REFITTED = 500  # among more runs than this, no few of them sway the parameters
_SKEW = 3  # the most that one side of an interval is taken to be shorter than their mean
_NEAREST = {"name": "local", "tolerance": 0.1}


class HeldOut(NamedTuple):
    """For each run that could be predicted by a fit that had not seen it."""

    rows: Indices
    errors: Array  # y less that prediction
    scores: Array  # in its standard deviations; NaN for a predictor that gives none


@dataclass(frozen=True, eq=False)
class Fit:
    runs: Runs
    surrogate: Surrogate
    predictor: Predictor | None  # None if it is no longer at hand
    described: Mapping[str, object] | None = None  # the predictor's name and options
    seed: int = 0
    n_jobs: int = 1
    found: dict[int, HeldOut] = field(default_factory=dict, repr=False)  # so far, by folds

    def held_out(self, folds: int = FOLDS) -> HeldOut:
        """Each fold is predicted by a new fit to the others. Repeats stay in one fold."""
        if folds not in self.found:
            self.found[folds] = self._cross_validated(folds)
        return self.found[folds]

    @property
    def starts_warm(self) -> bool:
        """Whether all the folds cost about what the fit did. Otherwise each costs that."""
        return isinstance(innermost(self.surrogate), Updatable)

    @property
    def coarse_inputs(self) -> list[str]:
        """Those with a few levels, between which no held-out run can check the model."""
        runs = self.runs
        few = runs.level_counts <= min(FEW_LEVELS, len(runs.y) // 2)
        inputs = (runs.space.inputs[j] for j in runs.active[few])
        return [each.name for each in inputs if not each.discrete]

    def _cross_validated(self, folds: int) -> HeldOut:
        runs, repeats = self.runs, Repeats.of(self.runs)
        means = repeats.means
        if len(means.y) < LEAST_POINTS:
            raise Infeasible(f"It takes {LEAST_POINTS} different runs to hold any out. Add runs.")
        apart = len(means.y) == len(runs.y) or isinstance(self.surrogate, Repeated)
        if apart and len(means.y) > MOST_REFITTED and (loo := self.surrogate.leave_one_out()):
            known = np.flatnonzero(np.isfinite(loo[0]))
            return HeldOut(known, loo[0][known], loo[1][known])
        # Dealt out by rising y, so that the folds are alike, and the rows' order does not matter.
        fold = np.argsort(np.lexsort((*means.unit.T, means.y)))[repeats.point] % folds
        refit, found, refusal = self._refitter(), [], None
        for number in np.unique(fold):
            held, kept = np.flatnonzero(fold == number), runs.take(np.flatnonzero(fold != number))
            try:
                fitted = refit(kept) if np.ptp(kept.y) else Constant(kept.y[0], kept.unit.shape)
                belief = fitted.posterior(runs.unit[held], True)
            except Exception as error:  # too few runs for the trend, or a plugin's own fault
                refusal = error
                continue
            found.append((held, runs.y[held] - belief.mean, _scores(belief, runs.y[held])))
        if 2 * len(found) < len(np.unique(fold)):
            raise Infeasible(f"The fit cannot be repeated with runs held out. {refusal}")
        return HeldOut(*map(np.concatenate, zip(*found, strict=True)))

    def _refitter(self) -> Predictor:
        """The cheapest way to estimate again what was estimated."""
        predictor, core = self.predictor, innermost(self.surrogate)
        runs = self.runs
        nearest: Optimizer = registry.create("optimizer", _NEAREST)
        few = runs.observations < FEW_RUNS * len(runs.coding.varying) and not runs.cheaper

        def afresh(search: Search, rng: np.random.Generator) -> Array:
            search.start = search.spread(1)[0]
            return nearest(search, rng)

        if isinstance(predictor, Estimation) and isinstance(core, Process):
            warm = cast(
                Predictor,
                replace(predictor, optimizer=afresh if few else _Following(core, nearest)),
            )
            if not isinstance(fitted := self.surrogate, Repeated):
                return warm
            return lambda runs: replace(
                fitted, plain=warm(Repeats.of(runs).with_noise(fitted.scatter)), runs=runs
            )

        estimate = Estimation(optimizer=afresh if few else nearest).estimate

        def refit(runs: Runs) -> Surrogate:
            if updated := cheaply_updated(self.surrogate, runs, estimate):
                return updated
            if predictor is None:
                raise Infeasible("Its predictor has no name. Register it, and fit again.")
            return call_predictor(predictor, runs)

        return refit


class _Following:
    """An optimizer that starts at the whole fit's optimum, or at the last fold's of that form."""

    def __init__(self, whole: Process, nearest: Optimizer) -> None:
        self._whole, self._nearest = whole, nearest
        self._last: dict[object, Array] = {}

    def __call__(self, search: Search, rng: np.random.Generator) -> Array:
        process, whole = search.process, self._whole
        form, same_terms = (process.terms, len(search.start)), process.terms == whole.terms
        alike = all(
            k in whole.values and whole.values[k].shape == v.shape
            for k, v in process.values.items()
        )
        if form in self._last and not same_terms:
            search.start = self._last[form]
        elif alike and (same_terms or not search.warm):
            search.start = search.pack(whole.values).clip(search.lower, search.upper)
        self._last[form] = self._nearest(search, rng)
        return self._last[form]


def _scores(belief: Posterior, y: Array) -> Array:
    if np.isnan(belief.variance).all():
        return np.full(len(y), np.nan)
    lower, upper = belief.interval(LEVEL)
    # A value beyond the floor of a transform would otherwise count as infinitely far.
    error = np.abs(y - belief.mean)
    most = _SKEW * error / np.maximum((upper - lower) / 4, 1e-6 * error + 1e-300)
    return np.where(upper > lower, belief.score(y).clip(-most, most), np.nan)
