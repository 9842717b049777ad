"""A part of a process that owns parameters: their names, bounds, first guesses and priors.

A component is a frozen dataclass that holds only its structure. The values of its parameters are
passed to its methods, so that the search can try many without building anything.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array

Values = Mapping[str, Array]  # by the parameters' names
# Derivatives by name: by the logarithm of a logarithmic parameter, and otherwise by its value.
Slopes = dict[str, Array]
# From a parameter on that same scale, to −2·log density and its derivatives.
Prior = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    bounds: tuple[float | Array, float | Array]
    likely: tuple[float | Array, float | Array]  # where starts are drawn
    per_input: bool = False
    size: int | None = None  # by default 1, or with `per_input` one for each column
    logarithmic: bool = False  # positive, and searched by its logarithm
    prior: Prior | None = None
    caution: Prior | None = None  # a weak prior besides, under the option `prior=true`

    def first_guess(self, inputs: int) -> Array:
        low, high = self.likely
        middle = np.sqrt(low * high) if self.logarithmic else (low + high) / 2
        return np.full(self.size or (inputs if self.per_input else 1), middle, dtype=float)


class Component:
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def start(self, simpler: Values) -> Values:
        """First guesses that suit the optimum of a process without this component."""
        return {}

    def penalty(self, values: Values) -> tuple[float, Slopes]:
        """−2·log density of a prior that joins several parameters, and its derivatives."""
        return 0.0, {}


@dataclass(frozen=True)
class NormalPrior:
    centre: float
    sd: float

    def __call__(self, x: Array) -> tuple[float, Array]:
        u = (x - self.centre) / self.sd
        return float(u.dot(u)), u * (2 / self.sd)


@dataclass(frozen=True)
class StudentPrior:
    """About 0, with three degrees of freedom: heavy tails let an idle input drop out."""

    scale: float

    def __call__(self, x: Array) -> tuple[float, Array]:
        width = 3 * self.scale**2
        spread = x * x + width
        return 4 * (sum(np.log(spread).tolist()) - len(x) * math.log(width)), 8.0 * x / spread


@dataclass(frozen=True)
class AlikePrior(StudentPrior):
    """The same about the values' own mean."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        cost, slope = super().__call__(x - x.sum() / len(x))
        return cost, slope - slope.sum() / len(x)
