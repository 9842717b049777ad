"""The joint scatter of the inputs, as a map from independent standard normal scores.

Each input has its own distribution, and a Gaussian copula joins them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from krigbench.data.arrays import Array, Indices, Mask, column_names, fold_name
from krigbench.data.distributions import (
    FARTHEST,
    Distribution,
    distribution_of,
    distributions_of,
    fixed_at,
    is_law,
    left_out,
)
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Space

Correlations = Mapping[tuple[str, str], float]  # or a data frame, named along both sides

RAREST = 1e-9  # the smallest chance that is promised to be resolved
_REACH = 4.0  # the score out to which the first runs go
_WIDEST = 12  # on a plain scale, they go no further than this many times the way to a score of 1
_DECADES = 100.0  # the ratio of a range's ends from which a log scale may suit it


@dataclass(frozen=True, eq=False)
class Scatter:
    space: Space
    laws: tuple[Distribution, ...]
    mixing: Array  # (inputs, dimension): each input's own score, from the independent ones
    chosen: Mask  # the inputs that a design sets. Their laws are of the deviation from it

    @classmethod
    def of(
        cls,
        space: Space,
        laws: Sequence[Distribution],
        correlations: Correlations | None = None,
        chosen: Mask | None = None,
    ) -> "Scatter":
        own = [j for j, law in enumerate(laws) if law.varies and not law.draws]
        drawn = [j for j, law in enumerate(laws) if law.draws]
        if not own and not drawn:
            raise InputError("Every input is fixed. Give one a distribution, or use task=predict.")
        mixing = np.zeros((len(laws), len(own) + bool(drawn)))
        mixing[own, : len(own)] = _root(space, own, correlations)
        mixing[drawn, -1] = 1
        return cls(
            space, tuple(laws), mixing, np.zeros(len(laws), bool) if chosen is None else chosen
        )

    @property
    def dimension(self) -> int:
        return int(self.mixing.shape[1])

    @cached_property
    def smooth(self) -> Mask:
        """The scores that move no input in steps."""
        return np.asarray(~self.mixing[[law.discrete for law in self.laws]].any(axis=0))

    @cached_property
    def groups(self) -> list[Indices]:
        """The inputs that vary, in sets that are independent of each other."""
        varies = np.flatnonzero(self.mixing.any(axis=1))
        count, labels = connected_components((self.mixing @ self.mixing.T != 0)[varies][:, varies])
        return [varies[labels == k] for k in range(count)]

    def at(self, Z: Array, design: Array | None = None) -> Array:
        """The inputs at scores of shape (m, dimension), about one design or about one for each."""
        scores = (self.mixing @ Z.T).clip(-FARTHEST, FARTHEST)
        X = np.column_stack([law.at(z) for law, z in zip(self.laws, scores, strict=True)])
        if not np.isfinite(X).all():  # some of SciPy's formulas give up short of the farthest tail
            return self.at(np.where(np.isfinite(X).all(axis=1, keepdims=True), Z, 0.9 * Z), design)
        return X if design is None else self.about(X, design)

    def about(self, X: Array, design: Array) -> Array:
        """For points from `at` without a design."""
        floors = [1e-3 * each.low if each.kind == "log" else -np.inf for each in self.space.inputs]
        return np.where(self.chosen, np.maximum(X + design, floors), X)

    def spread(self, U: Array) -> Array:
        """A design on the unit cube, drawn together where the scatter would leave it empty."""
        # In many inputs, points that are far out in all of them are beyond any chance.
        reach = min(1.0, 2.5 / math.sqrt(self.dimension))
        free = [j for j, law in enumerate(self.laws) if not (self.chosen[j] or law.discrete)]
        root = np.linalg.cholesky(
            self.mixing[free] @ self.mixing[free].T + np.diag(~self.mixing[free].any(axis=1))
        )
        middle = self.space.to_unit(self.at(np.zeros((1, self.dimension)), self.space.bounds[:, 0]))
        mixed, U = (0.5 + (U[:, free] - 0.5) @ root.T).clip(0, 1), U.copy()
        U[:, free] = middle[:, free] + reach * (mixed - middle[:, free])
        return U


def scattered(
    inputs: Mapping[str, Any] | Space,
    tolerances: Mapping[str, Any] | None = None,
    correlations: Correlations | None = None,
    designs: bool = False,
) -> tuple[Space, Scatter | None]:
    """From a range, a value or a distribution for each name.

    An input that scatters gets the range of its first runs. One with a range is set by a design if
    there are `designs`, and is otherwise spread evenly.
    """
    laws: dict[str, Distribution] = {}
    if isinstance(inputs, Space):
        space = inputs
    elif isinstance(inputs, Mapping):
        stated = {k: v for k, v in inputs.items() if is_law(v) or isinstance(v, Mapping | str)}
        stated |= {k: v for k, v in inputs.items() if hasattr(v, "iloc")}
        known = Space(tuple(_unranged(*item) for item in stated.items()))
        laws = dict(zip(known.names, distributions_of(known, stated.items()), strict=True))
        ranges: dict[str, Any] = {
            k: (v, v) if isinstance(v, Real) else v for k, v in inputs.items()
        }
        ranges |= {e.name: e.levels or first_range(laws[e.name]) for e in known.inputs}
        space = Space.of(ranges)
    else:
        space = Space.of(inputs)
    return space, scatter_of(space, laws, tolerances, correlations, designs)


def scatter_of(
    space: Space,
    given: Mapping[str, Distribution],
    tolerances: Mapping[str, Any] | None,
    correlations: Correlations | None,
    designs: bool,
) -> Scatter | None:
    laws = dict(given)
    if not isinstance(tolerances, Mapping | None):
        raise InputError("tolerances must go by name, as in {'depth': stats.norm(0, 0.002)}.")
    if not any(law.varies for law in laws.values()) and not tolerances:
        if correlations is not None:
            raise InputError("correlations join inputs that scatter. Give those distributions.")
        return None
    chosen = np.array([designs and name not in laws for name in space.names])
    if designs and not (chosen & (space.bounds[:, 0] < space.bounds[:, 1])).any():
        raise InputError("A goal needs an input to choose. Give one a range, as in depth:0.05:0.2.")
    for name, law in (tolerances or {}).items():
        each = space.inputs[_position(space, name, "tolerances")]
        if not designs or each.name in laws or each.discrete:
            raise InputError(
                f"A tolerance is for a real input whose value is chosen for a goal, and {name!r} "
                "is not one. Give it a range and set a goal, or give it a distribution in inputs."
            )
        laws[each.name] = _deviation(each, law)
    rest = [fixed_at(0) if designs else left_out(each) for each in space.inputs]
    every = [laws.get(name, law) for name, law in zip(space.names, rest, strict=True)]
    return Scatter.of(space, every, correlations, chosen)


def _unranged(name: str, stated: Any) -> Input:
    if isinstance(stated, Mapping):
        return Input.labelled(name, [str(label) for label in stated])
    return Input(name, 0, 1)


def first_range(law: Distribution) -> tuple[float | str, ...]:
    """Where the first runs of a campaign go."""
    low, below, middle, above, high = law.at(np.array([-_REACH, -1, 0, 1, _REACH])).tolist()
    if law.discrete:
        values = law.at(np.linspace(-_REACH, _REACH, 1001))
        return (values.min(), values.max(), *["int"] * (not (values % 1).any()))
    if 0 < _DECADES * low < high and math.log(middle / low) < 1.5 * math.log(high / middle):
        return float(f"{low:.4g}"), float(f"{high:.4g}"), "log"
    way = _WIDEST * (above - below) / 2
    low, high = max(low, middle - way), min(high, middle + way)
    # Rounded inwards, so that the ends stay within a distribution's bounds.
    places = 3 - math.floor(math.log10(high - low or 1))
    inner = (
        round(end + side * 0.5001 * 10.0**-places, places) for end, side in ((low, 1), (high, -1))
    )
    return tuple(inner) if low < high else (low, high)


def _deviation(each: Input, stated: Any) -> Distribution:
    law = distribution_of(replace(each, kind="real"), stated)
    below, middle, above = law.at(np.array([-1.0, 0, 1]))
    if not law.varies or abs(middle) > 3 * (above - below):
        raise InputError(
            f"The tolerance of {each.name!r} is {law.words}. Give the distribution of its "
            "deviation from the chosen value, such as normal:0:0.002 or stats.norm(0, 0.002)."
        )
    return law


def _position(space: Space, name: object, key: str) -> int:
    folded = list(map(fold_name, space.names))
    if fold_name(name) not in folded:
        raise unknown(f"input in {key}:", name, space.names)
    return folded.index(fold_name(name))


def _root(space: Space, own: list[int], correlations: Any) -> Array:
    """Of the correlation matrix of these inputs' scores."""
    if column_names(correlations):
        correlations = correlations.stack().to_dict()
    pairs = {} if correlations is None else correlations
    if not isinstance(pairs, Mapping) or not all(np.shape(pair) == (2,) for pair in pairs):
        raise InputError("correlations must go by pairs of inputs, as in {('a', 'b'): 0.5}.")
    matrix = np.where(np.eye(len(own)), 1, np.nan)
    for pair, value in pairs.items():
        places, both = [_position(space, name, "correlations") for name in pair], listing(pair)
        if any(j not in own or space.inputs[j].levels for j in places):
            raise InputError(f"To be correlated, {both} must be numbers that have distributions.")
        i, j = map(own.index, places)
        if not isinstance(value, Real) or not (abs(float(value)) < 1 or i == j):
            raise InputError(f"The correlation of {both} must lie between -1 and 1; got {value!r}.")
        if abs(matrix[i, j] - value) > 1e-9:
            raise InputError(
                f"The correlation of {both} is {matrix[i, j]:g}, so not {value:g} too."
            )
        matrix[i, j] = matrix[j, i] = value
    try:
        return np.linalg.cholesky(np.nan_to_num(matrix))
    except np.linalg.LinAlgError:
        raise InputError(
            "No inputs can have these correlations together: their matrix is not positive "
            "definite. Weaken them, or give those that were left at 0."
        ) from None
