"""The contract of a transform plugin: the map between y and the z that the process models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.component import Component, Values
from krigbench.gp.state import storable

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

    def forward(self, y: Array) -> Array:
        return (y - self.centre) / self.scale

    def slope(self, y: Array) -> Array:
        return np.full(np.shape(y), 1 / self.scale)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * z

    def squared_error(self, z: Array, variance: Array) -> Array:
        return variance * self.scale**2

    def label(self, target: str) -> str:
        return target


@storable("untransformed")
@dataclass(frozen=True)
class Untransformed(Transform):
    """The response as it is."""

    def response(self, values: Values, y: Array) -> Standardised:
        return Standardised(float(y.mean()), spread(y))
