"""A fit that keeps its predictions, and states their uncertainty in another way."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Traced
from krigbench.gp.posterior import Posterior
from krigbench.gp.surrogate import Facts, Surrogate


@dataclass(frozen=True, eq=False)
class Revised(Surrogate):
    """What a variance plugin returns. Only `posterior` is left to write.

    The errors at two points stay correlated as they were.
    """

    plain: Surrogate
    # The plugin's name, options and seed, which the framework fills in.
    choice: Mapping[str, object] | None = field(default=None, kw_only=True)

    @abstractmethod
    def posterior(self, U: Array, noise: bool) -> Posterior: ...

    def mean(self, U: Array) -> Array:
        return self.plain.mean(U)

    def gradient(self, U: Array) -> Array:
        return self.plain.gradient(U)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.plain.error_covariance(A, B) * np.outer(self._stretch(A), self._stretch(B))

    def correlation(self, A: Array, B: Array) -> Array:
        return self.plain.correlation(A, B)

    def formula(self, u: Traced) -> Traced:
        return self.plain.formula(u)

    @property
    def averaged(self) -> tuple[tuple[float, Surrogate], ...]:
        return self.plain.averaged

    def leave_one_out(self) -> tuple[Array, Array] | None:
        return self.plain.leave_one_out()

    def facts(self) -> Facts:
        return self.plain.facts()

    def _stretch(self, U: Array) -> Array:
        new, old = (each.posterior(U, False).variance for each in (self, self.plain))
        return np.sqrt(np.divide(new, old, out=np.ones(len(U)), where=old > 0))


def innermost(surrogate: Surrogate) -> Surrogate:
    """The one that makes the predictions."""
    return innermost(surrogate.plain) if isinstance(surrogate, Revised) else surrogate


def variance_choice(surrogate: object) -> Mapping[str, object] | None:
    """None for the predictor's own variance."""
    return surrogate.choice if isinstance(surrogate, Revised) else None


def unrevised(surrogate: Surrogate) -> Surrogate:
    """With the predictor's own variance."""
    return surrogate.plain if isinstance(surrogate, Revised) and surrogate.choice else surrogate
