"""A user's finished runs, from a text table or a workbook."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.data.tables import Table
from krigbench.data.tables.columns import Names, Roles, choose_columns
from krigbench.data.tables.numerals import is_failed_result
from krigbench.plugin import Observations, check_size, listing, read_table

_TEXT_INPUT = (
    " Text is accepted only in a column of exactly two words; to leave the column out, name it "
    "in problem.ignore."
)


@register("problem", "table")
def table(
    *,
    train: str,
    target: Names = None,
    inputs: Names = None,
    ignore: Names = None,
    test: str | None = None,
    noise: str | None = None,
    subsample: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
) -> list[Problem]:
    """Your own runs, from a CSV, text or xlsx file: one problem for each target column."""
    read = partial(
        read_table,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        sheet=sheet,
    )
    runs = read(train)
    roles = choose_columns(runs, target, inputs, ignore, noise)
    check_size(0, len(roles.inputs))
    if not runs.has_header:
        runs.notes.append(
            f"{runs.path.name} has no header, so its columns are named {listing(runs.names, 40)}."
        )
    held_out = None if test is None else read(test)
    test_columns = _test_columns(held_out, runs, roles) if held_out else {}
    names = tuple(runs.names[at] for at in roles.inputs)
    coding = [runs.two_levels(at) for at in roles.inputs]
    levels = {name: words for name, words in zip(names, coding, strict=True) if words}
    problems = []
    for response in roles.targets:
        notes = [f"{name!r} is coded {a!r} = 0, {b!r} = 1." for name, (a, b) in levels.items()]
        fitted = _sample(runs, roles.inputs, coding, response, roles.noise, notes)
        check_size(0 if subsample else len(fitted.y), len(names))
        tested = None
        if held_out:
            columns = [test_columns[at] for at in roles.inputs]
            tested = _sample(held_out, columns, coding, test_columns[response], None, notes)
        problems.append(
            Problem(
                names=names,
                bounds=np.column_stack([fitted.X.min(axis=0), fitted.X.max(axis=0)]),
                train=fitted,
                test=tested,
                target=runs.names[response],
                levels=levels,
                subsample=subsample,
                cross_validate=True,
                notes=(*roles.notes, *runs.notes, *(held_out.notes if held_out else ()), *notes),
            )
        )
    return problems


def _test_columns(held_out: Table, runs: Table, roles: Roles) -> dict[int, int]:
    """For each used column of the training file, its position in the test file."""
    used = sorted(roles.inputs + roles.targets)
    if held_out.has_header:
        return dict(zip(used, held_out.find([runs.names[at] for at in used]), strict=True))
    width = len(held_out.names)
    if width == len(runs.names):
        positions = used
    elif len(used) in (width, width - (held_out.names[0] == "run")):
        positions = list(range(width - len(used), width))
    else:
        raise InputError(
            f"{held_out.path} has no header and {width} columns, but {runs.path} has "
            f"{len(runs.names)}. Add a row of names to the test file."
        )
    columns = dict(zip(used, positions, strict=True))
    taken = listing((f"{to + 1} as {runs.names[at]!r}" for at, to in columns.items()), 40)
    held_out.notes.append(f"{held_out.path.name} has no header: took column {taken}.")
    return columns


def _sample(
    source: Table,
    inputs: Sequence[int],
    coding: Sequence[tuple[str, str] | None],
    response: int,
    noise: int | None,
    notes: list[str],
) -> Observations:
    y, name = source.numbers(response), source.names[response]
    failed, rows = np.flatnonzero(~np.isfinite(y)), np.flatnonzero(np.isfinite(y))
    for row in failed.tolist():
        if not is_failed_result(source.columns[response][row]):
            raise InputError(
                f"{source.describe(row, response)}, which is not a number. Correct it, or leave "
                "it blank if the run failed. If this column is not the response, name the right "
                "one in problem.target or this one in problem.ignore."
            )
    if not rows.size:
        raise InputError(
            f"{source.path}: the response {name!r} has no values. Fill in the results, or "
            "choose another column with problem.target."
        )
    if failed.size:
        notes.append(
            f"{source.path.name}: dropped {failed.size} of {len(y)} runs that have no value for "
            f"{name!r}, in row {listing((source.lines[row] for row in failed), 20)}."
        )
    X = source.matrix(inputs, coding, rows, _TEXT_INPUT)
    variances = None
    if noise is not None:
        variances = source.matrix([noise], [None], rows)[:, 0]
        if variances.min() < 0:
            place = source.describe(int(rows[variances.argmin()]), noise)
            raise InputError(f"{place}. A noise variance cannot be negative.")
        notes.append(f"Each run's noise variance is taken from {source.names[noise]!r}.")
    return Observations(X, y[rows], tuple(source.lines[row] for row in rows), variances)
