"""Command-line words as Hydra overrides, such that users' file and column names stay text."""

import os
import re
from functools import cache

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from krigbench.bench.output.provenance import without_interpolation
from krigbench.bench.plan.defaults import shipped_defaults
from krigbench.bench.plan.settings import GROUPS, KEYS, SWEEPABLE, Settings
from krigbench.data.errors import InputError, unknown
from krigbench.plugin.options import options_of

_FILE_KEYS = ("problem.train", "problem.test")
# Text even where it reads as a number or a list, as a column named 1e3 or [mm] does.
_TEXT_KEYS = (
    *_FILE_KEYS,
    *(f"problem.{key}" for key in ("target", "inputs", "ignore", "noise", "bounds")),
    *(f"problem.{key}" for key in ("labels", "log", "integers", "status", "fidelity", "gradients")),
    *(f"problem.{key}" for key in ("delimiter", "decimal", "sheet", "encoding")),
    *(name for name, option in options_of(Settings).items() if option.annotation == str | None),
    *(f"simulator.{key}" for key in ("command", "function", "templates", "result")),
    *("distributions", "propagate.responses", "tolerances", "correlations"),
    *("measured.file", "measured.ignore", "priors"),
    *("inputs", "backend.address", "tracking.experiment"),
)


def key_of(word: str) -> str:
    return word.lstrip("+~").partition("=")[0]


def root_of(key: str) -> str:
    return re.split(r"[./@]", key)[0]


def to_override(word: str, multirun: bool) -> str:
    prefix, key, equals, value = re.fullmatch(r"([+~]*)([^=]*)(=?)(.*)", word, re.S).groups()  # type: ignore[union-attr]
    root = root_of(key)
    if prefix == "~":
        return word
    if not equals:
        raise InputError(
            f"Cannot read {word!r}. Write each setting as key=value, and put quotes around one "
            'that holds spaces, as in "problem.train=my runs.csv".'
        )
    if key in ("hydra.run.dir", "hydra.sweep.dir") and "${" not in value:
        return f"{key}={_text(key, value, multirun)}"
    if root == "hydra":
        return word
    if key == "measured" and not value.startswith("{"):
        key = "measured.file"
    if key == "experiment":
        prefix = "+"
    if not prefix and root not in KEYS:
        raise unknown("key", root, KEYS)
    if root in KEYS:  # a plugin's options are in no file; they are checked against its signature
        prefix = "" if key in GROUPS else "++"
    if value != "null" and (key in _TEXT_KEYS or _is_free_text(key, value)):
        value = _text(key, value, multirun)
    elif not _parses(value):
        listed = re.fullmatch(r"\[(.*)\]", value, re.S)
        items = listed[1].split(",") if listed else [value]
        value = ",".join(quoted(item.strip()) for item in items)
        value = f"[{value}]" if listed else value
    return f"{prefix}{key}={value}"


def _is_free_text(key: str, value: str) -> bool:
    """Where no sweep is possible and the default is no number, a comma is part of the text."""
    if root_of(key) in SWEEPABLE or root_of(key) not in KEYS or key in GROUPS:
        return False
    default = shipped_defaults()
    for name in key.split("."):
        default = default.get(name) if isinstance(default, dict) else None  # type: ignore[assignment]
    one_value = re.fullmatch(r"[\w.+-]*|\[.*\]|\{.*:.*\}|\$\{[^{}]*\}", value, re.S)
    return isinstance(default, str | None) and not one_value


def _text(key: str, value: str, multirun: bool) -> str:
    if value[:1] in ("'", '"') and value[-1] == value[0] and _parses(value):
        return without_interpolation(value)
    if value.startswith("~/"):  # inside quotes, the shell leaves it alone
        value = os.path.expanduser(value)
    parts = value.split(",")
    if multirun and key in _FILE_KEYS and not os.path.exists(value):
        return ",".join(map(quoted, parts))
    return quoted(value)


def quoted(text: str) -> str:
    return QuotedString(without_interpolation(text), Quote.single).with_quotes()


@cache
def _parses(value: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([f"key={value}"])
    except HydraException as error:
        # A fault in a call such as range(1) is worth reporting as it is.
        return "while evaluating" in str(error) and bool(re.match(r"(range|glob|choice)\(", value))
    return True
