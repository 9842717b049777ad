"""What a page is made of. Every string in a block is plain text, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    code: bool = False  # fixed-width, with its line breaks kept


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]  # numbers are rounded when shown; None and NaN are blank
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    name: str  # its file name as an artifact, without the extension
    png: bytes
    caption: str = ""


Block = Heading | Text | Table | Plot


def format_cell(value: object) -> str:
    if value is None or value != value:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)
