"""What a variance plugin is given: a fit, and the means to repeat it on fewer runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.process import Process, processes_of
from krigbench.gp.revised import innermost
from krigbench.gp.search import Optimizer, Search
from krigbench.gp.surrogate import Surrogate, Warm
from krigbench.models.folds import Fitting, HeldOut, cross_validate
from krigbench.models.predictor import contracted
from krigbench.plugin import registry
from krigbench.plugin.kriging import Estimation

FOLDS = 8
LEAST_POINTS = 4
FEW_LEVELS = 4
# With fewer runs for each input, an optimum fits chance, and a fold that starts there inherits it.
FEW_RUNS = 4
MOST_REFITTED = 500  # among more runs than this, no few of them sway the parameters
_NEAREST = {"name": "local", "tolerance": 0.1}


@dataclass(frozen=True, eq=False)
class Fit:
    runs: Runs
    surrogate: Surrogate
    predictor: Fitting | None  # None if it is no longer at hand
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
        return innermost(self.surrogate).refits

    @property
    def coarse_inputs(self) -> list[str]:
        """Those with a few levels, between which no held-out run can check the model."""
        runs = self.runs
        few = runs.level_counts <= min(FEW_LEVELS, len(runs.y) // 2)
        inputs = (runs.space.inputs[j] for j in runs.active[few])
        return [each.name for each in inputs if not each.discrete]

    def _cross_validated(self, folds: int) -> HeldOut:
        points = self.runs.points.max() + 1
        if points < LEAST_POINTS:
            raise Infeasible(f"It takes {LEAST_POINTS} different runs to hold any out. Add runs.")
        staged = any(each.solver.staged for each in processes_of(self.surrogate))
        if (staged or points > MOST_REFITTED) and (loo := self.surrogate.leave_one_out()):
            known = np.flatnonzero(np.isfinite(loo[0]))
            return HeldOut(known, loo[0][known], loo[1][known])
        return cross_validate(self._refitter(), self.runs, folds)

    def _refitter(self) -> Fitting:
        """The cheapest way to estimate again what was estimated."""
        predictor, core, runs = self.predictor, innermost(self.surrogate), self.runs
        nearest: Optimizer = registry.create("optimizer", _NEAREST)
        few = runs.observations < FEW_RUNS * len(runs.coding.varying) and not runs.cheaper

        def afresh(search: Search, rng: np.random.Generator) -> Array:
            search.start = search.spread(1)[0]
            return nearest(search, rng)

        warm: Warm = Estimation(optimizer=afresh if few else nearest).estimate
        alone = [each for each in processes_of(core) if each is core and each.estimated]
        if alone and isinstance(predictor, Estimation):
            # Its predictor may have chosen more than parameters, such as the terms of a trend.
            optimizer = afresh if few else _Following(alone[0], nearest)
            again: Any = replace(predictor, optimizer=optimizer)
            warm = lambda process: again(process.runs)  # noqa: E731

        def refit(runs: Runs) -> Surrogate:
            if refitted := self.surrogate.refit(runs, warm):
                return refitted
            if predictor is None:
                raise Infeasible("Its predictor has no name. Register it, and fit again.")
            return contracted(predictor).fit(runs)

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
