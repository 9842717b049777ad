"""No transform, the logarithm, and the powers of Box and Cox (1964)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox, exprel, inv_boxcox

from krigbench import Infeasible, InputError, register
from krigbench.plugin import (
    Array,
    NormalPrior,
    Parameter,
    Response,
    Transform,
    Untransformed,
    Values,
    spread,
)

# Past this multiple of the largest |y|, the inverse grows like a logarithm instead of exploding.
TAMED_BEYOND = 2.0
_FARTHEST = 20.0

register("transform", "none")(Untransformed)


def far_reach(ratio: float) -> float:
    """A response that has risen by this ratio over the runs may rise half as far again."""
    return min(max(ratio**0.5, TAMED_BEYOND), _FARTHEST)


@register("transform", "log")
@dataclass(frozen=True)
class Log(Transform):
    """log |y|, for a response of one sign."""

    far: bool = False  # whether predictions may pass twice the largest response undamped

    def response(self, values: Values, y: Array) -> Response:
        return Powered.of(y, 0.0, self.far)

    def suited_to(self, y: Array, target: str, mean: float | None) -> Transform:
        if not ((y > 0).all() or (y < 0).all()):
            raise Infeasible(
                f"transform=log and boxcox need a response of one sign, but {target} runs from "
                f"{y.min():g} to {y.max():g}. Use transform=shifted_log."
            )
        if mean is not None and mean * y[0] <= 0:
            raise InputError(f"With this transform, the mean must have the sign of y; got {mean}.")
        return self


@register("transform", "boxcox")
@dataclass(frozen=True)
class BoxCox(Log):
    """(|y|^λ − 1)/λ with λ estimated, for a response of one sign."""

    parameters = (Parameter("lambda", (-2, 2), (0, 1), prior=NormalPrior(0.5, 1.0)),)

    def response(self, values: Values, y: Array) -> Response:
        return Powered.of(y, float(values["lambda"][0]), self.far)


@dataclass(frozen=True)
class Powered(Response):
    """z ∝ (t^λ − 1)/λ, or log t at λ = 0, where t is y over its geometric mean.

    On that scale the likelihood's Jacobian is the same for every λ. `centre` and `scale` give
    the usual transform of y itself, in which coefficients are reported.
    """

    power: float  # λ
    typical: float  # the geometric mean, with y's sign
    width: float  # the spread of log t, with y's sign so that z rises with y
    tamed: float  # the t past which the inverse is damped

    @classmethod
    def of(cls, y: Array, power: float, far: bool = False) -> "Powered":
        typical = np.sign(y[0]) * np.exp(np.log(np.abs(y)).mean())
        t = y / typical
        reach = far_reach(t.max() / t.min()) if far else TAMED_BEYOND
        return cls(power, typical, np.sign(typical) * spread(np.log(t)), reach * t.max())

    def reshaped(self, values: Values) -> "Powered":
        return Powered(float(values["lambda"][0]), self.typical, self.width, self.tamed)

    @property
    def centre(self) -> float:  # type: ignore[override]
        return boxcox(abs(self.typical), self.power)

    @property
    def scale(self) -> float:  # type: ignore[override]
        return abs(self.typical) ** self.power * self.width

    def forward(self, y: Array) -> Array:
        return boxcox(y / self.typical, self.power) / self.width

    def slope(self, y: Array) -> Array:
        return (y / self.typical) ** (self.power - 1) / (self.typical * self.width)

    def log_slope_by_parameters(self, y: Array) -> dict[str, Array]:
        return {"lambda": np.log(y / self.typical)}

    def by_parameters(self, y: Array) -> dict[str, Array]:
        log_t = np.log(y / self.typical)
        x = self.power * log_t
        small = np.abs(x) < 1e-4
        ratio = np.where(small, 0.5 + x / 3, (np.exp(x) - exprel(x)) / np.where(small, 1, x))
        return {"lambda": log_t**2 * ratio / self.width}

    def inverse(self, z: Array) -> Array:
        bent, beyond = self._split(z)
        return self.typical * inv_boxcox(bent, self.power) * (1 + np.log1p(beyond))

    def inverse_slope(self, z: Array) -> Array:
        bent, beyond = self._split(z)
        slope = inv_boxcox(bent, self.power) / (1 + self.power * bent) / (1 + beyond)
        return np.where(bent > z * self.width, 0.0, self.typical * self.width * slope)

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, np.inf) if self.typical > 0 else (-np.inf, 0.0)

    def label(self, target: str) -> str:
        name = target if self.typical > 0 else f"−{target}"
        return f"boxcox({name}, {self.power:.3g})" if self.power else f"log({name})"

    def _split(self, z: Array) -> tuple[Array, Array]:
        """The part of z on which the transform is inverted, and the excess in steps of log t."""
        value = z * self.width
        edge = boxcox(self.tamed, self.power)
        floor = (1e-15 - 1) / self.power if self.power > 0 else -np.inf  # where t reaches 0
        excess = np.maximum(value - edge, 0) / self.tamed**self.power
        return value.clip(floor, edge), excess
