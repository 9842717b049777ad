"""Reading a posterior: what is pinned down, what acts together, its modes, and its misfit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from krigbench.analysis.calibration.inference import Posterior
from krigbench.data.arrays import Array, Indices, Mask
from krigbench.data.sampling import stream
from krigbench.data.space import Input
from krigbench.gp.posterior import LEVEL

TAILS = (0.5 - LEVEL / 2, 0.5 + LEVEL / 2)
PINNED, NARROWED, UNCHANGED, UNSETTLED = "pinned down", "narrowed", "as it was", "unsettled"
_PINNED_BELOW, _NARROWED_BELOW = 0.3, 0.8  # shares of the prior's width
_SHIFTED = 0.25  # Kolmogorov's distance from the prior: a long tail may hide a pile
BLAMED = 2.5  # standard deviations
_TIED = 0.85  # a correlation, with the other unknowns held still
_SURE_LABEL = 0.95
_VALLEY, _LEAST_MODE = 0.15, 0.03  # of the lower peak beside it, and of the draws
_LEAST_PEAK = 72  # six draws to a bin: fewer may be a clump in a thin tail
_COMBINATIONS = {"/": np.divide, "×": np.multiply, "+": np.add, "−": np.subtract}


class Misfit(NamedTuple):
    """At the setting that fits best without a discrepancy."""

    squares: float  # χ²
    scores: Array  # each entry's residual over its sd


@dataclass(frozen=True, eq=False)
class Reading:
    """Its arrays have a column for each unknown that varies."""

    posterior: Posterior

    @cached_property
    def inputs(self) -> list[Input]:
        likelihood = self.posterior.likelihood
        return [likelihood.measured.space.inputs[j] for j in likelihood.unknowns]

    @cached_property
    def X(self) -> Array:
        return self._values(self.posterior.z)

    @cached_property
    def prior(self) -> Array:
        scores = np.tile(ndtri((np.arange(4000) + 0.5) / 4000), (len(self.inputs), 1))
        return self._values(stream(0, "prior").permuted(scores, axis=1).T)

    @cached_property
    def intervals(self) -> Array:
        """Shape (2, unknowns). Where the sampler's runs disagree, they span those of all."""
        runs = [self.posterior.z] if self.posterior.converged else list(self.posterior.runs)
        ends = np.array([np.quantile(self._values(z), TAILS, 0, method="nearest") for z in runs])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    @cached_property
    def widths(self) -> Array:
        """The share of the prior that each interval spans; for labels, that the likely ones do."""
        (lower, upper), found = self.intervals, np.empty(len(self.inputs))
        for j, each in enumerate(self.inputs):
            prior = self.prior[:, j]
            inside = (lower[j] <= prior) & (prior <= upper[j])
            if each.levels:
                inside = self.label_shares(j)[prior.astype(int)] > TAILS[0]
            found[j] = inside.mean() if each.discrete else np.ptp(np.quantile(self._u[:, j], TAILS))
        return np.minimum(found / LEVEL, 1)

    @cached_property
    def verdicts(self) -> list[str]:
        if not self.posterior.converged:
            return [UNSETTLED] * len(self.inputs)
        found, even = [], (np.arange(len(self.X))[:, None] + 0.5) / len(self.X)
        shifts = np.abs(np.sort(self._u, axis=0) - even).max(axis=0)
        for x, each, width, shift in zip(self.X.T, self.inputs, self.widths, shifts, strict=True):
            sure = each.discrete and np.unique_counts(x).counts.max() > _SURE_LABEL * len(x)
            narrowed = NARROWED if width < _NARROWED_BELOW or shift > _SHIFTED else UNCHANGED
            found.append(PINNED if sure or width < _PINNED_BELOW else narrowed)
        return found

    def label_shares(self, j: int) -> Array:
        counts = np.bincount(self.X[:, j].astype(int), minlength=len(self.inputs[j].levels))
        return counts / len(self.X)

    def pressed(self) -> Iterator[tuple[int, str]]:
        """The unknowns whose posterior piles up at an end of the prior, and which end."""
        for j in self._continuous:
            for end, u in (("lower", self._u[:, j]), ("upper", 1 - self._u[:, j])):
                low, middle, high = np.quantile(u, [0.16, 0.5, 0.84])
                if middle < min(0.12, max(0.6 * (high - low), 0.005)):
                    yield j, end

    @cached_property
    def valleys(self) -> dict[int, list[float]]:
        """Of those unknowns that have any."""
        return {j: cuts for j in self._continuous.tolist() if (cuts := _valleys(self._u[:, j]))}

    @cached_property
    def modes(self) -> list[Mask]:
        """The draws of each, the likeliest first. They part at deep valleys of the marginals."""
        cells = [np.zeros(len(self.X), int)]
        cells += [np.searchsorted(cuts, self._u[:, j]) for j, cuts in self.valleys.items()]
        _, cell, counts = np.unique(cells, axis=1, return_inverse=True, return_counts=True)
        large = [at for at in np.argsort(-counts) if counts[at] >= _LEAST_MODE * len(cell)]
        return [cell == at for at in large] or [cell >= 0]

    @cached_property
    def ties(self) -> list[list[int]]:
        """Groups in which each unknown is known far better once the others are given."""
        from scipy.sparse.csgraph import connected_components

        used, rows = self._continuous, self.modes[0]
        if len(used) < 2:
            return []
        ranks = self.X[rows][:, used].argsort(axis=0).argsort(axis=0)
        linked = np.zeros((len(used), len(used)), bool)
        scores = ndtri((ranks + 0.5) / len(ranks))
        values = self._u[rows][:, used]
        for table in (scores, values):  # a straight ridge is bent by the scores, and the reverse
            plain = np.corrcoef(table + 1e-12 * scores, rowvar=False)
            precision = np.linalg.inv(plain + 1e-9 * np.eye(len(used)))
            partial = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
            linked |= np.maximum(np.abs(plain), np.abs(partial)) > _TIED
        count, group = connected_components(linked)
        groups = [used[group == at].tolist() for at in range(count)]
        return [g for g in groups if len(g) > 1 and self.widths[g].max() >= _PINNED_BELOW]

    def combinations(self, group: list[int]) -> list[tuple[str, Array]]:
        """Ratios, products, sums or differences that are far better known than their terms."""
        found = []
        for a, b in combinations(group, 2):
            tried = []
            for sign, combine in _COMBINATIONS.items():
                if sign in "/×" and self.prior[:, [a, b]].min() <= 0:
                    continue
                values, prior = (combine(X[:, a], X[:, b]) for X in (self.X, self.prior))
                lower, upper = np.quantile(values, TAILS)
                name = f"{self.inputs[a].name} {sign} {self.inputs[b].name}"
                tried.append((((lower <= prior) & (prior <= upper)).mean(), name, values))
            if (best := min(tried, key=lambda each: each[0]))[0] < self.widths[[a, b]].min() / 2:
                found.append(best)
        return [each[1:] for each in sorted(found, key=lambda each: each[0])[: len(group) - 1]]

    @cached_property
    def misfit(self) -> Misfit:
        plain, pilot = replace(self.posterior.likelihood, discrepancy=None), self.posterior.pilot
        z = np.vstack([pilot, self.posterior.z[: len(pilot), : plain.size]])
        squares, rest = plain.deviance(z)
        best, scores = np.argmin(squares + rest), np.empty(len(plain.measured.y))
        for entries, residuals, covariance, _ in plain.misses(z[[best]]):
            scores[entries] = (residuals / np.sqrt(covariance.variances))[0]
        return Misfit(float(squares[best]), scores)

    @cached_property
    def _u(self) -> Array:
        """The draws as quantiles of the priors."""
        return np.asarray(ndtr(self.posterior.z[:, : len(self.inputs)]))

    @property
    def _continuous(self) -> Indices:
        return np.flatnonzero([not each.discrete for each in self.inputs])

    def _values(self, z: Array) -> Array:
        likelihood = self.posterior.likelihood
        return likelihood.inputs(z)[:, likelihood.unknowns]


def _valleys(u: Array) -> list[float]:
    """Where a smoothed histogram of the middle draws all but vanishes between two peaks."""
    low, high = np.quantile(u, [0.005, 0.995])
    counts, edges = np.histogram(u, 60, (low, high + 1e-12))
    density = np.convolve(counts, [1, 3, 4, 3, 1], "same")
    cuts, start = [], 0
    for at in range(1, len(density) - 1):
        peak = min(density[start:at].max(), density[at + 1 :].max())
        masses = min(counts[start:at].sum(), counts[at + 1 :].sum())
        is_floor = density[at] <= density[at - 1] and density[at] < density[at + 1]
        is_deep = density[at] < _VALLEY * peak and peak > _LEAST_PEAK
        if is_floor and is_deep and masses >= _LEAST_MODE * len(u):
            cuts.append(float(edges[at]))
            start = at
    return cuts
