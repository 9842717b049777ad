"""Weak priors, which keep the parameters believable when the runs are few.

A warp, a transform and an additive part always carry theirs, so that they stay plain unless the
data insist. The prior on θ is the option `prior`.
"""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.process import Values

# The centre and standard deviation of a normal prior.
_SHAPES = {"warp": (0.0, 1.5), "bend": (0.0, 2.0), "lambda": (0.5, 1.0)}


def penalty(free: Values, on_theta: bool) -> tuple[float, dict[str, Array]]:
    """−2·log prior density, and its derivatives on the scale of the search."""
    parts = {name: _normal(free[name], *_SHAPES[name]) for name in _SHAPES if name in free}
    if "additive_theta" in free:
        parts["additive_theta"] = _student(np.log(free["additive_theta"]), 1.5)
    if on_theta and "additive_weight" in free:
        parts["additive_weight"] = _alike(np.log(free["additive_weight"]), 2.0)
    if on_theta and "theta" in free:
        parts["theta"] = _theta(np.log(free["theta"]))
    cost = sum(value for value, _ in parts.values())
    return cost, {name: slope for name, (_, slope) in parts.items()}


def _theta(log_theta: Array) -> tuple[float, Array]:
    """The inputs matter alike, and Σθ is about 2: typical runs correlate by about 0.7."""
    d = len(log_theta)
    spread, by_spread = _alike(log_theta, 1.0)
    level, by_level = _normal(log_theta.sum(keepdims=True) / d, np.log(2 / d), 2.0)
    return spread + level, by_spread + by_level / d


def _alike(x: Array, scale: float) -> tuple[float, Array]:
    cost, slope = _student(x - x.sum() / len(x), scale)
    return cost, slope - slope.sum() / len(x)


def _normal(x: Array, centre: float, sd: float) -> tuple[float, Array]:
    u = (x - centre) / sd
    return float(u @ u), 2 * u / sd


def _student(x: Array, scale: float) -> tuple[float, Array]:
    """Three degrees of freedom: the heavy tails let an input that does nothing drop out."""
    u = x / scale
    return float(4 * np.log1p(u * u / 3).sum()), 8 * u / scale / (3 + u * u)
