"""What each run scatters by, beyond the process."""

from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.component import Component, Parameter, Slopes, Values
from krigbench.gp.transform import Response

_BARELY_NOISY = 1e-3


@dataclass(frozen=True)
class NoiseModel(Component):
    """The base has none: the model interpolates."""

    def nugget(self, values: Values, runs: Runs, response: Response) -> Array | float:
        """Each run's noise variance, over σ²."""
        return 0.0

    def new_nugget(self, values: Values, U: Array, nugget: Array | float) -> Array | float:
        """That of a new run at each point, given the runs' own."""
        return float(np.mean(nugget))

    def sigma2(self, values: Values) -> float | None:
        """σ², where the noise ties it down so that it cannot be concentrated out."""
        return None

    def backward(
        self, values: Values, runs: Runs, by_log_nugget: Array, by_log_sigma2: float
    ) -> tuple[Slopes, Array | None]:
        """The derivatives by its parameters, and by each run's log dz/dy if that counts."""
        return {}, None

    def tangents(self, values: Values, runs: Runs, alpha: Array) -> Slopes:
        """Optional, for Newton steps: d nugget·α by each parameter, shape (size, n)."""
        return {}


@dataclass(frozen=True)
class EstimatedNoise(NoiseModel):
    """One variance for all runs, on the scale of z."""

    parameters = (Parameter("noise", (1e-14, 100), (1e-4, 0.3), logarithmic=True),)

    def start(self, simpler: Values) -> Values:
        return {"noise": np.array([_BARELY_NOISY])}

    def nugget(self, values: Values, runs: Runs, response: Response) -> float:
        return float(values["noise"][0])

    def backward(
        self, values: Values, runs: Runs, by_log_nugget: Array, by_log_sigma2: float
    ) -> tuple[Slopes, None]:
        return {"noise": by_log_nugget.sum(keepdims=True)}, None

    def tangents(self, values: Values, runs: Runs, alpha: Array) -> Slopes:
        return {"noise": values["noise"][0] * alpha[None]}


@dataclass(frozen=True)
class KnownNoise(NoiseModel):
    """The variances that the runs carry, in y's units."""

    parameters = (Parameter("sigma2", (1e-8, 1e10), (0.3, 10), logarithmic=True),)

    def nugget(self, values: Values, runs: Runs, response: Response) -> Array:
        assert runs.noise is not None
        return (np.sqrt(runs.noise) * response.slope(runs.y)) ** 2 / values["sigma2"]

    def sigma2(self, values: Values) -> float:
        return float(values["sigma2"][0])

    def backward(
        self, values: Values, runs: Runs, by_log_nugget: Array, by_log_sigma2: float
    ) -> tuple[Slopes, Array]:
        return {"sigma2": by_log_sigma2 - by_log_nugget.sum(keepdims=True)}, 2 * by_log_nugget
