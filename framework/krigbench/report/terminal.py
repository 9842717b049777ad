"""What the commands print."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from types import TracebackType

import rich.box
import rich.progress
import rich.table
import rich.text
from rich.console import Console

from krigbench.plugin.blocks import Block, Table, Text, format_cell

_LABEL_WIDTH = 10
_LINES_IN_A_LOG = 10
_COMMANDS = ("MLflow",)  # labels of lines to paste, which a line break would spoil


def _printable(text: str) -> str:
    """Control characters in a user's names must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def _width() -> int:
    return shutil.get_terminal_size((120, 24)).columns


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        wrapped = textwrap.fill(
            _printable(text),
            sys.maxsize if label in _COMMANDS else _width(),
            initial_indent=f"{label:<{_LABEL_WIDTH - 1}} ",
            subsequent_indent=" " * _LABEL_WIDTH,
            break_long_words=False,
            break_on_hyphens=False,
        )
        print(wrapped)


def show_blocks(blocks: Sequence[Block]) -> None:
    console = Console(width=_width(), markup=False, highlight=False, emoji=False)
    for block in blocks:
        if isinstance(block, Text):
            console.print(_printable(block.text))
        elif isinstance(block, Table):
            console.print("\n" + _printable(block.caption) if block.caption else "")
            table = rich.table.Table(
                box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0)
            )
            for name in block.header:
                table.add_column(rich.text.Text(_printable(name)), overflow="fold")
            for row in block.rows:
                table.add_row(*(rich.text.Text(_printable(format_cell(cell))) for cell in row))
            console.print(table)
            console.print()


def warn(text: str) -> None:
    print(_printable(text), file=sys.stderr)


class Progress:
    """A bar with the time left. Where the output is a log, a few lines instead."""

    def __init__(self, title: str, total: int, done: int = 0) -> None:
        self._bar = rich.progress.Progress(
            rich.progress.TextColumn(title),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeRemainingColumn(),
            rich.progress.TextColumn("left"),
            console=Console(stderr=True),
            refresh_per_second=2,
            speed_estimate_period=300,
            transient=True,
            disable=total < 2 or not sys.stderr.isatty(),
        )
        self._title, self._total = title, total
        self._task = self._bar.add_task(title, total=total, completed=done)

    def __enter__(self) -> "Progress":
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def advance(self) -> None:
        self._bar.advance(self._task)
        task, every = self._bar.tasks[0], max(self._total // _LINES_IN_A_LOG, 5)
        if self._bar.disable and task.completed % every == 0 and task.time_remaining:
            count = f"{task.completed:.0f}/{self._total}"
            warn(f"{self._title} {count}, {task.time_remaining:.0f} s left")
