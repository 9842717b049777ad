"""From a table of finished runs to a problem for each response."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Unpack

import numpy as np

from krigbench.data.arrays import Array, Indices, Mask, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations
from krigbench.tables.formats.sizes import any_rows, fitted_rows
from krigbench.tables.numerals import is_failed_result
from krigbench.tables.reading import ReadingOptions, read_table
from krigbench.tables.runs import extras
from krigbench.tables.runs.columns import Names, Roles, choose_columns, resolve
from krigbench.tables.runs.labels import holds_text, labels_of
from krigbench.tables.runs.status import is_status, read_status, stand_ins, unreadable_status
from krigbench.tables.table import Labels, TableFile

_TEXT_INPUT = (
    " If the column holds labels, name it in problem.labels; to leave it out, in problem.ignore."
)
_KIND_WORDS = {"log": "On a log scale", "int": "Whole numbers"}


def read_runs(
    train: str | os.PathLike[str],
    test: str | os.PathLike[str] | None = None,
    columns: Mapping[str, Names] | None = None,
    subsample: bool = False,
    **options: Unpack[ReadingOptions],
) -> list[Problem]:
    """A problem for each response of a table, with notes on what each column was taken for.

    `columns` overrules the guesses. Its keys are target, inputs, ignore, noise, status, fidelity,
    gradients, labels, log and integers, and each gives a name or a list of names. The key curve
    names responses that make one problem together.
    """
    runs = read_table(train, any_rows if subsample else fitted_rows, **options)
    columns = dict(columns or {})
    if (curve := columns.pop("curve", None)) is not None:
        if columns.get("target") is not None:
            raise InputError("problem.curve and problem.target both name responses. Keep one.")
        resolve(runs, curve, "curve")  # so that a refusal names this key
        columns["target"] = curve
    columns["fidelity"], fidelities = extras.named_fidelities(columns.get("fidelity"), runs)
    roles = replace(choose_columns(runs, columns), fidelities=tuple(fidelities))
    check_size(0, len(roles.inputs))
    if len(roles.others.get("noise", ())) > 1:
        raise InputError("problem.noise names several columns. Name the one with the variances.")
    if not runs.has_header:
        runs.notes.append(
            f"{runs.path.name} has no header, so its columns are named {listing(runs.names, 40)}."
        )
    held_out = None if test is None else read_table(test, **options)
    test_roles = _test_roles(held_out, runs, roles) if held_out else roles
    names = tuple(runs.names[at] for at in roles.inputs)
    labels = [_labels(runs, at, roles) for at in roles.inputs]
    levels = {name: tuple(known) for name, known in zip(names, labels, strict=True) if known}
    kinds = {runs.names[at]: kind for at, kind in roles.kinds.items() if kind != "label"}
    problems = []
    for response, test_response in zip(roles.targets, test_roles.targets, strict=True):
        notes = _kind_notes(levels, kinds) + extras.hints(runs, roles)
        fitted = _observations(runs, roles, labels, response, notes)
        check_size(0 if subsample else len(fitted.y), len(names))
        notes += _rare_labels(names, labels, fitted.X)
        tested = None
        if held_out:
            tested = _observations(held_out, test_roles, labels, test_response, notes)
            tested = extras.highest_of(tested, fitted, held_out, notes)
        problems.append(
            Problem(
                names=names,
                bounds=np.column_stack([fitted.X.min(axis=0), fitted.X.max(axis=0)]),
                train=fitted,
                test=tested,
                target=runs.names[response],
                levels=levels,
                kinds=kinds,
                subsample=subsample,
                cross_validate=True,
                notes=(*roles.notes, *runs.notes, *(held_out.notes if held_out else ()), *notes),
            )
        )
    return [extras.as_one_curve(problems)] if curve is not None and len(problems) > 1 else problems


def _labels(table: TableFile, at: int, roles: Roles) -> Labels:
    if at in roles.kinds:
        return labels_of(table, at, declared=True) if roles.kinds[at] == "label" else None
    return labels_of(table, at) if holds_text(table, at) else None


def _kind_notes(levels: Mapping[str, tuple[str, ...]], kinds: Mapping[str, str]) -> list[str]:
    notes = [
        f"{name!r} is coded {known[0]!r} = 0, {known[1]!r} = 1."
        if len(known) == 2
        else f"{name!r} holds labels: {listing(map(repr, known), 12)}."
        for name, known in levels.items()
    ]
    for kind, words in _KIND_WORDS.items():
        if named := [repr(name) for name in kinds if kinds[name] == kind]:
            notes.append(f"{words}: {listing(named, 40)}.")
    return notes


def _rare_labels(names: tuple[str, ...], labels: list[Labels], X: Array) -> list[str]:
    notes = []
    for name, known, codes in zip(names, labels, X.T, strict=True):
        if not known:
            continue
        counts = np.bincount(codes.astype(int), minlength=len(known)).tolist()
        untried, once = ([repr(known[k]) for k, n in enumerate(counts) if n == m] for m in (0, 1))
        if untried:
            notes.append(
                f"No run with {name!r} = {listing(untried)} gave a result, so predictions there "
                "are guesses."
            )
        if once and max(counts) > 1:
            notes.append(f"Only one run has {name!r} = {listing(once)}. Check the spelling.")
    return notes


def _test_roles(held_out: TableFile, runs: TableFile, roles: Roles) -> Roles:
    """The training file's roles, at the positions that their columns have in the test file."""
    used, width = sorted(roles.inputs + roles.targets), len(held_out.names)
    status = roles.others["status"]
    if held_out.has_header:
        positions = held_out.find([runs.names[at] for at in used])
        known = {fold_name(runs.names[at]): at in status for at in range(len(runs.names))}
        status = [
            at
            for at, name in enumerate(map(fold_name, held_out.names))
            if at not in positions and (known[name] if name in known else is_status(held_out, at))
        ]
    elif width == len(runs.names):
        positions = used
    elif len(used) in (width, width - (held_out.names[0] == "run")):
        positions, status = list(range(width - len(used), width)), []
    else:
        raise InputError(
            f"{held_out.path} has no header and {width} columns, but {runs.path} has "
            f"{len(runs.names)}. Add a row of names to the test file."
        )
    results = {runs.names[at] for at in roles.others["results"]}
    moved = dict(zip(used, positions, strict=True))
    if not held_out.has_header:
        taken = listing((f"{to + 1} as {runs.names[at]!r}" for at, to in moved.items()), 40)
        held_out.notes.append(f"{held_out.path.name} has no header: took column {taken}.")
    return replace(
        roles,
        targets=[moved[at] for at in roles.targets],
        inputs=[moved[at] for at in roles.inputs],
        kinds={moved[at]: kind for at, kind in roles.kinds.items()},
        others={
            "status": status,
            "fidelity": extras.fidelity_in(held_out, runs, roles),
            "results": [at for at, name in enumerate(held_out.names) if name in results],
        },
    )


def _observations(
    table: TableFile, roles: Roles, labels: list[Labels], response: int, notes: list[str]
) -> Observations:
    rows, failed = _sort_rows(table, roles, response, notes)
    X = table.matrix(roles.inputs, labels, rows, _TEXT_INPUT)
    _check_kinds(table, roles, rows)
    crashed = np.empty((len(failed), len(labels)))
    if failed.size:
        for values, at, known in zip(crashed.T, roles.inputs, labels, strict=True):
            values[:] = table.coded(at, known)[failed]
        crashed = crashed[np.isfinite(crashed).all(axis=1)]
    return Observations(
        X,
        table.numbers(response)[rows],
        lines=tuple(map(table.lines.__getitem__, rows)),
        noise=_noise(table, roles, rows, notes),
        failed=crashed if len(crashed) else None,
        fidelity=extras.fidelities(table, roles, rows, notes),
        gradients=extras.gradients(table, roles, labels, response, rows, notes),
    )


def _sort_rows(
    table: TableFile, roles: Roles, response: int, notes: list[str]
) -> tuple[Indices, Indices]:
    """The rows with a result, and the rows of runs that failed."""
    y, name = table.numbers(response), table.names[response]
    unusable, waiting = _by_status(table, roles, y, notes)
    unusable |= _by_stand_ins(table, roles, unusable, notes)
    blank = np.flatnonzero(~np.isfinite(y) & ~unusable)
    for row in blank.tolist():
        if not is_failed_result(table.columns[response][row]):
            raise InputError(
                f"{table.describe(row, response)}, which is not a number. Correct it, or leave "
                "it blank if the run failed. If this column is not the response, name the right "
                f"one in problem.target or this one in problem.ignore.{table.if_names(row)}"
            )
    usable = np.isfinite(y) & ~unusable
    if not usable.any():
        cause = " in a run that succeeded" if np.isfinite(y).any() else ""
        remedy = " If the status is wrong, name its column in problem.ignore." if cause else ""
        raise InputError(
            f"{table.path}: the response {name!r} has no values{cause}. Fill in the results, or "
            f"choose another column with problem.target.{remedy}"
        )
    if blank.size:
        notes.append(
            f"{table.path.name}: dropped {blank.size} of {len(y)} runs that have no value for "
            f"{name!r}, in row {_rows(table, blank)}."
        )
    return np.flatnonzero(usable), np.flatnonzero(~usable & ~waiting)


def _by_status(table: TableFile, roles: Roles, y: Array, notes: list[str]) -> tuple[Mask, Mask]:
    unusable, waiting = np.zeros((2, len(y)), bool)
    for at in roles.others["status"]:
        status = read_status(table, at, y)
        if status is None:
            raise unreadable_status(table, at)
        unusable, waiting = unusable | status.unusable, waiting | status.waiting
        rows = np.flatnonzero(status.unusable)
        fate = "failed or were not made" if status.waiting.any() else "failed"
        outcome = (
            f"{rows.size} of {len(y)} runs {fate} ({listing(map(repr, status.words))}) and were "
            f"dropped, in row {_rows(table, rows)}. Name it in problem.ignore to keep them"
        )
        notes.append(
            f"{table.path.name}: {table.quote(at)} is the runs' status: "
            f"{outcome if rows.size else 'none failed'}."
        )
    return unusable, waiting


def _by_stand_ins(table: TableFile, roles: Roles, known: Mask, notes: list[str]) -> Mask:
    if (found := stand_ins(table, roles.others.get("results", [])) & ~known).any():
        rows = np.flatnonzero(found)
        shown = listing(table.columns[at][rows[0]] for at in roles.others["results"])
        notes.append(
            f"{table.path.name}: dropped row {_rows(table, rows)} as failed, since {shown} stands "
            "in for the responses there. To keep it, name all responses but one in problem.ignore."
        )
    return found


def _check_kinds(table: TableFile, roles: Roles, rows: Indices) -> None:
    for at, kind in roles.kinds.items():
        if kind == "log" and (wrong := rows[table.numbers(at)[rows] <= 0]).size:
            fault = "A log scale needs values above 0. Correct it, or change problem.log."
        elif kind == "int" and (wrong := rows[table.numbers(at)[rows] % 1 != 0]).size:
            fault = "That is no whole number. Correct it, or change problem.integers."
        else:
            continue
        raise InputError(f"{table.describe(int(wrong[0]), at)}. {fault}")


def _noise(table: TableFile, roles: Roles, rows: Indices, notes: list[str]) -> Array | None:
    if not roles.others.get("noise"):
        return None
    (at,) = roles.others["noise"]
    variances = table.matrix([at], [None], rows)[:, 0]
    if variances.min() < 0:
        place = table.describe(int(rows[variances.argmin()]), at)
        raise InputError(f"{place}. A noise variance cannot be negative.")
    notes.append(f"Each run's noise variance is taken from {table.names[at]!r}.")
    return variances


def _rows(table: TableFile, rows: Indices) -> str:
    return listing((table.lines[row] for row in rows.tolist()), 20)
