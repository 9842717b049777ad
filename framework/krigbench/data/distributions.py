"""How each input scatters in use."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from krigbench.data.arrays import Array, as_floats, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Space

EXAMPLE = "load:normal:100:10,width:uniform:1:2,alloy:steel=0.7/brass=0.3"
FARTHEST = 8.0  # the normal score of the most extreme value; beyond it lies a chance of 6e-16
_CHECKED = np.array([-6.0, 0.0, 6.0])  # scores at which a distribution must give numbers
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
    at: Callable[[Array], Array]  # the quantile at Φ(score), which keeps its digits in both tails
    words: str
    given: bool = True
    discrete: bool = False
    draws: int = 0  # for a column of a table of draws, its length. All columns share one score

    def quantile(self, probabilities: Array) -> Array:
        return self.at(scores_of(probabilities))

    @cached_property
    def varies(self) -> bool:
        return bool(self.draws or np.ptp(self.at(np.array([-FARTHEST, FARTHEST]))))


def scores_of(V: Array) -> Array:
    return np.asarray(ndtri(V).clip(-FARTHEST, FARTHEST))


def draw(distributions: Sequence[Distribution], V: Array) -> Array:
    """Independent inputs, from a uniform number for each that varies."""
    columns = iter(V.T)
    middle = np.full(len(V), 0.5)
    return np.column_stack(
        [d.quantile(next(columns) if d.varies else middle) for d in distributions]
    )


def is_law(stated: object) -> bool:
    """Whether it is one of SciPy's distributions, of the older kind or of the newer."""
    return any(hasattr(stated, method) for method in ("ppf", "icdf", "rvs"))


def distributions_of(space: Space, given: Iterable[tuple[str, Any]]) -> list[Distribution]:
    """One for each input. An input that is left out is spread evenly over its range.

    Each name comes with a frozen SciPy distribution, a value, the labels' probabilities, a column
    of equally likely draws, or the words that the command line takes.
    """
    inputs, found = {fold_name(each.name): each for each in space.inputs}, {}
    columns: dict[Input, Any] = {}
    for name, stated in given:
        if (each := inputs.get(fold_name(name))) is None:
            raise unknown("input", name, space.names)
        if each.name in found or each in columns or (isinstance(stated, list) and not stated):
            raise InputError(f"Give {each.name!r} exactly one distribution, as in {EXAMPLE}.")
        if getattr(stated, "ndim", 0) == 1:
            columns[each] = stated
        else:
            found[each.name] = distribution_of(each, stated)
    found |= _of_draws(columns)
    return [found.get(each.name) or left_out(each) for each in space.inputs]


def distribution_of(each: Input, stated: Any) -> Distribution:
    if isinstance(stated, Mapping):
        if not all(isinstance(share, Real) and float(share) >= 0 for share in stated.values()):
            raise InputError(f"The probabilities of {each.name!r} must be numbers from 0 to 1.")
        stated = "/".join(f"{label}={share:.12f}" for label, share in stated.items())
    if is_law(stated) and not each.levels:
        return _checked(each, _of_scipy(each, stated))
    cells = list(map(str, stated)) if isinstance(stated, list) else str(stated).split(":")
    return _of_labels(each, cells) if each.levels else _of_numbers(each, cells)


def _of_scipy(each: Input, law: Any) -> Distribution:
    stats = _scipy()
    unfrozen = isinstance(law, stats.rv_continuous | stats.rv_discrete)
    # A histogram, or a table of values, has its numbers without being frozen.
    if isinstance(law, type) or (unfrozen and law.name in vars(stats)):
        raise InputError(f"Give the distribution of {each.name!r} its numbers, as in norm(5, 1).")
    lower, upper = ("ppf", "isf") if hasattr(law, "ppf") else ("icdf", "iccdf")
    if not hasattr(law, lower) or np.ndim(getattr(law, lower)(0.5)):
        raise InputError(
            f"The distribution of {each.name!r} is one of several numbers. Give each input its "
            "own, and join them with correlations."
        )
    family = getattr(law, "dist", law)
    discrete = isinstance(family, stats.rv_discrete)
    at: Callable[[Array], Array] = partial(_tails, getattr(law, lower), getattr(law, upper))
    # Without a formula, SciPy finds each quantile by a search that takes milliseconds.
    if getattr(type(family), "_ppf", None) is stats.rv_continuous._ppf:
        at = _tabulated(at)
    words = str(law)
    if hasattr(law, "std"):
        words = f"{family.name} with mean {law.mean():.4g}, sd {law.std():.4g}"
    whole = each.kind == "int"
    return Distribution(partial(_rounded, at) if whole else at, words, discrete=discrete or whole)


def _tails(
    lower: Callable[[Array], Array],
    upper: Callable[[Array], Array],
    z: Array,
    below: float = 0.0,
    mass: float = 1.0,
    above: float = 0.0,
) -> Array:
    """Each value from its nearer tail. A cut leaves `mass` between the chances on its two sides."""
    under, over = below + mass * ndtr(z), above + mass * ndtr(-z)
    x, left = np.empty(z.shape), under <= over
    x[left], x[~left] = lower(under[left]), upper(over[~left])
    return x


def _tabulated(at: Callable[[Array], Array]) -> Callable[[Array], Array]:
    from scipy.interpolate import PchipInterpolator

    z = np.linspace(-7, 7, 113)
    x = at(z)
    return PchipInterpolator(z, x) if np.isfinite(x).all() else at


def _rounded(at: Callable[[Array], Array], z: Array) -> Array:
    return np.round(at(z))


def _stepped(values: Array, edges: Array, z: Array) -> Array:
    return values[np.searchsorted(edges, z)]


def fixed_at(value: float) -> Distribution:
    return Distribution(partial(_stepped, np.array([value]), np.empty(0)), f"fixed at {value:g}")


def _of_draws(columns: Mapping[Input, Any]) -> dict[str, Distribution]:
    """The rows stay whole. In the order of their main direction, near scores give near rows."""
    if not columns:
        return {}
    cells = [
        each.encode(list(x), positions=False) if each.levels else as_floats(x, repr(each.name))
        for each, x in columns.items()
    ]
    if len({len(x) for x in cells}) > 1 or not all(len(x) and np.isfinite(x).all() for x in cells):
        raise InputError(
            f"The draws of {listing(each.name for each in columns)} must be columns of one "
            "length, without blanks."
        )
    table, count = np.column_stack(cells), len(cells[0])
    scaled = (table - table.mean(axis=0)) / np.where(table.std(axis=0) > 0, table.std(axis=0), 1)
    table = table[np.argsort(scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1], kind="stable")]
    edges, found = ndtri(np.arange(1, count) / count), {}
    for each, x in zip(columns, table.T, strict=True):
        moments = f" with mean {x.mean():.4g}, sd {x.std():.4g}" * (not each.levels)
        if each.kind == "log" and not each.inferred and x.min() <= 0:
            raise InputError(f"{each.name!r} has a log scale, so its draws must lie above 0.")
        at, words = partial(_stepped, x, edges), f"{count:,} draws{moments}"
        found[each.name] = Distribution(at, words, True, True, count if np.ptp(x) else 0)
    return found


def _evenly(each: Input, z: Array) -> Array:
    return each.from_unit(ndtr(z))


def left_out(each: Input) -> Distribution:
    ends = f"from {each.low:.4g} to {each.high:.4g}"
    words = {"label": "all labels equally likely", "log": f"loguniform {ends}"}
    fixed = f"fixed at {each.low:g}" if each.low == each.high else None
    said = fixed or words.get(each.kind, f"uniform {ends}")
    return Distribution(partial(_evenly, each), said, False, each.discrete)


def _of_labels(each: Input, cells: list[str]) -> Distribution:
    text, shares = ":".join(cells), np.zeros(len(each.levels))
    pair = r"(.+?)=\s*(\d*[.,]?\d+(?:e-?\d+)?)\s*(?:[/:]|$)"
    if fold_name(text) not in map(fold_name, each.levels) and re.fullmatch(f"(?:{pair})+", text):
        for label, share in re.findall(pair, text):
            (code,) = each.encode([label.strip()], positions=False).astype(int)
            shares[code] += float(share.replace(",", "."))
        if abs(shares.sum() - 1) > _SUM_SLACK:
            raise InputError(
                f"The probabilities of {each.name!r} add up to {shares.sum():g}. Make that 1."
            )
    else:
        labels = [text] if fold_name(text) in map(fold_name, each.levels) else text.split("/")
        shares[each.encode(labels, positions=False).astype(int)] = 1
    shares /= shares.sum()
    words = ", ".join(f"{each.levels[k]} {100 * shares[k]:.3g}%" for k in np.flatnonzero(shares))
    codes = np.flatnonzero(shares)
    at = partial(_stepped, codes.astype(float), ndtri(np.cumsum(shares[codes])[:-1]))
    return Distribution(at, words, discrete=True)


def _of_numbers(each: Input, cells: list[str]) -> Distribution:
    if len(cells) == 1 and cells[0].lower() not in FAMILIES:
        return _checked(each, fixed_at(_number(each, cells[0])))
    return _checked(each, _of_family(each, cells[0].lower(), cells[1:]))


def _checked(each: Input, found: Distribution) -> Distribution:
    with np.errstate(invalid="ignore"):
        ends = found.at(_CHECKED)
    if not np.isfinite(ends).all():
        raise InputError(
            f"{each.name!r} cannot be {found.words}. Check the numbers and their order."
        )
    if each.kind == "log" and not each.inferred and ends[0] <= 0:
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
    if cut and family == "normal" and own[1] > 0:  # SciPy's own reaches tails that underflow
        law, cut = _scipy().truncnorm(*(np.array(cut) - own[0]) / own[1], *own), []
    (below, under), (over, above) = (side(cut or [-np.inf, np.inf]) for side in (law.cdf, law.sf))
    mass = under - below if below < 0.5 else over - above
    mass = mass if mass > 0 else math.nan
    at = partial(_tails, law.ppf, law.isf, below=below, mass=mass, above=above)
    words += ", rounded" * (whole and family != "uniform")
    return Distribution(partial(_rounded, at) if whole else at, words, discrete=whole)


def _number(each: Input, cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(
            f"Cannot read {cell!r} in the distribution of {each.name!r}. Write a number, or a "
            f"family and its numbers, as in {each.name}:normal:100:10."
        ) from None
