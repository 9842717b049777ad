"""The printed examples of den Hertog, Kleijnen and Siem (2004), and their two variances."""

from typing import Literal, NamedTuple

import numpy as np

import krigbench as kb
from krigbench.plugin import Array


class Example(NamedTuple):
    """As printed in Section 5.2."""

    theta: float
    mean: float
    sigma2: float
    replicates: int


EXAMPLES = {
    "f1": Example(1.08, 1.2114, 48.7939, 24_000),
    "f2": Example(21.1043, 3.0692, 13.2505, 5_000),
    "f3": Example(27.0005, 0.2244, 0.0155, 25_000),
}
# Of θ·range². The paper gives none: these reach from a cubic through the runs to white noise.
WIDE_BOUNDS, NARROW_BOUNDS = (0.01, 1000.0), (0.04, 16.0)
RUNS, INPUTS, STAND_IN = 32, 6, "otl_circuit"  # of the circuit simulator in Section 6
Algorithm = Literal["pointwise", "fixed", "analytic"]


class Variances(NamedTuple):
    """At the test points."""

    classic: Array
    bootstrap: Array
    lower: Array
    upper: Array

    @classmethod
    def of(
        cls,
        model: kb.Model,
        T: Array,
        replicates: int,
        seed: int,
        algorithm: Algorithm = "fixed",
        reestimate: bool = True,
    ) -> "Variances":
        result = kb.bootstrap(model, replicates, seed, algorithm=algorithm, reestimate=reestimate)
        return cls(model.variance(T), result.variance(T), *result.band(T))

    @property
    def between(self) -> np.ndarray:
        """The points that are not runs."""
        return self.classic > 1e-8 * self.classic.max()

    @property
    def significant(self) -> float:
        """The share of those points where the whole band lies above the classic variance."""
        return float(np.mean((self.lower > self.classic)[self.between]))

    @property
    def ratio(self) -> float:
        return float(self.bootstrap.mean() / self.classic.mean())


def across(bounds: Array, count: int) -> Array:
    """Equidistant points of a single input."""
    return np.linspace(bounds[0, 0], bounds[0, 1], count)


def example_model(name: str, bounds: tuple[float, float] = WIDE_BOUNDS) -> kb.Model:
    """At the paper's θ, as the likelihood of f1 and of f3 is too flat to single one out."""
    problem = kb.problem(name)
    X = across(problem.bounds, 4)
    theta, theta_bounds = EXAMPLES[name].theta, np.divide(bounds, np.ptp(X) ** 2)
    return kb.fit(X, problem(X), scaling="none", theta=theta, theta_bounds=theta_bounds)


def stand_in_model(seed: int) -> kb.Model:
    problem = kb.problem(STAND_IN)
    X = problem.from_unit(kb.design("lhs", RUNS, INPUTS, seed))
    return kb.fit(X, problem(X))
