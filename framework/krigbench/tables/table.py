"""A table of text cells, and its columns as numbers."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from krigbench.data.arrays import Array, Indices, fold_name, match_columns
from krigbench.data.errors import InputError, listing
from krigbench.tables.numerals import (
    AMBIGUOUS,
    SHOWS_MARK,
    StoredNumber,
    is_missing,
    is_word,
    parse_numbers,
)

Labels = Sequence[str] | None  # None for a column of numbers
_CHOOSE_MARK = "problem.decimal=point or problem.decimal=comma"


@runtime_checkable
class _LongCells(Protocol):
    """A column that is too long to be read cell by cell."""

    def examples(self) -> list[str]: ...
    def numbers(self, mark: str) -> Array: ...


@dataclass(frozen=True, eq=False)
class TableFile:
    path: Path
    names: tuple[str, ...]
    columns: tuple[Sequence[str], ...]
    lines: tuple[int, ...]  # each row's number in the file, from 1
    has_header: bool
    unnamed: frozenset[int]  # the columns whose names were made up
    aliases: Mapping[str, int]  # further names by which a column is found
    meanings: Mapping[int, str] = field(default_factory=dict)  # of names such as P1
    unreached: frozenset[str] = frozenset()  # the names beyond the end of every row
    roles: Mapping[int, bool] = field(default_factory=dict)  # if stated: whether it is an input
    delimiter: str | None = None  # None unless the file is text
    decimal: str | None = None  # None unless the user chose it
    notes: list[str] = field(default_factory=list)  # reading a column as numbers may add one
    _parsed: dict[int, Array] = field(default_factory=dict, repr=False)
    _rough: dict[int, Array] = field(default_factory=dict, repr=False)
    _texts: dict[int, Counter[str]] = field(default_factory=dict, repr=False)

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns, strict=True))

    def find(self, names: Sequence[str]) -> list[int]:
        own = set(map(fold_name, self.names))
        other = {fold_name(alias): self.names[at] for alias, at in self.aliases.items()}
        names = [n if fold_name(n) in own else other.get(fold_name(n), n) for n in names]
        try:
            found = match_columns(names, self.names)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        # Inputs named T and t must not both be served by one column.
        for name, at in zip(names, found, strict=True):
            if found.count(at) > 1 and name != self.names[at]:
                raise InputError(f"{self.path}: Column {name!r} is missing. Add it.")
        return found

    def quote(self, at: int) -> str:
        """A column's name for a message, with what the file says that it means."""
        return repr(self.names[at]) + (f" ({self.meanings[at]})" if at in self.meanings else "")

    def describe(self, row: int, at: int) -> str:
        """The opening of a message about one cell."""
        cell = self.columns[at][row]
        content = f"holds {cell[:40]!r}" if cell else "is blank"
        return f"{self.path}, row {self.lines[row]}, column {self.names[at]!r} {content}"

    def numbers(self, at: int) -> Array:
        """The column's values, with NaN for every cell that is not a number."""
        if at not in self._parsed:
            cells, mark = self.columns[at], self.decimal or self._mark(at)
            values = _as_numbers(cells, mark)
            self._parsed[at] = values
            if "%" in self._typed(at) and not np.isnan(values).all():
                self.notes.append(
                    f"{self.path.name}: percentages in {self.names[at]!r} were read as "
                    "fractions, so 50% is 0.5."
                )
        return self._parsed[at]

    def rough_numbers(self, at: int) -> Array:
        """For judging a column that may not be used: no note, and no refusal of a doubtful mark."""
        if at not in self._rough:
            values = _as_numbers(self.columns[at], ".")
            if "," in self._typed(at):
                values = np.where(np.isnan(values), _as_numbers(self.columns[at], ","), values)
            self._rough[at] = values
        return self._rough[at]

    def texts(self, at: int) -> Counter[str]:
        """How often each cell occurs that is not a finite number."""
        if at not in self._texts:
            others = ~np.isfinite(self.rough_numbers(at))
            cells = compress(self.columns[at], others.tolist()) if others.any() else ()
            self._texts[at] = Counter(cells)
        return self._texts[at]

    def matrix(
        self, columns: Sequence[int], labels: Sequence[Labels], rows: Indices, advice: str = ""
    ) -> Array:
        """The chosen cells as finite numbers. `advice` ends the refusal of a text cell."""
        X = np.empty((len(rows), len(columns)))
        for values, at, known in zip(X.T, columns, labels, strict=True):
            values[:] = self.coded(at, known)[rows]
            for row in rows[~np.isfinite(values)][:1].tolist():
                raise self._refusal(row, at, known, advice)
        return X

    def coded(self, at: int, labels: Labels) -> Array:
        """The column's numbers, or each cell's position among the labels; otherwise NaN."""
        if not labels:
            return self.numbers(at)
        codes = {label_key(label): float(code) for code, label in enumerate(labels)}
        if len(labels) == 2 and all(map(is_word, labels)):
            codes |= {"0": 0.0, "1": 1.0}
        by_cell = {cell: codes.get(label_key(cell), np.nan) for cell in set(self.columns[at])}
        return np.array([by_cell[cell] for cell in self.columns[at]])

    def _refusal(self, row: int, at: int, labels: Labels, advice: str) -> InputError:
        place = self.describe(row, at)
        if labels:
            known = listing(map(repr, labels), 40)
            choice = " or ".join(map(repr, labels)) if len(labels) <= 2 else f"one of {known}"
            return InputError(f"{place}. It must be {choice}.")
        if is_missing(self.columns[at][row]):
            return InputError(f"{place}. Fill in a finite number, or remove the row.")
        advice += self.if_names(row)
        if self.decimal and not is_word(self.columns[at][row]):
            advice = f" The decimal mark is {self.decimal!r}, as problem.decimal says."
        return InputError(f"{place}, which is not a number. Correct it.{advice}")

    def if_names(self, row: int) -> str:
        """The remedy for a row of words among the runs, which may head the real table."""
        if self.has_header and not all(is_word(cells[row]) for cells in self.columns):
            return ""
        return f" If that row holds the names, add problem.header={self.lines[row]}."

    def _typed(self, at: int) -> str:
        """The cells that someone spelled out, one per line."""
        cells = self.columns[at]
        if isinstance(cells, _LongCells):
            return "\n".join(cells.examples())
        return "\n".join(
            cells if self.delimiter else (cell for cell in cells if type(cell) is not StoredNumber)
        )

    def _marks_shown(self, at: int) -> dict[str, re.Match[str]]:
        text = self._typed(at)
        # In a column with one kind of mark, the first clear cell spares a search of them all.
        for mark, other in (".,", ",."):
            if other not in text and (match := SHOWS_MARK[mark].search(text)):
                return {mark: match}
        searches = {mark: pattern.search(text) for mark, pattern in SHOWS_MARK.items()}
        return {mark: match for mark, match in searches.items() if match}

    @cached_property
    def _all_marks(self) -> set[str]:
        return {mark for at in range(len(self.names)) for mark in self._marks_shown(at)}

    def _describe_match(self, at: int, match: re.Match[str]) -> str:
        row = next(row for row, cell in enumerate(self.columns[at]) if match[0] in cell.split("\n"))
        return self.describe(row, at)

    def _mark(self, at: int) -> str:
        """The column's decimal mark: by its own cells, else the other columns, else custom."""
        shown = self._marks_shown(at)
        if len(shown) == 2:
            raise InputError(
                f"{self._describe_match(at, shown[','])}, but the column also holds "
                f"{shown['.'][0]!r}. Use one decimal mark throughout."
            )
        text = self._typed(at)
        marks = set(shown)
        searches = {
            sign: pattern.search(text)
            for sign, pattern in AMBIGUOUS.items()
            if sign in text and sign not in marks
        }
        doubts = {sign: match for sign, match in searches.items() if match}
        if not doubts:
            return next(iter(marks), ".")
        customary = "," if self.delimiter == ";" else "."
        marks = marks or self._all_marks or ({customary} if set(doubts) == {customary} else set())
        if len(marks) != 1:
            raise InputError(
                f"{self._describe_match(at, next(iter(doubts.values())))}, where the mark could "
                f"set off decimals or thousands. Add {_CHOOSE_MARK}."
            )
        (mark,) = marks
        self.notes.extend(
            f"{self.path.name}: in {self.names[at]!r}, {match[0]} was read as "
            f"{match[0].replace(separator, '')}, since other cells have {mark!r} as decimal mark."
            for separator, match in doubts.items()
            if separator != mark
        )
        return mark


def label_key(cell: str) -> str:
    """The form in which labels are compared. A program may have written label 2 as 2.0."""
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", fold_name(cell))


def _as_numbers(cells: Sequence[str], mark: str) -> Array:
    return cells.numbers(mark) if isinstance(cells, _LongCells) else parse_numbers(cells, mark)
