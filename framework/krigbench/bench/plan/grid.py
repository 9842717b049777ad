"""From axes to cells: for the command line, the entries of `cases` and the arguments of `sweep`."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from krigbench.bench.plan.defaults import Tree, group_node
from krigbench.bench.plan.settings import GROUPS, KEYS, SWEEPABLE, check_cell
from krigbench.bench.plan.trials import Cell
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import check_count, check_trials

Axes = Mapping[str, Sequence[Any]]  # for each key, dotted or not, its values

# No single value of these is a list, so in a case a list of them can be an axis.
_NEVER_LISTS = (*GROUPS, "n", "seed")


def combinations(axes: Axes) -> Iterator[Tree]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def plugins_first(chosen: Cell) -> list[tuple[str, Any]]:
    """A plugin comes before its options, in whatever order they were given."""
    return sorted(chosen.items(), key=lambda item: item[0].count("."))


def check_size(axes: Axes, replicates: object) -> None:
    """Before any cell is made. The plan counts again, when interpolations are resolved."""
    counts = [n if isinstance(n, int) else 1 for n in axes.get("replicates") or [replicates]]
    check_trials(size_of({**axes, "replicates": [1]}) * sum(counts))


def crossed(base: Cell, axes: Axes) -> Iterator[Tree]:
    """The cell with each combination of the values."""
    for chosen in combinations(axes):
        cell = dict(base)
        for key, value in plugins_first(chosen):
            root, *path = key.split(".")
            if path:
                value = _with_option(cell.get(root), path, value, key)
            elif root in GROUPS:
                value = _chosen(root, cell.get(root), value)
            elif isinstance(value, Mapping) and isinstance(cell.get(root), dict):
                value = cell[root] | dict(value)
            cell[root] = value
        yield cell


def size_of(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def with_cases(cells: Sequence[Cell]) -> list[list[Cell]]:
    """For each cell, its cells under each of the cases; without cases, itself."""
    cases = cells[0].get("cases")
    if cases is None:
        return [[cell] for cell in cells]
    example = "cases=[{problem:branin,n:20},{problem:piston,n:70}]"
    if not (isinstance(cases, list) and cases and all(isinstance(c, Mapping) for c in cases)):
        raise InputError(f"cases must be a list of mappings, as in {example}; got {cases!r}.")
    by_case = [_axes_of_case(case) for case in cases]
    check_trials(sum(_trials_of(axes, cells) for axes in by_case))
    for key in set(by_case[0]).intersection(*by_case):
        if len({repr(_name_of(cell.get(key))) for cell in cells}) > 1:
            raise InputError(f"Every case sets {key}, so it cannot be an axis too. Leave one out.")
    return [
        [check_cell(found) for axes in by_case for found in crossed(cell, axes)] for cell in cells
    ]


def _name_of(value: object) -> object:
    return value.get("name") if isinstance(value, Mapping) else value


def _trials_of(axes: Axes, cells: Sequence[Cell]) -> int:
    if "replicates" not in axes:
        return size_of(axes) * sum(cell["replicates"] for cell in cells)
    check_count("replicates", axes["replicates"][0])
    return size_of(axes) * len(cells) * axes["replicates"][0]


def _axes_of_case(case: Cell) -> Axes:
    axes = {}
    for key, value in case.items():
        root = str(key).split(".")[0]
        if root not in KEYS:
            raise unknown("key of a case:", root, SWEEPABLE)
        if root not in SWEEPABLE:
            raise InputError(f"{root} holds for a whole sweep. Set it outside the cases.")
        axes[key] = value if key in _NEVER_LISTS and isinstance(value, list) else [value]
        if not axes[key]:
            raise InputError(f"A case has an empty list for {key}. Give it a value.")
    return axes


def _chosen(group: str, before: Cell | None, choice: object) -> object:
    """Options that were set on purpose stay, as they do on the command line."""
    if not isinstance(choice, str | Mapping):
        return choice
    given = {"name": choice} if isinstance(choice, str) else dict(choice)
    before = before or {}
    if not isinstance(given.get("name"), str):
        return {**before, **given}
    usual = group_node(group, before["name"]) if "name" in before else {}
    kept = {key: value for key, value in before.items() if (key, value) not in usual.items()}
    return group_node(group, given["name"]) | kept | given


def _with_option(node: object, path: Sequence[str], value: object, key: str) -> object:
    if not path:
        return value
    if isinstance(node, str) and key.split(".")[-len(path) - 1] in GROUPS:
        node = {"name": node}
    if not isinstance(node, dict | None):
        raise InputError(f"Cannot set {key}: {key.rsplit('.', len(path))[0]} has no options.")
    changed = copy.copy(node) or {}
    changed[path[0]] = _with_option(changed.get(path[0]), path[1:], value, key)
    return changed
