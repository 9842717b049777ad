"""Keeping a model to the bounds that its response is known to have."""

from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Traced
from krigbench.gp.posterior import Posterior

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class Support:
    """A rising map that leaves the runs' range alone, and beyond it only approaches the bounds."""

    bounds: tuple[float, float]
    seen: tuple[float, float]  # the least and the largest response

    def __call__(self, y: Traced) -> Traced:
        for sign, bound, last in self._sides:
            room, past = sign * (bound - last), np.maximum(sign * (y - last), 0)
            y = (
                y - sign * past
                if not room
                else np.where(past > 0, bound - sign * room * self._fall(past / room), y)
            )
        return y

    def slope(self, y: Array) -> Array:
        slope = np.ones(y.shape)
        for sign, bound, last in self._sides:
            room, past = sign * (bound - last), np.maximum(sign * (y - last), 0)
            slope *= self._fall(past / room) ** 2 if room else past == 0
        return slope

    @staticmethod
    def _fall(excess: Traced) -> Traced:
        """An exponential would reach the bound itself, by underflow."""
        return 1 / (1 + excess)

    @property
    def _sides(self) -> list[tuple[int, float, float]]:
        sides = zip((-1, 1), self.bounds, np.clip(self.seen, *self.bounds).tolist(), strict=True)
        return [side for side in sides if np.isfinite(side[1])]


class Supported(Posterior):
    def __init__(self, plain: Posterior, support: Support) -> None:
        self.plain, self.support, self.mean = plain, support, support(plain.mean)

    @property
    def variance(self) -> Array:  # type: ignore[override]
        """The plain one, less the share that the bounds take away."""
        quantiles = self.plain.at(_NODES[:, None])
        before = _WEIGHTS @ (quantiles - self.plain.mean) ** 2
        after = _WEIGHTS @ (self.support(quantiles) - self.mean) ** 2
        return self.plain.variance * np.divide(
            after, before, out=np.ones(len(after)), where=before > 0
        )

    def at(self, scores: Array) -> Array:
        return self.support(self.plain.at(scores))
