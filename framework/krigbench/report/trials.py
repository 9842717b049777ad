"""A sweep's rows, lined up so that methods can be compared on the same data."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import unknown

Row = Mapping[str, Any]

# A ratio needs errors above zero, so zero counts as this share of the cell's smallest other one.
ZERO_COUNTS_AS = 1e-3


def entry(row: Row, key: str, default: Any = None) -> Any:
    """A row's value, where absent, None and NaN all mean missing."""
    value = row.get(key)
    missing = value is None or (isinstance(value, float | np.floating) and np.isnan(value))
    return default if missing else value


class Cell(NamedTuple):
    """What the replicates of a comparison share."""

    setting: str
    n: int | None

    @classmethod
    def of(cls, row: Row) -> "Cell":
        n = entry(row, "n")
        setting = entry(row, "setting", entry(row, "problem", ""))
        return cls(str(setting), None if n is None else int(n))

    def __str__(self) -> str:
        return self.setting if self.n is None else f"{self.setting}, n={self.n}"


def method_of(row: Row) -> str:
    return str(entry(row, "method", entry(row, "predictor", "")))


class Trials:
    """Arrays here have the axes (method, cell, seed), with NaN where a trial gave no value."""

    def __init__(self, rows: Sequence[Row], baseline: str | None = None) -> None:
        keys = [(method_of(row), Cell.of(row), entry(row, "seed")) for row in rows]
        axes: list[list[Any]] = [
            list(dict.fromkeys(key[axis] for key in keys)) for axis in range(3)
        ]
        positions = [{label: at for at, label in enumerate(labels)} for labels in axes]
        self.methods: list[str] = axes[0]
        self.cells: list[Cell] = axes[1]
        self.shape = (len(axes[0]), len(axes[1]), len(axes[2]))
        self.rows = {
            tuple(position[label] for position, label in zip(positions, key, strict=True)): row
            for key, row in zip(keys, rows, strict=True)
        }
        self.superseded = len(rows) - len(self.rows)
        if baseline is not None and baseline not in self.methods:
            raise unknown("baseline", baseline, self.methods)
        self.baseline = positions[0].get("ok" if baseline is None else baseline, 0)
        self._values: dict[str, Array] = {}

    def values(self, key: str) -> Array:
        """A metric's finite values, from the trials that finished."""
        if key not in self._values:
            values = np.full(self.shape, np.nan)
            for place, row in self.rows.items():
                if row.get("status") == "ok":
                    values[place] = entry(row, key, np.nan)
            self._values[key] = np.where(np.isfinite(values), values, np.nan)
        return self._values[key]

    def lists(self, key: str, method: int, cell: int) -> list[Sequence[Any]]:
        """A list-valued entry of each finished replicate."""
        rows = (self.rows.get((method, cell, seed), {}) for seed in range(self.shape[2]))
        return [entry(row, key, ()) for row in rows if row.get("status") == "ok"]

    @cached_property
    def planned(self) -> Array:
        """The number of replicates in each cell."""
        cases = {place[1:] for place in self.rows}
        return np.bincount([cell for cell, _ in cases], minlength=len(self.cells)).astype(float)

    @cached_property
    def measures(self) -> list[str]:
        """The error that ranks each cell: the same for all methods, so that they pair."""
        finished = {cell for (_, cell, _), row in self.rows.items() if row.get("status") == "ok"}
        tested = {place[1] for place, row in self.rows.items() if entry(row, "rmspe") is not None}
        untested = finished - tested
        return ["CVPE" if at in untested else "RMSPE" for at in range(len(self.cells))]

    @cached_property
    def errors(self) -> Array:
        tested = np.array(self.measures)[:, None] == "RMSPE"
        return np.where(tested, self.values("rmspe"), self.values("cvpe"))

    @cached_property
    def log_errors(self) -> Array:
        return floored_log(self.errors)

    @cached_property
    def log_excess(self) -> Array:
        """The log of each error over the best on the same data, which has no units."""
        return self.log_errors - np.fmin.reduce(self.log_errors, axis=0)

    @cached_property
    def scored(self) -> Array:
        """The number of replicates with an error, by method and cell."""
        return np.isfinite(self.errors).sum(axis=2)


def floored_log(values: Array) -> Array:
    smallest = np.where(values > 0, values, np.inf).min(axis=(0, 2), keepdims=True)
    return np.log(np.maximum(values, np.where(np.isinf(smallest), 1, smallest * ZERO_COUNTS_AS)))
