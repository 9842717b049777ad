"""Named inputs with their ranges: from a mapping, a table, or one line of text."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size
from krigbench.data.space import check_ranges
from krigbench.data.tables.numerals import is_word, parse_number
from krigbench.data.tables.reading import read_table

_BOUND = r"\s*([^\s,:;\[\]()]+)\s*"
_RANGE = re.compile(
    rf"(.+?)[:=]\s*(?:[\[(]{_BOUND}[,:;]{_BOUND}[\])]|{_BOUND}:{_BOUND})\s*(?:[,;]|$)"
)
_NO_PATH = re.compile(r"^\{|[:=][^\\/]")  # C:\ranges.csv has a colon too
_HEADINGS = (
    re.compile(r"(low(er)?|min(imum)?|from|lb|lo)\b"),
    re.compile(r"(high(er)?|upper|max(imum)?|to|ub|hi)\b"),
)
_FORMS = "Write ranges as temp:20:80,load:1:5, or name a file with the columns name, low, high."


def read_ranges(
    value: Mapping[str, Sequence[float]] | str | os.PathLike[str], **reading_options: Any
) -> dict[str, tuple[float, float]]:
    pairs: list[tuple[str, Any]]
    if isinstance(value, Mapping):
        pairs = [(str(name).strip(), bounds) for name, bounds in value.items()]
    elif not isinstance(value, str | os.PathLike) or not value:
        raise InputError(f"{value!r} gives no ranges. {_FORMS}")
    elif isinstance(value, str) and not os.path.exists(value) and _NO_PATH.search(value):
        pairs = _from_text(value)
    else:
        pairs = _from_file(value, reading_options)
    names = [name for name, _ in pairs]
    check_size(0, len(names))
    for name in names:
        if not name or names.count(name) > 1:
            raise InputError(f"Each input needs a name of its own; got {listing(names, 40)}.")
    bounds = check_ranges(dict(pairs)).tolist()
    return {name: (low, high) for name, (low, high) in zip(names, bounds, strict=True)}


def _from_text(text: str) -> list[tuple[str, Any]]:
    rest = text.strip()
    if rest.startswith("{") and rest.endswith("}"):
        rest = rest[1:-1].strip()
    pairs = []
    while rest:
        match = _RANGE.match(rest)
        # A name that holds ":5," has swallowed a range with one bound.
        if not match or re.search(r"[:=]\s*[\[(]?[-+.\d]+\s*[\])]?[,;:]", match[1] + ":"):
            raise InputError(f"Cannot read a name and two bounds from {rest!r}. {_FORMS}")
        name, *cells = (group.strip() for group in match.groups() if group is not None)
        bounds = [parse_number(cell, ".") for cell in cells]
        if np.isnan(bounds).any():
            raise InputError(f"The range of {name!r} is {listing(cells)}. Give two numbers.")
        pairs.append((re.sub(r"""^(['"])(.*)\1$""", r"\2", name), bounds))
        rest = rest[match.end() :].strip()
    return pairs


def _from_file(path: str | os.PathLike[str], options: Mapping[str, Any]) -> list[tuple[str, Any]]:
    table = read_table(path, **options)
    worded = [at for at, column in enumerate(table.columns) if all(map(is_word, column))]
    folded = [fold_name(name).replace("_", " ") for name in table.names]
    columns = [at for heading in _HEADINGS for at, name in enumerate(folded) if heading.match(name)]
    if len(columns) != 2:
        columns = [at for at, cells in enumerate(table.columns) if at not in worded and any(cells)]
    named = worded[0] if worded else 0
    columns = [at for at in columns if at != named]
    if len(columns) != 2:
        raise InputError(
            f"{table.path} must have a row for each input, with the columns name, low, high."
        )
    bounds = table.matrix(columns, [None, None], np.arange(len(table.lines)))
    return list(zip(table.columns[named], bounds.tolist(), strict=True))
