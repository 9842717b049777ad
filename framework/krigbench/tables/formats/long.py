"""Tables of very many rows, whose cells are kept in Arrow arrays instead of Python strings.

Only plainly regular lines are split here. Every other line goes the way of a short table, so
that a file means the same at any length.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import InputError
from krigbench.tables.formats.decoding import SAVE_AS
from krigbench.tables.formats.sizes import CELL_BYTES, RowCheck, check_file_size
from krigbench.tables.numerals import parse_number

_BLOCK_CHARACTERS = 2**21
_EXAMPLES = 1000
_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_LINE_END = re.compile(r"\r\n?|\n")


class LongColumn(Sequence[str]):
    def __init__(self, cells: pa.Array, stored: bool = False) -> None:
        self._cells = cells
        self._stored = stored  # as numbers, to which no decimal mark applies
        self._numbers: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self._cells)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...
    def __getitem__(self, at: int | slice) -> str | list[str]:
        return self._cells[at].to_pylist() if isinstance(at, slice) else self._cells[at].as_py()

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _EXAMPLES):
            yield from self[start : start + _EXAMPLES]

    def examples(self) -> list[str]:
        """The first cells with each of the signs that decide how numbers are read."""
        return [] if self._stored else self._examples

    @cached_property
    def _examples(self) -> list[str]:
        text, found = self._cells.buffers()[2].to_pybytes(), []
        for sign in ".,%":
            if sign.encode() in text:
                marked = self._cells.filter(pc.match_substring(self._cells, sign))
                found += marked[:_EXAMPLES].to_pylist()
        return found

    def numbers(self, mark: str) -> Array:
        mark = "." if self._stored else mark
        if mark not in self._numbers:
            self._numbers[mark] = self._parse(mark)
        return self._numbers[mark]

    def _parse(self, mark: str) -> Array:
        cells = self._cells
        if mark == ",":  # a point now sets off thousands, and must not pass for plain
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "'"), ",", ".")
        try:
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            plain = pc.match_substring_regex(cells, _PLAIN_NUMBER)
        values = np.empty(len(cells))
        mask = plain.to_numpy(zero_copy_only=False)
        values[mask] = pc.cast(cells.filter(plain), pa.float64()).to_numpy()
        others = self._cells.filter(pc.invert(plain))
        spellings = pc.unique(others)
        parsed = np.array([parse_number(cell, mark) for cell in LongColumn(spellings)])
        values[~mask] = parsed[pc.index_in(others, spellings).to_numpy()]
        return values


@dataclass(frozen=True, eq=False)
class Bulk:
    """The regular lines of a file: their numbers, and for each column its blocks of cells."""

    lines: Indices
    blocks: list[list[pa.Array]]

    def first_beyond(self, width: int) -> tuple[int, list[str]] | None:
        """The number and cells of a line that holds anything after `width` cells."""
        for blocks in self.blocks[width:]:
            row = pc.index(pc.not_equal(pa.chunked_array(blocks), ""), True).as_py()
            if row >= 0:
                cells = [pa.chunked_array(blocks)[row].as_py() for blocks in self.blocks]
                return int(self.lines[row]), cells
        return None

    def merge(
        self, lines: Sequence[int], columns: Sequence[Sequence[str]], heading: int
    ) -> tuple[tuple[int, ...], list[LongColumn]]:
        """With the file's other rows, in order from the heading on. The blocks are used up."""
        numbers = np.concatenate([lines, self.lines])
        order = np.argsort(numbers, kind="stable")[np.sum(numbers < heading) :]
        merged = []
        for cells in columns:
            blocks = self.blocks.pop(0) if self.blocks else [pa.repeat("", len(self.lines))]
            joined = pa.concat_arrays([pa.array(cells, pa.string()), *blocks])
            merged.append(LongColumn(joined.take(order)))
            del blocks, joined
            pa.default_memory_pool().release_unused()
        return tuple(numbers[order].tolist()), merged


def split_bulk(
    text: str, head: list[str], tail: int, delimiter: str, width: int
) -> tuple[dict[int, str], Bulk]:
    """The other lines by number, and the regular ones between the head and `tail` last ones."""
    rest = dict(enumerate(head, 1))
    headings = pa.array([line.rstrip("\r\n") for line in head], pa.string())
    numbers, blocks = [np.empty(0, np.intp)], [[pa.array([], pa.string())] for _ in range(width)]
    start, count = sum(map(len, head)), len(head)
    while start < len(text):
        found = _LINE_END.search(text, start + _BLOCK_CHARACTERS)
        # The last block is a long one, so that it holds the whole tail.
        end = found.end() if found and len(text) - found.end() > _BLOCK_CHARACTERS else len(text)
        block = text[start:end].replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
        lines = pc.split_pattern(pa.array([block]), "\n").flatten()
        cells = _cells(lines, delimiter)
        regular = _is_regular(lines, delimiter, '"' in block)
        regular &= pc.list_value_length(cells).to_numpy() == width
        regular &= ~pc.is_in(lines, headings).to_numpy(zero_copy_only=False)
        if end == len(text):
            regular[-tail:] = False
        others = zip(np.flatnonzero(~regular).tolist(), lines.filter(~regular), strict=True)
        rest |= {count + 1 + at: line.as_py() + "\n" for at, line in others}
        numbers.append(count + 1 + np.flatnonzero(regular))
        flat = pc.utf8_trim_whitespace(cells.filter(regular).flatten())
        if '"' in block:
            flat = pc.utf8_trim_whitespace(pc.utf8_trim(flat, '"'))
        for at, column in enumerate(blocks):
            column.append(flat.take(np.arange(at, len(flat), width)))
        start, count = end, count + len(lines)
    return rest, Bulk(np.concatenate(numbers), blocks)


def _cells(lines: pa.Array, delimiter: str) -> pa.Array:
    if delimiter == " ":
        return pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
    return pc.split_pattern(lines, delimiter)


def _is_regular(lines: pa.Array, delimiter: str, has_quotes: bool) -> np.ndarray:
    """No comment, escaped cell or vector; a digit somewhere; quotes only around a simple cell."""
    gap = r"\s" if delimiter == " " else rf"\x{{{ord(delimiter):x}}}"
    regular = pc.and_not(
        pc.match_substring_regex(lines, r"\d"),
        pc.or_(pc.match_substring_regex(lines, r"^\s*[#%!/]"), pc.match_substring(lines, "'")),
    )
    if delimiter == " ":
        regular = pc.and_not(regular, pc.match_substring(lines, "("))
    if has_quotes:
        cell = rf'(?:[^"{gap}]*|"[^"{gap}]*")'
        regular = pc.and_(regular, pc.match_substring_regex(lines, rf"^{cell}(?:[{gap}]{cell})*$"))
    return regular.to_numpy(zero_copy_only=False).copy()


def read_parquet(path: Path, data: bytes, check_rows: RowCheck) -> list[tuple[str, LongColumn]]:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_rows(about.num_rows)
        unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        check_file_size(path, max(unpacked, about.num_rows * about.num_columns * CELL_BYTES))
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is a damaged Parquet file. {SAVE_AS}") from None
    if not table.num_rows:
        raise InputError(f"{path} has no rows of data. It needs a row for each run.")
    return list(zip(table.column_names, map(_as_cells, table.columns), strict=True))


def _as_cells(column: pa.ChunkedArray) -> LongColumn:
    try:
        cells = pc.cast(column, pa.string())
    except pa.ArrowException:  # lists and records
        cells = pa.chunked_array([[str(cell) for cell in column.to_pylist()]])
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    stored = any(is_kind(column.type) for is_kind in kinds)
    return LongColumn(pc.utf8_trim_whitespace(cells.fill_null("")).combine_chunks(), stored)
