"""Named inputs with their ranges, kinds and labels: from a mapping, a table, or a line of text."""

import math
import os
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size
from krigbench.data.space import Input, Ranges, Space
from krigbench.tables.formats.decoding import GUESSED_ENCODING, is_garbled
from krigbench.tables.formats.sizes import fitted_rows
from krigbench.tables.numerals import is_number, is_word, parse_number
from krigbench.tables.reading import ReadingOptions, read_table
from krigbench.tables.table import TableFile

_CELL = r"\s*([^\s,:;\[\]()]+)\s*"
_LABELS = r"[^,:;=\[\]/]*(?:/[^,:;=\[\]/]*)+"
_RANGE = re.compile(
    rf"(.+?)[:=]\s*(?:\[(?P<listed>[^\[\]:]+)\]|\((?P<paired>[^():]+)\)"
    rf"|(?P<joined>{_CELL}(?::{_CELL}){{1,2}})|(?P<labels>{_LABELS}))\s*(?:[,;]|$)"
)
_NO_PATH = re.compile(r"^\{|[:=][^\\/]")  # C:\ranges.csv has a colon too
_FORMS = (
    "Write ranges as temp:20:80,t:1e-4:1:log,ribs:2:8:int,alloy:a/b/c, or name a file with the "
    "columns name, low, high."
)
Range = tuple[float | str, ...]

_KINDS = {
    "real": re.compile(r"|real|float|double|continuous|numeric|lin(ear)?|uniform|-"),
    "log": re.compile(r"log(10|arithmic|[- ]?(scale|uniform))?"),
    "int": re.compile(r"int(eger)?|whole( number)?"),
    "label": re.compile(r"labels?|categor(y|ical|ic)|nominal|text|string|choice"),
}
_BOUND_HEADINGS = (
    re.compile(r"(low(er)?|min(imum)?|from|lb|lo)\b"),
    re.compile(r"(high(er)?|upper|max(imum)?|to|ub|hi)\b"),
)
_NAME_HEADING = re.compile(r"((input|variable|parameter|factor) ?)?(name)?")
_KIND_HEADING = re.compile(r"kind|type|scale|scaling")
_LABELS_HEADING = re.compile(r"labels|levels|values|choices|categories|options")


def read_ranges(
    value: Ranges | str | os.PathLike[str],
    notes: list[str] | None = None,
    **options: Unpack[ReadingOptions],
) -> dict[str, Range]:
    """Checked ranges as `Space.of` takes them: (low, high), (low, high, kind) or the labels.

    What the user should know of how a file was read is added to `notes`, or else is a warning.
    """
    if isinstance(value, Mapping):
        pairs = [(str(name).strip(), _from_value(name, given)) for name, given in value.items()]
    elif not isinstance(value, str | os.PathLike) or not value:
        raise InputError(f"{value!r} gives no ranges. {_FORMS}")
    elif isinstance(value, str) and not os.path.exists(value) and _NO_PATH.search(value):
        pairs = _from_text(value)
    else:
        pairs = read_ranges_file(value, notes, options)
    names = [name for name, _ in pairs]
    check_size(0, len(names))
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(f"Each input needs a name of its own; got {listing(names, 40)}.")
    return {each.name: _as_range(each) for each in Space.of(dict(pairs)).inputs}


def _as_range(each: Input) -> Range:
    return each.levels or (each.low, each.high, *([] if each.kind == "real" else [each.kind]))


def _from_value(name: str, given: Sequence[float | str]) -> Sequence[float | str]:
    if isinstance(given, str):
        return _from_text(f"{name}:{given}")[0][1]
    if not np.iterable(given):
        return given
    cells = list(given)
    if any(isinstance(cell, bool) for cell in cells):  # a config reads true and false as such
        return [str(cell).lower() for cell in cells]
    return _from_list(name, cells) if any(isinstance(cell, str) for cell in cells) else cells


def _from_text(text: str) -> list[tuple[str, Sequence[float | str]]]:
    rest = text.strip()
    if rest.startswith("{") and rest.endswith("}"):
        rest = rest[1:-1].strip()
    pairs: list[tuple[str, Sequence[float | str]]] = []
    while rest:
        match = _RANGE.match(rest)
        # A name that holds ":5," has swallowed a range with one bound.
        if not match or re.search(
            r"[:=]\s*[\[(]?[-+.\deE]+\s*[\])]?[,;:]|:[^,;]*[,;]", match[1] + ":"
        ):
            raise InputError(f"Cannot read a name and its range from {rest!r}. {_FORMS}")
        name = _unquoted(match[1])
        if match["labels"]:
            pairs.append((name, [_unquoted(label) for label in match["labels"].split("/")]))
        else:
            parts = re.split("[,:;]", match["joined"] or match["listed"] or match["paired"])
            read = _bounds if match["joined"] else _from_list
            pairs.append((name, read(name, [_unquoted(part) for part in parts])))
        rest = rest[match.end() :].strip()
    return pairs


def _unquoted(text: str) -> str:
    return re.sub(r"""^(['"])(.*)\1$""", r"\2", text.strip())


def _from_list(name: str, cells: Sequence[float | str]) -> Range:
    """Bounds if the list opens with two numbers or holds only one word; otherwise labels."""
    texts = [str(cell).strip() for cell in cells]
    numbers = [is_number(text) for text in texts]
    are_bounds = all(numbers[:2]) or (len(texts) <= 2 and any(numbers))
    return _bounds(name, texts) if are_bounds else tuple(texts)


def _bounds(name: str, cells: Sequence[str]) -> Range:
    if len(cells) not in (2, 3) or any(map(is_number, cells[2:])):
        raise InputError(
            f"Cannot read the range of {name!r} from {listing(cells)}. Give two numbers, or "
            f"write a choice of values as {name}:{'/'.join(cells)}."
        )
    low, high = (parse_number(cell, ".") for cell in cells[:2])
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"The range of {name!r} is {listing(cells)}. Give two numbers. {_FORMS}")
    return with_kind(name, low, high, cells[2:])


def read_ranges_file(
    path: str | os.PathLike[str], notes: list[str] | None, options: ReadingOptions
) -> list[tuple[str, Sequence[float | str]]]:
    table = read_table(path, fitted_rows, _lists_labels, **options)
    pairs = _from_table(table)
    _report(table, notes)
    return pairs


def _report(table: TableFile, notes: list[str] | None) -> None:
    guesses = [note for note in table.notes if GUESSED_ENCODING in note]
    garbled = [cell for cells in table.rows for cell in cells if is_garbled(cell)]
    if guesses and garbled:  # these names would head every later file
        raise InputError(
            f"{table.path} is not UTF-8, and as Windows-1252 it holds {garbled[0]!r}. Name its "
            "code page, as in problem.encoding=cp1251, or save it as CSV UTF-8."
        )
    if notes is not None:
        notes.extend(table.notes)
    else:
        for note in table.notes:
            if GUESSED_ENCODING in note or "passed over the kind" in note:
                warnings.warn(note, stacklevel=4)


def _kind(word: str) -> str | None:
    return next((kind for kind, words in _KINDS.items() if words.fullmatch(fold_name(word))), None)


def with_kind(name: str, low: float, high: float, words: Sequence[str]) -> Range:
    kinds = {_kind(word) for word in words} - {"real"}
    if kinds not in (set(), {"log"}, {"int"}):
        raise InputError(
            f"The kind of {name!r} is {listing(repr(word) for word in words if word)}. After two "
            f"bounds, give one of real, log and int; write labels as {name}:a/b/c."
        )
    return (low, high, *map(str, kinds))


def _lists_labels(cells: Sequence[str]) -> bool:
    """Whether a row gives an input's labels. With no numbers, it would pass for a heading."""
    folded = [fold_name(cell).replace("_", " ") for cell in cells if cell]
    headings = (*_BOUND_HEADINGS, _KIND_HEADING, _LABELS_HEADING)
    if any(heading.match(cell) and "/" not in cell for heading in headings for cell in folded[1:]):
        return False
    return any(re.fullmatch(r"[^(\[]+/.+", cell) or _kind(cell) == "label" for cell in folded[1:])


def _kind_words(table: TableFile, row: int, kinds: Sequence[int]) -> list[str]:
    """From a column of kinds, or from a yes under a heading such as log."""
    words = [table.columns[at][row] for at in kinds]
    for word in words:
        if _kind(word) is None:
            table.notes.append(
                f"{table.path.name}, row {table.lines[row]}: passed over the kind {word!r}, which "
                "is none of real, log, int and label."
            )
    ticked = [
        name
        for name, cells in zip(table.names, table.columns, strict=True)
        if _kind(name) in ("log", "int") and fold_name(cells[row]) in ("yes", "true", "x", "1")
    ]
    return [word for word in words if _kind(word)] + ticked


def _from_table(table: TableFile) -> list[tuple[str, Sequence[float | str]]]:
    check_size(0, len(table.lines))
    if any(note.endswith("as units.") for note in table.notes):
        raise InputError(
            f"{table.path}: the row under the names has no numbers. Give it two bounds, or labels "
            "in one cell as a/b/c, or remove it."
        )
    named, bounds, kinds, listed = _range_columns(table)
    pairs: list[tuple[str, Sequence[float | str]]] = []
    for row, cells in enumerate(table.rows):
        name, ends = unicodedata.normalize("NFC", cells[named]), [cells[at] for at in bounds]
        words = _kind_words(table, row, kinds)
        is_declared = "label" in map(_kind, words)
        if not any(ends):
            ends = [cells[at] for at in listed]
        elif not is_declared and (any(map(is_number, ends)) or not any(map(is_word, ends))):
            low, high = table.matrix(bounds, [None, None], np.array([row]))[0].tolist()
            pairs.append((name, with_kind(name, low, high, words)))
            continue
        ends = [end for end in ends if end and (len(ends) < 2 or _kind(end) != "label")]
        labels = [label.strip() for end in ends for label in end.split(_separator(end))]
        if len(labels) < 2:
            raise InputError(
                f"{table.path}, row {table.lines[row]}: give {name!r} two bounds, or its labels "
                "as a/b/c."
            )
        pairs.append((name, labels))
    return pairs


def _separator(labels: str) -> str:
    """Only one sign separates the labels in a cell, so that a label may hold the others."""
    return next((sign for sign in "|/;" if sign in labels), ",")


def _range_columns(table: TableFile) -> tuple[int, list[int], list[int], list[int]]:
    """The positions of the names, the two bounds, the kinds and the lists of labels."""
    headings = [fold_name(name).replace("_", " ") for name in table.names]
    filled = [at for at, cells in enumerate(table.columns) if any(cells)]
    worded = [at for at in filled if all(map(is_word, table.columns[at]))]
    named = next((at for at in worded if _NAME_HEADING.fullmatch(headings[at])), [*worded, 0][0])
    others = [at for at in range(len(headings)) if at != named]
    bounds = [at for heading in _BOUND_HEADINGS for at in others if heading.match(headings[at])]
    kinds = [
        at
        for at in others
        if at in filled
        # A column named "type" may as well say "geometry" or "load".
        and (
            all(map(_kind, table.columns[at]))
            or (
                _KIND_HEADING.fullmatch(headings[at])
                and any(_kind(cell) for cell in table.columns[at] if cell)
            )
        )
    ]
    listed = [at for at in others if _LABELS_HEADING.fullmatch(headings[at])]
    if len(bounds) != 2:
        bounds = [at for at in others if any(map(is_number, table.columns[at]))]
        listed = listed or [at for at in others if any("/" in cell for cell in table.columns[at])]
    is_nameless = _KIND_HEADING.fullmatch(headings[named]) and all(map(_kind, table.columns[named]))
    if is_nameless or (len(bounds) != 2 and (bounds or not listed)):
        raise InputError(
            f"{table.path} must have a row for each input, with the columns name, low, high."
        )
    return named, bounds, kinds, listed
