"""From text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from krigbench.data.errors import InputError
from krigbench.tables.formats.declared import declared_names, is_tecplot, tecplot_rows
from krigbench.tables.numerals import counts_up, is_number, is_word, parse_numbers

if TYPE_CHECKING:
    from krigbench.tables.formats.long import Bulk

SPACE = " "
ONE_COLUMN = "\x1f"  # a separator that no table holds
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";", "pipe": "|"}
# A spreadsheet's #N/A or #DIV/0! opens a row of data.
COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!|#{2,}[,;\t])#*|%|//|!)")
_RULE = re.compile(r"[\s|+:]*(---|===|___)[-=_\s|+:]*")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_NAME = re.compile(r'"[^"]*"\S*|\S+(?: [(\[][^()\[\]]*[)\]])?')  # a unit stays with its name
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
# Between spaces, a vector is several columns; and a fixed width leaves no gap before a minus.
_VECTOR = re.compile(r"\(+ *(?:[-+.\deE]+[ ()]+)+[-+.\deE]+ *\)+")
_NO_GAP = re.compile(r"(?<=\d[eEdD][-+]\d\d)(?=-\d?\.)")
_SNIFFED_LINES = 500
_LAST_LINES = 100  # enough to hold any footer, and to show what a run looks like
LONG_CHARACTERS = 2**20  # from here on, importing Arrow pays


class Row(NamedTuple):
    line: int
    cells: Sequence[str]
    is_comment: bool = False
    is_declared: bool = False  # as the names, by the file's own syntax


def split_text(
    path: Path, text: str, delimiter: str | None, decimal: str | None, header: int | None
) -> tuple[list[Row], str, "Bulk | None"]:
    """The rows that hold anything, the separator, and apart from them a long file's bulk."""
    skip = max(header or 0, 0)
    top = [line[0] for line in islice(_LINE.finditer(text), _SNIFFED_LINES + skip)]
    head = top.copy()
    if is_tecplot(head):
        names, *points = (Row(*row) for row in tecplot_rows(path, _LINE.findall(text)))
        return [names._replace(is_declared=True), *points], SPACE, None
    if head and (declared := _DECLARED.fullmatch(head[0])):
        delimiter, head[0] = delimiter or declared[1], ""
    if delimiter is None:
        delimiter = _find_delimiter(path, head, decimal)
    delimiter = _NAMED.get(delimiter.casefold(), delimiter)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n':
        raise InputError(
            f"problem.delimiter is {delimiter!r}. Give comma, semicolon, tab, space, pipe "
            "or one punctuation character."
        )
    width = _fit(path, head, delimiter)[1]
    lines, bulk = _lines(text, top, delimiter, width)
    lines.update(enumerate(head, 1))
    rows = list(_split(path, lines.items(), delimiter))
    if delimiter == SPACE:
        rows = list(_realign(rows, lines, width))
    if stated := declared_names(head, width):
        line, cells = stated
        rows = [Row(line, cells, row.is_comment, True) if row.line == line else row for row in rows]
    return rows, delimiter, bulk


def _lines(
    text: str, head: list[str], delimiter: str, width: int
) -> tuple[dict[int, str], "Bulk | None"]:
    has_begun = 2 * sum(not COMMENT.match(line) for line in head if line.strip()) > _LAST_LINES
    if len(text) > LONG_CHARACTERS and has_begun and width:
        from krigbench.tables.formats.long import split_bulk

        lines, bulk = split_bulk(text, head, _LAST_LINES, delimiter, width)
        # Within a quoted cell of several lines, a regular line is no row.
        if not any(line.count('"') % 2 for line in lines.values() if not COMMENT.match(line)):
            return lines, bulk
    return dict(enumerate(_LINE.findall(text), 1)), None


def _find_delimiter(path: Path, lines: list[str], decimal: str | None) -> str:
    """The separator that best cuts the lines into equally many numbers. The first wins a tie."""
    # Spaces also occur inside cells, so they must do clearly better than the others.
    weights = {",": 0.9 if decimal == "," else 1, ";": 1, "\t": 1, "|": 1, SPACE: 0.5}
    scores = {}
    for delimiter, weight in weights.items():
        score, width = _fit(path, lines, delimiter)
        scores[delimiter] = weight * score * (width > 1)
    first = next((line for line in lines if line.strip() and not COMMENT.match(line)), "")
    # Under two names, 1 340.5 is two numbers. Under one it has a space for the thousands.
    headings = (line for line in lines[:_LAST_LINES] if not any(map(is_number, line.split())))
    is_spaced = scores[SPACE] and any(len(_NAME.findall(line)) == width for line in headings)
    if ("," not in first or decimal == "," or not any(scores.values())) and not is_spaced:
        scores[ONE_COLUMN] = _fit(path, lines, ONE_COLUMN)[0]
    if any(scores.values()):
        best = max(scores, key=scores.__getitem__)
        return SPACE if best == "\t" and _is_aligned_by_tabs(lines) else best
    return max(",;\t|", key=first.count)


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs pad the columns, rather than stand for blank cells."""
    tabbed = [line for line in lines if "\t" in line.strip()]
    gaps = [tuple(re.findall("\t+", line.strip())) for line in tabbed]
    widths_differ = len({line.count("\t") for line in tabbed}) > 1
    return widths_differ and len(set(gaps)) > 1 and len(set(map(len, gaps))) == 1


def _fit(path: Path, lines: list[str], delimiter: str) -> tuple[float, int]:
    """How much the lines look like a table under this separator, and that table's width."""
    rows: list[Row] = []
    with suppress(InputError):  # the sample may end inside quotes
        rows.extend(_split(path, enumerate(lines, 1), delimiter))
    rows = [row for row in rows if not row.is_comment] or rows
    scores: Counter[int] = Counter()
    header_widths = set()
    for row in rows[:10] + rows[10:][-30:]:
        filled = [cell for cell in row.cells if cell]
        numbers = sum(map(is_number, filled))
        scores[len(row.cells)] += round(1e6 * (numbers / len(filled)) ** 2)
        if not numbers:
            header_widths.add(len(row.cells))
    width, score = max(scores.items(), key=lambda item: item[1], default=(0, 0))
    return score * (1.25 if width in header_widths else 1), width


def _split(path: Path, lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    numbered = iter(lines)
    for number, line in numbered:
        is_comment = False
        if not line[:1].isdigit():
            if _RULE.fullmatch(line):
                continue
            is_comment = bool(COMMENT.match(line))
        if delimiter == SPACE:
            cells = _words(line)
        elif '"' not in line:
            cells = line.split(delimiter)
        else:
            following = () if is_comment else _continuation(path, number, numbered)
            reader = csv.reader(
                chain([line], following), delimiter=delimiter, skipinitialspace=True
            )
            try:
                cells = next(reader)
            except csv.Error:
                raise _open_quote(path, number) from None
        stripped = tuple(map(str.strip, cells))
        if any(stripped):
            yield Row(number, stripped, is_comment)


def _words(line: str) -> list[str]:
    if '"' in line:
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    if "(" in line:
        line = _VECTOR.sub(lambda vector: re.sub("[()]", " ", vector[0]), line)
    return _NO_GAP.sub(" ", line).split()


def _continuation(path: Path, start: int, numbered: Iterator[tuple[int, str]]) -> Iterator[str]:
    """The further lines of a quoted cell."""
    for _, line in numbered:
        yield line
    raise _open_quote(path, start)


def _open_quote(path: Path, line: int) -> InputError:
    return InputError(f'{path}, row {line}: a quote (") is never closed. Close or remove it.')


def _realign(rows: list[Row], lines: Mapping[int, str], width: int) -> Iterator[Row]:
    """Mend rows of whitespace-separated text whose cells hold spaces or are blank."""
    model, firsts = "", [row.cells[0] for row in rows if len(row.cells) == width][-_LAST_LINES:]
    firsts = [cell for cell in firsts if is_number(cell)]
    is_whole = all(map(str.isdigit, firsts)) and 2 * len(set(firsts)) >= len(firsts)
    is_numbered = is_whole or counts_up(parse_numbers([c.split(".")[-1] for c in firsts], "."))
    for row in rows:
        line = lines[row.line]
        if row.is_comment:
            marker = COMMENT.match(line)
            cells = _regroup(line[marker.end() if marker else 0 :], width)
            # A sign that stands alone names a column only if that column counts.
            as_split = row.cells if is_numbered else (" ".join(row.cells),)
            yield Row(row.line, ("#" + cells[0], *cells[1:]) if cells else as_split, True)
        elif len(row.cells) == width:
            model = line
            yield row
        elif len(row.cells) > width:
            yield Row(row.line, _regroup(line, width) or row.cells)
        else:
            yield Row(row.line, _place_under(model, line, width) or row.cells)


def _regroup(line: str, width: int) -> list[str] | None:
    words = _words(line)
    readings = [
        [word.strip("()") if word.count("(") != word.count(")") else word for word in words],
        re.split(r"\s{2,}|\t", line.strip()),
        _NAME.findall(line),
    ]
    if words and not is_word(words[0]):
        # Two numbers that merely stand close together are not one cell.
        readings = [cells for cells in readings if not any(map(_holds_numbers, cells))]
        readings.append(line.partition(" #")[0].split())
    return next((cells for cells in readings if len(cells) == width), None)


def _holds_numbers(cell: str) -> bool:
    return sum(map(is_number, cell.split())) > 1


def _place_under(model: str, line: str, width: int) -> list[str] | None:
    """The line's cells by the columns of an aligned, complete line above it."""
    columns = list(re.finditer(r"\S+", model))
    if "  " not in model or len(columns) != width:
        return None
    cells = [""] * width
    for word in re.finditer(r"\S+", line):
        under = [
            at
            for at, column in enumerate(columns)
            if column.start() < word.end() and word.start() < column.end()
        ]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = word[0]
    return cells
