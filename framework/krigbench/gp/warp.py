"""A monotone warp of each input: z = log(1 + b·t)/b, with t = u − ½ and b = 2·tanh(a/2).

The slope is 1 at the centre, so θ keeps its meaning, and a = 0 is no warp. For an input with a
positive range, a = log(high/low) is exactly its logarithm. Well beyond the data it goes on
straight, so that it never meets the logarithm's pole.
"""

import numpy as np

from krigbench.data.arrays import Array

_FLAT = 1e-8  # the least |b|: the formulas divide by it


def warp(U: Array, a: Array) -> Array:
    t, b = _inside(U, a)
    return np.log1p(b * t) / b + (U - 0.5 - t) / (1 + b * t)


def warp_runs(U: Array, a: Array) -> Array:
    """The same in fewer steps, for points inside the unit cube."""
    b = rate(a)
    return np.log1p(b * (U - 0.5)) / b


def slope(U: Array, a: Array) -> Array:
    """dz/du."""
    t, b = _inside(U, a)
    return 1 / (1 + b * t)


def sensitivity(U: Array, a: Array, Z: Array) -> Array:
    """dz/da at points inside the unit cube, whose warp is Z."""
    t, b = U - 0.5, rate(a)
    return (t / (1 + b * t) - Z) * (1 / b - b / 4)


def rate(a: Array) -> Array:
    """b."""
    return np.copysign(np.maximum(2 * np.tanh(np.abs(a) / 2), _FLAT), a)


def _inside(U: Array, a: Array) -> tuple[Array, Array]:
    """t, held to where 1 + b·t is within a factor 2 of its values on the data; and b."""
    b = rate(a)
    near, far = 0.25 + 0.5 / np.abs(b), 1 + 1 / np.abs(b)
    return (U - 0.5).clip(-np.where(b > 0, near, far), np.where(b > 0, far, near)), b
