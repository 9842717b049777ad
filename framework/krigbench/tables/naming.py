"""From the names in an option such as problem.target to the columns that they mean."""

import re
from collections.abc import Sequence

from krigbench.data.arrays import fold_name
from krigbench.data.errors import unknown
from krigbench.tables.table import TableFile

Names = str | int | Sequence[str | int] | None


def resolve(table: TableFile, names: Names, option: str) -> list[int]:
    """The columns that an option names. One string may be a single name or a list of them."""
    if names is None:
        return []
    if isinstance(names, str | int):
        found = _resolve_text(table, str(names), option)
    else:
        found = [at for name in names for at in _resolve_text(table, str(name), option)]
    return list(dict.fromkeys(found))


def _resolve_text(table: TableFile, text: str, option: str) -> list[int]:
    if (whole := _position(table, text)) is not None:
        return [whole]
    text = text.strip()
    if span := _span(table, text):
        return span
    readings = [text[1:-1], text] if text[:1] + text[-1:] == "[]" else [text]
    strangers = []
    for reading in readings:
        pieces, found = reading.split(",") if reading.strip() else [], []
        while pieces:
            # The longest name first, since a name may hold commas.
            for count in range(len(pieces), 0, -1):
                if (at := _position(table, ",".join(pieces[:count]))) is not None:
                    found.append(at)
                    del pieces[:count]
                    break
            else:
                strangers.append(pieces[0].strip())
                break
        else:
            return found
    raise unknown(f"column of {table.path} in problem.{option}:", strangers[0], table.names)


def _span(table: TableFile, text: str) -> list[int]:
    """The columns from first..last, or those that begin like name*."""
    first, dots, last = text.partition("..")
    ends = [_position(table, name) for name in (first, last)] if dots else []
    if ends and None not in ends:
        low, high = sorted(at for at in ends if at is not None)
        return list(range(low, high + 1))
    if not text.endswith("*") or "," in text:
        return []
    return [at for at, name in enumerate(table.names) if _key(name).startswith(_key(text[:-1]))]


def _position(table: TableFile, text: str) -> int | None:
    bare = text.strip()
    known = [*((name, at) for at, name in enumerate(table.names)), *table.aliases.items()]
    for name in (bare, re.sub(r"""^(['"])(.*)\1$""", r"\2", bare)):
        if name in table.names:
            return table.names.index(name)
        found = {at for other, at in known if _key(other) == _key(name)}
        if len(found) == 1:
            return found.pop()
    return None


def _key(name: str) -> str:
    # Whoever splits a list at its commas loses the space after them.
    return fold_name(name).replace(", ", ",")
