"""Whether a column holds labels or numbers, and which labels."""

import re
import unicodedata
from collections import Counter

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.tables.formats.layout import UNIT
from krigbench.tables.numerals import is_failed_result, is_missing, is_number, parse_number
from krigbench.tables.table import TableFile, label_key

_DECIMAL = r"[-+−]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?"
# 12 mm, 1.5[m], $40, 3 ± 1 and float64(2.5) are quantities that need mending, and no labels.
_DRESSED_NUMBER = re.compile(
    rf"[$€£¥<>≤≥~≈=]\s*{_DECIMAL}|[\w.]*[(\[]+{_DECIMAL}[)\]]+"
    rf"|[(\[]?{_DECIMAL}(?:\s*(?:±|\+/-)\s*{_DECIMAL}|{_DECIMAL}[ij])[)\]]?"
    rf"|[(\[](?=.*\.)[-+\d.eE,; ()\[\]]+|{_DECIMAL}\s*(?P<unit>\D.*)"
)
_VERDICTS = {"pass", "passed", "fail", "failed", "ok", "nok", "safe", "unsafe", "good", "bad"}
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


def holds_verdicts(table: TableFile, at: int) -> bool:
    return set(map(fold_name, words_of(table, at))) <= _VERDICTS


def _is_dressed_number(cell: str) -> bool:
    match = _DRESSED_NUMBER.fullmatch(cell)
    if not match or not (unit := match["unit"]):
        return bool(match)
    return bool(UNIT.fullmatch(unit) or unit in "$€£¥" or re.fullmatch(r"\d+[.,]\d+ ?[^\d]+", cell))


def labels_of(table: TableFile, at: int, declared: bool = False) -> tuple[str, ...]:
    """The commonest spelling of each label, in an order that the rows' order does not change."""
    words, counts = words_of(table, at), Counter(table.columns[at])
    cells = [cell for cell in counts if cell and (declared or cell in words or is_number(cell))]
    cells.sort(key=lambda cell: (-counts[cell], cell), reverse=True)
    spellings = {label_key(cell): unicodedata.normalize("NFC", str(cell)) for cell in cells}
    return tuple(spellings[key] for key in sorted(spellings, key=_order))


def _order(key: str) -> tuple[bool, float, str]:
    value = parse_number(key, ".")
    return key not in _LOWEST, np.inf if np.isnan(value) else value, key
