"""The estimation problem that an optimizer plugin is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.gp.component import Values
from krigbench.gp.process import Process
from krigbench.gp.response import Response
from krigbench.gp.solver import Solution, System
from krigbench.gp.terms import independent_terms

_ROUNDING = 1e-16  # of each entry of R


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
        owned = {parameter.name: parameter for parameter in process.parameters}
        self._free = [owned[name] for name in process.estimated]
        sizes = [len(process.values[name]) for name in process.estimated]
        self._slices = {
            name: slice(end - size, end)
            for name, size, end in zip(process.estimated, sizes, np.cumsum(sizes), strict=True)
        }
        self._logarithmic = np.repeat([each.logarithmic for each in self._free], sizes)
        self._priors = [
            (prior, self._slices[each.name])
            for each in self._free
            for prior in (each.prior, each.caution if process.prior else None)
            if prior
        ]
        self._reshapes = any(each.name in self._slices for each in process.transform.parameters)
        self._scratch: dict[str, object] = {}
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
        for parameter, where in zip(self._free, self._slices.values(), strict=True):
            if parameter.per_input:
                points[:, where] = points[:, where][:, self._input_ranks]
        return self.likely(points)

    def revive(self, x: Array, floor: float = 1e-3) -> Array:
        """x with each vanishing parameter raised to where its logarithm has a slope again."""
        values = dict(self.unpack(x))
        for name in (each.name for each in self._free if each.per_input and each.logarithmic):
            values[name] = np.maximum(values[name], floor * values[name].max())
        return self.pack(values).clip(self.lower, self.upper)

    def subsample(self, size: int) -> "Search":
        """The same search on fewer runs."""
        fewer = self.process.runs.thin(size)
        terms = independent_terms(fewer.unit, self.process.terms[: size // 2])
        return Search(replace(self.process, runs=fewer, terms=tuple(terms)), self.warm, self._tally)

    def value(self, x: Array) -> float:
        system, _, solution = self._solve(x)
        return float(solution.value + self._penalty(x, system.values)[0])

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        process, (system, response, solution) = self.process, self._solve(x)
        cost, gradient = self._penalty(x, system.values)
        value = float(solution.value + cost)
        slopes, by_nugget, by_z, by_log_sigma2 = solution.derivatives()
        self.rounding = _ROUNDING * float(np.sqrt(self.runs * (by_nugget @ by_nugget)))
        by_noise, by_log_slope = process.noise.backward(
            system.values, process.runs, by_nugget * system.nugget, by_log_sigma2
        )
        slopes |= by_noise
        if self._reshapes:
            slopes |= self._by_transform(response, by_z, by_log_slope)
        for name, where in self._slices.items():
            gradient[where] += slopes.get(name, 0)
        return value, gradient

    def _solve(self, x: Array) -> tuple[System, Response, Solution]:
        self._tally.evaluations += 1
        process, values = self.process, self.unpack(x)
        response = process.response.reshaped(values) if self._reshapes else process.response
        system = process.system(values, response)
        return system, response, process.solver.solve(system, self._scratch)

    def _penalty(self, x: Array, values: Values) -> tuple[float, Array]:
        """−2·log prior density, and its gradient."""
        total, gradient = 0.0, np.zeros(len(x))
        for prior, where in self._priors:
            cost, slope = prior(x[where])
            total += cost
            gradient[where] += slope
        for component in self.process.components:
            cost, slopes = component.penalty(values)
            total += cost
            for name in slopes.keys() & self._slices.keys() if slopes else ():
                gradient[self._slices[name]] += slopes[name]
        return total, gradient

    def _by_transform(
        self, response: Response, by_z: Array, by_log_slope: Array | None
    ) -> dict[str, Array]:
        y, mean = self.process.runs.y, self.process.known_mean
        slopes = {name: dz @ by_z for name, dz in response.by_parameters(y).items()}
        if mean is not None:
            for name, dz in response.by_parameters(np.array([mean])).items():
                slopes[name] -= dz[..., 0] * by_z.sum()
        if by_log_slope is not None:
            for name, change in response.log_slope_by_parameters(y).items():
                slopes[name] += change @ by_log_slope
        return slopes

    def _edge(self, which: str, side: int) -> Array:
        values = self.process.values
        return self.pack(
            {p.name: np.full_like(values[p.name], getattr(p, which)[side]) for p in self._free}
        )

    @cached_property
    def _input_ranks(self) -> Indices:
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
