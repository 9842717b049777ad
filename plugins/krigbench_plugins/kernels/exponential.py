"""The exponential family."""

from dataclasses import dataclass

from krigbench import InputError, Kernel, register
from krigbench.plugin import Array


@register("kernel", "gaussian")
@dataclass(frozen=True)
class Gaussian(Kernel):
    """exp(−θh²)"""

    exponential = True

    def log_correlation(self, s: Array) -> Array:
        return -s

    def log_slope(self, s: Array) -> float:
        return -1.0


@register("kernel", "exponential")
@dataclass(frozen=True)
class Exponential(Gaussian):
    """exp(−θ|h|)"""

    power = 1.0


@register("kernel", "power_exponential")
@dataclass(frozen=True)
class PowerExponential(Gaussian):
    """exp(−θ|h|^power), for 0 < power ≤ 2"""

    power: float = 1.9

    def __post_init__(self) -> None:
        if not 0 < self.power <= 2:
            raise InputError(f"kernel.power must be above 0 and at most 2; got {self.power}.")
