"""Named inputs with their ranges, kinds and labels: from a mapping, a table, or a line of text."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size
from krigbench.data.space import Input, Ranges, Space
from krigbench.tables.numerals import is_number, parse_number
from krigbench.tables.ranges_file import Range, read_ranges_file, with_kind
from krigbench.tables.reading import ReadingOptions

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
