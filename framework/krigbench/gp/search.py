"""The estimation problem that an optimizer plugin is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp import objectives
from krigbench.gp.correlation import Backward
from krigbench.gp.gls import Gls, cholesky
from krigbench.gp.priors import penalty
from krigbench.gp.process import Process, Values
from krigbench.gp.response import Response, Standardised
from krigbench.gp.terms import independent_terms


class Parameter(NamedTuple):
    per_input: bool
    logarithmic: bool  # searched by its logarithm
    bounds: tuple[float, float]
    likely: tuple[float, float]  # where starts are drawn; the middle is the first guess


PARAMETERS = {
    "theta": Parameter(True, True, (1e-8, 200), (0.02, 20)),
    "warp": Parameter(True, False, (-5, 5), (0, 0)),
    "additive_weight": Parameter(True, True, (1e-8, 1e6), (0.03, 3)),
    "additive_theta": Parameter(True, True, (1e-3, 200), (0.5, 8)),
    "noise": Parameter(False, True, (1e-14, 100), (1e-4, 0.3)),  # its variance over σ²
    "sigma2": Parameter(False, True, (1e-8, 1e10), (0.3, 10)),  # only with known noise
    "lambda": Parameter(False, False, (-2, 2), (0, 1)),  # of the Box-Cox transform
    "bend": Parameter(False, False, (-5, 5), (-1, 1)),  # of the shifted logarithm
}


def first_guess(name: str, d: int) -> Array:
    parameter = PARAMETERS[name]
    low, high = parameter.likely
    middle = np.sqrt(low * high) if parameter.logarithmic else (low + high) / 2
    return np.full(d if parameter.per_input else 1, middle, dtype=float)


def low_discrepancy(count: int, dimensions: int) -> Array:
    """The first points of an additive recurrence on the unit cube, its centre first."""
    steps = np.sqrt(_primes(dimensions)) % 1
    return (0.5 + np.arange(count)[:, None] * steps) % 1


def _primes(count: int) -> Array:
    sieve = np.ones(16 + 12 * count, bool)
    for factor in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[2 * factor :: factor] = False
    return np.flatnonzero(sieve)[2 : count + 2].astype(float)


@dataclass
class _Tally:
    evaluations: int = 0


class Search:
    """Minimise `value(x)` for `lower` ≤ x ≤ `upper`. x holds log θ, then any other parameters.

    `start` is the best first guess; it comes from an earlier fit if `warm`. `rounding` is how
    much of the last value with a gradient was rounding noise: smaller gains mean nothing.
    """

    def __init__(self, process: Process, warm: bool = False, tally: _Tally | None = None) -> None:
        self.process, self.warm, self._tally = process, warm, tally or _Tally()
        self.runs, self.inputs = process.runs.unit.shape
        self.rounding = 0.0
        sizes = [len(process.values[name]) for name in process.estimated]
        self._slices = {
            name: slice(end - size, end)
            for name, size, end in zip(process.estimated, sizes, np.cumsum(sizes), strict=True)
        }
        self._logarithmic = np.repeat(
            [PARAMETERS[name].logarithmic for name in self._slices], sizes
        )
        self._shape = next((name for name in ("lambda", "bend") if name in self._slices), None)
        self.lower, self.upper = (self._edge("bounds", side) for side in (0, 1))
        if "theta" in self._slices:
            where = self._slices["theta"]
            self.lower[where], self.upper[where] = np.log(process.theta_bounds)
        self.start = self.pack(process.values).clip(self.lower, self.upper)

    @property
    def evaluations(self) -> int:
        return self._tally.evaluations

    def pack(self, values: Values) -> Array:
        x = np.concatenate([values[name] for name in self._slices])
        return np.log(x, out=x, where=self._logarithmic)

    def unpack(self, x: Array) -> Values:
        natural = np.exp(x, out=x.copy(), where=self._logarithmic)
        return {**self.process.values, **{name: natural[at] for name, at in self._slices.items()}}

    def likely(self, points: Array) -> Array:
        """Points of the unit cube, mapped to the region where starts are worth making."""
        low, high = (self._edge("likely", side) for side in (0, 1))
        if "theta" in self._slices:  # dense runs resolve short ranges
            dense = np.log(self.runs ** (self.process.power / self.inputs) / 2)
            high[self._slices["theta"]] = np.maximum(high[self._slices["theta"]], dense)
        shift = np.maximum(self.lower - high, 0) + np.minimum(self.upper - low, 0)
        low, high = ((edge + 2 * shift).clip(self.lower, self.upper) for edge in (low, high))
        return low + points * (high - low)

    def spread(self, count: int) -> Array:
        """Starting points that cover the likely region evenly, whatever the columns' order."""
        points = low_discrepancy(count, len(self.start))
        for name, where in self._slices.items():
            if PARAMETERS[name].per_input:
                points[:, where] = points[:, where][:, self._input_ranks]
        return self.likely(points)

    def revive(self, x: Array, floor: float = 1e-3) -> Array:
        """x with each vanishing parameter raised to where its logarithm has a slope again."""
        values = dict(self.unpack(x))
        for name in self._slices:
            if PARAMETERS[name].per_input and PARAMETERS[name].logarithmic:
                values[name] = np.maximum(values[name], floor * values[name].max())
        return self.pack(values).clip(self.lower, self.upper)

    def subsample(self, size: int) -> "Search":
        """The same search on fewer runs."""
        fewer = self.process.runs.thin(size)
        terms = independent_terms(fewer.unit, self.process.terms[: size // 2])
        return Search(replace(self.process, runs=fewer, terms=tuple(terms)), self.warm, self._tally)

    def value(self, x: Array) -> float:
        return self._evaluate(self.unpack(x))[0]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        process, values = self.process, self.unpack(x)
        value, found, fit, backward, response, nugget = self._evaluate(values)
        sigma2 = float(values["sigma2"][0]) if "sigma2" in values else None
        W, by_z = objectives.adjoint(process.objective, fit, sigma2)
        diagonal = W.diagonal().copy()
        # Each entry of R is rounded by about 1e-16, and the value moves by W times that.
        self.rounding = 1e-16 * float(np.sqrt(self.runs * (diagonal @ diagonal)))
        by_nugget = diagonal * nugget
        gradient = backward(W.T)
        gradient["noise"] = by_nugget.sum()
        if sigma2 is not None:
            gradient["sigma2"] = -by_nugget.sum()
            if process.objective != "loo":
                count = objectives.degrees_of_freedom(process.objective, fit)
                gradient["sigma2"] += count - fit.rss / sigma2
        if self._shape and not isinstance(response, Standardised):
            y = process.runs.y
            by_shape = by_z @ response.by_shape(y)
            if process.known_mean is not None:
                by_shape -= by_z.sum() * response.by_shape(np.array(process.known_mean))
            if sigma2 is not None:
                by_shape += 2 * by_nugget @ response.log_slope_by_shape(y)
            gradient[self._shape] = by_shape
        packed = np.empty(len(x))
        for name, where in self._slices.items():
            packed[where] = gradient[name] + found.get(name, 0)
        return value, packed

    def _evaluate(
        self, values: Values
    ) -> tuple[float, dict[str, Array], Gls, Backward, Response, Array | float]:
        self._tally.evaluations += 1
        process = self.process
        response, z = process.response, process.z
        if self._shape and not isinstance(response, Standardised):
            response = response.reshaped(float(values[self._shape][0]))
            z = response.forward(process.runs.y) - process.offset_at(response)
        nugget = process.nugget_at(values, response)
        R, backward = process.correlation_at(values).matrix(process.runs.unit)
        fit = Gls(cholesky(R, nugget, self._workspace)[0], process.F, z)
        sigma2 = float(values["sigma2"][0]) if "sigma2" in values else None
        cost, by_parameter = penalty({name: values[name] for name in self._slices}, process.prior)
        value = objectives.value(process.objective, fit, sigma2) + cost
        return float(value), by_parameter, fit, backward, response, nugget

    def _edge(self, which: str, side: int) -> Array:
        edges = {name: getattr(PARAMETERS[name], which)[side] for name in self._slices}
        return self.pack(
            {name: np.full_like(self.process.values[name], edges[name]) for name in edges}
        )

    @cached_property
    def _workspace(self) -> Array:
        """Allocated anew each time, its page faults would take a third of a medium-sized fit."""
        return np.empty((self.runs, self.runs))

    @cached_property
    def _input_ranks(self) -> np.ndarray:
        centred = self.process.runs.unit - self.process.runs.unit.mean(axis=0)
        z = self.process.z - self.process.z.mean()
        return np.argsort(np.argsort(np.abs(z @ centred) + np.abs(z @ centred**2)))


Optimizer = Callable[[Search, np.random.Generator], Array]


def estimate(
    process: Process, optimizer: Optimizer, rng: np.random.Generator, warm: bool = False
) -> Process:
    """The process with its free parameters at the optimum that the optimizer finds."""
    if not process.estimated:
        return process
    search = Search(process, warm)
    best = np.asarray(optimizer(search, rng), dtype=float).clip(search.lower, search.upper)
    evaluations = process.evaluations + search.evaluations
    return replace(process, values=search.unpack(best), evaluations=evaluations)
