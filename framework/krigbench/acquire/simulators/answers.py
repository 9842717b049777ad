"""A run's responses, from the lines that it printed or from a file that it wrote."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path

import numpy as np

from krigbench.acquire.simulators.running import RunFailed, encoding_of
from krigbench.data.arrays import fold_name
from krigbench.data.errors import listing
from krigbench.tables.formats.decoding import COLOUR
from krigbench.tables.numerals import parse_number, parse_unusual

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)", re.I)
# A name begins a line, or follows a separator or an earlier value: "max y = 3" does not give y.
_BEFORE_A_NAME = r"(?:^|[,;\t]|\s\s|(?<=[\d:\]])\s)\s*"
_LONGEST_LINE = 10_000


def printed(log: Path, names: Sequence[str]) -> dict[str, float]:
    """From lines such as `y = 1.5` or `y: 1.5 mm`. The last for each name counts."""
    wanted = "|".join(map(re.escape, names))
    pattern = re.compile(
        rf"{_BEFORE_A_NAME}({wanted})\s*[=:][ \t]*(\S*?)(?=[,;]?(?:\s|$)|[,;]\D)", re.I
    )
    mentions, found = re.compile(wanted, re.I).search, dict[str, str]()
    with log.open(encoding=encoding_of(log), errors="replace") as file:
        while line := file.readline(_LONGEST_LINE):
            if mentions(line):
                found.update(pattern.findall(re.sub(r"\s\s+", "  ", COLOUR.sub("", line))))
    for name in names:
        if _matching(name, found) is None:
            raise RunFailed(f"it printed no line such as '{name} = 1.5'")
    return picked(found, names, "its output")


def written(path: Path, names: Sequence[str]) -> dict[str, float]:
    try:
        text = path.read_text(encoding_of(path), errors="replace").lstrip("\ufeff")
        found = _flat(json.loads(text)) if path.suffix.lower() == ".json" else _cells(text, names)
    except OSError:
        raise RunFailed(f"it wrote no {path.name}") from None
    except (ValueError, csv.Error, RecursionError) as error:
        raise RunFailed(f"{path.name} cannot be read: {error}") from None
    return picked(found, names, path.name)


def picked(found: Mapping[str, object], names: Sequence[str], where: str) -> dict[str, float]:
    responses = {}
    for name in names:
        if (key := _matching(name, found)) is None:
            raise RunFailed(f"{where} has no {name}, only {listing(found, 12) or 'nothing'}")
        responses[name] = _number(name, found[key])
    return responses


def _matching(name: str, found: Mapping[str, object]) -> str | None:
    """The exact name; or else the only one that differs in letter case or lies within a section."""
    if name in found:
        return name
    alike = [key for key in found if f".{fold_name(key)}".endswith(f".{fold_name(name)}")]
    return alike[0] if len(alike) == 1 else None


def _number(name: str, value: object) -> float:
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        return float(value.lower().replace("d", "e"))  # Fortran writes 1.5D+03
    if isinstance(value, str) and not np.isnan(number := parse_unusual(value.strip())):
        return number
    if (
        isinstance(value, np.ndarray | list)
        and len(items := np.ravel(np.array(value, object))) == 1
    ):
        value = items[0]
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    raise RunFailed(f"{name} is {value!r:.60}, which is not a number")


def _flat(node: object, prefix: str = "") -> dict[str, object]:
    if not isinstance(node, dict):
        raise ValueError('it must hold an object, such as {"y": 1.5}')
    flat: dict[str, object] = {}
    for key, value in node.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _cells(text: str, names: Sequence[str]) -> dict[str, object]:
    """The last row under a header, or else rows of a name and a value."""
    lines = [line for line in text.splitlines() if line.strip(" \t,;`")]
    if not lines:
        raise ValueError("it is empty")
    delimiter = next((mark for mark in "\t;" if mark in lines[-1] or mark in lines[0]), ",")
    rows = [
        [_with_point(cell.strip(), delimiter) for cell in row]
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    ]
    for at, row in enumerate(rows):  # titles may stand above the names
        header = dict.fromkeys(row)
        if any(map(_NUMBER.fullmatch, row)) or any(_matching(n, header) is None for n in names):
            continue
        if at and len(row) == 2 and _matching(names[0], {row[0]: None}) and len(names) == 1:
            break  # a name with a word for its value
        if at == len(rows) - 1 or len(rows[-1]) != len(row):
            raise ValueError("its last row does not have a value under each name")
        if any(row.count(name) > 1 for name in names):
            raise ValueError("a response's name heads two columns")
        return dict(zip(row, rows[-1], strict=True))
    pairs: dict[str, object] = {row[0]: row[1] for row in rows if len(row) > 1}
    is_header = not (any(map(_NUMBER.fullmatch, rows[0])) or _matching(names[0], pairs))
    if is_header:  # which lacks a response
        raise RunFailed(f"its result has only {listing(rows[0], 12)}, and not {listing(names)}")
    return pairs


def _with_point(cell: str, delimiter: str) -> str:
    """Semicolons go with a decimal comma. Elsewhere 1,234 could be either, and stays text."""
    values = [x for mark in ",." if not np.isnan(x := parse_number(cell, mark))]
    is_clear = len(set(values)) == 1 or (values and delimiter == ";")
    return repr(values[0]) if is_clear and not (_NUMBER.fullmatch(cell) or "%" in cell) else cell
