"""The estimation problem that an optimizer plugin is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.progress import announce
from krigbench.gp.component import Component, Slopes, Values
from krigbench.gp.likelihood import Likelihood, compiled_for
from krigbench.gp.noise import NoiseModel
from krigbench.gp.process import Process
from krigbench.gp.solvers.solver import Solution, System
from krigbench.gp.terms import independent_terms
from krigbench.gp.transform import Response

_ROUNDING = 1e-16  # of each entry of R
_STEP = 1e-4


def low_discrepancy(count: int, dimensions: int) -> Array:
    """The first points of an additive recurrence on the unit cube, its centre first."""
    steps = np.sqrt(_primes(dimensions)) % 1
    return (0.5 + np.arange(count)[:, None] * steps) % 1


def _primes(count: int) -> Array:
    sieve = np.ones(16 + 12 * count, bool)
    for factor in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[2 * factor :: factor] = False
    return np.flatnonzero(sieve)[2 : count + 2].astype(float)


class Expansion(NamedTuple):
    """The objective about a point."""

    value: float
    gradient: Array
    information: Array | None  # like the Hessian, but never indefinite; None if it cannot be had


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
        self._joint = [c for c in process.components if type(c).penalty is not Component.penalty]
        self._all_logarithmic = bool(self._logarithmic.all())
        self._scratch: dict[str, object] = {}
        self.lower, self.upper = (self._edge("bounds", side) for side in (0, 1))
        if "theta" in self._slices:
            where = self._slices["theta"]
            self.lower[where], self.upper[where] = np.log(process.theta_bounds)
        self.start = self.pack(process.values).clip(self.lower, self.upper)

    @property
    def evaluations(self) -> int:
        return self._tally.evaluations

    @cached_property
    def informed(self) -> bool:
        """Whether `expand` gives the information."""
        process, compiled = self.process, self._compiled
        if compiled is None or process.noise.sigma2(process.values) is not None:
            return False
        of_noise = process.noise.tangents(process.values, process.runs, compiled.alpha)
        return self._slices.keys() <= {
            *compiled.tangents,
            *of_noise,
            *self._reshaping(process.response),
        }

    def pack(self, values: Values) -> Array:
        x = np.concatenate([values[name] for name in self._slices])
        return np.log(x, out=x, where=self._logarithmic)

    def unpack(self, x: Array) -> Values:
        values = dict(self.process.values)
        natural = np.exp(x, out=x.copy(), where=self._all_logarithmic or self._logarithmic)
        for name, where in self._slices.items():
            values[name] = natural[where]
        return values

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
            if parameter.per_input and parameter.size is None:
                points[:, where] = points[:, where][:, self._input_ranks]
        return self.likely(points)

    def revive(self, x: Array, floor: float = 1e-3) -> Array:
        """x with each vanishing parameter raised to where its logarithm has a slope again."""
        x = x.copy()
        for parameter, where in zip(self._free, self._slices.values(), strict=True):
            if parameter.per_input and parameter.logarithmic:
                x[where] = np.maximum(
                    x[where], x[where].max() + (math.log(floor) if floor else -np.inf)
                )
        return x.clip(self.lower, self.upper)

    def smoothed(self, x: Array, by: float) -> Array:
        """x with each log θ lower by that much."""
        x = x.copy()
        x[self._slices.get("theta", slice(0))] -= by
        return x.clip(self.lower, self.upper)

    def subsample(self, size: int) -> "Search":
        """The same search on fewer runs."""
        fewer = self.process.runs.thin(size)
        terms = independent_terms(fewer.unit, self.process.terms[: size // 2])
        return Search(replace(self.process, runs=fewer, terms=tuple(terms)), self.warm, self._tally)

    def value(self, x: Array) -> float:
        system, _, solution = self._solve(x)
        return float(solution.value + self._penalty(x, system.values)[0])

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        system, response, solution = self._solve(x)
        cost, gradient = self._penalty(x, system.values)
        value = float(solution.value + cost)
        self._add_gradient(gradient, system, response, solution, self._reshaping(response))
        return value, gradient

    def expand(self, x: Array, below: float = np.inf) -> Expansion | float:
        """All that a Newton step needs; or only the value, unless that lies `below`."""
        system, response, solution = self._solve(x)
        cost, gradient = self._penalty(x, system.values)
        value = float(solution.value + cost)
        if below < np.inf and not value < below:
            return value
        reshaping = self._reshaping(response)
        self._add_gradient(gradient, system, response, solution, reshaping)
        return Expansion(value, gradient, self._information(system, reshaping))

    def _add_gradient(
        self,
        gradient: Array,
        system: System,
        response: Response,
        solution: Solution | Likelihood,
        reshaping: Slopes,
    ) -> None:
        process = self.process
        slopes, by_nugget, by_z, by_log_sigma2 = solution.derivatives()
        self.rounding = _ROUNDING * math.sqrt(self.runs * by_nugget.dot(by_nugget))
        if type(process.noise) is not NoiseModel:
            by_noise, by_log_slope = process.noise.backward(
                system.values, process.runs, by_nugget * system.nugget, by_log_sigma2
            )
            slopes |= by_noise
            if by_log_slope is not None and reshaping:
                for name, change in response.log_slope_by_parameters(process.runs.y).items():
                    slopes[name] = slopes.get(name, 0) + change @ by_log_slope
        for name, dz in reshaping.items():
            slopes[name] = slopes.get(name, 0) + dz @ by_z
        if self._slices.keys() <= slopes.keys():
            gradient += np.concatenate([slopes[name] for name in self._slices], axis=None)
        else:
            for name in self._slices.keys() & slopes.keys():
                gradient[self._slices[name]] += slopes[name]

    def _information(self, system: System, reshaping: Slopes) -> Array | None:
        compiled = self._compiled
        if compiled is None or not self.informed:
            return None
        of_noise = self.process.noise.tangents(system.values, system.runs, compiled.alpha)
        tangents = compiled.tangents | of_noise
        for name, dz in reshaping.items():  # zᵀPz has the Hessian 2·dzᵀP·dz
            tangents[name] = -math.sqrt(2) * dz.reshape(-1, self.runs)
        information = compiled.information([tangents[name] for name in self._slices])
        if self._priors:
            information += self._prior_curvature
        return information

    @cached_property
    def _compiled(self) -> Likelihood | None:
        process = self.process
        system = process.system(process.values, process.response)
        return compiled_for(process.solver, system, len(self.start))

    @cached_property
    def _prior_curvature(self) -> Array:
        """At 0, where a heavy-tailed prior curves most, by forward differences."""
        curvature = np.zeros((len(self.start), len(self.start)))
        for prior, where in self._priors:
            steps = _STEP * np.eye(where.stop - where.start)
            slope = prior(0 * steps[0])[1]
            curvature[where, where] += [(prior(step)[1] - slope) / _STEP for step in steps]
        return np.nan_to_num((curvature + curvature.T) / 2, posinf=0, neginf=0)

    def _solve(self, x: Array) -> tuple[System, Response, Solution | Likelihood]:
        self._tally.evaluations += 1
        announce("estimating the parameters")
        process, values = self.process, self.unpack(x)
        response = process.response.reshaped(values) if self._reshapes else process.response
        system = process.system(values, response)
        if self._compiled:
            return system, response, self._compiled.solve(system)
        return system, response, process.solver.solve(system, self._scratch)

    def _penalty(self, x: Array, values: Values) -> tuple[float, Array]:
        """−2·log prior density, and its gradient."""
        total, gradient = 0.0, np.zeros(len(x))
        for prior, where in self._priors:
            cost, slope = prior(x[where])
            total += cost
            gradient[where] += slope
        for component in self._joint:
            cost, slopes = component.penalty(values)
            total += cost
            for name in slopes.keys() & self._slices.keys() if slopes else ():
                gradient[self._slices[name]] += slopes[name]
        return total, gradient

    def _reshaping(self, response: Response) -> Slopes:
        """dz by the transform's parameters."""
        if not self._reshapes:
            return {}
        changes, mean = response.by_parameters(self.process.runs.y), self.process.known_mean
        if mean is None:
            return changes
        of_mean = response.by_parameters(np.array([mean]))
        return {name: dz - of_mean[name] for name, dz in changes.items()}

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
