"""Which rows are the title, the names, the units and the data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile, zip_longest
from pathlib import Path
from statistics import median_high

from krigbench.data.errors import InputError, listing
from krigbench.tables.formats.footers import count_footers
from krigbench.tables.formats.splitting import COMMENT, Row
from krigbench.tables.numerals import is_failed_result, is_number, is_word

_SYMBOL = (
    r"(?:[nµμumcdhkMG]?(?:m|g|s|N|Pa|J|Wh?|V|A|Hz|Nm|L|l|bar|mol|Ω|Ohm|rad)|°?[CFK]|°|%|‰|h|t|min"
    r"|sec|deg ?[CF]?|rpm|dBA?|psi|ksi|in|ft|lbf?|ppm|pct|units?|none|[-–—1])(?:\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"[(\[].*[)\]]|{_SYMBOL}(?:[/*·. ]{_SYMBOL})*")
# What Minitab, Design-Expert and spreadsheets write above the names.
_POSITION = re.compile(r"|C\d+(-[TD])?|(Factor|Response|Component|Column) ?\d+")
_SAMPLED_ROWS = 40

# Says of a row's cells that they are data, however few numbers they hold.
DataTest = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class Profile:
    """What the rows of data look like."""

    numeric: tuple[int, ...]  # the columns of numbers
    filled: int  # cells that are not blank
    width: int
    is_surely_data: DataTest

    @classmethod
    def of(cls, rows: Sequence[Row], is_surely_data: DataTest | None) -> "Profile":
        sample = [row.cells for row in rows[-_SAMPLED_ROWS:]]
        counts = [sum(map(is_number, cells)) for cells in sample]
        half = max(counts) / 2
        sample = [cells for cells, n in zip(sample, counts, strict=True) if n > half] or sample
        width = median_high(map(len, sample))
        columns = [[cells[at] for cells in sample if at < len(cells)] for at in range(width)]
        numeric = tuple(
            at
            for at, cells in enumerate(columns)
            if any(map(is_number, cells)) and sum(map(is_number, cells)) >= sum(map(is_word, cells))
        )
        filled = median_high(map(_filled, sample))
        return cls(numeric, filled, width, is_surely_data or (lambda cells: False))

    def count(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many numbers and how many words stand where numbers belong."""
        held = [cells[at] for at in self.numeric if at < len(cells)]
        return sum(map(is_number, held)), sum(map(is_word, held))

    def is_data(self, cells: Sequence[str]) -> bool:
        numbers, words = self.count(cells)
        is_numeric = numbers > words or self.has_failed(cells)
        return (is_numeric and 2 * _filled(cells) > self.filled) or self.is_surely_data(cells)

    def fits(self, cells: Sequence[str]) -> bool:
        """Whether the row is a faultless run, as a line of a preamble seldom is."""
        is_whole = len(cells) > max(self.numeric, default=0) and not any(cells[self.width :])
        is_sound = is_whole and (not self.count(cells)[1] or self.has_failed(cells))
        return (is_sound and self.is_data(cells)) or self.is_surely_data(cells)

    def has_failed(self, cells: Sequence[str]) -> bool:
        """Whether the words among the numbers all say so. Error and - may be a name and a unit."""
        words = [cells[at] for at in self.numeric if at < len(cells) and is_word(cells[at])]
        return bool(words) and all(word.endswith("ed") and is_failed_result(word) for word in words)

    def could_be_names(self, cells: Sequence[str]) -> bool:
        numbers, words = self.count(cells)
        return words > numbers and 2 * _filled(cells) >= self.filled + (_filled(cells) == 1)


def find_layout(
    path: Path,
    rows: list[Row],
    header: bool | int | None,
    notes: list[str],
    is_data: DataTest | None,
) -> tuple[Row | None, list[Row], Profile]:
    """The row of names, if there is one, and the rows of data."""
    rows = _unmark_numbered_runs(rows)
    content = [row for row in rows if not row.is_comment]
    if not content:
        raise InputError(f"{path} is empty. It needs a row for each run.")
    profile = Profile.of(content, is_data)
    first = _first_run(content, profile)
    if header is None:
        names = _guess_names(path, rows, first, profile)
    else:
        names = _given_names(path, rows, first, header, profile)
    skipped: dict[str, list[int]] = {}
    body: list[Row] = []
    for row in rows:
        if body and not row.is_comment and row.cells[0][:1].isdigit():
            body.append(row)  # the common case, kept quick
        elif not names or row.line != names.line:
            if reason := _reason_to_skip(row, names, bool(body), profile):
                skipped.setdefault(reason, []).append(row.line)
            else:
                body.append(row)
    if not names and _counts_rows(body):
        skipped.setdefault("a title", []).append(body.pop(0).line)
    for _ in range(count_footers(body, profile.numeric)):
        skipped.setdefault("a footer", []).insert(0, body.pop().line)
    if not body:
        raise InputError(f"{path} has no rows of data. It needs a row for each run.")
    notes.extend(
        f"{path.name}: skipped row {listing(lines)} as {reason}."
        for reason, lines in skipped.items()
    )
    return names, body, profile


def _filled(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


def _first_run(rows: list[Row], profile: Profile) -> Row | None:
    at = next((at for at, row in enumerate(rows) if profile.fits(row.cells)), None)
    if at is None:
        return next((row for row in rows if profile.is_data(row.cells)), None)
    # One row of numbers, and then new names for every column: that was a table of settings.
    if 0 < at < len(rows) - 3 and rows[at + 1].cells not in [row.cells for row in rows[:at]]:
        cells = rows[at + 1].cells
        are_names = len(set(cells) - {""}) == profile.count(cells)[1] == profile.width > 1
        if are_names and not any(map(is_failed_result, cells)):
            return _first_run(rows[at + 1 :], profile)
    return rows[at]


def _counts_rows(body: list[Row]) -> bool:
    """Whether whole numbers above a column of fractions give the table's size."""
    if len(body) < 4 or body[0].cells[0] != str(len(body) - 1):
        return False
    is_whole = all(cell.isdigit() for cell in body[0].cells if cell)
    return is_whole and not any(all(map(str.isdigit, row.cells[:2])) for row in body[1:])


def _is_setting(row: Row) -> bool:
    """As in `mach = 0.8` or `# Date: 3 March`, whose words may number the columns by chance."""
    keys = sum(cell.endswith(":") for cell in row.cells) if row.is_comment else 0
    is_zone = row.cells[0] == "ZONE" and "=" in "".join(row.cells)
    return is_zone or not {"=", ":", "@"}.isdisjoint(row.cells) or 0 < keys < _filled(row.cells)


def _unmark_numbered_runs(rows: list[Row]) -> list[Row]:
    """Where the runs are labelled #1, #2 and so on, those rows are no comments."""
    labelled = {row.line for row in rows if row.is_comment and re.fullmatch(r"#\d+", row.cells[0])}
    if not labelled or any(not row.is_comment and any(map(is_number, row.cells)) for row in rows):
        return rows
    return [Row(row.line, row.cells) if row.line in labelled else row for row in rows]


def _uncommented(row: Row, rows: list[Row]) -> Row:
    """NumPy writes its header as a comment, while '#', '# of plies' and '% carbon' are names."""
    first = row.cells[0]
    marker = COMMENT.match(first) if row.is_comment else None
    if not marker or row.is_declared or re.match(r"#$|# ?of ", first):
        return row
    # Under other lines that open with %, as COMSOL and MATLAB write them, it is a comment too.
    # So it is before a name that has another unit.
    if first.startswith("%") and not re.search(r" \((?:" + _SYMBOL + r")(?<![%1-])\)$", first):
        above = takewhile(lambda other: other.line < row.line, rows)
        if not any(other.cells[0].startswith("%") for other in above):
            return row
    return row._replace(cells=(first[marker.end() :].strip().strip('"'), *row.cells[1:]))


def _given_names(
    path: Path, rows: list[Row], first: Row | None, header: bool | int, profile: Profile
) -> Row | None:
    if not header:
        return None
    if header is True:
        return next(iter(_candidates(rows, first, profile)), first or rows[0])
    for row in rows:
        if row.line == header:
            return _uncommented(row, rows)
    raise InputError(
        f"Row {header} of {path} is empty. Give problem.header the number of the row of names."
    )


def _candidates(rows: list[Row], first: Row | None, profile: Profile) -> list[Row]:
    """The rows above the data that could hold the names."""
    if first is None or not profile.numeric:  # no numbers to go by
        top = next(row for row in rows if not row.is_comment)
        return [] if top == first else [top]
    above = [_uncommented(row, rows) for row in rows[: rows.index(first)]]
    settings = [row.line for row in above if not row.is_comment and profile.fits(row.cells)]
    above = [row for row in above if row.line > max(settings, default=0)]
    wordy = [row for row in above if profile.could_be_names(row.cells) and not _is_setting(row)]
    fitting = [
        row
        for row in wordy
        if not any(row.cells[profile.width :])
        and (len(row.cells) >= profile.width - 1 or not row.is_comment)
        and (_filled(row.cells) >= profile.filled or not row.is_comment)
    ]
    declared = [row for row in above if row.is_declared]
    others = [row for row in fitting if not row.is_declared and len(row.cells) >= profile.width]
    for row in declared:  # a comment yields to any row of names, and a statement to a later one
        if not any(row.is_comment or other.line > row.line for other in others):
            return declared
    # A header that does not fit the data is reported later, not passed off as a title.
    found = fitting or [row for row in wordy if not row.is_comment][-1:]
    plain = [row for row in found if not row.is_comment and not _looks_like_units(row.cells)]
    return [row for row in found if not (plain and row.is_comment)]


def _guess_names(path: Path, rows: list[Row], first: Row | None, profile: Profile) -> Row | None:
    candidates = _candidates(rows, first, profile)
    if not candidates:
        return _numbered_names(path, first) if first else None
    last = candidates.pop()
    while candidates and _filled(candidates[-1].cells) >= _filled(last.cells):
        above = candidates.pop()
        if not _looks_like_units(last.cells):
            pairs = list(zip_longest(above.cells, last.cells, fillvalue=""))
            if all(_POSITION.fullmatch(upper) for upper, lower in pairs if lower):
                return last._replace(cells=[lower or upper for upper, lower in pairs])
            if above.line < last.line - 1 or above.is_comment or _repeats(above.cells):
                break
            raise InputError(
                f"{path}: the column names could be in row {above.line} "
                f"({listing(above.cells, 4)}) or in row {last.line} ({listing(last.cells, 4)}). "
                f"Add problem.header={above.line} or problem.header={last.line}."
            )
        if above.is_comment and not last.is_comment and not _plainly_units(last.cells):
            break
        last = above
    return last


def _numbered_names(path: Path, row: Row) -> Row | None:
    """pandas names unnamed columns 0, 1, 2, after a blank cell if it writes its index."""
    indexed = not row.cells[0]
    cells = list(row.cells[indexed:])
    if len(cells) < 3 - indexed or cells != [str(at) for at in range(len(cells))]:
        return None
    if indexed:
        return row
    raise InputError(
        f"{path}, row {row.line}: {listing(cells, 4)} could be column names or a run. "
        "Add problem.header=true or problem.header=false."
    )


def _repeats(cells: Sequence[str]) -> bool:
    return len(set(cells) - {""}) < _filled(cells)


def _looks_like_units(cells: Sequence[str]) -> bool:
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units >= _filled(cells) or _repeats(cells)


def _plainly_units(cells: Sequence[str]) -> bool:
    """Single letters such as m, g and h serve as names just as well."""
    return any(UNIT.fullmatch(cell) and not re.fullmatch(r"\w\d?", cell) for cell in cells)


def _reason_to_skip(row: Row, names: Row | None, in_data: bool, profile: Profile) -> str | None:
    # A spreadsheet quotes a comment that holds its separator.
    if row.is_comment or (_filled(row.cells) == 1 < profile.filled and COMMENT.match(row.cells[0])):
        is_setting = in_data and re.search(r"\w *= *-?\d", " ".join(row.cells))
        return "a comment" + ". What it sets is no input unless it has a column" * bool(is_setting)
    if names and row.line < names.line:
        return "a title"
    if names and row.cells == names.cells:
        return "a repeat of the header"
    if in_data or profile.has_failed(row.cells) or profile.is_surely_data(row.cells):
        return None
    if _is_setting(row) and not profile.is_data(row.cells):
        return "a title"
    if not names:
        is_narrow = _filled(row.cells) < profile.filled or len(row.cells) > profile.width
        is_title = is_narrow and is_word(next(filter(None, row.cells)))
        return "a title" if is_title and not profile.is_data(row.cells) else None
    numbers, words = profile.count(row.cells)
    dimensionless = row.cells.count("1") if _looks_like_units(row.cells) else 0
    is_units = words and numbers <= dimensionless and (not numbers or _plainly_units(row.cells))
    return "units" if is_units else None
