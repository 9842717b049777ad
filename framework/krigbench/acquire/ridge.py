"""The predicted optimum under limits, as a start for the search.

Where two limits meet and the models are sure, gain is left only along a thread that no cloud of
points would find. Following the predictions' slopes leads straight to it.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from krigbench.acquire.region import Region
from krigbench.data.arrays import Array
from krigbench.data.objectives import Aims
from krigbench.models.model import Model

_STEP = 1e-4  # of a central difference on the unit cube
_MARGINS = (1.0, 3.0)  # standard deviations inside each limit
_MOST_STEPS = 15


class Descent:
    """From x, with its labels and whole numbers kept, and within the rules.

    At m points, `table` gives a row of costs and then a row of the room that each limit leaves.
    """

    def __init__(self, region: Region, table: Callable[[Array], Array], x: Array) -> None:
        self._region, self._table, self._x = region, table, region.space.to_unit(x).clip(0, 1)
        self.start = self._x[region.continuous]
        self.values_and_slopes = lru_cache(maxsize=1)(self._values_and_slopes)

    def points(self, V: Array) -> Array:
        """On the unit cube, from the inputs that move."""
        U = np.tile(self._x, (len(V), 1))
        U[:, self._region.continuous] = V
        return U

    def solve(self, v: Array | None = None, margins: Array | float = 0.0) -> Array:
        v, equal, both = (
            self.start if v is None else v,
            self._region.equalities,
            self.values_and_slopes,
        )
        wanted = np.zeros(len(both(tuple(v))[0]))
        rules = np.arange(first := len(wanted) - len(equal), len(wanted))
        wanted[1:first] = margins
        rows = {"ineq": np.r_[1:first, rules[~equal]]} | (
            {"eq": rules[equal]} if equal.any() else {}
        )
        constraints = [
            {
                "type": kind,
                "fun": lambda v, at=at: (both(tuple(v))[0] - wanted)[at],
                "jac": lambda v, at=at: both(tuple(v))[1][at],
            }
            for kind, at in rows.items()
        ]
        found = minimize(
            lambda v: tuple(part[0] for part in both(tuple(v))),
            v,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(v),
            constraints=constraints,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-7},
        )
        return np.where(np.isfinite(found.x), found.x, v).clip(0, 1)

    def _values_and_slopes(self, at: tuple[float, ...]) -> tuple[Array, Array]:
        """Of the table's rows, then of the room that each rule leaves."""
        d = len(at)
        V = (at + _STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])).clip(0, 1)
        X = self._region.space.from_unit(self.points(V))
        table = np.vstack([self._table(X), -self._region.excess(X).T]).clip(-1e6, 1e6)
        widths = np.diag(V[1 : d + 1] - V[d + 1 :])
        return table[:, 0], (table[:, 1 : d + 1] - table[:, d + 1 :]) / widths


def predicted_optima(
    region: Region, aims: Aims, models: Mapping[str, Model], scales: Mapping[str, float], x: Array
) -> Array:
    """From x: on the limits, and a little inside them."""
    ((goal, sign),) = aims.goals.items()
    sides = [
        (name, edge, side)
        for name, limits in aims.limits.items()
        for edge, side in zip(limits, (1, -1), strict=True)
        if np.isfinite(edge)
    ]

    def table(X: Array) -> Array:
        found = {name: model.predict(X) for name, model in models.items()}
        rooms = (side * (found[name] - edge) / scales[name] for name, edge, side in sides)
        return np.vstack([sign * found[goal] / scales[goal], *rooms])

    descent = Descent(region, table, x)
    best = descent.solve()
    there = region.space.from_unit(descent.points(best[None]))
    sds = np.array([np.sqrt(models[name].variance(there)[0]) / scales[name] for name, *_ in sides])
    # However sure the models are, rounding must not push a run across a limit.
    slopes = descent.values_and_slopes(tuple(best))[1][1 : 1 + len(sides)]
    rounding = 10.0**-region.digits * np.abs(slopes).sum(axis=1)
    inside = [descent.solve(best, margin * (sds + rounding / 2)) for margin in _MARGINS]
    return region.place(descent.points(np.array([best, *inside])))
