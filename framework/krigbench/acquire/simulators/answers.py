"""A run's responses, from the lines that it printed or from a file that it wrote."""

import csv
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path

import numpy as np

from krigbench.acquire.simulators.running import Point, RunFailed, encoding_of
from krigbench.acquire.told import derivative
from krigbench.data.arrays import fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.rules import derive, is_formula
from krigbench.tables.formats.decoding import COLOUR
from krigbench.tables.numerals import parse_number, parse_unusual

_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?|nan|inf(?:inity)?)", re.I)
# A name begins a line, or follows a separator or an earlier value: "max y = 3" does not give y.
_BEFORE_A_NAME = r"(?:^|[,;\t]|\s\s|(?<=[\d:\]])\s)\s*"
_LONGEST_LINE = 10_000
_NOWHERE: Point = {}


def printed(log: Path, names: Sequence[str], point: Point = _NOWHERE) -> dict[str, float]:
    """From lines such as `y = 1.5` or `y: 1.5 mm`. The last for each name counts."""
    plain = "|".join(map(re.escape, names))
    # Derivatives too, and for a formula any name that it may need.
    wanted = rf"{plain}|[d∂][_(]?(?:{plain})\)?[/_][d∂][\w()]+"
    wanted += r"|[^\W\d][\w.]*" * any(map(is_formula, names))
    pattern = re.compile(
        rf"{_BEFORE_A_NAME}({wanted})\s*[=:][ \t]*(\S*?)(?=[,;]?(?:\s|$)|[,;]\D)", re.I
    )
    mentions, found = re.compile(wanted, re.I).search, dict[str, str]()
    with log.open(encoding=encoding_of(log), errors="replace") as file:
        while line := file.readline(_LONGEST_LINE):
            if mentions(line):
                found.update(pattern.findall(re.sub(r"\s\s+", "  ", COLOUR.sub("", line))))
    for name in names:
        if _matching(name, found) is None and not (is_formula(name) and found):
            raise RunFailed(f"it printed no line such as '{name} = 1.5'")
    return picked(found, names, "its output", point)


def written(path: Path, names: Sequence[str], point: Point = _NOWHERE) -> dict[str, float]:
    try:
        text = path.read_text(encoding_of(path), errors="replace").lstrip("\ufeff")
        found = _flat(json.loads(text)) if path.suffix.lower() == ".json" else _cells(text, names)
    except OSError:
        raise RunFailed(f"it wrote no {path.name}") from None
    except (ValueError, csv.Error, RecursionError) as error:
        raise RunFailed(f"{path.name} cannot be read: {error}") from None
    return picked(found, names, path.name, point)


def picked(
    found: Mapping[str, object], names: Sequence[str], where: str, point: Point
) -> dict[str, float]:
    """The responses, calculated if they are formulas, and any derivatives of theirs."""
    responses = {}
    for name in names:
        if (key := _matching(name, found)) is not None:
            responses[name] = _number(name, found[key])
        elif is_formula(name):
            responses[name] = _calculated(name, found, where, point)
        else:
            raise RunFailed(f"{where} has no {name}, only {listing(found, 12) or 'nothing'}")
    for key in found:
        with suppress(RunFailed):  # a derivative that is unknown
            if (
                derivative(key, names, list(point))
                and abs(slope := _number(key, found[key])) < 1e150
            ):
                responses[key] = slope
    return responses


def _calculated(name: str, found: Mapping[str, object], where: str, point: Point) -> float:
    numbers = {key: x for key, x in point.items() if not isinstance(x, str)}
    try:
        formula = derive(name, [key for key in found if key not in point], list(numbers))
    except InputError as error:
        raise RunFailed(f"{where} has no {name}. {error}") from None
    return float(formula([np.array(_number(k, {**found, **numbers}[k])) for k in formula.names]))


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
