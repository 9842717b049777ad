"""Which last rows are a closing remark or statistics of the runs, and which are runs."""

import re
from collections.abc import Sequence

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.tables.formats.splitting import Row
from krigbench.tables.numerals import is_failed_result, is_number, is_word, parse_numbers

_SUM = re.compile(r"((grand )?totals?|sum|summe):?", re.IGNORECASE)
_MEAN = re.compile(r"(mean|average|avg):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(median|(std?\.? ?)(dev)?|sd|min(imum)?|max(imum)?):?", re.IGNORECASE)
# Among this many runs, a label that only the last one bears is no label.
_MANY_RUNS = 400


def count_footers(body: Sequence[Row], numeric: Sequence[int]) -> int:
    """How many of the last rows are no runs. `numeric` gives the columns of numbers."""
    end = len(body)
    while end > 1:
        if _is_remark(body[end - 1], body[end - 2], numeric):
            end -= 1
        elif (start := _start_of_statistics(body, end, numeric)) < end:
            end = start
        else:
            break
    return len(body) - end


def _label(row: Row) -> tuple[int, str]:
    return next((at, cell) for at, cell in enumerate(row.cells) if cell)


def _names_statistic(label: str) -> bool:
    return any(words.fullmatch(label) for words in (_SUM, _MEAN, _STATISTIC))


def _is_remark(row: Row, above: Row, numeric: Sequence[int]) -> bool:
    """Text that stands alone, or the name of a statistic where a number belongs."""
    at, label = _label(row)
    if is_failed_result(label) or not is_word(label):
        return False
    if at in numeric and _names_statistic(label):
        return True
    is_sentence = 2 * sum(map(is_word, row.cells)) > len(row.cells) != len(above.cells)
    if at in numeric and is_sentence and len(row.cells) > 1:
        return True
    stands_apart = " " in label or len(row.cells) == 1 or row.line > above.line + 1
    return stands_apart and len(numeric) > 1 and sum(map(bool, row.cells)) == 1


def _start_of_statistics(body: Sequence[Row], end: int, numeric: Sequence[int]) -> int:
    """In a column of text, mean and max may be labels or cases, so the numbers must bear it out."""
    first = end
    while first > 1 and _names_statistic(_label(body[first - 1])[1]):
        if any(_label(row)[1] == _label(body[first - 1])[1] for row in body[first:end]):
            break
        first -= 1
    for start in range(first, end):
        if any(_sums_up(row, body[:start], numeric) for row in body[start:end]):
            return start
    return end


def _sums_up(row: Row, runs: Sequence[Row], numeric: Sequence[int]) -> bool:
    at, label = _label(row)
    earlier = [fold_name(_cell(run, at)) for run in runs]
    if not (_SUM.fullmatch(label) or _MEAN.fullmatch(label)) or fold_name(label) in earlier:
        return False
    lacks_inputs = not all(is_number(_cell(row, column)) for column in numeric[:-1])
    follows_names = bool(_SUM.fullmatch(label)) and len(set(earlier)) == len(earlier)
    if lacks_inputs or follows_names or not any(earlier) or len(runs) > _MANY_RUNS:
        return True
    # The inputs of a centre point are means too, so the last column has to agree as well.
    agrees = [_is_sum_or_mean(row, runs, column) for column in numeric]
    return any(agrees[-1:]) and 2 * sum(agrees) > len(agrees)


def _is_sum_or_mean(row: Row, runs: Sequence[Row], at: int) -> bool:
    """To the digits shown, under either decimal mark."""
    cell = _cell(row, at)
    for mark in ".,":
        values = parse_numbers([_cell(run, at) for run in runs], mark)
        values, (shown,) = values[np.isfinite(values)], parse_numbers([cell], mark)
        decimals = len(re.split("[eE]", cell.partition(mark)[2])[0])
        rounding = 0.0 if "e" in cell.lower() else 0.51 * 10.0**-decimals
        if values.size and np.isclose([values.sum(), values.mean()], shown, 5e-3, rounding).any():
            return True
    return False


def _cell(row: Row, at: int) -> str:
    return row.cells[at] if at < len(row.cells) else ""
