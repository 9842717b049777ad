"""The spellings of a number, and of a missing one."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from krigbench.data.arrays import Array


class StoredNumber(str):
    """A workbook's numeric cell, to which no decimal mark applies."""


_SIGNS = str.maketrans("−–－．dD\u00a0\u202f\u2009’", "---.ee   '")
_EXPONENT = r"(?:[eEdD][-+−]?\d+)?"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"([-+]?)(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)"
        rf"(?:[{mark}](\d*))?({_EXPONENT})( ?%)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_IN_BRACKETS = re.compile(r"\[+ *([-+]?(?:\d+\.\d*(?:e[-+]\d+)?|inf)) *\]+")
_WITHOUT_E = re.compile(r"([-+]?\d?\.\d{2,})([-+][1-3]\d\d)")
# 1.234 is a fraction in London and over a thousand in Berlin.
_AMBIGUOUS = r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}(?: ?%)?$"
AMBIGUOUS = {
    mark: re.compile(rf"^(?=.*[{mark}]){_AMBIGUOUS}", re.MULTILINE) for mark in _OTHER_MARK
}
SHOWS_MARK = {
    mark: re.compile(
        rf"^(?!{_AMBIGUOUS})[-+−–]?(?:(?:\d+(?:[{other}'’ \u00a0\u202f\u2009]\d{{3}})*)?[{mark}]\d+"
        rf"{_EXPONENT}(?:\s?%)?|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})$",
        re.MULTILINE,
    )
    for mark, other in _OTHER_MARK.items()
}
_MISSING = re.compile(
    r"|\[+nan\]+|[-+]?(nan(\(\w*\))?|inf(inity)?|∞|1\.#\w+)|n/?a|n\.a\.|<na>|\*{3,}|#{3,}"
    r"|#(n/a|nv|div/0!|value!|wert!|num!|zahl!|ref!|name\?|null!)",
    re.IGNORECASE,
)
# These may also be the levels of a text column, such as - and +.
_NO_RESULT = re.compile(
    r"[-–—.?*•·]+|null|none|missing|fail(ed)?|error|crashed|diverged|tbd|to ?do|pending", re.I
)


def parse_number(cell: str, mark: str) -> float:
    """The cell's value when `mark` is the decimal mark; NaN if it is not a number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    match = _NUMBER[mark].fullmatch(cell.translate(_SIGNS))
    if not match:
        return parse_unusual(cell)
    sign, whole, fraction, exponent, percent = match.groups("")
    value = float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}{exponent}")
    return value / 100 if percent else value


def parse_unusual(cell: str) -> float:
    """NumPy prints an array of one number as [1.5], and Fortran leaves the E out of 0.500-107."""
    found = _IN_BRACKETS.fullmatch(cell) or _WITHOUT_E.fullmatch(cell)
    return float("e".join(found.groups())) if found else math.nan


def parse_numbers(cells: Sequence[str], mark: str) -> Array:
    text = "".join(cells)
    # float() is ten times as quick as the pattern, but takes 1_0 for ten.
    if "_" not in text and _OTHER_MARK[mark] not in text:
        pointed = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        with suppress(ValueError):
            return np.fromiter(map(float, pointed), np.float64, len(cells))
    return np.array([parse_number(cell, mark) for cell in cells])


def is_number(cell: str) -> bool:
    return not (math.isnan(parse_number(cell, ".")) and math.isnan(parse_number(cell, ",")))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_failed_result(cell: str) -> bool:
    return is_missing(cell) or bool(_NO_RESULT.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def counts_up(values: Array) -> bool:
    """Whether the values go 1, 2, 3 like run numbers, a few of which may have been deleted."""
    if len(values) < 4 or not np.isfinite(values).all() or (values % 1).any():
        return False
    steps = np.diff(values)
    return bool(values[0] >= 0 and steps.min() >= 1 and np.mean(steps == 1) >= 0.75)
