"""What the tasks that read and write a user's tables have in common."""

from collections.abc import Sequence
from typing import Any

from krigbench.bench.plan.settings import Command
from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, unknown
from krigbench.plugin.blocks import Table
from krigbench.report import terminal

READING_KEYS = ("encoding", "delimiter", "decimal", "header", "sheet")
_SHOWN_ROWS, _SHOWN_COLUMNS = 10, 12


def reading_options(command: Command) -> dict[str, Any]:
    """The table problem's options for ambiguous files serve these files too."""
    given = {key: value for key, value in command.cells[0]["problem"].items() if key != "name"}
    for key in given:
        if key not in READING_KEYS:
            raise unknown(f"option of problem for task={command.task}:", key, READING_KEYS)
    if not isinstance(given.get("header"), int | None):
        raise InputError("problem.header must be true, false or a row number.")
    return given


def apart(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The names, numbered where they would clash with the taken ones."""
    used, result = {fold_name(name) for name in (*names, *taken)}, []
    for name in names:
        if fold_name(name) in map(fold_name, taken):
            name = next(
                f"{name}_{k}"
                for k in range(1, len(used) + 2)
                if fold_name(f"{name}_{k}") not in used
            )
        result.append(name)
    return result


def show_first_rows(header: Sequence[str], rows: Sequence[Sequence[object]], caption: str) -> None:
    """Of a wide table, the first and last columns."""
    cut = len(header) > _SHOWN_COLUMNS
    half = _SHOWN_COLUMNS // 2
    shown = [
        [*row[:half], "…", *row[-half:]] if cut else list(row)
        for row in (header, *rows[:_SHOWN_ROWS])
    ]
    more = f" (the first {_SHOWN_ROWS})" if len(rows) > _SHOWN_ROWS else ""
    terminal.show_blocks([Table(list(map(str, shown[0])), shown[1:], caption + more)])
