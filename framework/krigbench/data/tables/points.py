"""The points at which a saved model is to predict."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError, listing
from krigbench.data.tables.reading import read_table
from krigbench.data.tables.table import Levels, Table


@dataclass(frozen=True, eq=False)
class Points:
    X: Array  # in the model's column order
    names: tuple[str, ...]  # all of the file's columns
    rows: list[tuple[float | str, ...]]  # all of the file's cells, to echo beside the predictions
    notes: tuple[str, ...]


def read_points(
    path: str | os.PathLike[str], names: Sequence[str], levels: Levels, **reading_options: Any
) -> Points:
    """The columns `names` of a file; `levels` gives a text column's words for 0 and 1."""
    table = read_table(path, **reading_options)
    if table.has_header:
        columns = table.find(names)
    elif len(table.names) == len(names):
        columns = list(range(len(names)))
        table.notes.append(
            f"{table.path.name} has no header, so its columns were taken as {listing(names, 40)}."
        )
    else:
        raise InputError(
            f"{table.path} has no header and {len(table.names)} columns, but the model has "
            f"{len(names)} inputs: {listing(names, 40)}. Add a row of names, or set "
            "problem.delimiter or problem.decimal if the columns were split wrongly."
        )
    X = table.matrix(columns, [levels.get(name) for name in names], np.arange(len(table.lines)))
    gaps = np.flatnonzero(np.diff(table.lines) > 1)
    if gaps.size:
        table.notes.append(
            f"{table.path.name}: the lines without a point after row "
            f"{listing(table.lines[at] for at in gaps)} have no row in the predictions."
        )
    echoed = [_echo(table, at, at in columns) for at in range(len(table.names))]
    return Points(
        X,
        table.names if table.has_header else tuple(names),
        list(zip(*echoed, strict=True)),
        tuple(table.notes),
    )


def _echo(table: Table, at: int, is_input: bool) -> Sequence[float | str]:
    cells = table.columns[at]
    # As floats, identifiers such as 007 or a 20-digit serial number would change.
    if not is_input and "".join(cells).isdigit():
        return cells
    try:
        values = table.numbers(at).tolist()
    except InputError:  # a doubtful decimal mark in a column that the model does not use
        return cells
    return [v if math.isfinite(v) else cell for v, cell in zip(values, cells, strict=True)]
