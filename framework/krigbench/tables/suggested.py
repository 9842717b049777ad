"""The forecasts that follow the user's own columns in a table of suggested runs.

They are mean, sd, a score, the run's purpose, and any more. The rows may be appended to the user's
table as they are, so the reader knows them by the purpose and leaves the forecasts off.
"""

import re
from collections.abc import Sequence

from krigbench.tables.formats.splitting import Row
from krigbench.tables.table import TableFile

PURPOSE = "why_suggested"
IMPROVE, EXPLORE, KEEP_LIMITS = "to_improve", "to_explore", "to_keep_limits"

_BEFORE_PURPOSE = 3
_MARKS = frozenset((PURPOSE, IMPROVE, EXPLORE, KEEP_LIMITS))


def first_forecast(table: TableFile) -> int:
    """The position where the forecasts begin, or the table's width."""
    return _start(table.names) or len(table.names)


def without_forecasts(rows: list[Row]) -> list[Row]:
    """Unless the table's own header names them."""
    marked = {at: start for at, row in enumerate(rows) if (start := _start(row.cells))}
    if not marked:
        return rows
    first = min(marked)
    follows_data = any(re.match(r"-?\d", cell) for row in rows[:first] for cell in row.cells[1:])
    if PURPOSE in rows[first].cells and not follows_data:
        return rows
    return [row._replace(cells=row.cells[: marked.get(at)]) for at, row in enumerate(rows)]


def _start(cells: Sequence[str]) -> int:
    if _MARKS.isdisjoint(cells):
        return 0
    return max(next(at for at, cell in enumerate(cells) if cell in _MARKS) - _BEFORE_PURPOSE, 0)
