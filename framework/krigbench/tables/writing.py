"""CSV files that open safely in a spreadsheet and read back unchanged."""

import codecs
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from krigbench.data.files import atomic_write

# Apostrophes already in front get one more, so that undoing is exact.
_FORMULA = re.compile(r"'*[-=+@\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Besides CSV's own signs: the other separators, and the openings of a comment line.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^\s*([#%!]|//)')
_BLOCK_ROWS = 10_000


def write_csv(
    path: str | os.PathLike[str],
    header: Iterable[object],
    rows: Iterable[Iterable[object]],
    delimiter: str = ",",
    decimal: str = ".",
) -> None:
    """Write atomically in UTF-8, with the byte-order mark that Excel needs for non-ASCII text."""
    # A lone blank cell is quoted, or its row would be an empty line.
    formatted = _format if decimal == "." else _with_decimal_comma
    lines = ((delimiter.join(map(formatted, row)) or '""') + "\n" for row in chain([header], rows))
    is_ascii = True
    # Only the last row settles whether the file begins with a mark.
    with atomic_write(path) as file, tempfile.SpooledTemporaryFile(2**26) as body:
        while block := "".join(islice(lines, _BLOCK_ROWS)):
            is_ascii &= block.isascii()
            body.write(block.encode(errors="replace"))
        file.write(b"" if is_ascii else codecs.BOM_UTF8)
        body.seek(0)
        shutil.copyfileobj(body, file)


def unescape_cell(text: str) -> str:
    """Remove the apostrophe that `write_csv` puts before a would-be formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _with_decimal_comma(value: object) -> str:
    is_fraction = isinstance(value, float | np.floating)
    return _format(value).replace(".", ",") if is_fraction else _format(value)


def _format(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    text = "" if value is None else str(value)
    if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
