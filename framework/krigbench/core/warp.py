"""A monotone warp of each input: z = log(1 + b·t)/b, with t = u − ½ and b = 2·tanh(a/2).

The slope is 1 at the centre, so θ keeps its meaning, and a = 0 is no warp. For an input with a
positive range, a = log(high/low) is exactly its logarithm. Well beyond the data it goes on
straight, so that it never meets the logarithm's pole.
"""

import numpy as np

from krigbench.arrays import Array

_FLAT = 1e-5  # below this |b|, the formulas cancel and their series take over


def warp(U: Array, a: Array) -> Array:
    t, b = _inside(U, a)
    curved = np.log1p(b * t) / np.where(np.abs(b) < _FLAT, 1, b)
    inside = np.where(np.abs(b) < _FLAT, t - b * t * t / 2, curved)
    return inside + (U - 0.5 - t) / (1 + b * t)


def slope(U: Array, a: Array) -> Array:
    """dz/du."""
    t, b = _inside(U, a)
    return 1 / (1 + b * t)


def sensitivity(U: Array, a: Array, Z: Array) -> Array:
    """dz/da at points inside the unit cube, whose warp is Z."""
    t, b = U - 0.5, 2 * np.tanh(a / 2)
    curved = (t / (1 + b * t) - Z) / np.where(np.abs(b) < _FLAT, 1, b)
    return np.where(np.abs(b) < _FLAT, -t * t / 2, curved) * (1 - b * b / 4)


def _inside(U: Array, a: Array) -> tuple[Array, Array]:
    """t, held to where 1 + b·t is within a factor 2 of its values on the data; and b."""
    b = 2 * np.tanh(a / 2)
    size = np.maximum(np.abs(b), _FLAT)
    near, far = 0.25 + 0.5 / size, 1 + 1 / size
    return (U - 0.5).clip(-np.where(b > 0, near, far), np.where(b > 0, far, near)), b
