"""The points at which a saved model is to predict."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError, listing
from krigbench.tables.reading import ReadingOptions, read_table
from krigbench.tables.table import TableFile

_PLAIN_WITH_COMMA = re.compile(r"-?\d+(,\d+)?([eE][-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class PointsFile:
    X: Array  # in the model's column order
    names: tuple[str, ...]  # all of the file's columns
    rows: list[tuple[float | str, ...]]  # all of the file's cells, to echo beside the predictions
    notes: tuple[str, ...]
    observed: Mapping[str, Array]  # the responses that the file holds, with NaN where it has none


def read_points(
    path: str | os.PathLike[str],
    names: Sequence[str],
    levels: Mapping[str, Sequence[str]],
    responses: Sequence[str] = (),
    **options: Unpack[ReadingOptions],
) -> PointsFile:
    """The columns `names` of a file; `levels` gives the labels of those that have some."""
    table = read_table(path, **options)
    if table.has_header:
        columns = table.find(names)
    elif len(table.names) == len(names) or table.names == (*names, *responses):
        columns, taken = list(range(len(names))), (*names, *responses)[: len(table.names)]
        table.notes.append(
            f"{table.path.name} has no header, so its columns were taken as {listing(taken, 40)}."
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
    numeric = {at for at, name in zip(columns, names, strict=True) if name not in levels}
    echoed = [
        table.numbers(at).tolist() if at in numeric else _as_typed(table, at)
        for at in range(len(table.names))
    ]
    observed = _observed(table, responses, columns)
    return PointsFile(
        X,
        table.names if table.has_header else taken,
        list(zip(*echoed, strict=True)),
        tuple(table.notes),
        observed,
    )


def _observed(table: TableFile, responses: Sequence[str], inputs: list[int]) -> dict[str, Array]:
    """A column that cannot be read costs its score, and not the predictions."""
    observed = {}
    for name in responses:
        try:
            (at,) = table.find([name])
        except InputError:
            continue
        try:
            y = table.numbers(at)
        except InputError as error:
            table.notes.append(f"{name} is not scored. {error}")
            continue
        if at not in inputs and np.isfinite(y).any():
            observed[name] = np.where(np.isfinite(y), y, np.nan)
    return observed


def _as_typed(table: TableFile, at: int) -> Sequence[float | str]:
    """Read as numbers, 1.10, 007 and 2D3 would change. A decimal comma becomes a point."""
    cells = table.columns[at]
    if not all(_PLAIN_WITH_COMMA.fullmatch(cell) for cell in cells if cell):
        return cells
    try:
        pointed = [cell.replace(",", ".") for cell in cells]
        values = table.numbers(at).tolist() if any("," in cell for cell in cells) else []
    except InputError:  # a doubtful decimal mark in a column that the model does not use
        return cells
    is_same = values and all(not p or float(p) == v for p, v in zip(pointed, values, strict=True))
    return pointed if is_same else cells
