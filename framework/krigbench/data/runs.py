"""What a predictor is fitted to: runs that have been checked and cleaned."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.coding import Coding
from krigbench.data.errors import listing
from krigbench.data.limits import MAX_NUMBERS, check_size
from krigbench.data.sampling import even_sample, stream
from krigbench.data.space import Kind, Space


@dataclass(frozen=True, eq=False)
class Origins:
    runs: Indices  # for each row that the user gave, the run that stands for it, or −1
    lines: Sequence[int] | None = None  # those rows' numbers in their file

    def take(self, rows: Indices, count: int) -> "Origins":
        """For these of `count` runs."""
        places = np.full(count + 1, -1)
        places[:count][rows] = np.arange(len(places[:count][rows]))
        return replace(self, runs=places[self.runs])

    def positions(self, run: int) -> list[int]:
        """In the X that the user gave. A run has several where repeats were merged."""
        return np.flatnonzero(self.runs == run).tolist()

    def name(self, run: int) -> str:
        positions = self.positions(run)
        rows = listing(self.lines[at] if self.lines else at for at in positions)
        counting = "" if self.lines else " (counting from 0)"
        return f"{'row' if len(positions) == 1 else 'rows'} {rows}{counting}"


Scaling = Literal["unit", "levels", "standard", "none"]

# Closer than this share of each range, two runs differ by less than the jitter in R.
SAME_POINT = 1e-6
_CLEARLY_MORE_EVEN = 0.1
# An estimated warp can follow the logarithm of an input up to about this ratio of its ends.
_WIDE_RATIO = 100.0
_FLOOR = 1e-6  # of the largest response
_PROBES = 256
PER_RUN = ("X", "y", "noise", "gradients", "fidelity")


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
    # With several responses, y is (n, k) and may hold NaN. A predictor is given one at a time.
    targets: tuple[str, ...] = ()
    curve: bool = False  # whether they are modelled together, by principal components
    gradients: Array | None = None  # (n, d) in the user's units, with NaN where unknown
    fidelity: Indices | None = None  # each run's; a predictor's runs are all of the highest
    cheaper: "tuple[Runs, ...]" = ()  # those of each lower fidelity: see `by_fidelity`
    origins: Origins | None = field(default=None, metadata={"stored": False})
    inferred: tuple[str, ...] = ()  # the inputs whose log scale the user did not ask for
    failed: Array | None = None  # the inputs of further runs, which gave no response
    support: tuple[float, float] | None = None  # bounds that the response is known to keep
    # Points at which another response is extreme too, so that an extreme here is likely true.
    vouched: Array | None = field(default=None, metadata={"stored": False})

    @cached_property
    def space(self) -> Space:
        return Space.over(self.names, self.bounds, self.levels, self.kinds, self.inferred)

    @cached_property
    def coding(self) -> Coding:
        low, high = self.bounds.T
        varies = high - low > 4 * np.spacing(np.abs(self.bounds).max(axis=1))
        return Coding(self.space, np.flatnonzero(varies))

    @property
    def active(self) -> Indices:
        """The input behind each column of `unit`. A constant has none; labels have several."""
        return self.coding.inputs

    @property
    def active_names(self) -> list[str]:
        return self.coding.names

    @property
    def span(self) -> Array:
        return self.coding.span

    @cached_property
    def unit(self) -> Array:
        """The active inputs on the unit cube."""
        return self.to_unit(self.X)

    @cached_property
    def unit_gradients(self) -> Array:
        """dy by each column of `unit`, with NaN where unknown."""
        if self.gradients is None:
            return np.full(self.unit.shape, np.nan)
        return self.gradients[:, self.active] * self.coding.per_unit(self.X)

    @property
    def differentiated(self) -> int:
        """How many inputs have a derivative at some run."""
        return int(np.isfinite(self.unit_gradients).any(axis=0).sum())

    @property
    def observations(self) -> int:
        """How many values and derivatives there are."""
        return len(self.y) + int(np.isfinite(self.unit_gradients).sum())

    @property
    def by_fidelity(self) -> list["Runs"]:
        """The runs of each fidelity alone, all on this unit cube. The cheapest come first."""
        shared = {"bounds": self.bounds, "kinds": self.kinds, "inferred": self.inferred}
        shared["cheaper"] = ()
        return [replace(each, **shared) for each in (*self.cheaper, self)]  # type: ignore[arg-type]

    @cached_property
    def level_counts(self) -> Indices:
        return 1 + (np.diff(np.sort(self.unit, axis=0), axis=0) > SAME_POINT).sum(axis=0)

    @property
    def has_repeats(self) -> bool:
        """Whether two runs share their inputs. Those that agreed on y have been merged."""
        return next(self.coincident(), None) is not None

    @property
    def admits_logarithm(self) -> bool:
        """Whether y keeps one sign. Runs that rest on a floor would be torn from the others."""
        size = np.abs(self.y)
        on_floor = np.sum(size <= max(size.min(), _FLOOR * size.max())) > 2
        return bool(((self.y > 0).all() or (self.y < 0).all()) and not on_floor)

    @cached_property
    def points(self) -> Indices:
        """Each run's place among the distinct points."""
        first = np.arange(len(self.y))
        for group in self.coincident():
            first[group] = group.min(initial=len(first))
        return np.unique(first, return_inverse=True)[1]

    @cached_property
    def probes(self) -> Array:
        """Points that cover the cube evenly, the same whatever the inputs' order or direction."""
        slopes = (
            (self.y - self.y.mean()) / (np.ptp(self.y) or 1) @ (self.unit - self.unit.mean(axis=0))
        )
        firsts = [group[0] for group in self.coding.groups]
        ranks = np.argsort(np.argsort(-np.abs(slopes[firsts])))
        V = _half_of_the_probes(len(firsts))[:, ranks] * np.where(slopes[firsts] < 0, -1, 1)
        return self.coding.from_cube(0.5 + np.vstack([V, -V]))

    @property
    def spanning_decades(self) -> list[str]:
        """The positive inputs whose values span decades, and lie more evenly on a log scale."""

        def unevenness(x: Array) -> float:
            return float(np.abs((x - x[0]) / (x[-1] - x[0]) - np.linspace(0, 1, len(x))).max())

        wide = []
        for name, (low, high), x in zip(self.names, self.bounds, self.X.T, strict=True):
            free = name not in self.kinds and name not in self.levels and np.ptp(x) > 0
            if free and 0 < _WIDE_RATIO * low < high:
                values = np.unique(x)
                wide += [name] * (
                    unevenness(np.log(values)) < unevenness(values) - _CLEARLY_MORE_EVEN
                )
        return wide

    def coincident(self) -> Iterator[Indices]:
        """Each group of rows that lie at one point."""
        unit = self.unit if len(self.active) else np.zeros((len(self.y), 1))
        if (np.diff(np.sort(unit, axis=0), axis=0) > SAME_POINT).all(axis=0).any():
            return  # one input tells them all apart, as in any Latin hypercube
        tree = KDTree(unit)
        nearest = tree.query(unit, k=2, p=np.inf, distance_upper_bound=SAME_POINT)[0][:, 1]
        waiting = np.isfinite(nearest)
        for i in np.flatnonzero(waiting):
            if waiting[i]:
                near = np.sort(tree.query_ball_point(unit[i], SAME_POINT, p=np.inf))
                yield near[waiting[near]]
                waiting[near] = False

    def verify(self) -> None:
        """Raise ValueError for runs from a damaged file."""
        n, d = self.X.shape
        check_size(n, max(d, len(self.active)))
        expected = (n, len(self.targets)) if self.targets else (n,)
        if (self.y.shape, self.bounds.shape, len(self.names)) != (expected, (d, 2), d):
            raise ValueError("its runs do not fit together")
        if self.failed is not None and self.failed.shape[1:] != (d,):
            raise ValueError("its failed runs do not fit the others")
        if self.gradients is not None:
            if self.gradients.shape != (*expected, d):
                raise ValueError("its gradients do not fit its runs")
            if not self.targets and n * (1 + self.differentiated) > MAX_NUMBERS:
                raise ValueError("it has more gradients than any model")

    def to_unit(self, X: Array) -> Array:
        return self.coding.to_unit(X)

    def on_log_scales(self, names: Sequence[str]) -> "Runs":
        if not names:
            return self
        note = f"Modelled by the logarithm, as the values span decades: {listing(names)}."
        kinds: dict[str, Kind] = {**self.kinds, **dict.fromkeys(names, "log")}
        inferred = (*self.inferred, *names)
        return replace(self, kinds=kinds, inferred=inferred, notes=(*self.notes, note))

    def with_failed(self, X: Array) -> "Runs":
        if not len(X):
            return self
        return replace(self, failed=X if self.failed is None else np.vstack([self.failed, X]))

    def width(self, scaling: Scaling) -> Array:
        """The length of each active input's range in the units that θ refers to."""
        if scaling == "none":
            return self.span
        if scaling == "standard":
            return 1 / np.where(self.coding.labelled, 1, self.unit.std(axis=0, ddof=1))
        return np.full(len(self.active), 2.0 if scaling == "levels" else 1.0)

    def take(self, rows: Indices) -> "Runs":
        per_run = {name: getattr(self, name) for name in PER_RUN}
        taken = {name: each[rows] for name, each in per_run.items() if each is not None}
        origins = self.origins and self.origins.take(rows, len(self.y))
        return replace(self, **taken, origins=origins)

    def thin(self, size: int) -> "Runs":
        """At most that many runs, evenly spaced in y so that row order does not matter."""
        if size >= len(self.y):
            return self
        ranked = np.lexsort((((self.unit - 0.5) ** 2).sum(axis=1), self.y))
        return self.take(ranked[np.linspace(0, len(ranked) - 1, size).round().astype(int)])


@dataclass(frozen=True, eq=False)
class Observations:
    """In the user's units. Every field but `failed` has an entry for each row of X."""

    X: Array
    y: Array
    lines: tuple[int, ...] | None = None  # each run's row in its file, for messages
    noise: Array | None = None  # each run's known noise variance
    failed: Array | None = None  # the inputs of further runs, which gave no response
    fidelity: Indices | None = None  # the highest is the one to predict
    gradients: Array | None = None  # of y by each input, with NaN where unknown

    @property
    def costly(self) -> Mask:
        """Which runs are of the highest fidelity."""
        levels = np.zeros(len(self.y)) if self.fidelity is None else self.fidelity
        return levels == levels.max()

    def take(self, rows: Indices | Mask | slice) -> "Observations":
        per_run = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "failed"}
        taken = {name: np.asarray(x)[rows] for name, x in per_run.items() if x is not None}
        lines = taken.pop("lines", None)
        return replace(self, **taken, lines=None if lines is None else tuple(lines.tolist()))


@cache
def _half_of_the_probes(d: int) -> Array:
    return even_sample(_PROBES // 2, d, stream(0, "probes")) - 0.5
