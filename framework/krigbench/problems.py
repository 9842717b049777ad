"""What a problem plugin returns: a function over a box, or runs that were already made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from krigbench import registry
from krigbench.arrays import Array, as_floats, as_points
from krigbench.errors import InputError


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs in the user's units."""

    X: Array
    y: Array
    lines: tuple[int, ...] | None = None  # each run's row in its file, for messages
    noise: Array | None = None  # each run's known noise variance

    def take(self, index: Any) -> "Sample":
        return Sample(
            self.X[index],
            self.y[index],
            None if self.lines is None else tuple(np.array(self.lines)[index].tolist()),
            None if self.noise is None else self.noise[index],
        )


@dataclass(frozen=True, eq=False)
class Problem:
    names: tuple[str, ...]
    bounds: Array  # (d, 2), in the problem's own units
    function: Callable[[Array], Array] | None = None
    train: Sample | None = None
    test: Sample | None = None
    target: str = "y"
    # For a two-level text column: the words that 0 and 1 stand for.
    levels: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    # Fit on the rows nearest a design, and test on the rest.
    subsample: bool = False
    # Without a test set, a sweep compares methods by K-fold cross-validation.
    cross_validate: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def from_function(
        cls, function: Callable[[Array], Array], ranges: Mapping[str, Sequence[float]]
    ) -> "Problem":
        """`function` maps (m, d) points to m responses; `ranges` maps names to (low, high)."""
        return cls(tuple(ranges), check_ranges(ranges), function)

    def __call__(self, points: Any) -> Array:
        if self.function is None:
            raise InputError("This problem is a table of runs, not a function. Read its .train.")
        X = as_points(points, self.names)
        y = as_floats(self.function(X.copy()), "the function's result")
        if y.size != len(X):
            raise InputError(
                f"The function returned shape {y.shape} for {len(X)} points. "
                "It must return one number per point."
            )
        return y.reshape(-1)

    def from_unit(self, unit: Array) -> Array:
        """Points of the unit cube in the problem's own units."""
        low, high = self.bounds.T
        return np.clip(low + unit * (high - low), low, high)


def check_ranges(ranges: Mapping[str, Sequence[float]]) -> Array:
    """Named ranges as a (d, 2) array."""
    if not ranges:
        raise InputError("No inputs were given. Name each with its range, as in load:[1,5].")
    for name, given in ranges.items():
        pair = as_floats(given, f"The range of {name!r}")
        if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] >= pair[1]:
            raise InputError(
                f"The range of {name!r} is {given}. Give two finite numbers, the lower first."
            )
    return np.array(list(ranges.values()), dtype=float)


def problems(name: registry.Choice, **options: Any) -> list[Problem]:
    """What the plugin builds: one problem, or one for each target of a table."""
    built = registry.create("problem", name, **options)()
    found = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(item, Problem) for item in found):
        raise InputError(f"A problem plugin must return a krigbench.Problem; got {built!r}.")
    return found


def problem(name: registry.Choice, **options: Any) -> Problem:
    """A registered problem: callable on (m, d) points in its own units, or a table of runs."""
    found = problems(name, **options)
    if len(found) > 1:
        raise InputError("Several targets make several problems. Ask for one target at a time.")
    return found[0]
