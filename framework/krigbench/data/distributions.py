"""How each input scatters in use."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Space

EXAMPLE = "load:normal:100:10,width:uniform:1:2,alloy:steel=0.7/brass=0.3"
_RAREST = 1e-9  # the probability of the most extreme value that is drawn
_SUM_SLACK = 0.011  # lets three thirds be written as 0.33


def _scipy() -> Any:
    """Imported late: it takes longer than a small fit, and most commands need none of it."""
    from scipy import stats

    return stats


def _lognormal(mean: float, sd: float) -> object:
    ratio = 1 + (sd / mean) ** 2
    return _scipy().lognorm(
        math.sqrt(math.log(ratio)), scale=mean / math.sqrt(ratio) if sd > 0 else 0
    )


def _gumbel(mean: float, sd: float) -> object:
    scale = sd * math.sqrt(6) / math.pi
    return _scipy().gumbel_r(mean - np.euler_gamma * scale, scale)


# Each gives one of SciPy's distributions.
FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": lambda mean, sd: _scipy().norm(mean, sd),
    "lognormal": _lognormal,
    "uniform": lambda low, high: _scipy().uniform(low, high - low),
    "loguniform": lambda low, high: _scipy().loguniform(low, high),
    "triangular": lambda low, mode, high: _scipy().triang(
        (mode - low) / (high - low), low, high - low
    ),
    "weibull": lambda shape, scale: _scipy().weibull_min(shape, scale=scale),
    "gumbel": _gumbel,
}
NUMBERS = {family: list(inspect.signature(law).parameters) for family, law in FAMILIES.items()}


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


def distributions_of(space: Space, given: Iterable[tuple[str, Any]]) -> list[Distribution]:
    """One for each input. An input that is left out is spread evenly over its range.

    Each name comes with a frozen SciPy distribution, a value, the labels' probabilities, or the
    words that the command line takes.
    """
    inputs, found = {fold_name(each.name): each for each in space.inputs}, {}
    for name, stated in given:
        if (each := inputs.get(fold_name(name))) is None:
            raise unknown("input", name, space.names)
        if each.name in found or (isinstance(stated, list) and not stated):
            raise InputError(f"Give {each.name!r} exactly one distribution, as in {EXAMPLE}.")
        if isinstance(stated, Mapping):
            stated = "/".join(f"{label}={share:.12f}" for label, share in stated.items())
        if hasattr(stated, "ppf") and not each.levels:
            found[each.name] = _checked(each, _of_scipy(each, stated))
        else:
            cells = list(map(str, stated)) if isinstance(stated, list) else str(stated).split(":")
            found[each.name] = _of_labels(each, cells) if each.levels else _of_numbers(each, cells)
    return [found.get(each.name) or left_out(each) for each in space.inputs]


def _of_scipy(each: Input, law: Any) -> Distribution:
    if not hasattr(law, "dist"):
        raise InputError(f"Give the distribution of {each.name!r} its numbers, as in norm(5, 1).")
    words = f"{law.dist.name} with mean {law.mean():.4g}, sd {law.std():.4g}"
    return Distribution((lambda v: np.round(law.ppf(v))) if each.kind == "int" else law.ppf, words)


def left_out(each: Input) -> Distribution:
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
        return _checked(each, Distribution(lambda v: np.full(len(v), value), f"fixed at {value:g}"))
    return _checked(each, _of_family(each, cells[0].lower(), cells[1:]))


def _checked(each: Input, found: Distribution) -> Distribution:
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
    names = NUMBERS[family]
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
        law = _scipy().norm(math.nan)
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
