"""What a problem plugin returns: a function over a box, or runs that were already made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array, Points, as_floats
from krigbench.data.errors import InputError
from krigbench.data.objectives import Challenge
from krigbench.data.runs import Observations
from krigbench.data.space import Kind, Ranges, Space


@dataclass(frozen=True, eq=False)
class FieldTest:
    """How a function is measured, as a test of calibration."""

    controls: Mapping[str, Sequence[float]]  # a column for each; the other inputs are unknown
    sd: float
    truth: Mapping[str, float] | None = None  # by default, each seed draws one from the ranges
    # From points that hold the truth, what is measured in place of the function.
    reality: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    names: tuple[str, ...]
    bounds: Array  # (d, 2), in the problem's own units
    function: Callable[[Array], Array] | None = None
    train: Observations | None = None
    test: Observations | None = None
    target: str = "y"
    # For a text column: the words that 0, 1 and so on stand for.
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Fit on the rows nearest a design, and test on the rest.
    subsample: bool = False
    # Without a test set, a sweep compares methods by K-fold cross-validation.
    cross_validate: bool = False
    notes: tuple[str, ...] = ()
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of whole numbers and log scales
    title: str | None = None  # its name in a sweep, in place of its plugin's name and options
    # For a problem that differs by replicate, such as a random split of a table.
    for_seed: Callable[[int], "Problem"] | None = None
    # Given a function's runs and a seed, adds their gradients or cheaper runs, for the fit alone.
    enrich: Callable[[Observations, int], Observations] | None = None
    # As a test of campaigns. Without a challenge, the goal is the lowest value of `function`.
    challenge: Challenge | None = None
    optimum: float | None = None  # the best feasible value; with several goals, the hypervolume
    targets: tuple[str, ...] = ()  # of a response that is a curve: its columns' names
    # For a split that can have any number of runs to fit: the one with n of them.
    for_size: Callable[[int], "Problem"] | None = None
    field_test: FieldTest | None = None

    @classmethod
    def from_function(
        cls, function: Callable[[Array], Array], ranges: Ranges, optimum: float | None = None
    ) -> "Problem":
        """`function` maps (m, d) points to m responses; `ranges` maps names to (low, high)."""
        space = Space.of(ranges)
        return cls(
            space.names,
            space.bounds,
            function,
            levels=space.levels,
            kinds=space.kinds,
            optimum=optimum,
        )

    @cached_property
    def space(self) -> Space:
        return Space.over(self.names, self.bounds, self.levels, self.kinds)

    def __call__(self, points: Points) -> Array:
        if self.function is None:
            raise InputError("This problem is a table of runs, not a function. Read its .train.")
        X = self.space.encode(points)
        y = as_floats(self.function(X.copy()), "the function's result")
        if self.targets and y.shape == (len(X), len(self.targets)):
            return y
        if self.targets or y.size != len(X):
            raise InputError(
                f"The function returned shape {y.shape} for {len(X)} points. "
                f"It must return {len(self.targets) or 'one number'} per point."
            )
        return y.reshape(-1)

    def from_unit(self, unit: Array) -> Array:
        """Points of the unit cube in the problem's own units."""
        return self.space.from_unit(unit)

    def observe(self, unit: Array) -> Observations:
        """The function's runs at points of the unit cube."""
        X = self.from_unit(unit)
        y = self(X)
        if not np.isfinite(y).all():
            at = np.argwhere(~np.isfinite(y))[0, 0]
            place = ", ".join(f"{name}={x:g}" for name, x in zip(self.names, X[at], strict=True))
            raise InputError(
                f"The function gives {y[at]} at {place}. Narrow its ranges, or mend it."
            )
        return Observations(X, y)
