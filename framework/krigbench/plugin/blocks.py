"""What a page is made of. Every string in a block is plain text, never markup."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

_FIGURE = re.compile(r"[-−+<>]?\d[-+\d.,e/]*[%†*]?( ± [-+\d.e]+)?")


class Measured(float):
    """A number in a table that is shown with its standard error."""

    error = math.nan

    @classmethod
    def rounded(cls, value: float, error: float) -> "Measured":
        number = cls(f"{value:.3g}")
        number.error = error if error > 1e-9 * abs(value) else math.nan
        return number


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    code: bool = False  # fixed-width, with its line breaks kept
    lead: bool = False  # the page's conclusion, which stands out


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]  # numbers are rounded when shown; None and NaN are blank
    caption: str = ""
    name: str = ""  # if given, it is also written to tables/ as Markdown and LaTeX
    # A heat map: for each cell after a row's first, from −1 (good) to 1 (bad), or NaN.
    shades: Sequence[Sequence[float]] = ()
    marked: Sequence[int] = ()  # the positions of the rows that stand out
    links: Sequence[str] = ()  # for each row, a file that its first cell leads to, or ""
    bold: Collection[tuple[int, int]] = ()  # the row and column of each cell that is the best
    colours: str = ""  # what the shades mean; added to the caption wherever they show


@dataclass(frozen=True)
class Plot:
    name: str  # its file name as an artifact, without the extension
    png: bytes
    caption: str = ""
    # The same figure in another format, such as "pdf".
    render: Callable[[str], bytes] | None = field(default=None, compare=False, repr=False)
    on_page: bool = True  # False for a file alone, where the page has the same as a table


@dataclass(frozen=True)
class Live:
    """A figure that the framework's own script draws, with any user's text in it as data."""

    name: str
    script: str = field(repr=False)
    caption: str = ""


Block = Heading | Text | Table | Plot | Live


def format_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, Measured) and value.error > 0:
        places = 2 - math.floor(math.log10(abs(value) or value.error))
        if 0 <= places <= 5 and round(value.error, places):
            return f"{value:.{places}f} ± {value.error:.{places}f}"
        return f"{value:.4g} ± {value.error:.2g}"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def numeric_columns(table: Table) -> list[bool]:
    """For each column, whether it holds figures alone."""
    width = max(map(len, (table.header, *table.rows)))
    columns = ([format_cell(row[at]) for row in table.rows if at < len(row)] for at in range(width))
    return [any(cells) and all(map(_FIGURE.fullmatch, filter(None, cells))) for cells in columns]
