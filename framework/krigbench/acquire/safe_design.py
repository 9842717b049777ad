"""The design with the best expected goal, among those that break a limit rarely enough.

The search takes each limit's reliability index from a few points about a design, as first-order
methods do. Importance sampling then corrects those indices at the design found, and it searches on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from krigbench.acquire.region import Region
from krigbench.acquire.ridge import Descent
from krigbench.analysis.failure import CRASH, Hazard, failing_sample
from krigbench.analysis.quantities import Response
from krigbench.data.arrays import Array
from krigbench.data.distributions import scores_of
from krigbench.data.sampling import even_sample, stream
from krigbench.data.scatter import Scatter

_POOL, _STARTS = 96, 3
_COMMON = 32  # pairs of points at which every design's goal is averaged
_SAMPLE, _CORRECTIONS = 2048, 6
_AIM, _NEAR_ENOUGH = 0.96, 0.9  # as shares of the risk
_SURE = 12.0  # an index beyond which a limit plays no part


@dataclass(frozen=True, eq=False)
class DesignSearch:
    """`hope` is the number of standard deviations by which the models err in a design's favour."""

    region: Region  # of the designs, with the other inputs held still
    scatter: Scatter
    goal: Response
    sign: int
    hazards: Sequence[Hazard]
    risk: float
    seed: int

    def best(self) -> Array | None:
        """Within the risk, also when the models' doubt is counted; None if no design is."""
        x, shifts, found = self._searched(0.0), np.zeros(len(self.hazards)), list[Array]()
        for _ in range(_CORRECTIONS):
            x = self.region.roundings(x, stream(self.seed, "rounding"))[0]
            if not self.hazards:
                return x
            chances = self._chances(x, *self._sample(x, 4 * _SAMPLE, 2), None)
            settled = any(np.array_equal(x, other) for other in found)
            found += [x] * bool(chances[-1] <= self.risk)
            if settled or _NEAR_ENOUGH * self.risk <= chances[-1] <= self.risk:
                break
            shifts = self._shifts(x, chances, 0.0)
            moved = self._descended(x, 0.0, shifts)
            # With labels or whole numbers, the correction may favour another choice of them.
            x = self._searched(0.0, shifts, moved) if self.region.discrete.any() else moved
        return found[int(self._costs(np.array(found), 0.0).argmin())] if found else None

    def hoped_for(self, hope: float) -> tuple[Array, Array]:
        """A weighted sample of the scatter about the best design, dense where it may fail."""
        x = self._searched(hope)
        if not self.hazards:
            return self.scatter.about(self._common, x), np.full(2 * _COMMON, 0.5 / _COMMON)
        Z, weights = self._sample(x, _SAMPLE, 1)
        x = self._descended(x, hope, self._shifts(x, self._chances(x, Z, weights, hope), hope))
        return self.scatter.at(Z, x), weights

    def expected(self, x: Array) -> float:
        V = even_sample(_SAMPLE, self.scatter.dimension, stream(self.seed, "expected"))
        return float(self.goal.predict(self.scatter.at(scores_of(V), x)).mean())

    def _searched(self, hope: float, shifts: Array | float = 0.0, *known: Array) -> Array:
        region, rng = self.region, stream(self.seed, "designs")
        runs = region.place(region.space.to_unit(self.goal.model.X[-_POOL // 4 :].clip(*self._box)))
        X = np.vstack([rng.permutation(region.pool)[:_POOL], runs[region.obeys(runs)], *known])
        left, found = self._penalised(X, hope, shifts), list[Array]()
        while len(found) < _STARTS and np.isfinite(left).any():
            found.append(self._descended(start := X[left.argmin()], hope, shifts))
            left[region.distance(X, start[None]) < 0.3 * np.sqrt(region.dimension)] = np.inf
        x = found[self._penalised(np.array(found), hope, shifts).argmin()]
        steps = np.eye(len(x))[region.discrete]
        for _ in range(_CORRECTIONS * bool(len(steps))):
            near = np.unique((x + np.vstack([steps, -steps])).clip(*self._box), axis=0)
            near = np.array(
                [x, *(self._descended(e, hope, shifts) for e in near if (e != x).any())]
            )
            if not (at := self._penalised(near, hope, shifts).argmin()):
                break
            x = near[at]
        return np.asarray(x)

    def _descended(self, x: Array, hope: float, shifts: Array | float) -> Array:
        if not self.region.continuous.any():
            return x
        descent = Descent(self.region, lambda X: self._table(X, hope, shifts), x)
        both = np.vstack([x, self.region.place(descent.points(descent.solve()[None]))])
        return np.asarray(both[self._penalised(both, hope, shifts).argmin()])

    def _penalised(self, X: Array, hope: float, shifts: Array | float) -> Array:
        cost, room = self._table(X, hope, shifts)
        return np.where(self.region.obeys(X), cost + 3 * np.maximum(-room, 0), 1e300)

    def _table(self, X: Array, hope: float, shifts: Array | float) -> Array:
        """Each design's cost, and by how much its index passes the one that is needed."""
        if not self.hazards:
            return np.array([self._costs(X, hope), np.ones(len(X))])
        room = _combined(self._indices(X, hope) + shifts) + ndtri(_AIM * self.risk)
        return np.array([self._costs(X, hope), np.arcsinh(room)])

    def _costs(self, X: Array, hope: float) -> Array:
        values = self.goal.predict(self._about(self._common, X)).reshape(len(X), -1)
        costs = self.sign * values.mean(axis=1)
        if hope:
            costs -= hope * self.goal.band(self._about(self._axes[:1], X))[1 + (self.sign < 0)]
        return np.asarray((costs - self.sign * self.goal.model.y.mean()) / self.goal.scale)

    def _indices(self, X: Array, hope: float) -> Array:
        """Shape (m, hazards). Each follows the slope out to the sphere of the needed index."""
        found = []
        for hazard in self.hazards:
            around = hazard.excess(self._about(self._axes, X), hope).reshape(len(X), -1)
            slopes = np.subtract(*np.hsplit(around[:, 1:], 2))
            slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
            worst = hazard.excess(self.scatter.at(self._radius * slopes, X), hope)
            rise = np.maximum(np.maximum(worst, around.max(axis=1)) - around[:, 0], 1e-3)
            found.append(-self._radius * around[:, 0] / rise)
        return np.column_stack(found)

    def _shifts(self, x: Array, chances: Array, hope: float) -> Array:
        """What brings each index, and then their combination, to the sampled one."""
        sampled, own = -ndtri(chances.clip(1e-30, 0.99)), self._indices(x[None], hope)[0]
        matters = (np.minimum(sampled[:-1], own) < self._radius + 2) & (chances[:-1] < 0.99)
        shifts = np.where(matters, (sampled[:-1] - own).clip(-self._radius - 2, 2), 0)
        overlap = (sampled[-1] - _combined((own + shifts)[None])[0]).clip(-1, 1)
        return np.asarray(shifts + overlap * matters.any())

    def _chances(self, x: Array, Z: Array, weights: Array, hope: float | None) -> Array:
        """Of each hazard, and then of any. Without hope, the models' doubt counts against it."""
        X = self.scatter.at(Z, x)
        scores = np.array([each.score(X) for each in self.hazards])
        outcomes = [1.0 * (scores > (hope or 0))]
        if hope is None:
            sharp = np.array([[each.name == CRASH] for each in self.hazards])
            outcomes.append(np.where(sharp, outcomes[0], ndtr(scores)))
        return np.max([np.vstack([p, 1 - (1 - p).prod(axis=0)]) @ weights for p in outcomes], 0)

    def _sample(self, x: Array, count: int, rounds: int) -> tuple[Array, Array]:
        rng = stream(self.seed, "failing")  # the same for every design, so that they compare
        return failing_sample(self.hazards, self.scatter, x, count, rng, rounds)

    def _about(self, offsets: Array, X: Array) -> Array:
        return self.scatter.about(offsets, X[:, None]).reshape(-1, X.shape[1])

    @property
    def _box(self) -> tuple[Array, Array]:
        return self.region.low, self.region.high

    @property
    def _radius(self) -> float:
        return max(-float(ndtri(self.risk)), 1.0)

    @cached_property
    def _axes(self) -> Array:
        steps = self._radius * np.eye(self.scatter.dimension)
        return self.scatter.at(np.vstack([0 * steps[0], steps, -steps]))

    @cached_property
    def _common(self) -> Array:
        Z = scores_of(even_sample(_COMMON, self.scatter.dimension, stream(0, "common")))
        return self.scatter.at(np.vstack([Z, -Z]) / np.sqrt((Z**2).mean(axis=0)))


def _combined(indices: Array) -> Array:
    """The index of the sum of their chances, which also shares the risk out among the limits."""
    least = indices.min(axis=1)
    # Far from the needed index, only the worst limit matters.
    near = least.clip(0, _SURE)
    logs = logsumexp(log_ndtr(-(indices + (near - least)[:, None])), axis=1)
    return np.asarray(-ndtri_exp(np.minimum(logs, -0.01)) + least - near)
