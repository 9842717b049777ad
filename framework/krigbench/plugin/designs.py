"""Calling a design plugin, and checking what it returns."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.limits import check_count, check_size
from krigbench.data.problem import Problem
from krigbench.data.seeds import stream
from krigbench.plugin import registry
from krigbench.plugin.options import Option

# An option of every design that has none of that name itself.
EDGES = Option("edges", 0.0, float)


def design(
    name: registry.Choice,
    n: int,
    d: int,
    seed: int = 0,
    problem: Problem | None = None,
    **options: object,
) -> Array:
    """n points in the d-dimensional unit cube. Only a sequential design needs the `problem`.

    With any design, `edges` from 0 to 1 moves the points that share of the way to Chebyshev
    spacing, which is denser near the ends of each range.
    """
    check_count("n", n)
    check_count("d", d)
    check_size(n, d)
    if isinstance(name, Mapping):
        options = {**name, **options}
        name = options.pop("name", None)
    own = registry.find("design", name).options if isinstance(name, str) else {}
    edges = 0.0 if EDGES.name in own else check_edges(options.pop(EDGES.name, EDGES.default))
    plugin = registry.create("design", name, **options)
    label = (registry.describe("design", plugin) or {}).get("name", "custom")
    arguments: list[object] = [int(n), int(d), stream(seed, "design", label, n, d)]
    if list(inspect.signature(plugin).parameters)[2:3] == ["integer_seed"]:
        arguments[2] = seed  # in place of a generator, to repeat another program's design
    if is_sequential(plugin):
        if problem is None or problem.function is None or len(problem.names) != d:
            raise InputError(
                f"The design {label} evaluates the problem as it goes, so it needs a problem "
                f"that is a function of {d} inputs. For your own runs, use task=suggest."
            )
        if edges:
            raise InputError(
                f"The design {label} runs each point as it chooses it, so design.edges cannot "
                "move them afterwards. Leave it out."
            )
        arguments.append(problem)
    points = np.asarray(plugin(*arguments), dtype=float)
    if points.shape != (n, d) or not ((points >= 0) & (points <= 1)).all():
        raise InputError(
            f"The design {label} must return shape ({n}, {d}) within [0, 1]; "
            f"it returned shape {points.shape}."
        )
    return _towards_edges(points, edges, problem) if edges else points


def check_edges(edges: object) -> float:
    share: float = EDGES.check(edges, "a design")
    if not 0 <= share <= 1:
        raise InputError(f"design.edges must be from 0 to 1, such as 0.5; got {edges}.")
    return share


def _towards_edges(points: Array, share: float, problem: Problem | None) -> Array:
    moved = points + share * (0.5 + np.sin(np.pi * (points - 0.5)) / 2 - points)
    # Labels have no ends, and each keeps its share of the runs.
    labels = [name in problem.levels for name in problem.names] if problem else False
    return np.where(labels, points, np.clip(moved, 0, 1))


def is_sequential(plugin: Callable[..., Array]) -> bool:
    return "problem" in inspect.signature(plugin).parameters
