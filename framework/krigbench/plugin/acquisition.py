"""The contract of an acquisition plugin: `acquisition(situation, rng)` returns a `Merit`.

The campaign finds the point of highest merit. It keeps to the rules, stays clear of earlier runs
and allows for the chance of a crash, so the plugin need not. A plugin that is a class may have
`check(aims)`, to refuse before any run is made; `predictor`, the one to use unless the user names
another; and `uses_models = False`. One that has a search of its own returns a point in place of
a `Merit`, and the campaign takes the nearest that is allowed.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.objectives import Aims
from krigbench.data.runs import Runs
from krigbench.data.space import Space
from krigbench.gp.posterior import Posterior, Widened
from krigbench.gp.surrogate import Surrogate

_TINY = 1e-300
_ROUNDING = 1e-9  # of a response's scale: no prediction is surer than this


class Merit(NamedTuple):
    log_gain: Callable[[Array], Array]  # what a run at each point is expected to bring
    # Below this gain the models have no more to say, and the campaign begins to doubt them.
    negligible: float = 0.0
    worthwhile: float = 0.0  # below this gain, a run is unlikely to pay
    apart: bool = False  # whether to keep well clear of earlier runs, instead of closing in
    # What to climb before `log_gain`. Its peak is taken if the gain there is worthwhile.
    favoured: Callable[[Array], Array] | None = None
    among: Array | None = None  # points to choose from, in place of a search of the whole region


class Fitted(Protocol):
    """A `kb.Model`."""

    @property
    def runs(self) -> Runs: ...

    @property
    def surrogate(self) -> Surrogate: ...

    @property
    def noise(self) -> float: ...

    def predict(self, points: Array) -> Array: ...

    def posterior(self, points: Array) -> Posterior: ...


def _without_scatter(hope: float) -> tuple[Array, Array]:
    raise Infeasible("No input scatters. Give one a distribution, or a tolerance.")


def _never(X: Array) -> Array:
    return np.zeros(len(X))


@dataclass(frozen=True, eq=False)
class Situation:
    """What is known when a run is chosen. Points are in the user's units, with labels as codes."""

    space: Space
    X: Array  # every finished run
    Y: Array  # (n, responses), with NaN where a run failed
    aims: Aims
    models: Mapping[str, Fitted]  # by response
    front: Array  # (k, goals): the feasible runs that none beats, signed so that lower is better
    pending: Array  # runs under way. They count as having come out as predicted, also in `front`
    sample: Array  # points that cover the region evenly
    scales: Mapping[str, float]  # of each response, from a typical value to the best
    remoteness: Callable[[Array], Array]  # from the nearest run, with 1 for the largest hole
    # While this is set, a prediction may also be wrong by half its scale in the largest hole.
    doubting: bool = False
    # What stands in for some models' own posteriors, such as a bootstrap's.
    beliefs: Mapping[str, Callable[[Array], Posterior]] = field(default_factory=dict)
    # Points and weights: a sample of `aims.scatter` that is dense where a limit may break. With a
    # goal it lies about the design that is best if the models err by so many sds in its favour.
    scattered: Callable[[float], tuple[Array, Array]] = _without_scatter
    # Of a crash at each point, where that counts as a broken limit.
    crash_chance: Callable[[Array], Array] = _never
    _known: dict[str, Array] = field(default_factory=dict, init=False, repr=False)

    def posterior(self, name: str, X: Array, doubted: bool = True) -> Posterior:
        """The belief about a response, narrowed by what the pending runs will show."""
        belief = self.beliefs.get(name, self.models[name].posterior)(X)
        if len(self.pending):
            belief = belief.narrowed(np.sqrt(self._share_left(name, X)))
        if self.doubting and doubted:
            return Widened(belief, self.scales[name] * (self.remoteness(X) ** 2 / 2 + _ROUNDING))
        return belief

    def log_feasible(self, X: Array) -> Array:
        """The log of the chance that every limit is kept."""
        total = np.zeros(len(X))
        for name, (low, high) in self.aims.limits.items():
            # Once a feasible run is known, doubt would only send runs across the limits.
            belief = self.posterior(name, X, doubted=not len(self.front))
            if np.isinf(low) or np.isinf(high):
                total += belief.log_probability(*((high, 1) if np.isinf(low) else (low, -1)))
                continue
            # The difference of two small tails keeps its digits.
            sign = np.where(belief.mean > (low + high) / 2, 1, -1)
            near, far = (log_ndtr(sign * belief.score(edge)) for edge in (high, low))
            total += np.maximum(near, far) + np.log(_TINY - np.expm1(-np.abs(near - far)))
        return total

    def correlation(self, name: str, A: Array, B: Array) -> Array:
        """Between the errors at two sets of points, once the pending runs are known."""
        joint, k = self._correlation(name, np.vstack([self.pending, A]), B), len(self.pending)
        if not k:
            return joint
        by_a, by_b = self._explained(name, A), self._whitener(name) @ joint[:k]
        left_a, left_b = (np.maximum(1 - (by**2).sum(axis=0), 1e-6) for by in (by_a, by_b))
        return ((joint[k:] - by_a.T @ by_b) / np.sqrt(np.outer(left_a, left_b))).clip(-1, 1)

    def _share_left(self, name: str, X: Array) -> Array:
        """Of the variance. Pending runs count as exact, so that a noisy batch spreads too."""
        # Where rounding hides what is left, the distance still tells the points apart.
        least = 1e-6 * self.remoteness(X) ** 2 + _TINY
        return np.clip(1 - (self._explained(name, X) ** 2).sum(axis=0), least, 1)

    def _explained(self, name: str, X: Array) -> Array:
        return self._whitener(name) @ self._correlation(name, self.pending, X)

    def _whitener(self, name: str) -> Array:
        if name not in self._known:
            sizes, axes = np.linalg.eigh(self._correlation(name, self.pending, self.pending))
            kept = sizes > 1e-9
            self._known[name] = (axes[:, kept] / np.sqrt(sizes[kept])).T
        return self._known[name]

    def _correlation(self, name: str, A: Array, B: Array) -> Array:
        runs, surrogate = self.models[name].runs, self.models[name].surrogate
        A, B = runs.to_unit(A), runs.to_unit(B)
        try:
            return surrogate.correlation(A, B)
        except Infeasible:  # with no joint distribution, a run informs as far as its neighbours
            spacing = len(runs.y) ** (-1 / max(A.shape[1], 1))
            return np.asarray(np.exp(-cdist(A, B, "sqeuclidean") / spacing**2))


Acquisition = Callable[[Situation, np.random.Generator], Merit | Array]
