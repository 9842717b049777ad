"""From an .xlsx workbook to rows of cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import MAX_FILE_BYTES
from krigbench.data.tables.decoding import SAVE_AS, check_file_size
from krigbench.data.tables.numerals import StoredNumber, is_number
from krigbench.data.tables.splitting import COMMENT, Row

ZIP_SIGNATURE = b"PK\x03\x04"
_CELL_BYTES = 8


def read_workbook(path: Path, data: bytes, sheet: str | int | None, notes: list[str]) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_file_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles that openpyxl skips
            return _read_sheet(path, data, sheet, notes)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path} is damaged, or is not an .xlsx workbook. {SAVE_AS}") from None


def _open(path: Path, data: bytes, *, formulas: bool) -> Any:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f'Reading the workbook {path} needs openpyxl. Run pip install ".[excel]" in the '
            "project, or save the sheet as CSV."
        ) from None
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)


def _read_sheet(path: Path, data: bytes, wanted: str | int | None, notes: list[str]) -> list[Row]:
    sheets = _open(path, data, formulas=False).worksheets
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        sheet = next((sheet for sheet in visible if _holds_table(path, sheet)), visible[0])
        if len(visible) > 1:
            notes.append(
                f"{path.name}: read the sheet {sheet.title!r} of {listing(map(repr, titles))}. "
                "problem.sheet chooses another."
            )
    else:
        sheet = sheets[_find_sheet(path, titles, wanted)]
    rows, valueless = [], set()
    for line, cells in _cells(path, sheet):
        texts = [_as_text(cell.value) for cell in cells]
        # A formula whose result is empty text has the type "str"; one never calculated has "n".
        valueless |= {
            cell.coordinate
            for cell in cells
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        }
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(Row(line, texts, bool(COMMENT.match(texts[0]))))
    if valueless:
        _refuse_formulas(path, _open(path, data, formulas=True)[sheet.title], valueless)
    width = max((len(row.cells) for row in rows), default=0)
    check_file_size(path, width * len(rows) * _CELL_BYTES)
    return [row._replace(cells=(*row.cells, *[""] * (width - len(row.cells)))) for row in rows]


def _find_sheet(path: Path, titles: list[str], wanted: str | int) -> int:
    """By title, or else by position, counting from 1."""
    for keys in (map(fold_name, titles), map(str, range(1, len(titles) + 1))):
        for at, key in enumerate(keys):
            if key == fold_name(wanted):
                return at
    raise unknown(f"sheet of {path}:", wanted, titles)


def _holds_table(path: Path, sheet: Any) -> bool:
    """Two rows with several numbers tell a table from a cover sheet."""
    found = 0
    for _, cells in _cells(path, sheet):
        found += sum(is_number(_as_text(cell.value)) for cell in cells) > 1
        if found == 2:
            return True
    return False


def _cells(path: Path, sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # many programs declare them wrongly
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) + 1
        if count * _CELL_BYTES > MAX_FILE_BYTES:
            raise InputError(
                f"{path} spans more than {MAX_FILE_BYTES // _CELL_BYTES:,} cells. "
                "Copy the table alone to a new workbook."
            )
        yield line, cells


def _refuse_formulas(path: Path, sheet: Any, valueless: set[str]) -> None:
    for _, cells in _cells(path, sheet):
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"{path}, cell {cell.coordinate}: the formula has no saved value. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return StoredNumber(value)
    return "" if value is None else str(value).strip()
