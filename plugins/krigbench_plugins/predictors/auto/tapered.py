"""The logarithmic warp, made safe beyond its steep end."""

from dataclasses import dataclass, replace

import numpy as np

from krigbench.plugin import Array, Parameter, Values, storable
from krigbench_plugins.warps.logarithmic import Logarithmic, rate


@storable("tapered warp")
@dataclass(frozen=True)
class Tapered(Logarithmic):
    """`logarithmic` over the runs, but flattening past its steep end instead of going on straight.

    There the slope can be 150 times the centre's, which would fling a nearby point far away.
    """

    bends: tuple[float, float] = (-5.0, 5.0)

    @property
    def parameters(self) -> tuple[Parameter]:  # type: ignore[override]
        return (replace(Logarithmic.parameters[0], bounds=self.bends),)

    def apply(self, values: Values, U: Array) -> Array:
        Z, excess, b = self._straight(values, U)
        return Z + (excess - np.log1p(excess)) / b

    def slope(self, values: Values, U: Array) -> Array:
        return super().slope(values, U) / (1 + self._straight(values, U)[1])

    def _straight(self, values: Values, U: Array) -> tuple[Array, Array, Array]:
        """The untapered warp, how far it has gone on straight in steps of 1/b, and b."""
        Z, b = super().apply(values, U), rate(values["warp"])
        return Z, np.maximum(np.log(0.5 - np.abs(b) / 4) - b * (Z - 0.5), 0), b
