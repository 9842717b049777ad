"""The predicted optimum under limits, as a start for the search.

Where two limits meet and the models are sure, gain is left only along a thread that no cloud of
points would find. Following the predictions' slopes leads straight to it.
"""

from collections.abc import Mapping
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


def predicted_optima(
    region: Region, aims: Aims, models: Mapping[str, Model], scales: Mapping[str, float], x: Array
) -> Array:
    """From x, with its labels and whole numbers kept: on the limits, and a little inside them."""
    smooth, start = region.continuous, region.space.to_unit(x).clip(0, 1)
    d, ((goal, sign),) = int(smooth.sum()), aims.goals.items()
    stencil = _STEP * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    sides = [
        (name, edge, side)
        for name, limits in aims.limits.items()
        for edge, side in zip(limits, (1, -1), strict=True)
        if np.isfinite(edge)
    ]

    def points(V: Array) -> Array:
        U = np.tile(start, (len(V), 1))
        U[:, smooth] = V
        return U

    @lru_cache(maxsize=1)
    def values_and_slopes(at: tuple[float, ...]) -> tuple[Array, Array]:
        """Of the cost, then of the room that each limit and each rule leaves."""
        V = (at + stencil).clip(0, 1)
        X = region.space.from_unit(points(V))
        found = {name: model.predict(X) for name, model in models.items()}
        rooms = (side * (found[name] - edge) / scales[name] for name, edge, side in sides)
        table = np.vstack([sign * found[goal] / scales[goal], *rooms, -region.excess(X).T])
        table = table.clip(-1e6, 1e6)
        widths = np.diag(V[1 : d + 1] - V[d + 1 :])
        return table[:, 0], (table[:, 1 : d + 1] - table[:, d + 1 :]) / widths

    def solve(v: Array, margins: Array) -> Array:
        wanted = np.r_[0, margins, np.zeros(len(region.equalities))]
        rules = 1 + len(sides) + np.arange(len(region.equalities))
        rows = {"ineq": np.r_[1 : 1 + len(sides), rules[~region.equalities]]}
        rows |= {"eq": rules[region.equalities]} if region.equalities.any() else {}
        constraints = [
            {
                "type": kind,
                "fun": lambda v, at=at: (values_and_slopes(tuple(v))[0] - wanted)[at],
                "jac": lambda v, at=at: values_and_slopes(tuple(v))[1][at],
            }
            for kind, at in rows.items()
        ]
        found = minimize(
            lambda v: tuple(part[0] for part in values_and_slopes(tuple(v))),
            v,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * d,
            constraints=constraints,
            options={"maxiter": _MOST_STEPS, "ftol": 1e-7},
        )
        return np.where(np.isfinite(found.x), found.x, v).clip(0, 1)

    best = solve(start[smooth], np.zeros(len(sides)))
    there = region.space.from_unit(points(best[None]))
    sds = np.array([np.sqrt(models[name].variance(there)[0]) / scales[name] for name, *_ in sides])
    # However sure the models are, rounding must not push a run across a limit.
    rounding = 10.0**-region.digits * np.abs(values_and_slopes(tuple(best))[1][1 : 1 + len(sides)])
    inside = [solve(best, margin * (sds + rounding.sum(axis=1) / 2)) for margin in _MARGINS]
    return region.place(points(np.array([best, *inside])))
