"""Command-line words as Hydra overrides, such that users' file and column names stay text."""

import os
import re
from collections.abc import Collection

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from krigbench.data.errors import InputError, unknown

_FILE_KEYS = ("problem.train", "problem.test")
_TEXT_KEYS = (
    *_FILE_KEYS,
    *(f"problem.{key}" for key in ("target", "inputs", "ignore", "noise", "bounds")),
    *(f"problem.{key}" for key in ("delimiter", "decimal", "sheet", "encoding")),
    *("out", "model", "points", "results", "inputs", "data_dir", "plugin_dir", "baseline"),
    *("backend.address", "tracking.experiment"),
)


def to_override(word: str, keys: Collection[str], groups: Collection[str], multirun: bool) -> str:
    """`keys` are the config's top-level keys, and `groups` those that choose a file or plugin."""
    prefix, key, equals, value = re.fullmatch(r"([+~]*)([^=]*)(=?)(.*)", word, re.S).groups()  # type: ignore[union-attr]
    root = re.split(r"[./@]", key)[0]
    if prefix == "~" or root == "hydra":
        return word
    if not equals:
        raise InputError(
            f"Cannot read {word!r}. Write each setting as key=value, and put quotes around one "
            'that holds spaces, as in "problem.train=my runs.csv".'
        )
    if not prefix and root not in keys:
        raise unknown("key", root, keys)
    if root in keys:  # a plugin's options are in no file; they are checked against its signature
        prefix = "" if key in groups else "++"
    if key in _TEXT_KEYS and value != "null":
        value = _text(key, value, multirun)
    elif not _parses(value):
        listed = re.fullmatch(r"\[(.*)\]", value, re.S)
        items = listed[1].split(",") if listed else [value]
        value = ",".join(_quoted(item.strip()) for item in items)
        value = f"[{value}]" if listed else value
    return f"{prefix}{key}={value}"


def _text(key: str, value: str, multirun: bool) -> str:
    if value[:1] in ("'", '"') and value[-1] == value[0] and _parses(value):
        return _without_interpolation(value)
    if value.startswith("~/"):  # inside quotes, the shell leaves it alone
        value = os.path.expanduser(value)
    parts = value.split(",")
    if multirun and key in _FILE_KEYS and not os.path.exists(value):
        return ",".join(map(_quoted, parts))
    return _quoted(value)


def _quoted(text: str) -> str:
    return QuotedString(_without_interpolation(text), Quote.single).with_quotes()


def _without_interpolation(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _parses(value: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([f"key={value}"])
    except HydraException as error:
        # A fault in a call such as range(1) is worth reporting as it is.
        return "while evaluating" in str(error) and bool(re.match(r"(range|glob|choice)\(", value))
    return True
