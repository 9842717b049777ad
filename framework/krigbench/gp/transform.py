"""The contract of a transform plugin: the map between y and the z that the process models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.component import Component, Values

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


def spread(values: Array) -> float:
    """The standard deviation, also of values whose squares underflow; 1 for constant ones."""
    size = np.ptp(values)
    return float(size * np.std((values - values[0]) / size)) if size else 1.0


class Response(ABC):
    """A rising map z(y) that gives the runs a spread near 1.

    The likelihood leaves out the Jacobian, so Σ log dz/dy over the runs must not change with the
    transform's parameters. Coefficients are reported for `centre` + `scale`·z, named by `label`.
    """

    centre: float
    scale: float

    @abstractmethod
    def forward(self, y: Array) -> Array: ...

    @abstractmethod
    def slope(self, y: Array) -> Array:
        """dz/dy."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """Finite for every z."""

    @abstractmethod
    def label(self, target: str) -> str: ...

    def inverse_slope(self, z: Array) -> Array:
        return 1 / self.slope(self.inverse(z))

    @property
    def linear(self) -> bool:
        """Whether a normal z makes a normal y."""
        return False

    @property
    def support(self) -> tuple[float, float]:
        """Bounds that y cannot pass."""
        return -np.inf, np.inf

    def squared_error(self, z: Array, variance: Array) -> Array:
        """E(Y − inverse(z))² where Z is normal about z."""
        nodes = z[:, None] + np.sqrt(variance)[:, None] * _NODES
        return (self.inverse(nodes) - self.inverse(z)[:, None]) ** 2 @ _WEIGHTS / _WEIGHTS.sum()

    def reshaped(self, values: Values) -> "Response":
        """For the same runs at other values of the transform's parameters."""
        return self

    def by_parameters(self, y: Array) -> dict[str, Array]:
        """dz by each parameter."""
        return {}

    def log_slope_by_parameters(self, y: Array) -> dict[str, Array]:
        return {}


class Transform(Component, ABC):
    @abstractmethod
    def response(self, values: Values, y: Array) -> Response: ...

    def suited_to(self, y: Array, target: str, mean: float | None) -> "Transform":
        """A transform that admits these runs and any known mean, or `Infeasible`."""
        return self


@dataclass(frozen=True)
class Standardised(Response):
    """z = (y − centre)/scale."""

    centre: float
    scale: float

    linear = True

    def forward(self, y: Array) -> Array:
        return (y - self.centre) / self.scale

    def slope(self, y: Array) -> Array:
        return np.full(np.shape(y), 1 / self.scale)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def inverse_slope(self, z: Array) -> Array:
        return self.scale * np.ones_like(z)

    def squared_error(self, z: Array, variance: Array) -> Array:
        return variance * self.scale**2

    def label(self, target: str) -> str:
        return target


@dataclass(frozen=True)
class Logarithm(Response):
    """z is log |y|, standardised; with no sign, y itself. It has no parameter to estimate.

    Beyond `reach` it goes on straight, so that neither a value near 0 nor a wide variance explodes.
    """

    centre: float
    scale: float
    sign: float = 0.0  # y's
    reach: tuple[float, float] = (1e-300, 1e300)  # of |y|

    @classmethod
    def of(cls, y: Array, logarithmic: bool, reach: float) -> "Logarithm":
        """`reach` is a factor beyond the least and the largest |y|."""
        size, plain = np.abs(y), cls(0.0, 1.0)
        if logarithmic:
            plain = cls(0.0, 1.0, np.sign(y[0]), (size.min() / reach, size.max() * reach))
        t = plain.forward(y)
        return replace(plain, centre=float(t.mean()), scale=spread(t))

    def forward(self, y: Array) -> Array:
        if self.sign:
            held = self._held(y)
            y = self.sign * (np.log(held) + self.sign * y / held - 1)
        return (y - self.centre) / self.scale

    def slope(self, y: Array) -> Array:
        return 1 / (self.scale * (self._held(y) if self.sign else np.ones_like(y)))

    def inverse(self, z: Array) -> Array:
        t = self.centre + self.scale * z
        if not self.sign:
            return t
        held = np.clip(self.sign * t, *np.log(self.reach))
        return self.sign * np.exp(held) * (1 + self.sign * t - held)

    def label(self, target: str) -> str:
        return f"log |{target}|" if self.sign else target

    @property
    def linear(self) -> bool:
        return not self.sign

    def _held(self, y: Array) -> Array:
        return np.clip(self.sign * y, *self.reach)


@dataclass(frozen=True)
class Untransformed(Transform):
    """The response as it is."""

    def response(self, values: Values, y: Array) -> Standardised:
        return Standardised(float(y.mean()), spread(y))
