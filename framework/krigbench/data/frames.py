"""What a data frame says of its runs: which columns are labels, and the order of its rows."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Points, column_names, fold_name, match_columns
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Kind

_KINDS = ("real", "log", "int", "label")
# With more runs than this, text that never repeats is a name for each run, not an input.
_FEWEST_TO_TELL = 4


class Typed(NamedTuple):
    X: Points  # with labels as their positions
    names: tuple[str, ...] | None
    levels: dict[str, tuple[str, ...]]
    kinds: dict[str, Kind]


def typed(X: Points, declared: Mapping[str, Kind] | None = None) -> Typed:
    """`declared` maps names to kinds. Columns without names are called x1, x2 and so on."""
    given = column_names(X)
    if not (declared or hasattr(X, "iloc")) or np.ndim(X) != 2:
        return Typed(X, given, {}, dict(declared or {}))
    names = given or tuple(f"x{j + 1}" for j in range(np.shape(X)[1]))
    kinds = _by_name(declared or {}, names)
    is_frame = hasattr(X, "iloc")
    columns = [column for _, column in X.items()] if is_frame else list(np.array(X, object).T)
    levels = {}
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        if kinds.get(name) == "label" or (name not in kinds and _holds_labels(column)):
            labelled = Input.labelled(name, _levels(name, column))
            levels[name], columns[j] = labelled.levels, labelled.encode(list(map(str, column)))
    coded = np.column_stack([np.asarray(column) for column in columns]) if levels else X
    return Typed(coded, given, levels, {k: v for k, v in kinds.items() if v in ("log", "int")})


def order_notes(X: Points, **beside: Points) -> list[str]:
    """Rows are paired by position. Where pandas would pair them otherwise, that is a warning."""
    notes = []
    for name, other in beside.items():
        if not (hasattr(X, "iloc") and hasattr(other, "iloc")) or len(X) != len(other):
            continue
        ours, theirs = list(X.index), list(other.index)
        # An index that was reset tells nothing, unless the other holds the same numbers.
        is_reset = list(range(len(ours))) in (ours, theirs) and set(ours) != set(theirs)
        if ours != theirs and not is_reset:
            notes.append(
                f"The index of {name} differs from that of X, and the rows were paired by "
                f"position. Pass {name}.loc[X.index] to pair them by index, or {name}.to_numpy() "
                "if the positions are right."
            )
            warnings.warn(notes[-1], stacklevel=3)
    return notes


def _by_name(declared: Mapping[str, Kind], names: Sequence[str]) -> dict[str, Kind]:
    if not isinstance(declared, Mapping):
        raise InputError(f"kinds must map names to kinds, as in {{{names[0]!r}: 'log'}}.")
    for kind in declared.values():
        if kind not in _KINDS:
            raise unknown("kind of input", kind, _KINDS)
    positions = match_columns(list(declared), names)
    return {names[at]: kind for at, kind in zip(positions, declared.values(), strict=True)}


def _holds_labels(column: Points) -> bool:
    """A few words among numbers are mistakes, which are refused as such."""
    if hasattr(column, "cat"):
        return True
    if column.dtype.kind not in "OUT":
        return False
    cells = {cell for cell in column if isinstance(cell, str | int | float) and cell == cell}
    words = sum(not _is_number(cell) for cell in cells)
    return words > 0 and 2 * words >= len(cells)


def _levels(name: str, column: Points) -> list[str]:
    """Those that occur, each in its first spelling."""
    cells = list(column)
    blank = [row for row, cell in enumerate(cells) if _is_blank(cell)]
    if blank:
        raise InputError(
            f"{name!r} has no label in row {listing(blank)} (counting from 0). "
            "Remove those rows, or fill them in."
        )
    spellings = {fold_name(cell): str(cell).strip() for cell in reversed(cells)}
    if len(spellings) == len(cells) > _FEWEST_TO_TELL:
        raise InputError(
            f"{name!r} has a different label in every row, so nothing can be learnt from it. "
            "Leave that column out."
        )
    order = column.cat.categories if hasattr(column, "cat") else sorted(spellings)
    return [spellings[key] for key in dict.fromkeys(map(fold_name, order)) if key in spellings]


def _is_blank(cell: object) -> bool:
    return not fold_name(cell) if isinstance(cell, str) else str(cell) in ("None", "nan", "<NA>")


def _is_number(cell: str | float) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
