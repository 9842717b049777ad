"""Commands for the user to paste, in the quoting of the platform's shell."""

import os
import re
import shlex
from collections.abc import Iterable

WINDOWS = os.name == "nt"
_PLAIN = re.compile(r"[\w+=:./\\-]+")  # to cmd and to PowerShell


def joined(words: Iterable[str]) -> str:
    return " ".join(map(_for_windows, words)) if WINDOWS else shlex.join(words)


def variable(name: str) -> str:
    return f"%{name}%" if WINDOWS else f"${name}"


def _for_windows(word: str) -> str:
    """Only double quotes count there, and a backslash is special only before one."""
    if _PLAIN.fullmatch(word):
        return word
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", word) + '"'
