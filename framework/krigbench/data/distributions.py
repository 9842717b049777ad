"""How each input scatters in use, read from a line of text or from a table."""

import inspect
import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Space
from krigbench.data.tables.distributions_file import read_distributions_file

EXAMPLE = "load:normal:100:10,width:uniform:1:2,alloy:steel=0.7/brass=0.3"
_RAREST = 1e-9  # the probability of the most extreme value that is drawn
_SUM_SLACK = 0.011  # lets three thirds be written as 0.33


def _lognormal(mean: float, sd: float) -> object:
    ratio = 1 + (sd / mean) ** 2
    return stats.lognorm(math.sqrt(math.log(ratio)), scale=mean / math.sqrt(ratio) if sd > 0 else 0)


def _gumbel(mean: float, sd: float) -> object:
    scale = sd * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


# Each gives one of SciPy's distributions.
FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": lambda mean, sd: stats.norm(mean, sd),
    "lognormal": _lognormal,
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": lambda low, high: stats.loguniform(low, high),
    "triangular": lambda low, mode, high: stats.triang(
        (mode - low) / (high - low), low, high - low
    ),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "gumbel": _gumbel,
}
_NUMBERS = {family: list(inspect.signature(law).parameters) for family, law in FAMILIES.items()}


@dataclass(frozen=True)
class Distribution:
    quantile: Callable[[Array], Array]
    words: str
    given: bool = True

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.quantile(np.array([_RAREST, 1 - _RAREST]))))


def draw(distributions: Sequence[Distribution], V: Array) -> Array:
    """Points, from a uniform number for each input that varies."""
    columns = iter(V.clip(_RAREST, 1 - _RAREST).T)
    middle = np.full(len(V), 0.5)
    return np.column_stack(
        [d.quantile(next(columns) if d.varies else middle) for d in distributions]
    )


def read_distributions(
    given: str, space: Space, notes: list[str] | None = None, **options: Any
) -> list[Distribution]:
    """One for each input. An input that is left out is spread evenly over its range."""
    if os.path.isfile(given):
        notes = [] if notes is None else notes
        items = read_distributions_file(given, space, _NUMBERS, notes, **options)
    elif ":" not in given:
        raise InputError(f"There is no file {given}. Name one, or write distributions={EXAMPLE}.")
    else:
        items = [_cells(item, space) for item in _items(given, space)]
    inputs, found = {fold_name(each.name): each for each in space.inputs}, {}
    for name, *cells in items:
        if (each := inputs.get(fold_name(name))) is None:
            raise unknown("input", name, space.names)
        if each.name in found or not cells:
            raise InputError(f"Give {each.name!r} exactly one distribution, as in {EXAMPLE}.")
        cells = [cell.strip() for cell in cells]
        found[each.name] = _of_labels(each, cells) if each.levels else _of_numbers(each, cells)
    return [found.get(each.name) or _left_out(each) for each in space.inputs]


def _items(text: str, space: Space) -> list[str]:
    """Split at the commas that are no part of a name or a label."""
    words = [word for each in space.inputs for word in (each.name, *each.levels) if "," in word]
    item = "|".join([*map(re.escape, sorted(words, key=len, reverse=True)), "[^,]"])
    return [found.strip() for found in re.findall(f"(?:{item})+", text) if found.strip()]


def _cells(item: str, space: Space) -> list[str]:
    names = [name for name in space.names if item.startswith(f"{name}:")]
    name = max(names, key=len, default=item.partition(":")[0])
    return [name, *item[len(name) + 1 :].split(":")]


def _left_out(each: Input) -> Distribution:
    ends = f"from {each.low:.4g} to {each.high:.4g}"
    words = {"label": "all labels equally likely", "log": f"loguniform {ends}"}
    fixed = f"fixed at {each.low:g}" if each.low == each.high else None
    return Distribution(each.from_unit, fixed or words.get(each.kind, f"uniform {ends}"), False)


def _of_labels(each: Input, cells: list[str]) -> Distribution:
    text, shares = ":".join(cells), np.zeros(len(each.levels))
    pair = r"(.+?)=\s*(\d*[.,]?\d+(?:e-?\d+)?)\s*(?:[/:]|$)"
    if fold_name(text) not in map(fold_name, each.levels) and re.fullmatch(f"(?:{pair})+", text):
        for label, share in re.findall(pair, text):
            (at,) = each.encode([label.strip()], positions=False).astype(int)
            shares[at] += float(share.replace(",", "."))
        if abs(shares.sum() - 1) > _SUM_SLACK:
            raise InputError(
                f"The probabilities of {each.name!r} add up to {shares.sum():g}. Make that 1."
            )
    else:
        labels = [text] if fold_name(text) in map(fold_name, each.levels) else text.split("/")
        shares[each.encode(labels, positions=False).astype(int)] = 1
    shares /= shares.sum()
    words = ", ".join(f"{each.levels[k]} {100 * shares[k]:.3g}%" for k in np.flatnonzero(shares))
    return Distribution(lambda v: np.searchsorted(np.cumsum(shares), v).astype(float), words)


def _of_numbers(each: Input, cells: list[str]) -> Distribution:
    if len(cells) == 1 and cells[0].lower() not in FAMILIES:
        value = _number(each, cells[0])
        found = Distribution(lambda v: np.full(len(v), value), f"fixed at {value:g}")
    else:
        found = _of_family(each, cells[0].lower(), cells[1:])
    with np.errstate(invalid="ignore"):
        ends = found.quantile(np.array([_RAREST, 1 - _RAREST]))
    if not np.isfinite(ends).all():
        raise InputError(
            f"{each.name!r} cannot be {found.words}. Check the numbers and their order."
        )
    if each.kind == "log" and ends[0] <= 0:
        raise InputError(
            f"{each.name!r} is modelled by its logarithm, but its distribution reaches 0. Use "
            "lognormal, or cut it off with two more numbers, as in normal:5:2:0.1:inf."
        )
    return found


def _of_family(each: Input, family: str, cells: list[str]) -> Distribution:
    if family not in FAMILIES:
        raise unknown(f"distribution of {each.name!r}:", family, FAMILIES)
    names = _NUMBERS[family]
    if len(cells) not in (len(names), len(names) + 2):
        raise InputError(
            f"{family} takes {listing(names)}, as in {':'.join([each.name, family, *names])}, "
            f"and then perhaps two bounds to cut it off at; got {len(cells)} numbers."
        )
    numbers = [_number(each, cell) for cell in cells]
    own, cut = numbers[: len(names)], numbers[len(names) :]
    words = f"{family} with " + ", ".join(f"{n} {x:g}" for n, x in zip(names, own, strict=True))
    words += f", cut off at {cut[0]:g} and {cut[1]:g}" if cut else ""
    whole = each.kind == "int"
    if whole and family == "uniform":  # so that the two ends are as likely as the others
        own = [own[0] - 0.5, own[1] + 0.5]
    try:
        law = FAMILIES[family](*own)
    except ZeroDivisionError:
        law = stats.norm(math.nan)
    low, high = law.cdf(cut) if cut else (0.0, 1.0)

    def quantile(v: Array) -> Array:
        x = law.ppf(low + v * (high - low if high > low else math.nan))
        return np.round(x) if whole else x

    return Distribution(quantile, words + ", rounded" * (whole and family != "uniform"))


def _number(each: Input, cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"Cannot read {cell!r} in the distribution of {each.name!r}. Write a number, or a "
            f"family and its numbers, as in {each.name}:normal:100:10."
        ) from None
