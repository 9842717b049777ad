"""From a workbook to rows of cells: .xlsx through openpyxl, the others through calamine."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.tables.formats.decoding import SAVE_AS
from krigbench.tables.formats.sizes import (
    RowCheck,
    check_cells,
    check_file_size,
    check_ods,
    check_xlsx,
)
from krigbench.tables.formats.splitting import COMMENT, Row
from krigbench.tables.numerals import StoredNumber, is_number

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
WORKBOOK_SIGNATURES = (_ZIP, _COMPOUND_FILE)


@dataclass(frozen=True)
class _Sheet:
    title: str
    is_visible: bool
    values: Callable[[], Iterable[Sequence[object]]]  # row by row, from the first


def read_workbook(
    path: Path, data: bytes, wanted: str | int | None, check_rows: RowCheck, notes: list[str]
) -> list[Row]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl skips
            return _rows(path, _choose(path, _sheets(path, data, check_rows), wanted, notes))
    except (InputError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    # The libraries let through whatever their parsers raise, and Rust's panic is no Exception.
    except BaseException:
        raise InputError(
            f"{path} is damaged, has a password, or is not a workbook. {SAVE_AS}"
        ) from None


def _sheets(path: Path, data: bytes, check_rows: RowCheck) -> list[_Sheet]:
    if data.startswith(_COMPOUND_FILE):
        return _calamine_sheets(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_file_size(path, sum(member.file_size for member in archive.infolist()))
        if "content.xml" in archive.namelist():
            check_ods(path, archive)
            return _calamine_sheets(data)
        check_xlsx(path, archive, check_rows)
    return [
        _Sheet(
            sheet.title, sheet.sheet_state == "visible", partial(_xlsx_values, path, data, sheet)
        )
        for sheet in _xlsx_sheets(data, formulas=False)
    ]


def _calamine_sheets(data: bytes) -> list[_Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def values(title: str) -> Iterable[Sequence[object]]:
        for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False):
            # These formats have no whole numbers, and run 7 is not to come back as 7.0.
            yield [int(x) if isinstance(x, float) and repr(x).endswith(".0") else x for x in row]

    return [
        _Sheet(about.name, about.visible == SheetVisibleEnum.Visible, partial(values, about.name))
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    ]


def _xlsx_sheets(data: bytes, *, formulas: bool) -> list["ReadOnlyWorksheet"]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
    return book.worksheets


def _xlsx_values(path: Path, data: bytes, sheet: "ReadOnlyWorksheet") -> Iterator[list[object]]:
    valueless = set()
    for cells in _xlsx_cells(path, sheet):
        # A formula whose result is empty text has the type "str"; one never calculated has "n".
        valueless |= {
            cell.coordinate
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
        yield [cell.value for cell in cells]
    if not valueless:
        return
    (written,) = (each for each in _xlsx_sheets(data, formulas=True) if each.title == sheet.title)
    for cells in _xlsx_cells(path, written):
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"{path}, cell {cell.coordinate}: the formula has no saved value. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _xlsx_cells(path: Path, sheet: "ReadOnlyWorksheet") -> Iterator[Sequence["ReadOnlyCell"]]:
    sheet.reset_dimensions()  # many programs declare them wrongly
    count = 0
    for cells in sheet.iter_rows():
        count += len(cells) + 1
        check_cells(path, count)
        yield cells


def _choose(path: Path, sheets: list[_Sheet], wanted: str | int | None, notes: list[str]) -> _Sheet:
    """By title, or else by position from 1; by default the first visible one with a table."""
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.is_visible]
        if len(visible) == 1:
            return visible[0]
        sheet = next(filter(_holds_table, visible), visible[0])
        notes.append(
            f"{path.name}: read the sheet {sheet.title!r} of {listing(map(repr, titles))}. "
            "problem.sheet chooses another."
        )
        return sheet
    for keys in (map(fold_name, titles), map(str, range(1, len(titles) + 1))):
        for sheet, key in zip(sheets, keys, strict=True):
            if key == fold_name(wanted):
                return sheet
    raise unknown(f"sheet of {path}:", wanted, titles)


def _holds_table(sheet: _Sheet) -> bool:
    """Two rows with several numbers tell a table from a cover sheet."""
    found = 0
    for values in sheet.values():
        found += sum(is_number(_as_text(value)) for value in values) > 1
        if found == 2:
            return True
    return False


def _rows(path: Path, sheet: _Sheet) -> list[Row]:
    rows = []
    for line, values in enumerate(sheet.values(), 1):
        texts = list(map(_as_text, values))
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(Row(line, texts, bool(COMMENT.match(texts[0]))))
    width = max((len(row.cells) for row in rows), default=0)
    check_cells(path, width * len(rows))
    return [row._replace(cells=(*row.cells, *[""] * (width - len(row.cells)))) for row in rows]


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
