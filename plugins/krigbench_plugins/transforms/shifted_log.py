"""A logarithm with an estimated origin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench import register
from krigbench.plugin import Array, NormalPrior, Parameter, Response, Transform, Values
from krigbench_plugins.transforms.power import TAMED_BEYOND, far_reach
from krigbench_plugins.warps.logarithmic import rate

_MOST_BEND = 5.0


@register("transform", "shifted_log")
@dataclass(frozen=True)
class ShiftedLog(Transform):
    """log(y − c) or log(c − y) with c estimated, for a response of any sign."""

    bends: Sequence[float] = (-_MOST_BEND, _MOST_BEND)
    far: bool = False  # whether predictions may pass twice the largest response undamped

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        low, high = self.bends
        likely = max(low, -1), min(high, 1)
        return (Parameter("bend", (low, high), likely, prior=NormalPrior(0, 2.0)),)

    def response(self, values: Values, y: Array) -> Response:
        return Shifted.of(y, values["bend"], self.far)

    def suited_to(self, y: Array, target: str, mean: float | None) -> Transform:
        """c must lie beyond a known mean too."""
        if mean is None or y.min() <= mean <= y.max():
            return self
        t = (mean - y.min()) / np.ptp(y) - 0.5
        most = float(2 * np.arctanh(np.tanh(_MOST_BEND / 2) / (2 * abs(t))))
        return replace(self, bends=(self.bends[0], most) if t < 0 else (-most, self.bends[1]))


@dataclass(frozen=True, eq=False)
class Shifted(Response):
    """z ∝ log(1 + b·t)/b, where t is y on [−½, ½] and b = 2·tanh(bend/2), as in the warp.

    That is log(y − c) or −log(c − y) for a c beyond the data, so y may have any sign or offset.
    z is scaled so that the likelihood's Jacobian is the same for every bend.
    """

    b: float
    middle: float
    span: float
    runs: Array  # their t
    sd: float  # of that
    far: bool = False

    @classmethod
    def of(cls, y: Array, bend: Array, far: bool = False) -> "Shifted":
        middle, span = y.min() + np.ptp(y) / 2, np.ptp(y)
        t = (y - middle) / span
        return cls(float(rate(bend)[0]), middle, span, t, t.std(), far)

    def reshaped(self, values: Values) -> "Shifted":
        return replace(self, b=float(rate(values["bend"])[0]))

    @cached_property
    def stretch(self) -> float:
        return np.exp(np.log1p(self.b * self.runs).sum() / len(self.runs)) / self.sd

    @cached_property
    def stretch_by_b(self) -> float:
        """Of its logarithm."""
        return (self.runs / (1 + self.b * self.runs)).sum() / len(self.runs)

    @property
    def centre(self) -> float:  # type: ignore[override]
        return np.log(self.span / abs(self.b))

    @property
    def scale(self) -> float:  # type: ignore[override]
        return self.b / self.stretch

    def forward(self, y: Array) -> Array:
        return np.log1p(self.b * self._t(y)) / self.scale

    def slope(self, y: Array) -> Array:
        return self.stretch / self.span / (1 + self.b * self._t(y))

    def log_slope_by_parameters(self, y: Array) -> dict[str, Array]:
        t = self._t(y)
        return {"bend": (self.stretch_by_b - t / (1 + self.b * t)) * (1 - self.b**2 / 4)}

    def by_parameters(self, y: Array) -> dict[str, Array]:
        t, z = self._t(y), self.forward(y)
        by_b = (self.stretch * t / (1 + self.b * t) - z) / self.b + z * self.stretch_by_b
        return {"bend": by_b * (1 - self.b**2 / 4)}

    def inverse(self, z: Array) -> Array:
        bent = np.minimum(z * self.scale, self._edge)
        grown = np.expm1(bent) + np.log1p(z * self.scale - bent) * np.exp(self._edge)
        return self.middle + self.span * grown / self.b

    def inverse_slope(self, z: Array) -> Array:
        bent = np.minimum(z * self.scale, self._edge)
        return self.span / self.stretch * np.exp(bent) / (1 + z * self.scale - bent)

    @property
    def support(self) -> tuple[float, float]:
        c = self.middle - self.span / self.b
        return (c, np.inf) if self.b > 0 else (-np.inf, c)

    def label(self, target: str) -> str:
        c = self.middle - self.span / self.b
        if self.b < 0:
            return f"log({c:.6g} − {target})"
        return f"log({target} {'+' if c < 0 else '−'} {abs(c):.6g})"

    @property
    def _edge(self) -> float:
        top, bottom = 1 + abs(self.b) / 2, 1 - abs(self.b) / 2
        return np.log(top * (far_reach(top / bottom) if self.far else TAMED_BEYOND))

    def _t(self, y: Array) -> Array:
        return (y - self.middle) / self.span
