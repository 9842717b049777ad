"""A warp between a logarithm and its mirror image."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from krigbench import register
from krigbench.plugin import Array, NormalPrior, Parameter, Slopes, Values, Warp

_FLAT = 1e-8  # the least |b|: the formulas divide by it


@register("warp", "logarithmic")
@dataclass(frozen=True)
class Logarithmic(Warp):
    """z = ½ + log(1 + b·t)/b, with t = u − ½ and b = 2·tanh(a/2).

    The slope is 1 at the centre, so θ keeps its meaning, and a = 0 is no warp. For an input with
    a positive range, a = log(high/low) is exactly its logarithm. Well beyond the data it goes on
    straight, so that it never meets the logarithm's pole.
    """

    parameters = (Parameter("warp", (-5, 5), (0, 0), per_input=True, prior=NormalPrior(0, 1.5)),)

    def apply(self, values: Values, U: Array) -> Array:
        t, b = _inside(U, values["warp"])
        return 0.5 + np.log1p(b * t) / b + (U - 0.5 - t) / (1 + b * t)

    def apply_to_runs(self, values: Values, U: Array) -> Array:
        b = rate(values["warp"])
        return 0.5 + np.log1p(b * (U - 0.5)) / b

    def slope(self, values: Values, U: Array) -> Array:
        t, b = _inside(U, values["warp"])
        return 1 / (1 + b * t)

    def motions(self, values: Values, U: Array, Z: Array) -> Slopes:
        t, b = U - 0.5, rate(values["warp"])
        return {"warp": (t / (1.0 + b * t) - (Z - 0.5)) * (1.0 / b - 0.25 * b)}


def rate(a: Array) -> Array:
    """b."""
    return _rate(np.asarray(a, float).tobytes())


@lru_cache(maxsize=8)
def _rate(packed: bytes) -> Array:
    """Remembered, since a likelihood asks for it twice and it costs as much as the warp."""
    a = np.frombuffer(packed)
    b = np.copysign(np.maximum(2.0 * np.tanh(0.5 * np.abs(a)), _FLAT), a)
    b.setflags(write=False)
    return b


def _inside(U: Array, a: Array) -> tuple[Array, Array]:
    """t, held to where 1 + b·t is within a factor 2 of its values on the data; and b."""
    b = rate(a)
    near, far = 0.25 + 0.5 / np.abs(b), 1 + 1 / np.abs(b)
    return (U - 0.5).clip(-np.where(b > 0, near, far), np.where(b > 0, far, near)), b
