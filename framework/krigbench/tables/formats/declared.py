"""Files that declare their columns in a syntax of their own, and not in a row above them."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from krigbench.data.errors import InputError
from krigbench.tables.numerals import is_word

_NAME = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,;]+)""")
_ON_ONE_LINE = re.compile(
    r'\((?:labels)?\s*(".*")\s*\)'  # Fluent
    r"|[#%!]?\s*(?:(?:fields|columns|variables|names)\s*[:=]|ITEM: ATOMS)(.+)",
    re.IGNORECASE,
)
_ONE_TO_A_LINE = re.compile(
    r"""@attribute\s+('[^']*'|"[^"]*"|\S+).*"""  # ARFF
    r'|@\s*(?:xaxis\s+label|s\d+\s+legend)\s+(".*")'  # Grace
    r"|[#%!]\s*(?:col(?:umn)?\s*\d+\s*[:=]?|\[\d+\]|\d+[:)])\s+(.+)",
    re.IGNORECASE,
)

_VARIABLES = re.compile(r"\s*VARIABLES\s*=(.*)", re.IGNORECASE)
_BLOCKS = re.compile(r"\b(F|DATAPACKING)\s*=\s*(FE)?BLOCK", re.IGNORECASE)
_RECORD = re.compile(r"\s*(ZONE|TITLE|FILETYPE|TEXT|GEOMETRY|\w*AUXDATA)\b", re.IGNORECASE)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^()]*\)|[^\s,]+)')
_VALUES = re.compile(r"\s*([-+]?\.?\d|[-+]?(nan|inf)\b)", re.IGNORECASE)
_UNREADABLE = re.compile(r"\w*SHARELIST|PASSIVEVARLIST|D")

Numbered = tuple[int, list[str]]  # a line's number, and cells


def declared_names(lines: Sequence[str], width: int) -> Numbered | None:
    """Exactly `width` names, with the last line that gives any."""
    listed, last = [], 0
    for number, line in enumerate(map(str.strip, lines), 1):
        if (found := _ON_ONE_LINE.fullmatch(line)) and len(_names(found)) == width:
            return number, _names(found)
        if found := _ONE_TO_A_LINE.fullmatch(line):
            listed.append("".join(found.groups("")).strip("'\""))
            last = number
        # GSLIB gives a title, the count of columns, and a line for each.
        if number == 2 and line == str(width):
            names = [name.strip() for name in lines[2 : 2 + width]]
            if width > 1 and all(is_word(name) and not _VALUES.match(name) for name in names):
                return 2 + width, names
    return (last, listed) if len(listed) == width > 0 else None


def _names(found: re.Match[str]) -> list[str]:
    return ["".join(parts) for parts in _NAME.findall("".join(found.groups("")))]


def is_tecplot(head: Sequence[str]) -> bool:
    """Without the line VARIABLES, a zone of points is a plain table."""
    has_zone = any(re.match(r"\s*ZONE\b", line, re.IGNORECASE) for line in head)
    return has_zone and any(_VARIABLES.match(line) or _BLOCKS.search(line) for line in head)


def tecplot_rows(path: Path, lines: Sequence[str]) -> Iterator[tuple[int, list[str], bool]]:
    """The names, and each zone's line as a comment and its points, whatever the line ends."""
    names: list[str] = []
    zones: list[tuple[int, dict[str, str], list[Numbered]]] = []
    record, heading = "", 0
    for number, line in enumerate(lines, 1):
        if found := _VARIABLES.match(line):
            record, heading, names, line = "VARIABLES", heading or number, [], found[1]
        elif found := _RECORD.match(line):
            record = found[1].upper()
            if record == "ZONE":
                zones.append((number, {}, []))
        if line.lstrip()[:1] in ("#", "") or (found and record.endswith("AUXDATA")):
            continue
        if record == "VARIABLES":
            names += map("".join, _NAME.findall(line.rstrip().removesuffix("\\")))
        elif zones and record not in ("TEXT", "GEOMETRY"):
            if _VALUES.match(line) or (zones[-1][2] and record == "ZONE"):
                zones[-1][2].append((number, line.replace(",", " ").split()))
            else:
                zones[-1][1].update(_SETTING.findall(line.upper()))
    if not names:
        raise InputError(f'{path} does not name its variables. Add a line VARIABLES = "a" "b".')
    yield (last := heading), names, False
    for start, settings, values in zones:
        yield start, [lines[start - 1].strip()], True
        for number, cells in _points(f"{path}, row {start}", settings, values, len(names)):
            yield (last := max(number, last + 1)), cells, False  # each row needs its own number


def _points(
    place: str, settings: dict[str, str], lines: list[Numbered], width: int
) -> list[Numbered]:
    remedy = "Export the zone with every variable at every point, in POINT format."
    if any(map(_UNREADABLE.fullmatch, settings)) or "CELLC" in settings.get("VARLOCATION", ""):
        raise InputError(f"{place}: this Tecplot zone does not hold a full table. {remedy}")
    cells = [(number, cell) for number, row in lines for cell in row]
    packing = settings.get("DATAPACKING", settings.get("F", ""))
    nodes = [settings[key] for key in ("N", "NODES") if key in settings]
    is_mesh = bool(nodes) or "FE" in packing + settings.get("ZONETYPE", "")
    sizes = nodes or [settings[key] for key in ("I" if is_mesh else "IJK") if key in settings]
    known = bool(sizes) and all(map(str.isdigit, sizes))
    count = math.prod(map(int, sizes)) if known else len(cells) // width
    # A mesh's elements follow its points.
    if not 0 < count * width <= len(cells) or (len(cells) > count * width and not is_mesh):
        raise InputError(
            f"{place}: this Tecplot zone has {len(cells)} values, which are not {count} points of "
            f"{width} variables. Correct its size, or the line VARIABLES."
        )
    cells = cells[: count * width]
    if not packing and any(len(row) != width for _, row in lines[:count]):
        raise InputError(f"{place}: add DATAPACKING=POINT or DATAPACKING=BLOCK to this zone.")
    if "BLOCK" in packing:
        return [(cells[at][0], [c for _, c in cells[at::count]]) for at in range(count)]
    starts = range(0, len(cells), width)
    return [(cells[at][0], [cell for _, cell in cells[at : at + width]]) for at in starts]
