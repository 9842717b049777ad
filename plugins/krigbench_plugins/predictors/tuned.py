"""Any predictor, with the options that cross-validation on the training runs favours."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from krigbench import Infeasible, InputError, Runs, Surrogate, register
from krigbench.plugin import (
    Predictor,
    check_count,
    contracted,
    create,
    cross_validate,
    listing,
    log_columns,
    plugins,
    root_mean_square,
    unknown,
)

_MOST_CANDIDATES = 1000
_USUAL_GRID = {"kernel": ["gaussian", "matern52", "matern32"]}


@register("predictor", "tuned", takes=("fidelity", "gradients"))
@dataclass(frozen=True)
class Tuned(Predictor):
    """The predictor `base`, with the options from `grid` that predict held-out runs best.

    `grid` has a list of values for each option, and may list predictors under "name". By default
    it tries three kernels. Of equal candidates, the first wins.
    """

    base: str | Mapping[str, Any] = "ok"
    grid: Mapping[str, Any] | None = None
    folds: int = 8
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("predictor.folds", self.folds, least=2)
        self._candidates  # noqa: B018  (so that a mistyped option is refused before any fit)

    @property
    def noise(self) -> Any:
        first, *others = (each.predictor.noise for each in self._candidates)
        return first if all(np.array_equal(first, other) for other in others) else None

    def fit(self, runs: Runs) -> Surrogate:
        best, _ = self._best(runs, staged=False)
        return best.predictor.fit(self._with_noise(best, runs))

    def staged(self, runs: Runs) -> tuple[Runs, Surrogate]:
        if not np.ptp(runs.y):
            return super().staged(runs)
        best, note = self._best(runs, staged=True)
        runs, surrogate = best.predictor.staged(self._with_noise(best, runs))
        log_columns(tuned=best.label)
        return replace(runs, notes=(*runs.notes, note)), surrogate

    def _best(self, runs: Runs, staged: bool) -> tuple["_Candidate", str]:
        """The winner, and a note on how it was chosen."""
        best, least, refusals = None, np.inf, {}
        for each in self._candidates:
            fit = each.predictor if staged else each.predictor.fit
            try:
                each.check_takes(runs)
                held = cross_validate(fit, self._with_noise(each, runs), self.folds, least)
            except Infeasible as error:
                refusals[each.label] = error
                continue
            # One that was stopped early has lost, and so has one that cannot fit every fold.
            if len(held.rows) == len(runs.y) and (rms := root_mean_square(held.errors)) < least:
                best, least = each, rms
        if best is None:
            why = next(iter(refusals.values()), "Add runs, or raise predictor.folds.")
            raise Infeasible(f"No candidate of the grid can predict all held-out runs. {why}")
        note = (
            f"Cross-validation chose {best.label}, of {len(self._candidates)} candidates. The "
            "model's own error figures do not allow for that choice."
        )
        return best, note + f" These could not be fitted: {listing(refusals, 5)}." * bool(refusals)

    def _with_noise(self, candidate: "_Candidate", runs: Runs) -> Runs:
        """A known variance goes with the runs, which have it already if all candidates agree."""
        noise = candidate.predictor.noise
        if self.noise is not None or runs.noise is not None or not isinstance(noise, int | float):
            return runs
        return replace(runs, noise=np.full(len(runs.y), float(noise))) if noise else runs

    @cached_property
    def _candidates(self) -> list["_Candidate"]:
        base = {"name": self.base} if isinstance(self.base, str) else dict(self.base)
        grid = _USUAL_GRID if self.grid is None else self.grid
        if self.grid is None and not grid.keys() <= _options(base):
            raise InputError(
                f"Say which options of {base['name']} to tune, as in "
                '"predictor.grid={option:[1,2,4]}". It has: '
                f"{listing(sorted(_options(base)), 20) or 'none'}."
            )
        axes = [list(values) if np.iterable(values) else [] for values in grid.values()]
        if not (axes and all(axes)) or any(isinstance(v, str | Mapping) for v in grid.values()):
            raise InputError(
                "predictor.grid needs a list of values for each option, as in "
                f'"predictor.grid={{kernel:[gaussian,matern52]}}"; got {grid!r}.'
            )
        if (count := math.prod(map(len, axes))) > _MOST_CANDIDATES:
            raise InputError(f"The grid has {count:,} candidates. Keep to {_MOST_CANDIDATES:,}.")
        found = []
        for values in itertools.product(*axes):
            chosen = dict(zip(grid, values, strict=True))
            spec = base | chosen
            spec = {"seed": self.seed, **spec} if "seed" in _options(spec) else spec
            label = " ".join(f"{key}={value}" for key, value in chosen.items())
            found.append(_Candidate(spec["name"], label, contracted(create("predictor", spec))))
        return found


@dataclass(frozen=True)
class _Candidate:
    name: str
    label: str
    predictor: Predictor

    def check_takes(self, runs: Runs) -> None:
        takes = vars(plugins("predictor")[self.name].target).get("takes", ())
        for kind, there in (("fidelity", runs.cheaper), ("gradients", runs.gradients is not None)):
            if there and kind not in takes:
                raise Infeasible(f"The predictor {self.name} cannot use the runs' {kind}.")


def _options(spec: Mapping[str, Any]) -> set[str]:
    known = plugins("predictor")
    if spec.get("name") not in known:
        raise unknown("predictor to tune", spec.get("name"), known)
    return set(known[spec["name"]].options)
