"""From a file to a table: decode, split, find the layout, name the columns."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from krigbench.data.errors import InputError, listing
from krigbench.tables.formats.decoding import decode, read_bytes
from krigbench.tables.formats.layout import DataTest, Profile, find_layout
from krigbench.tables.formats.sizes import RowCheck, any_rows, count_rows
from krigbench.tables.formats.splitting import SPACE, Row, split_text
from krigbench.tables.formats.workbook import WORKBOOK_SIGNATURES, read_workbook
from krigbench.tables.numerals import counts_up, parse_numbers
from krigbench.tables.suggested import without_forecasts
from krigbench.tables.table import TableFile
from krigbench.tables.writing import unescape_cell

if TYPE_CHECKING:
    from krigbench.tables.formats.long import Bulk

_MARKS = {None: None, ".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_PARQUET_SIGNATURE = b"PAR1\x15"
# ANSYS calls its columns P1, P2 and so on, and explains them as "P1 - length [m]".
_EXPLAINED = re.compile(r"(?:#\s*)?([A-Za-z]{1,2}\d+) - (.+)")
_OPEN, _SHUT = re.compile(r"[(\[][^)\]]*$"), re.compile(r"[^(\[]*[)\]]")
# What a row above or below the names may call the columns.
_ROLE = re.compile(
    r"(?:(?P<input>in|(?:input|design|independent)(?: variable| parameter)?|factor|component"
    r"|param(?:eter)?|variable)|out|(?:output|dependent)(?: variable| parameter)?|response|result"
    r"|objective|constraint|metric)s?(?: ?\d+)?:?",
    re.IGNORECASE,
)


class ReadingOptions(TypedDict, total=False):
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | int | None
    sheet: str | int | None


def read_table(
    path: str | os.PathLike[str],
    check_rows: RowCheck = any_rows,
    is_data: DataTest | None = None,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
) -> TableFile:
    """A text table, workbook or Parquet file. Each option left at None is found from the file.

    `header` is true, false or the number of the row that holds the names.
    """
    if decimal not in _MARKS:
        raise InputError(f"problem.decimal is {decimal!r}. Give point or comma.")
    file, mark = Path(os.path.expanduser(path)), _MARKS[decimal]
    notes: list[str] = []
    data, bulk = read_bytes(file), None
    if data.startswith(_PARQUET_SIGNATURE):
        from krigbench.tables.formats.long import read_parquet

        given, columns = zip(*read_parquet(file, data, check_rows), strict=True)
        lines = tuple(range(1, len(columns[0]) + 1))
        return replace(_named(file, _tidied(given), columns, lines), decimal=mark)
    if data.startswith(WORKBOOK_SIGNATURES):
        rows, delimiter = read_workbook(file, data, sheet, check_rows, notes), None
    else:
        check_rows(count_rows(data))
        text = decode(file, data, encoding, notes)
        del data  # each form of a long file is as large as the file
        rows, delimiter, bulk = split_text(file, text, delimiter, mark, header)
        del text
    rows = without_forecasts(rows)
    heading, body, profile = find_layout(file, rows, header, notes, is_data)
    table = _from_rows(file, heading, body, bulk, profile, delimiter)
    if heading:
        above = [row for row in rows if row.line < body[0].line]
        table = _with_other_names(table, above, heading.line)
        table = replace(table, roles=_roles(table, above, heading))
    return replace(table, delimiter=delimiter, decimal=mark, notes=notes)


def _from_rows(
    path: Path,
    heading: Row | None,
    body: list[Row],
    bulk: "Bulk | None",
    profile: Profile,
    delimiter: str | None,
) -> TableFile:
    given = _header_cells(heading, body, profile, delimiter) if heading else [""] * profile.width
    if bulk and (too_wide := bulk.first_beyond(len(given))):
        body.append(Row(*too_wide))  # to be refused like any other
    cells = _rectangular(path, body, given, profile, delimiter)
    lines = tuple(row.line for row in body)
    columns: Sequence[Sequence[str]] = list(map(_unescaped, zip(*cells, strict=True)))
    if bulk:
        lines, columns = bulk.merge(lines, columns, heading.line if heading else 0)
    unreached = frozenset(given[max(len(row.cells) for row in body) :])
    return replace(_named(path, given, columns, lines, heading), unreached=unreached)


def _named(
    path: Path,
    given: Sequence[str],
    columns: Sequence[Sequence[str]],
    lines: tuple[int, ...],
    heading: Row | None = None,
) -> TableFile:
    kept = [(name, cells) for name, cells in zip(given, columns, strict=True) if name or any(cells)]
    columns, has_header = tuple(cells for _, cells in kept), any(given)
    if has_header:
        names = tuple(name or f"column{at}" for at, (name, _) in enumerate(kept, 1))
        _require_distinct(f"{path}, row {heading.line}" if heading else str(path), names)
    else:
        names = _default_names(columns)
    unnamed = frozenset(at for at, (name, _) in enumerate(kept) if not name)
    aliases = {
        match[1]: at for at, name in enumerate(names) if (match := _EXPLAINED.fullmatch(name))
    }
    return TableFile(path, names, columns, lines, has_header, unnamed, aliases)


def _with_other_names(table: TableFile, above: Sequence[Row], heading: int) -> TableFile:
    """What the rows above the data call the columns, and the first name with its comment sign."""
    aliases, meanings = dict(table.aliases), {}
    for row in above:
        if row.line == heading and row.is_comment and row.cells[0].startswith("%"):
            aliases[row.cells[0]] = 0
        for match in map(_EXPLAINED.fullmatch, _tidied(row.cells)):
            if match and match[1] in table.names:
                at = table.names.index(match[1])
                meanings[at] = match[2]
                bare = re.sub(r"\s*\[.*\]$", "", match[2])
                aliases |= dict.fromkeys([f"{match[1]} - {match[2]}", match[2], bare], at)
    return replace(table, aliases=aliases, meanings=meanings)


def _roles(table: TableFile, above: Sequence[Row], heading: Row) -> dict[int, bool]:
    """From a row that has words for both inputs and responses. A merged cell goes on as blanks."""
    for row in above:
        roles, role = {}, None
        for name, cell in zip(_tidied(heading.cells), row.cells, strict=False):
            role = _ROLE.fullmatch(cell) if cell else role
            if role and name in table.names:
                roles[table.names.index(name)] = bool(role["input"])
        is_aligned = row.line != heading.line and len(row.cells) >= len(heading.cells)
        if is_aligned and len(set(roles.values())) == 2:
            return roles
    return {}


def _tidied(names: Sequence[str]) -> list[str]:
    return [unescape_cell(unicodedata.normalize("NFC", " ".join(name.split()))) for name in names]


def _header_cells(
    heading: Row, body: list[Row], profile: Profile, delimiter: str | None
) -> list[str]:
    names = _tidied(heading.cells)
    for at in reversed(range(1, len(names))):  # a separator within brackets belongs to the name
        if len(names) > profile.width and _OPEN.search(names[at - 1]) and _SHUT.match(names[at]):
            names[at - 1 : at + 1] = [f"{names[at - 1]}{(delimiter or '').strip()} {names[at]}"]
    # R writes no name above its row names, which are numbers unless someone chose them.
    if len(names) == profile.width - 1 and body[0].cells[-1]:
        first = [row.cells[0] for row in body]
        are_names = 0 not in profile.numeric and len(set(first)) == len(first) > 2
        if are_names or counts_up(parse_numbers(first, ".")):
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
    for line, cells, *_ in body:
        if len(cells) != width:
            if (len(cells) < needed and not profile.is_surely_data(cells)) or any(cells[width:]):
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


def _require_distinct(place: str, names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{place}: {count} columns are named {name!r}. Rename all but one.")


def _default_names(columns: Sequence[Sequence[str]]) -> tuple[str, ...]:
    numbered = len(columns) > 2 and counts_up(parse_numbers(columns[0], "."))
    inputs = [f"x{at}" for at in range(1, len(columns) - numbered)]
    return ("run", *inputs, "y") if numbered else (*inputs, "y")
