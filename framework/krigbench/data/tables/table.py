"""A table of text cells, and its columns as numbers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from krigbench.data.arrays import Array, Indices, fold_name, match_columns
from krigbench.data.errors import InputError
from krigbench.data.tables.numerals import (
    AMBIGUOUS,
    SHOWS_MARK,
    StoredNumber,
    is_missing,
    is_word,
    parse_numbers,
)

Levels = Mapping[str, tuple[str, str]]
_CHOOSE_MARK = "problem.decimal=point or problem.decimal=comma"


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: tuple[str, ...]
    columns: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]  # each row's number in the file, from 1
    has_header: bool
    unnamed: frozenset[int]  # the columns whose names were made up
    delimiter: str | None  # None for a workbook
    decimal: str | None  # None unless the user chose it
    notes: list[str]  # reading a column as numbers may add one
    _parsed: dict[int, Array] = field(default_factory=dict, repr=False)

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns, strict=True))

    def find(self, names: Sequence[str]) -> list[int]:
        try:
            found = match_columns(names, self.names)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        # Inputs named T and t must not both be served by one column.
        for name, at in zip(names, found, strict=True):
            if found.count(at) > 1 and name != self.names[at]:
                raise InputError(f"{self.path}: Column {name!r} is missing. Add it.")
        return found

    def describe(self, row: int, at: int) -> str:
        """The opening of a message about one cell."""
        cell = self.columns[at][row]
        content = f"holds {cell[:40]!r}" if cell else "is blank"
        return f"{self.path}, row {self.lines[row]}, column {self.names[at]!r} {content}"

    def numbers(self, at: int) -> Array:
        """The column's values, with NaN for every cell that is not a number."""
        if at not in self._parsed:
            self._parsed[at] = parse_numbers(self.columns[at], self.decimal or self._mark(at))
            if "%" in "".join(self.columns[at]) and not np.isnan(self._parsed[at]).all():
                self.notes.append(
                    f"{self.path.name}: percentages in {self.names[at]!r} were read as "
                    "fractions, so 50% is 0.5."
                )
        return self._parsed[at]

    def two_levels(self, at: int) -> tuple[str, str] | None:
        """The words for 0 and 1, if the column holds two words and no numbers."""
        if np.isfinite(self.numbers(at)).any():
            return None
        spellings = sorted(filter(is_word, set(self.columns[at])), reverse=True)
        words = {fold_name(word): word for word in spellings}
        if len(words) != 2:
            return None
        low, high = sorted(words, key=lambda word: (word not in ("-", "low", "min"), word))
        return words[low], words[high]

    def matrix(
        self,
        columns: Sequence[int],
        levels: Sequence[tuple[str, str] | None],
        rows: Indices,
        advice: str = "",
    ) -> Array:
        """The chosen cells as finite numbers. `advice` ends the refusal of a text cell."""
        X = np.empty((len(rows), len(columns)))
        for values, at, words in zip(X.T, columns, levels, strict=True):
            values[:] = (self._coded(at, words) if words else self.numbers(at))[rows]
            for row in rows[~np.isfinite(values)][:1]:
                raise self._refusal(row, at, words, advice)
        return X

    def _refusal(self, row: int, at: int, words: tuple[str, str] | None, advice: str) -> InputError:
        place = self.describe(row, at)
        if words:
            return InputError(f"{place}. It must be {words[0]!r} or {words[1]!r}.")
        if is_missing(self.columns[at][row]):
            return InputError(f"{place}. Fill in a finite number, or remove the row.")
        if not self.has_header:
            advice += f" If that row holds the names, add problem.header={self.lines[row]}."
        if self.decimal and not is_word(self.columns[at][row]):
            advice = f" The decimal mark is {self.decimal!r}, as problem.decimal says."
        return InputError(f"{place}, which is not a number. Correct it.{advice}")

    def _coded(self, at: int, words: tuple[str, str]) -> Array:
        codes = {"0": 0.0, "1": 1.0, fold_name(words[0]): 0.0, fold_name(words[1]): 1.0}
        by_cell = {cell: codes.get(fold_name(cell), np.nan) for cell in set(self.columns[at])}
        return np.array([by_cell[cell] for cell in self.columns[at]])

    def _typed(self, at: int) -> str:
        """The cells that someone spelled out, one per line."""
        cells = self.columns[at]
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
