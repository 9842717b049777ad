"""Refusing a file that is too large from its bytes, before a parser spends time and memory."""

import re
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from xml.parsers import expat

from krigbench.data import limits
from krigbench.data.errors import InputError

# Is given the number of rows that a file seems to hold, and refuses too many.
RowCheck = Callable[[int], None]

CELL_BYTES = 8
# Titles, comments and failed runs are rows but no runs. This many more are read and counted.
_SPARE_ROWS = 100_000
_CHUNK_BYTES = 2**20
_SHORTEST_FILLED_CELL = len('<c r="A1"><v>1</v></c>')
_TAGS_IN_A_ROW = 16_384 * 8  # a sheet's width, and more tags than a cell has
_ROW_TAG = re.compile(rb"<(?:\w+:)?row[\s/>]")
_CELL_TAG = re.compile(rb"<(?:\w+:)?c[\s/>]")
_FROM_A_DIGIT = re.compile(rb"\d[^\r\n]*")


def check_file_size(path: Path, size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 2**20:,.0f} MB, more than the limit of "
            f"{limits.MAX_FILE_BYTES // 2**20} MB. Split it, or keep only the rows and columns "
            "you need."
        )


def check_cells(path: Path, count: int, cell_bytes: int = CELL_BYTES) -> None:
    if count * cell_bytes > limits.MAX_FILE_BYTES:
        raise InputError(
            f"{path} spans more than {limits.MAX_FILE_BYTES // cell_bytes:,} cells. "
            "Copy the table alone to a new workbook."
        )


def any_rows(rows: int) -> None:
    """For points, and for runs of which only some are fitted: the file's size is the limit."""


def fitted_rows(rows: int) -> None:
    if rows > limits.MAX_RUNS + _SPARE_ROWS:
        limits.check_size(rows, 0)


def count_rows(data: bytes) -> int:
    """Roughly how many lines of a text table hold numbers, the header aside."""
    lines = max(data.count(b"\n"), data.count(b"\r"))
    enough = limits.MAX_RUNS + _SPARE_ROWS + 1
    if lines < enough:
        return lines
    found = sum(1 for _ in islice(_FROM_A_DIGIT.finditer(data), enough))
    return found if found < enough else lines - 1


def check_xlsx(path: Path, archive: zipfile.ZipFile, check_rows: RowCheck) -> None:
    """openpyxl builds a whole row before it hands any of it over, so the tags are counted first."""
    cells, lengths = 0, []
    for name in archive.namelist():
        if "worksheets/" not in name:
            continue
        rows = tags = 0
        for chunk in _chunks(archive, name):
            first, *others = _ROW_TAG.split(chunk)
            counts = [tags + first.count(b"<"), *(row.count(b"<") for row in others)]
            if max(counts) > _TAGS_IN_A_ROW:
                raise InputError(
                    f"{path} has a row with more cells than a sheet has columns. "
                    "Copy the table alone to a new workbook."
                )
            tags, rows = counts[-1], rows + sum(b"v>" in row for row in others)
            cells += len(others) + len(_CELL_TAG.findall(chunk))
            check_cells(path, cells, _SHORTEST_FILLED_CELL)
        lengths += [rows] * bool(rows)
    check_rows(min(lengths, default=0))


def check_ods(path: Path, archive: zipfile.ZipFile) -> None:
    """A few bytes can repeat a cell a billion times, and the reader would lay them all out."""
    row = column = width = spanned = earlier = in_row = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, width, spanned, earlier, in_row
        in_row += 1
        if tag == "table:table":
            row, width, spanned, earlier = 0, 0, 0, earlier + spanned
        elif tag == "table:table-row":
            row += int(attributes.get("table:number-rows-repeated", 1))
            column = in_row = 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                width = max(width, column)
                spanned = row * width
                check_cells(path, earlier + spanned, _SHORTEST_FILLED_CELL)
        if in_row > _TAGS_IN_A_ROW:
            check_cells(path, limits.MAX_FILE_BYTES)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    for chunk in _chunks(archive, "content.xml"):
        parser.Parse(chunk)


def _chunks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as member:
        while chunk := member.read(_CHUNK_BYTES):
            yield chunk
