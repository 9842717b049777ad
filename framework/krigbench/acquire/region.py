"""Where runs may go: the inputs' ranges and kinds, cut down by the rules."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array, Mask
from krigbench.data.errors import InputError, listing
from krigbench.data.rules import parse
from krigbench.data.runs import SAME_POINT
from krigbench.data.sampling import stream
from krigbench.data.space import Input, Space

FAR = 1e6  # the distance to the nearest of no points
SAME_RUN = 2e-3  # of each range: a told point this near a planned one is that one, rounded
_MOST_LISTED = 100_000  # a discrete region with no more combinations is searched in full
_POOL = 2048
_ATTEMPTS = 8  # at filling the pool
_WALK = 300  # steps by which a pool spreads through a thin region
_NEWTON_STEPS = 25
_NUDGE = 1e-7  # of a finite difference on the unit cube
# As shares of each rule's usual size: the error of arithmetic, and that of a typed-in number.
_EXACT, _TYPED = 1e-13, 5e-3
_COARSEST = 0.02  # of a range: the most that a typed-in number is taken to be rounded by
_ROUNDINGS = 128  # tried for a point that plain rounding would push out of the rules


class Region:
    """Points are in the user's units. New ones are rounded to `digits` digits of each range."""

    def __init__(self, space: Space, rules: Sequence[str] = (), digits: int = 6) -> None:
        if isinstance(rules, str):
            rules = [rules]
        if not isinstance(rules, Sequence):
            raise InputError(f"rules must be a list, such as ['w + h <= 1.5']; got {rules!r}.")
        self.space, self.rules, self.digits = space, tuple(rules), digits
        self.low, self.high = space.bounds.T
        self.free = self.low < self.high
        self.discrete = self.free & [each.discrete for each in space.inputs]
        self.continuous = self.free & ~self.discrete
        self.labels = np.array([each.kind == "label" for each in space.inputs])
        self._conditions = [each for rule in rules for each in parse(rule, space)]
        self.equalities = np.array([each.equality for each in self._conditions], bool)
        self._sizes = np.ones(len(self._conditions))
        if rules:
            sizes = np.abs(self.excess(space.from_unit(self._uniform(256, stream(0, "rules")))))
            usual = [column[(column > 0) & (column < np.inf)] for column in sizes.T]
            self._sizes = np.array([np.median(each) if len(each) else 1.0 for each in usual])

    def __reduce__(self) -> tuple[type, tuple[Space, tuple[str, ...], int]]:
        return Region, (self.space, self.rules, self.digits)  # formulas cannot be pickled

    def check(self) -> None:
        """Refuse rules that nothing satisfies, and name the fewest that are to blame."""
        if len(self.pool):
            return
        blamed = list(self.rules)
        for rule in self.rules:
            others = [other for other in blamed if other != rule]
            if others and not len(Region(self.space, others).pool):
                blamed = others
        together = "these rules together" if len(blamed) > 1 else "the rule"
        raise InputError(
            f"No point within the inputs' ranges was found to satisfy {together}: "
            f"{listing(map(repr, blamed))}. Loosen a rule, or widen the ranges."
        )

    @cached_property
    def listed(self) -> Array | None:
        """Every point, if they are few."""
        counts = [round(width) + 1 for width in (self.high - self.low).tolist()]
        if self.continuous.any() or math.prod(counts) > _MOST_LISTED:
            return None
        X = np.tile(self.low, (math.prod(counts), 1))
        if self.free.any():
            X[:, self.free] += np.indices(np.array(counts)[self.free]).reshape(-1, len(X)).T
        return X[self.obeys(X)]

    @cached_property
    def pool(self) -> Array:
        """Points in random order that cover the region about evenly."""
        rng = stream(0, "region")
        if self.listed is not None:
            return rng.permutation(self.listed)[:_POOL]
        X = self.space.from_unit(self._uniform(8 * _POOL if self.rules else _POOL, rng))
        X = X[self.obeys(X)]
        X = X[:_POOL] if len(X) >= _POOL // 8 else self._thin_pool(X, rng)
        # A label's part of the region may have no volume, as under "k == 'film' or t == 0".
        for j in np.flatnonzero(self.labels & bool(self.rules)):
            count = len(self.space.inputs[j].levels)
            for code in np.flatnonzero(np.bincount(X[:, j].astype(int), minlength=count) < 16):
                U = self._uniform(4 * _POOL, rng)
                U[:, j] = (code + 0.5) / count
                moved = self.place(U)
                moved = moved[self.obeys(moved)][: max(len(X) // max(count - 1, 1), 16)]
                X = rng.permutation(np.vstack([X, self._walked(moved, rng)]))
        return X

    def _thin_pool(self, X: Array, rng: np.random.Generator) -> Array:
        for _ in range(_ATTEMPTS):
            if len(X) < _POOL // 8:
                moved = self.place(self._uniform(_POOL, rng))
                X = np.vstack([X, moved[self.obeys(moved)]])
        if not len(X):
            return X
        # Points that were moved lie on the edges. Those between two of them lie inside.
        ends = self.space.to_unit(X)[rng.integers(len(X), size=(2, _POOL))]
        shares = np.where(self.labels, 0, rng.random((_POOL, 1)))
        between = self.place(ends[0] + shares * (ends[1] - ends[0]))
        X = rng.permutation(np.vstack([X[: _POOL // 4], between[self.obeys(between)]]))[:_POOL]
        return self._walked(X, rng)

    def _walked(self, X: Array, rng: np.random.Generator) -> Array:
        """Towards an even spread, by steps along the differences between points (ter Braak 2006).

        Those suit the region's shape, however thin. Steps in one input take them off the faces.
        """
        U, moving = self.space.to_unit(X), self.continuous
        # Both kinds of step keep linear equalities.
        ends = self.excess(self.space.from_unit(np.vstack([0 * moving, np.diag(moving)]) / 2))
        across = np.where(np.isfinite(ends), ends, 0)[:, self.equalities]
        across = across[1:] - across[0]
        along = np.diag(moving) - across @ np.linalg.pinv(across)
        for _ in range(_WALK * (len(X) > 2)):
            a, b = (U[rng.permutation(len(U))] for _ in range(2))
            sizes = rng.uniform(0, 1.5 / np.sqrt(self.dimension), (len(U), 1))
            jitter = 10 ** rng.uniform(-2.5, 0, sizes.shape) * rng.standard_normal(sizes.shape)
            jitter = jitter * along[rng.integers(len(along), size=len(U))]
            moved = U + np.where(rng.random(sizes.shape) < 0.5, sizes * (a - b) * moving, jitter)
            taken = ((moved >= 0) & (moved <= 1)).all(axis=1)
            taken[taken] = self.obeys(self.space.from_unit(moved[taken]))
            U[taken] = moved[taken]
        walked = self.space.from_unit(U)
        return np.where(self.obeys(walked)[:, None], walked, X)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform points if the rules leave room to draw them, and otherwise some of the pool."""
        X = self.space.from_unit(self._uniform(count * (8 if self.rules else 1), rng))
        X = X[self.obeys(X)]
        if len(X) < count or (self.rules and self.labels.any()):
            return rng.permutation(self.pool)[:count]
        return X[:count]

    def adopted(self, design: Array) -> Array:
        """The points of a design on the unit cube that keep the rules, or can meet equalities."""
        X = self.place(design) if self.equalities.any() else self.space.from_unit(design)
        # A point that was moved onto a face has left the inside of the region empty.
        on_face = (np.abs(self.space.to_unit(X) - 0.5) >= 0.5) & (np.abs(design - 0.5) < 0.5)
        on_rule = (self.excess(X) > -1e-8) & ~self.equalities & self.equalities.any()
        X = X[self.obeys(X) & ~on_face[:, self.continuous].any(axis=1) & ~on_rule.any(axis=1)]
        apart = cdist(*[self.space.coordinates(X)] * 2)
        too_near = apart < min(0.2 * len(design) ** (-1 / self.dimension), self.least_step)
        return X[~np.tril(too_near, -1).any(axis=1)]

    @property
    def dimension(self) -> int:
        return max(int(self.free.sum() - self.equalities.sum()), 1)

    def obeys(self, X: Array, slack: float = _EXACT) -> Mask:
        excess = self.excess(X)
        within = np.where(self.equalities, np.abs(excess) <= slack, excess <= min(slack, 1e-9))
        return np.asarray(within.all(axis=1))

    def holds(self, X: Array) -> Mask:
        """Whether each of the user's points lies here, allowing for their rounding."""
        slack = 1e-9 * np.maximum(np.abs(self.low), np.abs(self.high))
        inside = ((self.low - slack <= X) & (self.high + slack >= X)).all(axis=1)
        whole = (X[:, self.discrete] % 1 == 0).all(axis=1)
        kept = self.obeys(X, _TYPED)
        if self.equalities.any() and not kept.all():
            # Parts that were rounded one by one miss their total.
            excess, nudges = self.excess(X), self.rounded_by(X)[None] * np.eye(X.shape[1])[:, None]
            with np.errstate(invalid="ignore"):
                slack = sum(np.abs(self.excess(X + nudge) - excess) for nudge in nudges)
                missed = np.where(self.equalities, np.abs(excess) - slack - _TYPED, excess - 1e-9)
            kept |= (missed <= 0).all(axis=1)
        return np.asarray(inside & whole & kept)

    def rounded_by(self, X: Array) -> Array:
        """How far each number may lie from the one that was meant, going by its last digit."""
        places = np.vectorize(_last_place, otypes=[float])(X)
        widths = np.where([e.kind == "log" for e in self.space.inputs], 3 * X, self.high - self.low)
        return np.asarray(np.minimum(0.5001 * places, _COARSEST * widths) * self.continuous)

    def match(self, x: Array, points: Array, allowed: Mask) -> int | None:
        """The nearest allowed one of the points that x could be, once rounded."""
        apart = self.distance(points, x[None])
        rounded = (np.abs(points - x) <= self.rounded_by(x[None])).all(axis=1)
        near = allowed & (rounded | (apart < min(SAME_RUN, self.least_step)))
        return int(np.where(near, apart, np.inf).argmin()) if near.any() else None

    def place(self, U: Array) -> Array:
        """Points of the unit cube, moved onto the rules where that can be done. Check `obeys`."""
        U = U.clip(0, 1)
        if self._conditions and (self.discrete & ~self.labels).any():
            U = self._mended(U, self.free & ~self.labels)
        if self._conditions and self.continuous.any():
            U = self._mended(U, self.continuous)
        return self.space.from_unit(U)

    def distance(self, X: Array, others: Array) -> Array:
        """From each point to the nearest of the others."""
        if not len(others):
            return np.full(len(X), FAR)
        return np.asarray(cdist(*map(self.space.coordinates, (X, others))).min(axis=1))

    @cached_property
    def least_step(self) -> float:
        """Half the distance between neighbouring whole numbers."""
        return float((0.5 / (self.high - self.low + 1)[self.discrete]).min(initial=0.5))

    @property
    def resolution(self) -> float:
        """Points that are nearer than this count as the same."""
        return min(max(10.0 ** (1 - self.digits), 2 * SAME_POINT), self.least_step)

    def roundings(self, x: Array, rng: np.random.Generator) -> Array:
        """Points beside x that a person can type and that keep the rules, the nearest first."""
        own = np.array([_decimals(*pair) for pair in zip(self.space.inputs, x, strict=True)])
        moving = self.continuous & (self.low != x) & (x != self.high)
        low, high = (
            np.where(x < self.low, -np.inf, self.low),
            np.where(x > self.high, np.inf, self.high),
        )
        # The parts of a mixture add up only if they have the same decimals.
        shared = np.full(len(x), own[moving].max(initial=-300))
        for decimals in (own + self.digits, shared + self.digits, shared + self.digits + 2):
            steps = rng.integers(-1, 2, (_ROUNDINGS, len(x))) * (np.arange(_ROUNDINGS) > 0)[:, None]
            near = np.tile(x, (_ROUNDINGS, 1))
            for j in np.flatnonzero(moving):
                places = int(decimals[j])
                values = [round(float(x[j] + step * 10.0**-places), places) for step in (0, 1, -1)]
                near[:, j] = np.clip(values, low[j], high[j])[steps[:, j]]
            near = np.unique(near[self.obeys(near)], axis=0)
            if len(near):
                return near[np.argsort(self.distance(near, x[None]), kind="stable")]
        return x[None]

    def _uniform(self, count: int, rng: np.random.Generator) -> Array:
        return rng.random((count, len(self.low)))

    def excess(self, X: Array) -> Array:
        """A column for each condition, in its usual size. What cannot be calculated breaks it."""
        excess = np.empty((len(X), len(self._conditions)))
        with np.errstate(all="ignore"):
            for column, each in zip(excess.T, self._conditions, strict=True):
                column[:] = each.excess(X)
            return np.where(np.isnan(excess), np.inf, excess / self._sizes)

    def _mended(self, U: Array, moving: Mask) -> Array:
        """Newton's shortest steps onto the conditions that are broken, within the cube."""
        U, rows = U.copy(), np.arange(len(U))
        nudges = _NUDGE * np.eye(U.shape[1])[moving]
        binding = np.tile(self.equalities, (len(U), 1))
        for _ in range(_NEWTON_STEPS):
            excess = self.excess(self._relaxed(U[rows], moving))
            broken = np.where(self.equalities, np.abs(excess) > _EXACT / 4, excess > 0)
            going = broken.any(axis=1) & np.isfinite(excess).all(axis=1)
            binding[rows] |= broken
            rows, excess = rows[going], excess[going]
            if not len(rows):
                break
            nudged = (U[rows, None] + nudges).reshape(-1, U.shape[1])
            changed = self.excess(self._relaxed(nudged, moving)).reshape(len(rows), len(nudges), -1)
            slopes = np.nan_to_num((changed - excess[:, None]) / _NUDGE, posinf=0, neginf=0)
            slopes = slopes.clip(-1e100, 1e100) * binding[rows, None]
            # Inequalities aim a little inside, so that the user's own arithmetic agrees.
            wanted = -np.where(self.equalities, excess, np.maximum(excess + 1e-10, 0))
            here = U[np.ix_(rows, moving)]
            step = _shortest_step(slopes, wanted)
            blocked = ((here <= 0) & (step < 0)) | ((here >= 1) & (step > 0))
            if blocked.any():
                step = _shortest_step(slopes * ~blocked[:, :, None], wanted)
            U[np.ix_(rows, moving)] = (here + step).clip(0, 1)
        return U

    def _relaxed(self, U: Array, moving: Mask) -> Array:
        """Smooth in the inputs that move: whole numbers take any value, and no range is a wall."""
        X = self.space.from_unit(U.clip(0, 1))
        for j in np.flatnonzero(moving):
            low, high, kind = self.low[j], self.high[j], self.space.inputs[j].kind
            if kind == "log":
                X[:, j] = low * (high / low) ** U[:, j]
            else:
                X[:, j] = low + U[:, j] * (high - low) + (kind == "int") * (U[:, j] - 0.5)
        return X


def _shortest_step(slopes: Array, wanted: Array) -> Array:
    """For each point, the least step whose product with the slopes (d, c) is `wanted` (c)."""
    gram = slopes.mT @ slopes
    ridge = 1e-12 * np.diagonal(gram, axis1=1, axis2=2) + 1e-30
    gram += ridge[:, :, None] * np.eye(wanted.shape[1])
    return np.asarray((slopes @ np.linalg.solve(gram, wanted[:, :, None]))[:, :, 0])


def _last_place(x: float) -> float:
    digits, _, exponent = f"{x:.11e}".partition("e")
    return float(10.0 ** (int(exponent) - len(digits.rstrip("0").partition(".")[2]) if x else 0))


def _decimals(each: Input, x: float) -> int:
    """The decimals of the leading digit of the range or, on a log scale, of the value."""
    size = (
        x * min(math.log(each.high / each.low), 1) if each.kind == "log" else each.high - each.low
    )
    return -math.floor(math.log10(size or 1))
