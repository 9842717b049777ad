"""Training data, checked and cleaned: repeats merged, constant inputs set aside."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from krigbench.data.arrays import Array, Indices, as_floats, column_names, require_finite
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_size
from krigbench.data.origins import Origins
from krigbench.data.space import Kind, Space

Scaling = Literal["unit", "levels", "standard", "none"]

# Closer than this share of each range, two runs differ by less than the jitter in R.
SAME_POINT = 1e-6
# The steepest believable slope between two such runs, in ranges of y per range of x.
STEEPEST = 1e3
# An estimated warp can follow the logarithm of an input up to about this ratio of its ends.
_WIDE_RATIO = 100.0


class RepeatsDisagree(InputError):
    """The same inputs gave different responses, which only a model with noise can fit."""


@dataclass(frozen=True, eq=False)
class Runs:
    """What a predictor is fitted to. Most need only `unit` and `y`."""

    X: Array
    y: Array
    names: tuple[str, ...]
    bounds: Array  # (d, 2): the data's range, which maps to the unit cube
    noise: Array | None = None  # each run's known noise variance
    named: bool = False  # whether the user chose the names
    target: str = "y"
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    kinds: Mapping[str, Kind] = field(default_factory=dict)  # of whole numbers and log scales
    outliers: tuple[int, ...] = ()  # positions, in the user's X, of wrong runs that are left out
    origins: Origins | None = field(default=None, metadata={"stored": False})

    @cached_property
    def space(self) -> Space:
        return Space.over(self.names, self.bounds, self.levels, self.kinds)

    @cached_property
    def active(self) -> Indices:
        """The inputs that vary by more than rounding."""
        low, high = self.bounds.T
        return np.flatnonzero(high - low > 4 * np.spacing(np.abs(self.bounds).max(axis=1)))

    @property
    def active_names(self) -> list[str]:
        return [self.names[j] for j in self.active]

    @cached_property
    def logged(self) -> NDArray[np.bool_]:
        """Which active inputs reach the unit cube by their logarithm."""
        return np.array([self.kinds.get(name) == "log" for name in self.active_names], bool)

    @cached_property
    def span(self) -> Array:
        return self._ends[1] - self._ends[0]

    @cached_property
    def _ends(self) -> Array:
        return self._scaled(self.bounds.T)

    @cached_property
    def unit(self) -> Array:
        """The active inputs on the unit cube."""
        return self.to_unit(self.X)

    @cached_property
    def level_counts(self) -> Indices:
        return 1 + (np.diff(np.sort(self.unit, axis=0), axis=0) > SAME_POINT).sum(axis=0)

    @property
    def has_repeats(self) -> bool:
        """Whether two runs share their inputs. Those that agreed on y have been merged."""
        return next(_coincident(self), None) is not None

    def verify(self) -> None:
        """Raise ValueError for runs from a damaged file."""
        n, d = self.X.shape
        check_size(n, d)
        if (self.y.shape, self.bounds.shape, len(self.names)) != ((n,), (d, 2), d):
            raise ValueError("its runs do not fit together")

    def to_unit(self, X: Array) -> Array:
        return (self._scaled(X) - self._ends[0]) / self.span

    def unit_slope(self, U: Array) -> Array:
        """du/dx of each active input, at points of the unit cube."""
        return np.exp(np.where(self.logged, -self._ends[0] - U * self.span, 0)) / self.span

    def _scaled(self, X: Array) -> Array:
        scaled = X[:, self.active]
        if self.logged.any():
            if (impossible := self.logged & (scaled <= 0).any(axis=0)).any():
                raise InputError(
                    f"{self.active_names[impossible.argmax()]} is modelled by its logarithm, so it "
                    "must lie above 0. Correct the points where it does not."
                )
            scaled = np.log(scaled, out=scaled.astype(float), where=self.logged)
        return scaled

    def on_log_scales(self, names: Sequence[str]) -> "Runs":
        if not names:
            return self
        note = f"Modelled by the logarithm, as the values span decades: {listing(names)}."
        kinds: dict[str, Kind] = dict.fromkeys(names, "log")
        return replace(self, kinds={**self.kinds, **kinds}, notes=(*self.notes, note))

    def width(self, scaling: Scaling) -> Array:
        """The length of each active input's range in the units that θ refers to."""
        if scaling == "none":
            return self.span
        if scaling == "standard":
            return 1 / self.unit.std(axis=0, ddof=1)
        return np.full(len(self.active), 2.0 if scaling == "levels" else 1.0)

    def take(self, rows: Indices) -> "Runs":
        noise = None if self.noise is None else self.noise[rows]
        origins = self.origins and self.origins.take(rows, len(self.y))
        return replace(self, X=self.X[rows], y=self.y[rows], noise=noise, origins=origins)

    def thin(self, size: int) -> "Runs":
        """That many runs, evenly spaced in y so that row order does not matter."""
        ranked = np.lexsort((((self.unit - 0.5) ** 2).sum(axis=1), self.y))
        return self.take(ranked[np.linspace(0, len(ranked) - 1, size).round().astype(int)])


def prepare_runs(
    X: Any,
    y: Any,
    noise: Any = 0,
    lines: Sequence[int] | None = None,
    names: tuple[str, ...] | None = None,
) -> Runs:
    """Check and clean the user's data. `lines` are the rows' numbers in their file."""
    runs = _checked(X, y, names or column_names(X))
    if noise is not None and not isinstance(noise, str):
        runs = replace(runs, noise=_noise_variances(noise, len(runs.y)))
    constant = [name for name in runs.names if name not in runs.active_names]
    if len(constant) == len(runs.names) and np.ptp(runs.y) > 0:
        raise InputError("Every input is constant, so y cannot be modelled. Vary at least one.")
    may_differ = noise is None or isinstance(noise, str)
    runs = _merge_repeats(_told_apart(runs), may_differ, lines)
    if constant:
        runs = replace(runs, notes=(*runs.notes, f"Ignored as constant: {listing(constant)}."))
    return runs


def spanning_decades(runs: Runs) -> list[str]:
    """The positive inputs whose values span decades, and lie more evenly on a log scale."""

    def unevenness(x: Array) -> float:
        return float(np.abs((x - x[0]) / (x[-1] - x[0]) - np.linspace(0, 1, len(x))).max())

    wide = []
    for name, (low, high), x in zip(runs.names, runs.bounds, runs.X.T, strict=True):
        if 0 < _WIDE_RATIO * low < high and name not in runs.kinds:
            values = np.unique(x)
            wide += [name] * (unevenness(np.log(values)) < unevenness(values) - 0.1)
    return wide


def _told_apart(runs: Runs) -> Runs:
    """On log scales, if runs that are decades apart would otherwise pass for repeats."""
    if not (wide := spanning_decades(runs)):
        return runs
    logged = runs.on_log_scales(wide)
    before, after = (sum(len(group) - 1 for group in _coincident(each)) for each in (runs, logged))
    return logged if after < before else runs


def _checked(X: Any, y: Any, given_names: tuple[str, ...] | None) -> Runs:
    target = getattr(y, "name", None) or (column_names(y) or ("y",))[0]
    if shape := getattr(X, "shape", ()):
        check_size(shape[0], shape[1] if len(shape) == 2 else 1)
    X, y = as_floats(X, "X"), as_floats(y, "y")
    X = X[:, None] if X.ndim == 1 else X
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if X.ndim != 2 or X.shape[1] == 0:
        raise InputError(f"X has shape {X.shape}. Give one row per run and one column per input.")
    if y.ndim != 1:
        raise InputError(f"y has shape {y.shape}. Give one response; fit a model for each column.")
    if len(X) != len(y):
        raise InputError(f"X has {len(X)} rows but y has {len(y)}. Give one response per row.")
    if len(X) < 2:
        raise InputError(f"Kriging needs at least 2 runs; got {len(X)}. Add more runs.")
    check_size(*X.shape)
    names = given_names or tuple(f"x{j + 1}" for j in range(X.shape[1]))
    if len(set(names)) < len(names):
        raise InputError(f"X repeats a column name among {listing(names)}. Rename one.")
    require_finite(X, "X", names)
    require_finite(y, "y")
    if max(np.abs(X).max(), np.abs(y).max()) > 1e150:
        raise InputError("Values beyond 1e150 overflow when squared. Use larger units.")
    if 0 < np.ptp(y) < 1e-150:
        raise InputError("y varies by less than 1e-150, so its variance is 0. Use smaller units.")
    bounds = np.column_stack([X.min(axis=0), X.max(axis=0)])
    return Runs(X.copy(), y.copy(), names, bounds, named=bool(given_names), target=str(target))


def _noise_variances(noise: Any, n: int) -> Array | None:
    variances = as_floats(noise, "noise")
    if variances.shape not in ((), (n,)) or not (np.isfinite(variances) & (variances >= 0)).all():
        raise InputError(
            f"noise must be a variance of 0 or more, one for each of the {n} rows, or 'estimate'."
        )
    return np.broadcast_to(variances, n).copy() if variances.any() else None


def _merge_repeats(runs: Runs, may_differ: bool, lines: Sequence[int] | None) -> Runs:
    n = len(runs.y)
    noise = np.full(n, float(may_differ)) if runs.noise is None else runs.noise
    stand_ins, clashes = np.arange(n), []
    for group in _coincident(runs):
        if not _agree(runs, group).all():
            # These are true replicates, so each noisy one counts, even where two read the same.
            group = group[noise[group] == 0]
        if len(group) > 1:
            clashes += [(group[0], k) for k in group[~_agree(runs, group)]]
            stand_ins[group] = group[np.argmin(noise[group])]
    if clashes:
        label = lines or range(n)
        pairs = listing((f"{label[i]} and {label[k]}" for i, k in clashes), 5)
        raise RepeatsDisagree(
            f"Rows {pairs}{'' if lines else ' (counting from 0)'} have the same inputs but "
            "different responses, so no model can pass through them all. If the response is "
            "noisy, set noise=estimate; otherwise correct those rows."
        )
    kept = stand_ins == np.arange(n)
    runs = replace(runs, origins=Origins(stand_ins, lines))
    if kept.all():
        return runs
    merged = n - kept.sum()
    note = f"Merged {merged} repeated {'row' if merged == 1 else 'rows'}."
    return replace(runs.take(np.flatnonzero(kept)), notes=(*runs.notes, note))


def _coincident(runs: Runs) -> Iterator[Indices]:
    """Each group of rows that lie at one point."""
    unit = runs.unit if len(runs.active) else np.zeros((len(runs.y), 1))
    tree = KDTree(unit)
    nearest = tree.query(unit, k=2, p=np.inf, distance_upper_bound=SAME_POINT)[0][:, 1]
    waiting = np.isfinite(nearest)
    for i in np.flatnonzero(waiting):
        if waiting[i]:
            near = np.sort(tree.query_ball_point(unit[i], SAME_POINT, p=np.inf))
            yield near[waiting[near]]
            waiting[near] = False


def _agree(runs: Runs, group: Indices) -> NDArray[np.bool_]:
    """Whether each response is the first one's, up to rounding and the gap between the points."""
    y, unit = runs.y[group], runs.unit[group]
    gap = np.abs(unit - unit[0]).max(axis=1, initial=0)
    tolerance = np.ptp(runs.y) * (STEEPEST * gap + 1e-9) + 4 * np.spacing(abs(y[0]))
    return np.abs(y - y[0]) <= tolerance
