"""From points in the user's units to the columns of the unit cube that a predictor sees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import InputError
from krigbench.data.space import Input, Space


@dataclass(frozen=True, eq=False)
class Coding:
    """An input that varies is one column, linear or logarithmic.

    Three or more labels have no order, so each gets a column of its own, holding 0 or 1.
    """

    space: Space
    varying: Indices  # the inputs that have columns

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """Each varying input's columns."""
        counts = [len(each.levels) if len(each.levels) > 2 else 1 for each in self._inputs]
        ends = np.cumsum(counts, dtype=int).tolist()
        return tuple(tuple(range(end - n, end)) for n, end in zip(counts, ends, strict=True))

    @cached_property
    def inputs(self) -> Indices:
        """Each column's input."""
        return np.repeat(self.varying, [len(group) for group in self.groups])

    @cached_property
    def labelled(self) -> np.ndarray:
        """Whether each column stands for one label among three or more."""
        return np.array([len(group) > 1 for group in self.groups for _ in group], dtype=bool)

    @cached_property
    def names(self) -> list[str]:
        return [
            f"{each.name}[{each.levels[at]}]" if len(group) > 1 else each.name
            for each, group in zip(self._inputs, self.groups, strict=True)
            for at in range(len(group))
        ]

    @cached_property
    def logarithmic(self) -> np.ndarray:
        return np.array([self.space.inputs[j].kind == "log" for j in self.inputs], dtype=bool)

    @cached_property
    def ends(self) -> Array:
        """Of each column's range, after any logarithm: shape (2, columns)."""
        ends = self.space.bounds[self.inputs].T
        ends[:, self.labelled] = [[0], [1]]
        return self._logged(ends)

    @cached_property
    def span(self) -> Array:
        return self.ends[1] - self.ends[0]

    def to_unit(self, X: Array) -> Array:
        columns = X[:, self.inputs]
        if self.labelled.any():
            columns = np.where(self.labelled, columns == self._positions, columns)
        if self.logarithmic.any():
            columns = self._logged(columns)
        return (columns - self.ends[0]) / self.span

    def from_cube(self, V: Array) -> Array:
        """Unit points from one uniform number for each varying input, with labels kept whole."""
        X = np.tile(self.space.bounds[:, 0], (len(V), 1))
        for j, each, v in zip(self.varying, self._inputs, V.T, strict=True):
            X[:, j] = each.from_unit(v)
        return self.to_unit(X)

    def gradient(self, X: Array, by_column: Array) -> Array:
        """By each input in the user's units; 0 for a constant, or for three or more labels."""
        gradient = np.zeros(X.shape)
        gradient[:, self.inputs] = np.where(self.labelled, 0, by_column / self.per_unit(X))
        return gradient

    def per_unit(self, X: Array) -> Array:
        """dx/du of each column, at points in the user's units."""
        return self.span * np.where(self.logarithmic, np.maximum(X[:, self.inputs], self.knees), 1)

    @cached_property
    def knees(self) -> Array:
        """Below these values, a logarithm that the user did not ask for goes on straight."""
        inputs = [self.space.inputs[j] for j in self.inputs]
        return np.array([each.low / 2 if each.inferred else 0.0 for each in inputs])

    def _logged(self, columns: Array) -> Array:
        held = np.where(self.logarithmic, np.maximum(columns, self.knees), 1.0)
        if (impossible := (held <= 0).any(axis=0)).any():
            raise InputError(
                f"{self.names[impossible.argmax()]} is modelled by its logarithm, so it must lie "
                "above 0. Correct the points where it does not."
            )
        return np.where(self.logarithmic, np.log(held) + (columns / held - 1), columns)

    @property
    def _inputs(self) -> list[Input]:
        return [self.space.inputs[j] for j in self.varying]

    @cached_property
    def _positions(self) -> Indices:
        return np.array([at for group in self.groups for at in range(len(group))], dtype=np.intp)
