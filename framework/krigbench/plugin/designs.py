"""Calling a design plugin, and checking what it returns."""

import inspect
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.limits import check_count, check_size
from krigbench.data.problem import Problem
from krigbench.data.seeds import stream
from krigbench.plugin import registry


def design(
    name: registry.Choice,
    n: int,
    d: int,
    seed: int = 0,
    problem: Problem | None = None,
    **options: Any,
) -> Array:
    """n points in the d-dimensional unit cube. Only a sequential design needs the `problem`."""
    check_count("n", n)
    check_count("d", d)
    check_size(n, d)
    plugin = registry.create("design", name, **options)
    label = (registry.describe("design", plugin) or {}).get("name", "custom")
    arguments: list[Any] = [int(n), int(d), stream(seed, "design", label, n, d)]
    if is_sequential(plugin):
        if problem is None or problem.function is None or len(problem.names) != d:
            raise InputError(
                f"The design {label} evaluates the problem as it goes, so it needs a problem "
                f"that is a function of {d} inputs. For your own runs, use task=suggest."
            )
        arguments.append(problem)
    points = np.asarray(plugin(*arguments), dtype=float)
    if points.shape != (n, d) or not ((points >= 0) & (points <= 1)).all():
        raise InputError(
            f"The design {label} must return shape ({n}, {d}) within [0, 1]; "
            f"it returned shape {points.shape}."
        )
    return points


def is_sequential(plugin: Any) -> bool:
    return "problem" in inspect.signature(plugin).parameters
