"""Turning what a user passes into checked float arrays."""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krigbench.data.errors import InputError, listing

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# What a user passes: an array, nested lists, a data frame, a Series or a mapping of columns.
Points = Any


def fold_name(name: object) -> str:
    """The form in which names are compared: letter case and stray spaces do not count."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def column_names(table: Points) -> tuple[str, ...] | None:
    """A data frame's column names; None for an array or for pandas' default numbering."""
    columns = list(getattr(table, "columns", ()))
    if not any(isinstance(column, str) for column in columns):
        return None
    return tuple(map(str, columns))


def as_floats(values: Points, what: str) -> Array:
    """The values as float64, without a copy where they already are."""
    if hasattr(values, "toarray"):
        raise InputError(f"{what} is a sparse matrix. Pass {what}.toarray().")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {what} differ in length. Make them equal.") from None
    if array.dtype.kind in "cmM":
        raise InputError(f"{what} has type {array.dtype}. Convert it to real numbers first.")
    if array.dtype == object:  # pandas' missing value, unlike None, has no float
        is_blank = np.frompyfunc(lambda cell: type(cell).__name__ == "NAType", 1, 1)
        array = np.where(np.asarray(is_blank(array), bool), np.nan, array)
    try:
        floats = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        place, cell = next(item for item in np.ndenumerate(array) if not _is_number(item[1]))
        raise InputError(
            f"{what}{list(place) or ''} is {str(cell)[:40]!r}, not a number. "
            "Correct it, or leave that column out."
        ) from None
    return np.where(values.mask, np.nan, floats) if np.ma.is_masked(values) else floats


def require_finite(array: Array, what: str, names: Sequence[str] = ()) -> None:
    # The extremes show NaN and infinity without a mask as large as the array.
    if array.size == 0 or (np.isfinite(array.min()) and np.isfinite(array.max())):
        return
    places = np.argwhere(~np.isfinite(array))
    rows = np.unique(places[:, 0])
    column = f", first in column {names[places[0, 1]]!r}" if names else ""
    raise InputError(
        f"{what} has NaN or infinity in row {listing(rows)} (counting from 0){column}. "
        "Remove those rows, or fill them in."
    )


def named_columns(points: Points, names: Sequence[str]) -> list[tuple[str, Points]] | None:
    """The columns of points that carry names; None for those that go by position."""
    if column_names(points) or isinstance(points, Mapping):
        return [(str(name), np.atleast_1d(column)) for name, column in points.items()]
    labels = list(points.index) if hasattr(points, "iloc") and np.ndim(points) == 1 else []
    # With one input, a Series is a column of points unless its index names that input.
    is_column = len(names) == 1 and fold_name(names[0]) not in map(fold_name, labels)
    if is_column or not any(isinstance(label, str) for label in labels):
        return None
    return [(str(name), [cell]) for name, cell in points.items()]


def as_points(points: Points, names: Sequence[str]) -> Array:
    """Points that go by position, as a finite (m, d) array."""
    array = as_floats(points, "points")
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != len(names):
        raise InputError(
            f"The points have shape {np.shape(points)}, but {len(names)} columns are needed: "
            f"{listing(names)}."
        )
    require_finite(array, "points", names)
    return array


def match_columns(wanted: Sequence[str], given: Sequence[str]) -> list[int]:
    """The position of each wanted name. An exact match comes before a folded one."""
    positions = []
    for name in wanted:
        found = [at for at, other in enumerate(given) if other == name] or [
            at for at, other in enumerate(given) if fold_name(other) == fold_name(name)
        ]
        if len(found) != 1:
            fault = "appears more than once" if found else "is missing"
            raise InputError(
                f"Column {name!r} {fault} among {listing(map(repr, given), 20)}. "
                f"Give one column for each of {listing(map(repr, wanted), 20)}."
            )
        positions.append(found[0])
    return positions


def _is_number(cell: Points) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError, OverflowError):
        return False
    return True
