"""Which code to run: the one that removes the most doubt for its cost (Huang et al. 2006)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from scipy.special import betainc

from krigbench.acquire.learning import Learner
from krigbench.acquire.region import SAME_RUN
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.limits import MAX_FIDELITIES
from krigbench.data.space import Space
from krigbench.models.model import Model

FIDELITY = "fidelity"  # the column
TOP = 2.0**53  # the level of a run whose fidelity was not told
_PILOT = {"name": "ok", "kernel": "matern52", "prior": True}
_BY_LUCK = 0.05  # a cheap code is of use if a likeness as close as its own is this rare by chance
_CHEAP_PER_INPUT = 10  # the most first runs of a cheap code


@dataclass(frozen=True)
class Costs:
    """The cheapest come first. A level is a position here."""

    names: tuple[int | str, ...]
    costs: tuple[float, ...]

    @classmethod
    def of(cls, given: object) -> "Costs":
        """Numbered fidelities rise with their numbers, and named ones with their costs."""
        example = "as in {0: 1, 1: 10} or {'coarse': 1, 'fine': 10}"
        if not isinstance(given, Mapping) or not 2 <= len(given) <= MAX_FIDELITIES:
            raise InputError(f"costs gives 2 to {MAX_FIDELITIES} fidelities a cost, {example}.")
        for name, cost in given.items():
            if not isinstance(cost, Real) or not 0 < cost < math.inf:  # type: ignore[operator]
                raise InputError(f"The cost of {name!r} must be a number above 0; got {cost!r}.")
        numbered = all(isinstance(name, Integral) for name in given)
        named = all(isinstance(name, str) for name in given)
        if not numbered and not (named and len(set(map(fold_name, given)) - {""}) == len(given)):
            raise InputError(f"Give each fidelity a whole number, or each a name, {example}.")
        names = sorted(map(int, given)) if numbered else sorted(given, key=given.__getitem__)
        costs = tuple(float(given[name]) for name in names)
        if (np.diff(costs) <= 0).any():
            raise InputError(
                f"Each fidelity must cost more than the one below it, but {listing(names)} cost "
                f"{listing(f'{cost:g}' for cost in costs)}. The highest is the one that counts."
            )
        return cls(tuple(names), costs)

    @property
    def top(self) -> int:
        return len(self.names) - 1

    def level(self, cell: object) -> int:
        for level, name in enumerate(self.names):
            if cell == name or fold_name(cell) == fold_name(name):
                return level
        raise unknown(FIDELITY, str(cell), map(str, self.names))

    def first_runs(self, level: int, costly: int, d: int) -> int:
        """At a cheap level: one beside each costly run, and more for the price of d/2 of those."""
        more = d / 2 * self.costs[-1] / self.costs[level] / self.top
        return max(costly, min(costly + int(more), _CHEAP_PER_INPUT * d))


@dataclass(frozen=True, eq=False)
class CheapCode:
    """What the runs of one response at a cheap fidelity tell of those at the top one."""

    space: Space
    X: Array
    y: Array
    costly_X: Array
    costly_y: Array

    @cached_property
    def pilot(self) -> Model:
        return Learner(self.space, "cheap", _PILOT, "estimate").model(self.X, self.y)

    @cached_property
    def link(self) -> tuple[float, float]:
        """Its share of the costly runs' variance, and the slope; 0 if luck may."""
        if min(len(np.unique(X, axis=0)) for X in (self.X[np.isfinite(self.y)], self.costly_X)) < 3:
            return math.nan, math.nan
        pairs, found = np.c_[self.pilot.predict(self.costly_X), self.costly_y], [(0.0, 0.0)]
        plane = np.c_[np.ones(len(pairs)), self.space.coordinates(self.costly_X)]
        # The two codes may differ by a trend, which can hide how alike they are.
        for trend in [plane[:, :1], plane][: 1 + (len(pairs) >= plane.shape[1] + 3)]:
            cheap, costly = (pairs - trend @ np.linalg.lstsq(trend, pairs)[0]).T
            if (size := (cheap @ cheap) * (costly @ costly)) > 0:
                free = len(pairs) - trend.shape[1]
                share = min((cheap @ costly) ** 2 / size, 1)
                # Codes that rise together are expected, so only the other sign needs more proof.
                luck = betainc((free - 1) / 2, 0.5, 1 - share) * (0.5 if cheap @ costly > 0 else 2)
                found += [(share, cheap @ costly / (cheap @ cheap))] * bool(luck < _BY_LUCK)
        return max(found)

    @property
    def useless(self) -> bool:
        return self.link[0] == 0

    def share(self, model: Model, x: Array) -> float:
        """Of the top fidelity's variance at x, that a cheap run there would remove."""
        trust, slope = self.link
        apart = np.linalg.norm(
            self.space.coordinates(self.X) - self.space.coordinates(x[None]), axis=1
        )
        if not trust > 0 or apart.min() < SAME_RUN or np.isnan(self.y[apart.argmin()]):
            return 0.0
        left = float(self.pilot.variance(x[None])[0])
        left *= left / (left + self.pilot.noise + 1e-300)
        return trust * min(slope**2 * left / (float(model.variance(x[None])[0]) + 1e-300), 1)


def choose_level(
    costs: Costs,
    codes: Mapping[int, Mapping[str, CheapCode]],
    models: Mapping[str, Model],
    x: Array,
    earlier: Sequence[float],
) -> int:
    """For a run at x. `codes` go by level and response; `earlier` are the runs' levels so far.

    Only a top run can be the best, so the cheap ones between two of those cost less than it.
    """
    since = next((k for k, level in enumerate(reversed(earlier)) if level >= costs.top), 0)
    spent = sum(costs.costs[int(level)] for level in earlier[len(earlier) - since :])
    worth = {costs.top: 1 / costs.costs[-1]}
    for level, by_response in codes.items():
        shares = [code.share(models[name], x) for name, code in by_response.items()]
        if spent + costs.costs[level] <= costs.costs[-1]:
            worth[level] = float(np.mean(shares)) / costs.costs[level]
    return max(worth, key=worth.__getitem__)
