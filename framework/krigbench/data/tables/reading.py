"""From a file to a table: decode, split, find the layout, name the columns."""

import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TypedDict

from krigbench.data.errors import InputError, listing
from krigbench.data.tables.decoding import decode, read_bytes
from krigbench.data.tables.layout import Profile, find_layout
from krigbench.data.tables.numerals import counts_up, parse_numbers
from krigbench.data.tables.splitting import SPACE, Row, split_text
from krigbench.data.tables.table import Table
from krigbench.data.tables.workbook import ZIP_SIGNATURE, read_workbook
from krigbench.data.tables.writing import unescape_cell

_MARKS = {None: None, ".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


class ReadingOptions(TypedDict, total=False):
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | int | None
    sheet: str | int | None


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
) -> Table:
    """A text table or workbook. Each option left at None is found from the file.

    `header` is true, false or the number of the row that holds the names.
    """
    if decimal not in _MARKS:
        raise InputError(f"problem.decimal is {decimal!r}. Give point or comma.")
    file, mark = Path(os.path.expanduser(path)), _MARKS[decimal]
    notes: list[str] = []
    data = read_bytes(file)
    if data.startswith(ZIP_SIGNATURE):
        rows, delimiter = read_workbook(file, data, sheet, notes), None
    else:
        rows, delimiter = split_text(file, decode(file, data, encoding, notes), delimiter, mark)
    heading, body, profile = find_layout(file, rows, header, notes)
    given = _header_cells(heading, body, profile) if heading else [""] * profile.width
    cells = _rectangular(file, body, given, profile, delimiter)
    kept = [
        (name, _unescaped(column))
        for name, column in zip(given, zip(*cells, strict=True), strict=True)
        if name or any(column)
    ]
    columns = tuple(column for _, column in kept)
    if heading:
        names = tuple(name or f"column{at}" for at, (name, _) in enumerate(kept, 1))
        _require_distinct(file, heading.line, names)
    else:
        names = _default_names(columns)
    return Table(
        path=file,
        names=names,
        columns=columns,
        lines=tuple(row.line for row in body),
        has_header=heading is not None,
        unnamed=frozenset(at for at, (name, _) in enumerate(kept) if not name),
        delimiter=delimiter,
        decimal=mark,
        notes=notes,
    )


def _header_cells(heading: Row, body: list[Row], profile: Profile) -> list[str]:
    names = [
        unescape_cell(unicodedata.normalize("NFC", " ".join(cell.split())))
        for cell in heading.cells
    ]
    # R writes no name above its row numbers.
    is_short = len(names) == profile.width - 1 and body[0].cells[-1]
    if is_short and counts_up(parse_numbers([row.cells[0] for row in body], ".")):
        return ["", *names]
    return names


def _rectangular(
    path: Path, body: list[Row], names: list[str], profile: Profile, delimiter: str | None
) -> list[Sequence[str]]:
    """Every row at the header's width. Only blanks are cut, and no number is taken as left off."""
    width = len(names)
    # Between spaces, nothing shows which cell is the missing one.
    needed = width if delimiter == SPACE else min(width, max(profile.numeric, default=0) + 1)
    rows = []
    for line, cells, _ in body:
        if len(cells) != width:
            if len(cells) < needed or any(cells[width:]):
                raise InputError(
                    f"{path}, row {line} has {len(cells)} cells ({listing(cells, 8)}) where the "
                    f"table has {width} columns. Write NaN for a missing value and quote text "
                    "that holds the separator; or set problem.delimiter or problem.header."
                )
            cells = (*cells[:width], *[""] * (width - len(cells)))
        rows.append(cells)
    return rows


def _unescaped(column: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(unescape_cell, column)) if "'" in "".join(column) else column


def _require_distinct(path: Path, line: int, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{path}, row {line}: {count} columns are named {name!r}. Rename all but one."
            )


def _default_names(columns: Sequence[Sequence[str]]) -> tuple[str, ...]:
    numbered = len(columns) > 2 and counts_up(parse_numbers(columns[0], "."))
    inputs = [f"x{at}" for at in range(1, len(columns) - numbered)]
    return ("run", *inputs, "y") if numbered else (*inputs, "y")
