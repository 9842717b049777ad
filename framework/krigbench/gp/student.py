"""A process whose σ² is integrated out, so that its predictions follow Student's t."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from krigbench.data.arrays import Array
from krigbench.gp.posterior import Posterior, Transformed
from krigbench.gp.process import Process

_FARTHEST = 8.0  # past this normal score the quantiles go on in proportion
_LEAST_FREEDOM = 3  # with fewer degrees of freedom the variance is infinite


@dataclass(frozen=True, eq=False)
class Student(Posterior):
    """Student's t with this variance."""

    mean: Array
    variance: Array
    freedom: float

    @property
    def scale(self) -> Array:
        return np.sqrt(self.variance * (self.freedom - 2) / self.freedom)

    def at(self, scores: Array) -> Array:
        size = np.abs(scores)
        t = -stdtrit(self.freedom, ndtr(-np.minimum(size, _FARTHEST)))
        return self.mean + self.scale * np.sign(scores) * t * np.maximum(size / _FARTHEST, 1)

    def score(self, y: Array | float) -> Array:
        gap, edge = y - self.mean, -stdtrit(self.freedom, ndtr(-_FARTHEST))
        t = np.abs(gap) / np.maximum(self.scale, np.maximum(1e-5 * np.abs(gap) / edge, 1e-300))
        size = -ndtri(stdtr(self.freedom, -np.minimum(t, edge))) * np.maximum(t / edge, 1)
        return np.sign(gap) * size


@dataclass(frozen=True, eq=False)
class StudentProcess(Process):
    """Under the prior 1/σ², the error over its REML scale has n − p degrees of freedom."""

    @property
    def freedom(self) -> float:
        """Infinite where known noise ties σ² down."""
        if self.noise.sigma2(self.values) is not None:
            return np.inf
        return max(len(self.z) - len(self.trend_terms), _LEAST_FREEDOM)

    @property
    def _widening(self) -> float:
        """The variance of Student's t."""
        return 1 / (1 - 2 / self.freedom)

    def to_posterior(self, mean: Array, variance: Array) -> Posterior:
        if np.isinf(self.freedom):
            return super().to_posterior(mean, variance)
        response, variance = self.response, self._widening * np.maximum(variance, 0)
        if response.linear:
            return Student(response.inverse(mean), variance * response.scale**2, self.freedom)
        return Transformed(Student(mean, variance, self.freedom), response)

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self._widening * super().error_covariance(A, B)
