"""What a point is: each input's name, kind, range or levels, and its coding as a number.

Points travel as float arrays in the user's units, with a label as its position among the levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from krigbench.data.arrays import (
    Array,
    Points,
    as_floats,
    as_points,
    fold_name,
    match_columns,
    named_columns,
)
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size

Kind = Literal["real", "log", "int", "label"]
# For each name: (low, high), (low, high, "log"), (low, high, "int"), or a list of labels.
Ranges = Mapping[str, Sequence[float | str]]


@dataclass(frozen=True)
class Input:
    name: str
    low: float
    high: float
    kind: Kind = "real"
    levels: tuple[str, ...] = ()
    inferred: bool = False  # whether a fit chose its log scale, which then refuses no point

    @classmethod
    def of(cls, name: str, given: Sequence[float | str]) -> "Input":
        cells = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        kind = cells[2] if len(cells) == 3 and cells[2] in ("log", "int") else "real"
        if kind == "real" and len(cells) > 1 and all(isinstance(cell, str) for cell in cells):
            return cls.labelled(name, [str(cell) for cell in cells])
        pair = as_floats(cells if kind == "real" else cells[:2], f"The range of {name!r}")
        if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] > pair[1]:
            raise InputError(
                f"The range of {name!r} is {given}. Give two finite numbers, the lower first."
            )
        if kind == "log" and pair[0] <= 0:
            raise InputError(f"{name!r} has a log scale, so its range must lie above 0: {given}.")
        if kind == "int" and (pair % 1).any():
            raise InputError(f"{name!r} is a whole number, so its bounds must be too: {given}.")
        if kind == "log" and pair[0] == pair[1]:  # equal bounds hold an input still
            kind = "real"
        return cls(name, float(pair[0]), float(pair[1]), kind)  # type: ignore[arg-type]

    @classmethod
    def labelled(cls, name: str, levels: Sequence[str]) -> "Input":
        if len({fold_name(level) for level in levels} - {""}) < len(levels):
            raise InputError(
                f"The labels of {name!r} must be filled in, and differ by more than letter case "
                f"and spaces; got {listing(map(repr, levels), 20)}."
            )
        return cls(name, 0.0, len(levels) - 1.0, "label", tuple(levels))

    @property
    def discrete(self) -> bool:
        return self.kind in ("int", "label")

    def from_unit(self, u: Array) -> Array:
        """Each whole number or label takes an equal share of [0, 1]."""
        if self.discrete:
            x = self.low + np.floor(u * (self.high - self.low + 1))
        elif self.kind == "log":
            x = np.where(u < 1, self.low * (self.high / self.low) ** u, self.high)
        else:
            x = self.low + u * (self.high - self.low)
        return np.clip(x, self.low, self.high)

    def to_unit(self, x: Array) -> Array:
        """The inverse of `from_unit`: a whole number or label lies at the middle of its share."""
        if self.discrete:
            return (x - self.low + 0.5) / (self.high - self.low + 1)
        if self.kind == "log":
            return np.log(x / self.low) / np.log(self.high / self.low)
        return (x - self.low) / (self.high - self.low or 1.0)

    def encode(self, cells: Sequence[object], positions: bool = True) -> Array:
        """Labels as their positions. With `positions`, a number that is no label is one itself."""
        codes: dict[object, float] = {fold_name(level): k for k, level in enumerate(self.levels)}
        numbered = {_number(level): k for k, level in enumerate(self.levels)}
        found: list[object]
        if not positions and None not in numbered:  # 2.0 then means the label "2"
            found = [numbered.get(_number(cell), str(cell)) for cell in cells]
        else:
            found = [codes.get(fold_name(cell), cell) for cell in cells]
        for cell in found:
            # Two labels lie on a line, so the points between them mean something.
            between = len(self.levels) == 2 and not isinstance(cell, str | None)
            if not between and cell not in range(len(self.levels)):
                raise InputError(
                    f"{self.name!r} has no label {str(cell)!r}. "
                    f"The known ones are {listing(map(repr, self.levels), 40)}."
                )
        return as_floats(found, repr(self.name))

    def decode(self, x: Array) -> list[float] | list[int] | list[str]:
        if self.kind == "label":
            return [self.levels[round(code)] for code in x.tolist()]
        return [round(value) for value in x.tolist()] if self.kind == "int" else x.tolist()


@dataclass(frozen=True)
class Space:
    inputs: tuple[Input, ...]

    @classmethod
    def of(cls, ranges: Ranges) -> "Space":
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("No inputs were given. Name each with its range, as in load:[1,5].")
        check_size(0, len(ranges))
        return cls(tuple(Input.of(name, given) for name, given in ranges.items()))

    @classmethod
    def over(
        cls,
        names: Sequence[str],
        bounds: Array,
        levels: Mapping[str, Sequence[str]],
        kinds: Mapping[str, Kind],
        inferred: Sequence[str] = (),
    ) -> "Space":
        """From the fields of a `Problem` or `Runs`, whose ranges may be single values."""
        return cls(
            tuple(
                Input.labelled(name, levels[name])
                if name in levels
                else Input(name, low, high, kinds.get(name, "real"), (), name in inferred)
                for name, (low, high) in zip(names, np.asarray(bounds, float).tolist(), strict=True)
            )
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.inputs)

    @property
    def bounds(self) -> Array:
        return np.array([(each.low, each.high) for each in self.inputs])

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        return {each.name: each.levels for each in self.inputs if each.kind == "label"}

    @property
    def kinds(self) -> dict[str, Kind]:
        """Of the whole numbers and log scales."""
        return {each.name: each.kind for each in self.inputs if each.kind in ("log", "int")}

    def from_unit(self, unit: Array) -> Array:
        unit = np.broadcast_to(unit, (*np.shape(unit)[:-1], len(self.inputs)))
        return np.stack([each.from_unit(unit[..., j]) for j, each in enumerate(self.inputs)], -1)

    def to_unit(self, X: Array) -> Array:
        return np.stack([each.to_unit(X[..., j]) for j, each in enumerate(self.inputs)], -1)

    def coordinates(self, X: Array) -> Array:
        """Where distances mean something: each range is 1 long, and any two labels are 1 apart."""
        numbers = self.to_unit(X)[:, [not each.levels for each in self.inputs]]
        labels = [
            (x[:, None] == np.arange(len(each.levels))) / np.sqrt(2)
            for each, x in zip(self.inputs, X.T, strict=True)
            if each.levels
        ]
        return np.hstack([numbers, *labels])

    def encode(self, points: Points, by_name: bool = True) -> Array:
        """A finite (m, d) array. A data frame, a Series or a mapping is matched by name."""
        columns = named_columns(points, self.names) if by_name else None
        if columns:
            positions = match_columns(self.names, [name for name, _ in columns])
            cells = [columns[at][1] for at in positions]
            if len(set(map(len, cells))) > 1:
                raise InputError("The columns of the points differ in length. Make them equal.")
        elif self._holds_positions(points):
            return as_points(points, self.names)
        elif self.levels and np.asarray(points, dtype=object).shape[-1:] == (len(self.inputs),):
            cells = list(np.asarray(points, dtype=object).reshape(-1, len(self.inputs)).T)
        else:
            return as_points(points, self.names)
        coded = [
            each.encode(column, not columns)
            if each.kind == "label"
            else as_floats(column, repr(each.name))
            for each, column in zip(self.inputs, cells, strict=True)
        ]
        return as_points(np.column_stack(coded), self.names)

    def _holds_positions(self, points: Points) -> bool:
        """Whether it is an array like a model's own X, which needs no looking up."""
        if not (isinstance(points, np.ndarray) and points.dtype == float):
            return False
        if points.shape[1:] != (len(self.inputs),):
            return False
        pairs = zip(self.inputs, points.T, strict=True)
        return all(np.isin(x, range(len(each.levels))).all() for each, x in pairs if each.levels)

    def decode(self, X: Array) -> dict[str, list[Any]]:
        """A column for each name, with labels as text and whole numbers as such."""
        return {each.name: each.decode(x) for each, x in zip(self.inputs, X.T, strict=True)}


def _number(cell: object) -> float | None:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
