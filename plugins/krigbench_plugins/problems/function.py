"""A user's Python function as a problem."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import Array, Space, explain, read_ranges, run_source, unknown


@register("problem", "function")
def function(*, function: Any, bounds: Any, vectorised: bool = False) -> Problem:
    """Your function, as file.py:name or module:name, over bounds such as temp:20:80,load:1:5.

    It takes one point, as an array in the order of the bounds. If `vectorised`, it takes (m, d)
    points and returns m values. With labels, as in alloy:a/b/c, the array is one of objects: a
    label is text, and a whole number is an int.
    """
    found = function if callable(function) else _find(str(function))
    ranges = read_ranges(bounds)
    if (space := Space.of(ranges)).levels:
        found = _WithLabels(found, space)
    evaluate = found if vectorised else _PointByPoint(found)
    return Problem.from_function(evaluate, ranges)


@dataclass(frozen=True)
class _PointByPoint:
    function: Callable[[Array], float]
    point_by_point: ClassVar[bool] = True  # so that a sweep stores each value as it comes

    def __call__(self, X: Array) -> Array:
        return np.array([self.function(x) for x in X])


@dataclass(frozen=True)
class _WithLabels:
    function: Callable[..., Any]
    space: Space

    def __call__(self, coded: Array) -> Any:
        columns = self.space.decode(np.atleast_2d(coded)).values()
        return self.function(np.array(list(columns), dtype=object).T.reshape(coded.shape))


def _find(reference: str) -> Callable[..., Any]:
    place, _, name = reference.rpartition(":")
    if not place:
        raise InputError(f"problem.function is {reference!r}. Write it as file.py:name.")
    try:
        if place.endswith(".py"):
            module = run_source(str(Path(place).resolve()), Path(place).read_bytes())
        else:
            module = importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {place}: {explain(error)}. Check problem.function."
        ) from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise unknown(f"function in {place}:", name, functions)
    return functions[name]
