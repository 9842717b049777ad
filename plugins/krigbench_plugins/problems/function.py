"""A user's Python function as a problem."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import Array, explain, read_ranges, run_source, unknown


@register("problem", "function")
def function(*, function: Any, bounds: Any, vectorised: bool = False) -> Problem:
    """Your function, as file.py:name or module:name, over bounds such as temp:20:80,load:1:5.

    It takes one point, as an array in the order of the bounds. If `vectorised`, it takes (m, d)
    points and returns m values.
    """
    found = function if callable(function) else _find(str(function))
    evaluate = found if vectorised else _PointByPoint(found)
    return Problem.from_function(evaluate, read_ranges(bounds))


@dataclass(frozen=True)
class _PointByPoint:
    function: Callable[[Array], float]
    point_by_point: ClassVar[bool] = True  # so that a sweep stores each value as it comes

    def __call__(self, X: Array) -> Array:
        return np.array([self.function(x) for x in X])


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
