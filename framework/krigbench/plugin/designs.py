"""Calling a design plugin, and checking what it returns."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.balance import balanced
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.limits import MAX_DENSE_RUNS, check_count, check_size
from krigbench.data.problem import Problem
from krigbench.data.sampling import stream
from krigbench.plugin import registry
from krigbench.plugin.options import Option

# An option of every design that has none of that name itself.
EDGES = Option("edges", 0.0, float)
# The others compare every two runs, or search for as long.
_OF_ANY_SIZE = ("lhs", "sobol", "random", "scipy_lhs", "factorial", "equidistant")


def design(
    name: registry.Choice,
    n: int,
    d: int,
    seed: int = 0,
    problem: Problem | None = None,
    **options: object,
) -> Array:
    """n points in the d-dimensional unit cube. Only a sequential design needs the `problem`.

    With a `problem` that has labels or whole numbers, each level gets an equal share of the runs.

    With any design, `edges` from 0 to 1 moves the points that share of the way to Chebyshev
    spacing, which is denser near the ends of each range.
    """
    check_count("n", n)
    check_count("d", d)
    check_size(n, d)
    choice, edges = apart_from_edges(
        {**(name if isinstance(name, Mapping) else {"name": name}), **options}
    )
    plugin = registry.create("design", choice)
    label = (registry.describe("design", plugin) or {}).get("name", "custom")
    check_design_size(label, n)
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
    if problem and len(problem.names) == d and not is_sequential(plugin):
        points = balanced(points, problem.space)
    return _towards_edges(points, edges, problem) if edges else points


def check_design_size(name: str, n: int) -> None:
    if n > MAX_DENSE_RUNS and name not in _OF_ANY_SIZE:
        raise InputError(
            f"The design {name} has a limit of {MAX_DENSE_RUNS:,} runs; got {n:,}. For more, use "
            "design=sobol, lhs or random."
        )


def apart_from_edges(spec: Mapping[str, object]) -> tuple[dict[str, object], float]:
    """The design's own name and options, and the checked value of the option that all share."""
    rest, name = dict(spec), spec.get("name")
    if isinstance(name, str) and EDGES.name in registry.find("design", name).options:
        return rest, 0.0
    edges = EDGES.check(rest.pop(EDGES.name, EDGES.default), "a design")
    if not 0 <= edges <= 1:
        raise InputError(f"design.edges must be from 0 to 1, such as 0.5; got {edges:g}.")
    return rest, edges


def _towards_edges(points: Array, share: float, problem: Problem | None) -> Array:
    moved = points + share * (0.5 + np.sin(np.pi * (points - 0.5)) / 2 - points)
    # Each label and whole number keeps its share of the runs.
    discrete = [each.discrete for each in problem.space.inputs] if problem else False
    return np.where(discrete, points, np.clip(moved, 0, 1))


def is_sequential(plugin: Callable[..., Array] | Mapping[str, object]) -> bool:
    """Of a design that has been created, or of its name and options."""
    if isinstance(plugin, Mapping):
        return is_sequential(registry.create("design", apart_from_edges(plugin)[0]))
    return "problem" in inspect.signature(plugin).parameters


def nearest_rows(unit_points: Array, design: Array) -> Indices:
    """For each design point in turn, the nearest row that is still free."""
    if len(design) >= len(unit_points):
        raise Infeasible(
            f"n={len(design)} leaves none of the {len(unit_points)} rows to test on. Lower n."
        )
    cost, rows = (unit_points**2).sum(axis=1), []
    for point in design:
        rows.append(int(np.argmin(cost - 2 * (unit_points @ point))))
        cost[rows[-1]] = np.inf
    return np.array(rows)
