"""The contract of a kernel plugin."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible


class Kernel(ABC):
    """A one-dimensional correlation ψ(s), where s = θ|h|^power. Inputs multiply: Π ψ(sⱼ).

    It is given as a logarithm so that products can be summed, and so that limit kriging can
    compare correlations that would underflow.
    """

    power: float = 2.0
    # ψ(Σ sⱼ) instead of the product, for a kernel of power 2 that stays valid in any dimension.
    radial: bool = False
    # log ψ = −s, which lets the distances be summed before anything else is done.
    exponential: ClassVar[bool] = False
    # 2ν, if this very class is the Matérn kernel with ν = 3/2 or 5/2. Its likelihood is compiled.
    matern_order: ClassVar[int | None] = None

    def __init_subclass__(cls) -> None:
        if "log_correlation" in vars(cls) and "factors" not in vars(cls):
            cls.factors = Kernel.factors  # type: ignore[method-assign]  # not another formula's

    @abstractmethod
    def log_correlation(self, s: Array) -> Array:
        """log ψ(s), as a new array."""

    @abstractmethod
    def log_slope(self, s: Array) -> Array | float:
        """d log ψ / ds; zero where ψ is."""

    def factors(self, s: Array) -> tuple[Array, Array | None]:
        """Optional, to predict faster: ψ = polynomial·exp(−decay), as (decay, polynomial or None).

        It may spoil s.
        """
        return s if self.exponential else -self.log_correlation(s), None

    def curvature(self, s: Array) -> tuple[Array | float, Array | float]:
        """Optional, to fit gradients: ψ″/ψ and ψ‴/ψ, where the power is 2. Finite at s = 0."""
        if self.exponential and self.power == 2:
            return 1.0, -1.0
        raise Infeasible(
            f"The kernel {type(self).__name__} has no second derivative, so it cannot be fitted to "
            "gradients. Use kernel=gaussian, matern52 or matern32."
        )

    def distance(self, h: Array) -> Array:
        """|h|^power, as a new array."""
        return h * h if self.power == 2 else np.abs(h) ** self.power

    def distance_slope(self, h: Array) -> Array:
        """d|h|^power / dh; zero at h = 0, where a rough kernel has no derivative."""
        if self.power == 2:
            return 2 * h
        return np.divide(self.power * self.distance(h), h, out=np.zeros_like(h), where=h != 0)
