"""A table's columns of fidelities, of derivatives and of a curve."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krigbench.data.arrays import Array, Indices, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations
from krigbench.tables.numerals import is_failed_result
from krigbench.tables.runs.columns import Roles
from krigbench.tables.table import Labels, TableFile

_UNIT = re.compile(r"\s*(\[.*\]|\s\(.*\))$")
_DERIVATIVE = re.compile(r"[d∂].+[/_][d∂].")


def hints(table: TableFile, roles: Roles) -> list[str]:
    """For columns whose names suggest a key that was not given."""
    notes, columns = [], list(range(len(table.names)))
    named = [at for at in roles.inputs if fold_name(table.names[at]) == "fidelity"]
    if named and not roles.others.get("fidelity"):
        notes.append(
            f"If {table.quote(named[0])} tells cheap runs from costly ones, name it in "
            "problem.fidelity."
        )
    derivatives = [
        table.quote(at)
        for at in columns
        if _DERIVATIVE.match(fold_name(table.names[at]))
        and _named_in(table, at, columns[:at], at_end=True) is not None
    ]
    if derivatives and not roles.others.get("gradients"):
        notes.append(
            f"To use {listing(derivatives)} as derivatives, name them in problem.gradients."
        )
    return notes


def named_fidelities(key: Any, table: TableFile) -> tuple[Any, list[str]]:
    """The column and the names in problem.fidelity=mesh:coarse/fine, the cheapest first."""
    column, _, names = str(key).rpartition(":")
    if not column or "/" not in names or fold_name(key) in map(fold_name, table.names):
        return key, []
    return column, [name.strip() for name in names.split("/")]


def fidelities(table: TableFile, roles: Roles, rows: Indices, notes: list[str]) -> Indices | None:
    columns = roles.others.get("fidelity", ())
    if not columns:
        return None
    if len(columns) > 1:
        raise InputError("problem.fidelity names several columns. Name the one with the levels.")
    remedy = (
        " A fidelity is a whole number, and the highest is the one to predict. For names, give "
        f"their order, as in problem.fidelity={table.names[columns[0]]}:coarse/fine."
    )
    if names := roles.fidelities:
        codes = {fold_name(name): code for code, name in enumerate(names)}
        levels = np.array(
            [codes.get(fold_name(table.columns[columns[0]][row]), 0.5) for row in rows]
        )
        remedy = f" The fidelities are {listing(names)}."
    else:
        levels = table.matrix(columns, [None], rows, remedy)[:, 0]
    if (wrong := rows[(levels % 1 != 0) | (np.abs(levels) > 2**53)]).size:
        raise InputError(f"{table.describe(int(wrong[0]), columns[0])}.{remedy}")
    counts = (
        f"{n} of {names[int(level)] if names else int(level)}"
        for level, n in zip(*np.unique_counts(levels), strict=True)
    )
    notes.append(
        f"{table.path.name}: {table.quote(columns[0])} is the fidelity: {listing(counts)}."
    )
    return levels.astype(np.intp)


def fidelity_in(held_out: TableFile, runs: TableFile, roles: Roles) -> list[int]:
    """The test file's column of fidelities. Without one, all its runs are of the highest."""
    columns = roles.others.get("fidelity", [])
    if not held_out.has_header:
        return columns if len(held_out.names) == len(runs.names) else []
    names = {fold_name(runs.names[at]) for at in columns}
    return [at for at, name in enumerate(held_out.names) if fold_name(name) in names][:1]


def highest_of(
    tested: Observations, fitted: Observations, held_out: TableFile, notes: list[str]
) -> Observations:
    """The test runs of the fidelity that is predicted."""
    if tested.fidelity is None or fitted.fidelity is None:
        return tested
    top = fitted.fidelity.max()
    if not (kept := tested.fidelity == top).any():
        raise InputError(
            f"{held_out.path} has no run of fidelity {top}, which is the one predicted. Add some, "
            "or leave problem.test out."
        )
    if not kept.all():
        notes.append(f"{held_out.path.name}: only the runs of fidelity {top} are tested on.")
    return tested.take(kept)


def gradients(
    table: TableFile,
    roles: Roles,
    labels: Sequence[Labels],
    response: int,
    rows: Indices,
    notes: list[str],
) -> Array | None:
    """Of one response. A blank cell is a derivative that is unknown."""
    if not roles.others.get("gradients"):
        return None
    numeric = [at for at, known in zip(roles.inputs, labels, strict=True) if not known]
    pairs = _by_input(table, _of_response(table, roles, response, len(numeric)), numeric)
    found = np.full((len(rows), len(roles.inputs)), np.nan)
    for by, at in pairs.items():
        values = table.numbers(at)[rows]
        for row in rows[~np.isfinite(values)].tolist():
            if not is_failed_result(table.columns[at][row]):
                raise InputError(
                    f"{table.describe(row, at)}, which is not a number. Correct it, or leave it "
                    "blank if the derivative is unknown."
                )
        found[:, roles.inputs.index(by)] = np.where(np.isfinite(values), values, np.nan)
    if pairs:
        paired = (f"{table.quote(at)} by {table.quote(by)}" for by, at in pairs.items())
        notes.append(f"Derivatives of {table.quote(response)}: {listing(paired, 6)}.")
    return found if pairs else None


def _of_response(table: TableFile, roles: Roles, response: int, inputs: int) -> list[int]:
    """The columns whose names hold the response's; or else its share of them, in order."""
    columns, targets = roles.others["gradients"], roles.targets
    if len(targets) == 1:
        return columns
    owners = [_named_in(table, at, targets, at_end=False) for at in columns]
    if None not in owners:
        return [at for at, owner in zip(columns, owners, strict=True) if owner == response]
    if len(columns) != len(targets) * inputs:
        raise InputError(
            f"Cannot tell which response each column in problem.gradients belongs to. Name "
            f"{inputs} columns for each response in turn, or call them like "
            f"'d{table.names[response]}/d{table.names[roles.inputs[0]]}'."
        )
    return columns[targets.index(response) * inputs :][:inputs]


def _by_input(table: TableFile, columns: list[int], inputs: list[int]) -> dict[int, int]:
    """Each input's column: by the ends of their names if those all tell, or else in order."""
    named = {_named_in(table, at, inputs, at_end=True): at for at in columns}
    if None not in named and len(named) == len(columns):
        return {by: named[by] for by in inputs if by in named}
    if len(columns) != len(inputs):
        raise InputError(
            f"problem.gradients gives {len(columns)} columns for the {len(inputs)} inputs "
            f"{listing(map(table.quote, inputs), 12)}. Name one for each input in that order, or "
            "end each column's name with its input's. If one of those is no input, name it in "
            "problem.ignore."
        )
    return dict(zip(inputs, columns, strict=True))


def _named_in(table: TableFile, column: int, others: list[int], at_end: bool) -> int | None:
    """The one of the others whose name stands alone, or after a d, in this column's name."""
    name = _UNIT.sub("", fold_name(table.names[column]))
    words = {at: re.escape(_UNIT.sub("", fold_name(table.names[at]))) for at in others}
    end = r"\W*$" if at_end else r"(?![^\W_])"
    found = [at for at in others if re.search(rf"(?<![^\W_])[d∂]?{words[at]}{end}", name)]
    return max(found, key=lambda at: len(words[at]), default=None)


def as_one_curve(problems: Sequence[Problem]) -> Problem:
    first, targets = problems[0], tuple(problem.target for problem in problems)
    train = _side_by_side([problem.train for problem in problems if problem.train])
    tests = [problem.test for problem in problems if problem.test]
    # What is said of one column's blank cells would be said of hundreds.
    notes = [note for note in first.notes if all(note in each.notes for each in problems)]
    if train.failed is not None and len(train.failed):
        notes.append(f"Left out {len(train.failed)} failed runs, which have no curve.")
    return replace(
        first,
        bounds=np.column_stack([train.X.min(axis=0), train.X.max(axis=0)]),
        train=train,
        test=_side_by_side(tests) if tests else None,
        target=f"{targets[0]}..{targets[-1]}",
        targets=targets,
        notes=tuple(notes),
    )


def _side_by_side(columns: Sequence[Observations]) -> Observations:
    """Every row that has a value in some column, with NaN in the others."""
    lines, first = np.unique(np.concatenate([each.lines or () for each in columns]), True)
    Y = np.full((len(lines), len(columns)), np.nan)
    for y, each in zip(Y.T, columns, strict=True):
        y[np.searchsorted(lines, each.lines or ())] = each.y
    X = np.concatenate([each.X for each in columns])[first]
    noises = [each.noise for each in columns if each.noise is not None]
    failed = columns[0].failed
    if failed is not None:
        failed = failed[~(failed[:, None] == X).all(axis=2).any(axis=1)]
    noise = np.concatenate(noises)[first] if noises else None
    levels = [each.fidelity for each in columns if each.fidelity is not None]
    fidelity = np.concatenate(levels)[first] if levels else None
    if any(each.gradients is not None for each in columns):
        raise InputError(
            "A curve's components cannot be fitted to gradients. Leave problem.gradients out, or "
            "name the responses in problem.target."
        )
    return Observations(X, Y, tuple(lines.tolist()), noise, failed, fidelity)
