"""The keys that say what a campaign is after, as `kb.Campaign` takes them."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypedDict

from krigbench.bench.plan.trials import Cell
from krigbench.data.errors import InputError
from krigbench.data.objectives import Goals, Limits
from krigbench.tables.distributions import named_laws

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_BELOW, _ABOVE = r"\s*(?:<=?|≤)\s*", r"\s*(?:>=?|≥)\s*"
_NAME, _LOW, _HIGH = r"(?P<name>[^<>≤≥]+?)", f"(?P<low>{_NUMBER})", f"(?P<high>{_NUMBER})"
_OPEN = r"null|none|[-+]?inf|"
_LIMITS = (
    _LOW + _BELOW + _NAME + _BELOW + _HIGH,
    _HIGH + _ABOVE + _NAME + _ABOVE + _LOW,
    _NAME + _BELOW + _HIGH,
    _NAME + _ABOVE + _LOW,
    _LOW + _BELOW + _NAME,
    _HIGH + _ABOVE + _NAME,
    rf"{_NAME}\s*:\s*(?:{_LOW}|{_OPEN})\s*:\s*(?:{_HIGH}|{_OPEN})",
)


class Aimed(TypedDict):
    goals: Goals
    constraints: Limits
    rules: list[str]
    reference: Mapping[str, float]


def read_aims(cell: Cell) -> Aimed:
    """Each key is a line of text, a list of its items, or what the campaign itself takes."""
    goals, limits, reference = cell["goals"], cell["constraints"], cell["reference"]
    return Aimed(
        goals=goals if isinstance(goals, Mapping) else _goals(goals),
        constraints=limits if isinstance(limits, Mapping) else _limits(limits),
        rules=_items(cell["rules"], r".*[<>=≤≥≠].*"),
        reference=reference if isinstance(reference, Mapping) else _reference(reference),
    )


def read_conditions(cell: Cell) -> dict[str, Any]:
    """The keys for scatter and for costs."""
    tolerances, costs = cell["tolerances"], cell["costs"]
    if tolerances and not isinstance(tolerances, Mapping):
        laws, others = named_laws(",".join(split(tolerances)))
        if others:
            raise InputError(f"Cannot read {others!r}. Write tolerances=depth:normal:0:0.002.")
        tolerances = laws
    if costs and not isinstance(costs, Mapping):
        pairs = _pairs("costs", costs, "coarse:1,fine:10").items()
        costs = {int(k) if re.fullmatch(r"-?\d+", k) else k: _number(v) for k, v in pairs}
    return {
        "tolerances": tolerances,
        "correlations": read_correlations(cell["correlations"]),
        "risk": _number(cell["risk"]),
        "crashes": cell["crashes"],
        "costs": costs,
    }


def read_correlations(given: object) -> dict[tuple[str, str], Any] | None:
    pairs = {}
    for item in split(given):
        if len(cells := [cell.strip() for cell in item.split(":")]) != 3 or (*cells[:2],) in pairs:
            raise InputError(f"Cannot read {item!r}. Name each pair once: correlations=a:b:0.5.")
        pairs[cells[0], cells[1]] = _number(cells[2])
    return pairs or None


def split(given: object) -> list[str]:
    return _items(given, r".*")


def _number(cell: Any) -> Any:
    """Anything else is left for the campaign to refuse."""
    return float(cell) if isinstance(cell, str) and re.fullmatch(_NUMBER, cell) else cell


def _items(given: object, whole: str) -> list[str]:
    """Split at commas and semicolons, but not inside brackets or before an item is `whole`."""
    if isinstance(given, list | tuple):
        given = ",".join(map(str, given))
    items, item = list[str](), ""
    for piece in re.findall(r"[^,;]*[,;]", "" if given is None else f"{given},"):
        item += piece
        text = item[:-1].strip()
        if not text or (text.count("(") <= text.count(")") and re.fullmatch(whole, text, re.S)):
            items, item = [*items, text], ""
    return list(filter(None, [*items, item[:-1].strip()]))


def _pairs(key: str, given: object, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in _items(given, r".*:.*"):
        name, _, value = (part.strip() for part in item.rpartition(":"))
        if not name or name in pairs:
            raise InputError(f"Cannot read {item!r}. Give each name once: {key}={example}.")
        pairs[name] = value
    return pairs


def _goals(given: object) -> Goals:
    return {
        name: goal.lower() for name, goal in _pairs("goals", given, "mass:min,lift:max").items()
    }


def _reference(given: object) -> dict[str, float]:
    pairs = _pairs("reference", given, "mass:20,lift:1.5")
    for name, value in pairs.items():
        if not re.fullmatch(_NUMBER, value):
            raise InputError(f"The reference of {name!r} must be a number; got {value!r}.")
    return {name: float(value) for name, value in pairs.items()}


def _limits(given: object) -> Limits:
    limits: dict[str, tuple[float, float]] = {}
    for item in _items(given, r".*[<>≤≥:].*"):
        found = next(filter(None, (re.fullmatch(form, item, re.I) for form in _LIMITS)), None)
        if not found:
            raise InputError(
                f"Cannot read the limit {item!r}. Compare a response with numbers, as in "
                '"constraints=stress<=250,30<=frequency<=40". A condition on inputs goes in rules.'
            )
        sides = found.groupdict()
        low, high = limits.get(found["name"], (-math.inf, math.inf))
        limits[found["name"]] = (
            max(low, float(sides.get("low") or low)),
            min(high, float(sides.get("high") or high)),
        )
    return limits
