"""The finished runs of a campaign, read from whatever the user tells it."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench.acquire.fidelity import FIDELITY, TOP, CheapCode, Costs
from krigbench.data.arrays import (
    Array,
    Indices,
    Mask,
    Points,
    as_floats,
    fold_name,
    match_columns,
    named_columns,
)
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import MAX_FIDELITIES, check_campaign
from krigbench.data.rules import derive, is_formula
from krigbench.data.space import Space
from krigbench.models.screening.failures import penalties

Columns = Sequence[tuple[str, Points]]


@dataclass(frozen=True, eq=False)
class Told:
    X: Array
    readings: Array  # (n, responses), with NaN where a run failed
    gradients: Array  # (n, responses, d), with NaN where unknown
    levels: Array  # of fidelity; `TOP` where none was told
    remarks: tuple[Mapping[str, object], ...] = ()  # each run's other columns

    @classmethod
    def none(cls, space: Space, responses: Sequence[str]) -> "Told":
        d, k = len(space.inputs), len(responses)
        return cls(np.empty((0, d)), np.empty((0, k)), np.empty((0, k, d)), np.empty(0))

    @classmethod
    def read(
        cls, runs: Points, space: Space, responses: Sequence[str], costs: Costs | None
    ) -> "Told":
        names = (*space.names, *responses)
        if isinstance(runs, list) and runs and all(isinstance(run, Mapping) for run in runs):
            runs = {key: [run.get(key) for run in runs] for key in ChainMap(*runs)}
        columns = named_columns(runs, names)
        if not columns:
            raise InputError(f"Tell runs as a data frame with the columns {listing(names, 40)}.")
        given = [name for name, _ in columns]
        derived = [y for y in responses if is_formula(y) and _place(y, given) is None]
        used = match_columns([name for name in names if name not in derived], given)
        X = points(space, runs)
        check_campaign(len(X))
        readings = [
            _numbers(
                y, _derived(y, columns, space) if y in derived else _column(y, columns), len(X)
            )
            for y in responses
        ]
        others = {name: cells for at, (name, cells) in enumerate(columns) if at not in used}
        others = {name: cells for name, cells in others.items() if len(cells) == len(X)}
        gradients = np.full((len(X), len(responses), len(space.inputs)), np.nan)
        for name, cells in others.items():
            if (place := derivative(name, responses, space.names)) is not None:
                gradients[:, *place] = _numbers(name, cells, len(X))
        gradients[:, :, [bool(each.levels) for each in space.inputs]] = np.nan
        remarks = tuple({k: cells[row] for k, cells in others.items()} for row in range(len(X)))
        return cls(X, np.column_stack(readings), gradients, levels(others, len(X), costs), remarks)

    def __add__(self, more: "Told") -> "Told":
        check_campaign(len(self.X) + len(more.X))
        arrays = ("X", "readings", "gradients", "levels")
        joined = {k: np.concatenate([getattr(self, k), getattr(more, k)]) for k in arrays}
        return replace(self, **joined, remarks=self.remarks + more.remarks)

    @cached_property
    def Y(self) -> Array:
        """The readings, with NaN also where they are a script's penalty for a crash."""
        coded = penalties(self.readings) if len(self.X) else np.zeros(0, bool)
        return np.where(coded[:, None], np.nan, self.readings)

    @cached_property
    def worked(self) -> Mask:
        return np.asarray(np.isfinite(self.Y).all(axis=1))

    def at_top(self, costs: Costs | None) -> Mask:
        """Without costs, the top fidelity is the highest that was told."""
        known = self.levels[self.levels < TOP]
        if not costs and len(np.unique(known)) > MAX_FIDELITIES:
            return np.ones(len(self.X), bool)
        return self.levels >= (costs.top if costs else known.max(initial=-TOP))

    def fidelity(self, costs: Costs | None) -> Indices:
        """As a model takes it."""
        top = self.at_top(costs)
        return np.where(top, self.levels[~top].max(initial=-1) + 1, self.levels).astype(np.intp)

    def cheap_codes(
        self, space: Space, responses: Sequence[str], costs: Costs | None
    ) -> dict[int, dict[str, CheapCode]]:
        """By level and response."""
        top, found = self.at_top(costs) & self.worked, dict[int, dict[str, CheapCode]]()
        for level in range(costs.top if costs else 0):
            own = self.levels == level
            found[level] = {
                name: CheapCode(space, self.X[own], y[own], self.X[top], y[top])
                for name, y in zip(responses, self.Y.T, strict=True)
            }
        return found

    def notes(self, takes_gradients: bool) -> list[str]:
        notes = []
        if len(coded := self.readings[np.isfinite(self.readings).all(axis=1) & ~self.worked]):
            codes = listing(f"{code:g}" for code in np.unique(coded))
            notes.append(f"Taken as a penalty for a crash, in {len(coded)} of the runs: {codes}.")
        if np.isfinite(self.gradients).any() and not takes_gradients:
            notes.append("This predictor cannot use the derivatives that were told; auto can.")
        named = {str(v) for run in self.remarks for k, v in run.items() if fold_name(k) == FIDELITY}
        if len(named) > 1 and (self.levels == TOP).all():
            notes.append(f"All runs count alike. If {FIDELITY!r} tells them apart, give costs.")
        return notes


def points(space: Space, given: Points) -> Array:
    X = space.encode(given)
    for each, x in zip(space.inputs, X.T, strict=True):
        if each.kind == "log" and (x <= 0).any():
            raise InputError(f"{each.name!r} has a log scale, so it cannot be {x.min():g}.")
        if each.kind == "label" and not np.isin(x, range(len(each.levels))).all():
            raise InputError(f"{each.name!r} must be one of {listing(each.levels, 40)}.")
    return X


def levels(columns: Mapping[str, Points], count: int, costs: Costs | None) -> Array:
    """Without costs, a column of that name counts only if it holds whole numbers."""
    if (at := _place(FIDELITY, list(columns))) is None:
        return np.full(count, TOP)
    cells = list(columns.values())[at]
    if costs:
        return np.array([costs.level(cell) for cell in cells], float)
    try:
        found = as_floats(cells, FIDELITY)
    except InputError:
        return np.full(count, TOP)
    return found if not (np.nan_to_num(found, nan=0.5) % 1).any() else np.full(count, TOP)


def derivative(
    column: str, responses: Sequence[str], inputs: Sequence[str]
) -> tuple[int, int] | None:
    """The response and the input of a column such as dmass/dw, dmass_dw or d(mass)/d(w)."""
    if not (name := fold_name(column)).startswith(("d", "∂")):
        return None
    for i, j in np.ndindex(len(responses), len(inputs)):
        y, x = (rf"[d∂][_ (]?{re.escape(fold_name(n))}\)?" for n in (responses[i], inputs[j]))
        if re.fullmatch(rf"{y} ?[/_] ?{x}", name):
            return i, j
    return None


def _place(name: str, given: Sequence[str]) -> int | None:
    return next((at for at, other in enumerate(given) if fold_name(other) == fold_name(name)), None)


def _column(name: str, columns: Columns) -> Points:
    return columns[match_columns([name], [each for each, _ in columns])[0]][1]


def _derived(name: str, columns: Columns, space: Space) -> Array:
    responses = [each for each, _ in columns if _place(each, space.names) is None]
    formula = derive(name, responses, [each.name for each in space.inputs if not each.levels])
    count = len(_column(space.names[0], columns))
    return formula([_numbers(each, _column(each, columns), count) for each in formula.names])


def _numbers(name: str, cells: Points, count: int) -> Array:
    import pandas as pd

    y = as_floats(np.where(pd.isna(cells), np.nan, np.asarray(cells, object)), repr(name))
    if y.shape != (count,):
        raise InputError(f"{name!r} needs one value for each of {count} runs; it has {y.size}.")
    if (np.abs(y[np.isfinite(y)]) > 1e150).any():
        raise InputError(f"{name!r} passes 1e150. Use larger units, or NaN if that run failed.")
    return np.where(np.isfinite(y), y, np.nan)
