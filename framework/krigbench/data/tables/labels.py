"""Whether a column holds labels or numbers, and which labels."""

import re

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.data.tables.layout import UNIT
from krigbench.data.tables.numerals import is_failed_result, is_missing, is_number, parse_number
from krigbench.data.tables.table import TableFile, label_key

_DECIMAL = r"[-+−]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?"
# 12 mm, 1.5[m], $40, <0.1 and float64(2.5) are quantities that need mending, and no labels.
_DRESSED_NUMBER = re.compile(
    rf"[$€£¥<>≤≥~≈=]\s*{_DECIMAL}|[\w.]*[(\[]+{_DECIMAL}[)\]]+|{_DECIMAL}\s*(?P<unit>\D.*)"
)
_LOWEST = ("-", "low", "min")


def words_of(table: TableFile, at: int) -> dict[str, int]:
    """The cells that are neither numbers nor missing, with their counts. Na is sodium."""
    return {cell: n for cell, n in table.texts(at).items() if cell == "Na" or not is_missing(cell)}


def holds_text(table: TableFile, at: int) -> bool:
    """A few words among numbers are mistakes, while alloys 316L, Ti64 and 6061 are labels."""
    words, values = words_of(table, at), table.rough_numbers(at)
    numbers = values[np.isfinite(values)]
    if not numbers.size and len(set(map(fold_name, words))) == 2:
        return True
    named = sum(n for word, n in words.items() if not is_failed_result(word))
    if named <= numbers.size or (numbers % 1).any():
        return False
    return len(words) < 2 or 2 * sum(map(_is_dressed_number, words)) <= len(words)


def _is_dressed_number(cell: str) -> bool:
    match = _DRESSED_NUMBER.fullmatch(cell)
    if not match or not (unit := match["unit"]):
        return bool(match)
    return bool(UNIT.fullmatch(unit) or unit in "$€£¥" or re.fullmatch(r"\d+[.,]\d+ ?[^\d]+", cell))


def labels_of(table: TableFile, at: int, declared: bool = False) -> tuple[str, ...]:
    """One spelling of each label, in an order that does not depend on that of the rows."""
    words = words_of(table, at)
    cells = {c for c in set(table.columns[at]) if c and (declared or c in words or is_number(c))}
    spellings = {label_key(cell): str(cell) for cell in sorted(cells, reverse=True)}
    return tuple(spellings[key] for key in sorted(spellings, key=_order))


def _order(key: str) -> tuple[bool, float, str]:
    value = parse_number(key, ".")
    return key not in _LOWEST, np.inf if np.isnan(value) else value, key
