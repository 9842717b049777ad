"""Distributions from a line of text, or from a table of names, families and their numbers."""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from krigbench.data.arrays import fold_name
from krigbench.data.distributions import EXAMPLE, NUMBERS, Distribution, distributions_of
from krigbench.data.errors import InputError
from krigbench.data.space import Input, Space
from krigbench.tables.numerals import is_number
from krigbench.tables.ranges import read_ranges
from krigbench.tables.reading import ReadingOptions, read_table
from krigbench.tables.table import TableFile

Families = Mapping[str, Sequence[str]]  # the names of each one's numbers
_ASIDE = re.compile(r"(unit|note|remark|comment|description|source)s?")


def read_distributions(
    given: str, space: Space, notes: list[str] | None = None, **options: Any
) -> list[Distribution]:
    """One for each input. An input that is left out is spread evenly over its range."""
    notes, stated = [] if notes is None else notes, list[tuple[str, Any]]()
    if not (os.path.isfile(given) or ":" in given):
        raise InputError(f"There is no file {given}. Name one, or write distributions={EXAMPLE}.")
    for item in [given] if os.path.isfile(given) else _items(given, space):
        if not os.path.isfile(item):
            rows = [_cells(item, space)]
        elif draws := _read_draws(item, space, options):
            rows, stated = [], stated + draws
        else:
            rows = _read_file(item, space, NUMBERS, notes, **options)
        stated += [(name, [cell.strip() for cell in cells]) for name, *cells in rows]
    return distributions_of(space, stated)


def _read_draws(path: str, space: Space, options: dict[str, Any]) -> list[tuple[str, Any]]:
    """The columns of a table that is headed by inputs alone, as a calibration's draws are."""
    inputs = {fold_name(each.name): each for each in space.inputs}
    try:
        table = read_table(path, **options)
    except InputError:  # if it is one of distributions, it needs their own reading
        return []
    own = [inputs[name] for name in map(fold_name, table.names) if name in inputs]
    if not table.has_header or len(own) < len(table.names):
        return []
    X = table.matrix(range(len(own)), [each.levels for each in own], np.arange(len(table.lines)))
    return [(each.name, np.array(each.decode(x))) for each, x in zip(own, X.T, strict=True)]


def read_inputs(given: Any, notes: list[str], **options: Unpack[ReadingOptions]) -> dict[str, Any]:
    """As `read_ranges`, but an input may have a distribution, as in load:gumbel:600:80."""
    if isinstance(given, str) and os.path.isfile(given):
        items = _rows_with_families(given, options)
    else:
        given = ",".join(given) if isinstance(given, list) else given
        items = re.split(r",(?![^\[(]*[\])])", given) if isinstance(given, str) else []
    laws, others = named_laws(",".join(items))
    if not laws:
        return dict(read_ranges(given, notes, **options))
    found = laws | (dict(read_ranges(others, notes)) if others else {})
    text = f",{','.join(items)}"
    # In the user's order, which a simulator may rely on.
    starts = {name: re.split(rf",\W*{re.escape(name)}\W*[:=]", text) for name in found}
    if twice := [name for name in laws if len(starts[name]) > 2]:
        raise InputError(f"Give {twice[0]!r} a range or a distribution, not both.")
    return dict(sorted(found.items(), key=lambda item: len(starts[item[0]][0])))


def named_laws(text: str) -> tuple[dict[str, Any], str]:
    """The items that state a distribution, and the text of the others."""
    laws: dict[str, Any] = {}
    others = []
    for item in re.split(r",(?![^\[(]*[\])])", text):
        name, _, law = (part.strip() for part in item.partition(":"))
        family, _, numbers = law.partition(":")
        shares = re.fullmatch(r"(?:[^=/:]+=[\d.eE-]+(?:/|$)){2,}", law)
        if name in laws:
            raise InputError(f"Give {name!r} exactly one distribution, as in {EXAMPLE}.")
        if shares:
            laws[name] = {k.strip(): float(v) for k, v in re.findall(r"([^=/]+)=([^/]+)", law)}
        elif family.isalpha() and not is_number(family) and is_number(numbers.partition(":")[0]):
            laws[name] = law
        else:
            others.append(item)
    return laws, ",".join(filter(str.strip, others))


def _rows_with_families(path: str, options: ReadingOptions) -> list[str]:
    """A file's rows as items of text, if it is one of distributions. Otherwise it holds ranges.

    Files of ranges have long called a plain or a log scale uniform or loguniform.
    """
    telling = {family: names for family, names in NUMBERS.items() if "uniform" not in family}
    try:
        table = read_table(path, is_data=partial(_states_one, set(), NUMBERS), **options)
    except InputError:
        return []
    cells = [[fold_name(cell).partition(":")[0] for cell in row] for row in table.rows]
    if not any(row[1:2] and row[1] in telling and any(map(is_number, row)) for row in cells):
        return []
    space = Space(tuple(Input(row[0], 0, 1) for row in table.rows))
    return [":".join(row) for row in _read_file(path, space, NUMBERS, [], **options)]


def _items(text: str, space: Space) -> list[str]:
    """Split at the commas that are no part of a name or a label."""
    words = [word for each in space.inputs for word in (each.name, *each.levels) if "," in word]
    item = "|".join([*map(re.escape, sorted(words, key=len, reverse=True)), "[^,]"])
    return [found.strip() for found in re.findall(f"(?:{item})+", text) if found.strip()]


def _cells(item: str, space: Space) -> list[str]:
    names = [name for name in space.names if item.startswith(f"{name}:")]
    name = max(names, key=len, default=item.partition(":")[0])
    return [name, *item[len(name) + 1 :].split(":")]


def _read_file(
    path: str, space: Space, families: Families, notes: list[str], **options: Unpack[ReadingOptions]
) -> list[list[str]]:
    """Each row without its blanks, and with its numbers as Python writes them."""
    names = set(map(fold_name, space.names))
    labelled = {fold_name(each.name) for each in space.inputs if each.levels}
    table = read_table(path, is_data=partial(_states_one, names, families), **options)
    named = next((at for at, c in enumerate(table.columns) if names & set(map(fold_name, c))), 0)
    used = [at for at, name in enumerate(table.names) if not _ASIDE.fullmatch(fold_name(name))]
    found = []
    for row, cells in enumerate(table.rows):
        filled = [at for at in used if at > named and cells[at].strip()]
        if fold_name(cells[named]) in labelled:
            stated = [cells[at] for at in filled]
        else:
            ordered = _by_headings(table, row, filled, families)
            stated = [part for at in ordered for part in _plain(table, row, at).split(":")]
        found.append([cells[named], *stated])
    notes.extend(table.notes)
    return found


def _states_one(names: set[str], families: Families, cells: Sequence[str]) -> bool:
    """A row with few numbers or none would otherwise pass for a heading or a remark."""
    folded = [fold_name(cell) for cell in cells if cell]
    return len(folded) > 1 and any(cell in names or cell in families for cell in folded[:2])


def _by_headings(table: TableFile, row: int, filled: list[int], families: Families) -> list[int]:
    """Where the headings name all of a family's numbers, their columns may be in any order."""
    headed = {fold_name(table.names[at]): at for at in filled[1:]}
    wanted = families.get(fold_name(table.columns[filled[0]][row]), ()) if filled else ()
    if not set(wanted) <= headed.keys():
        return filled
    return list(dict.fromkeys([*filled[:1], *(headed[name] for name in wanted), *filled]))


def _plain(table: TableFile, row: int, at: int) -> str:
    cell = table.columns[at][row]
    # An sd of 10% could be 0.1 or a tenth of the mean, so it is left to be refused.
    return repr(float(table.numbers(at)[row])) if is_number(cell) and "%" not in cell else cell
