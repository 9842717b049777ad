"""The chance of the measurements given the unknowns, for a surrogate that stays fixed.

measurement = prediction + the surrogate's error + any discrepancy + noise (Bayarri et al. 2007).
Parameters are standard normal scores: those of the unknowns, and then those of the errors' sizes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from krigbench.analysis.calibration.covariance import LowRank, root_of
from krigbench.analysis.calibration.discrepancy import Discrepancy
from krigbench.analysis.calibration.measurements import Measurements
from krigbench.analysis.calibration.surrogate import basis_of, correlation, moments
from krigbench.data.arrays import Array, Indices
from krigbench.data.distributions import FARTHEST, Distribution
from krigbench.models.model import Model

_MOST_NUMBERS = 2**17  # in one batch of covariances
_WHITE = 1e-3  # of the surrogate's variance, since its correlations are averages
_NOISE_RANGE = np.log([1e-4, 3])  # of an estimated error, over the response's spread
_LEAST_READINGS = 4  # for a response to have an estimated error of its own
_LEAST_CHANCE = 1e-4  # that a run works: measurements may yet insist on such a place
_NEVER = -1e30

# From points to the mean and sd of each part at each setting: shape (points, 2, parts, settings).
Ask = Callable[[Array], Array]


class Block(NamedTuple):
    """Entries whose errors are independent of all others: a response's, or all of a curve."""

    entries: Indices
    parts: Sequence[int]


class Misses(NamedTuple):
    """Of one block, for each row of parameters."""

    entries: Indices
    residuals: Array
    covariance: LowRank
    surrogate: Array  # the variance that is the surrogate's


@dataclass(frozen=True, eq=False)
class Likelihood:
    model: Model
    measured: Measurements
    priors: Sequence[Distribution]  # of each input; a control's is fixed
    typical: Array  # points over which the correlations between the settings are averaged
    discrepancy: Discrepancy | None = None

    @cached_property
    def unknowns(self) -> list[int]:
        return [j for j, prior in enumerate(self.priors) if prior.varies]

    @property
    def size(self) -> int:
        return len(self.unknowns) + 1 + self._noise_groups.max() + 1 + bool(self.discrepancy)

    def log(self, z: Array, ask: Ask | None = None) -> Array:
        """`ask` takes the place of the model."""
        return np.nan_to_num(-self.deviance(z, ask).sum(axis=0) / 2, nan=_NEVER).clip(_NEVER)

    def deviance(self, z: Array, ask: Ask | None = None) -> Array:
        """−2·log likelihood in two rows: χ², and the rest."""
        noise = self.noise(z)
        found = np.zeros((2, len(z)))
        found[1] = self.of_repeats(noise) + 2 * np.log(noise).sum(axis=1)
        widest = max(len(b.entries) * (1 + self.rank(b)) for b in self.blocks)
        X = self.inputs(z)
        if self.model.runs.failed is not None:  # the real thing worked, at every setting
            crashes = self.model.crash_probability(self.measured.crossed(X)).reshape(len(z), -1)
            found[1] -= 2 * np.log((1 - crashes.max(axis=1)).clip(_LEAST_CHANCE))
        step, answers = max(_MOST_NUMBERS // widest, 1), (ask or self.ask)(X)
        for rows in (slice(start, start + step) for start in range(0, len(z), step)):
            for misses in self.misses(z[rows], answers[rows]):
                found[:, rows] += misses.covariance.measure(misses.residuals)
        return found

    def ask(self, X: Array) -> Array:
        points, parts = self.measured.crossed(X), self.model.parts
        found = np.array([moments(parts[at], points) for at in self._roots])
        return found.reshape(len(found), 2, len(X), -1).transpose(2, 1, 0, 3)

    def inputs(self, z: Array) -> Array:
        scores = np.zeros((len(self.priors), len(z)))
        scores[self.unknowns] = z.T[: len(self.unknowns)].clip(-FARTHEST, FARTHEST)
        return np.column_stack([law.at(x) for law, x in zip(self.priors, scores, strict=True)])

    def inflation(self, z: Array) -> Array:
        """Of the surrogate's sd, which is itself an estimate: by up to a factor of 3 either way."""
        return np.asarray(3 ** np.tanh(0.4 * z[:, len(self.unknowns)]))

    def amplitude(self, z: Array) -> Array:
        """Of the discrepancy, over its likeliest."""
        return np.asarray(np.exp(0.7 * z[:, -1].clip(-8, 8)))

    def noise(self, z: Array) -> Array:
        """Each entry's sd."""
        groups, (low, high) = self._noise_groups, _NOISE_RANGE
        scores = z[:, len(self.unknowns) + 1 :][:, : groups.max() + 1]
        shares = np.column_stack([np.exp(low + (high - low) * ndtr(scores)), np.ones(len(z))])
        return np.asarray(shares[:, groups] * self._noise_units)

    def of_repeats(self, noise: Array) -> Array:
        """The deviance of the readings about their means, up to a constant."""
        factors, measured = noise / self.measured.sd, self.measured
        scatter = factors**-2 @ (measured.scatter * measured.estimated)
        return np.asarray(scatter + 2 * np.log(factors) @ (measured.counts - 1))

    def misses(
        self, z: Array, answers: Array | None = None, exact: bool = False
    ) -> Iterator[Misses]:
        """In units of each entry's noise. `exact` leaves the surrogate's error out."""
        measured, basis, noise = self.measured, basis_of(self.model), self.noise(z)
        answers, first = self.ask(self.inputs(z)) if answers is None else answers, 0
        inflation = self.inflation(z)[:, None] * (not exact)
        for number, (entries, parts) in enumerate(self.blocks):
            at, columns = measured.setting[entries], measured.response[entries]
            own, first = answers[:, :, first : first + len(parts)], first + len(parts)
            mean, sd = (own if len(measured.settings) == 1 else own[..., at]).swapaxes(0, 1)
            loadings, unit = basis.loadings[parts][:, columns], noise[:, entries]
            predicted = basis.back(basis.centre[columns] + np.einsum("npe,pe->ne", mean, loadings))
            stretch = inflation * basis.slope(predicted) / unit
            errors = stretch[:, None] * loadings
            errors *= sd
            factor, shared = errors.mT, np.einsum("npe,npe->ne", errors, errors)
            if len(measured.settings) > 1:
                spread = [errors[:, k, :, None] * self._roots[p][at] for k, p in enumerate(parts)]
                factor = np.concatenate(spread, axis=2)
            apart = stretch**2 * basis.leftover[columns] + _WHITE * shared
            diagonal = 1 + apart
            if self.discrepancy:
                root, rest = self._discrepancy_roots[number]
                scale = self.amplitude(z)[:, None] / unit
                factor = np.concatenate([factor, scale[..., None] * root], axis=2)
                diagonal = diagonal + scale**2 * rest
            residuals = (measured.y[entries] - predicted) / unit
            yield Misses(entries, residuals, LowRank(diagonal, factor), apart + shared)

    @cached_property
    def blocks(self) -> list[Block]:
        response = self.measured.response
        if self.model.runs.curve:
            return [Block(np.arange(len(response)), range(len(self.model.parts)))]
        return [Block(np.flatnonzero(response == j), [j]) for j in np.unique(response).tolist()]

    @cached_property
    def spreads(self) -> Array:
        """Of each response over the runs."""
        Y = self.model.y.reshape(len(self.model.y), -1)
        sizes = np.nanmax(np.abs(Y), axis=0) + 1e-300
        return np.asarray(sizes * np.maximum(np.nanstd(Y / sizes, axis=0), 1e-9))

    def roots_at(self, settings: Array) -> dict[int, Array]:
        """The rows that `_roots` would have for other settings, by Nyström's extension."""
        if not len(self.measured.controls):
            return self._roots
        found = {}
        for part, root in self._roots.items():
            cross = self._correlations(part, settings) @ root / (root**2).sum(axis=0)
            found[part] = cross / np.linalg.norm(cross, axis=1, keepdims=True).clip(1)
        return found

    def _correlations(self, part: int, settings: Array) -> Array:
        crossed, own = self.measured.crossed, self.model.parts[part]
        pairs = ((crossed(x[None], settings), crossed(x[None])) for x in self.typical)
        return np.asarray(np.mean([correlation(own, A, B) for A, B in pairs], axis=0))

    def rank(self, block: Block) -> int:
        shared = sum(self._roots[part].shape[1] for part in block.parts)
        return shared + len(block.entries) * bool(self.discrepancy)

    @cached_property
    def _roots(self) -> dict[int, Array]:
        """Of each part's correlations between the settings. Its sd is asked for at every point."""
        settings, parts = self.measured.settings, (p for block in self.blocks for p in block.parts)
        if len(settings) == 1:
            return dict.fromkeys(parts, np.ones((1, 1)))
        return {part: root_of(self._correlations(part, settings), _WHITE)[0] for part in parts}

    @cached_property
    def _discrepancy_roots(self) -> list[tuple[Array, Array]]:
        assert self.discrepancy
        return [self.discrepancy.root(block.entries) for block in self.blocks]

    @cached_property
    def _noise_groups(self) -> Indices:
        """Which estimated error each entry has, or −1. A curve's columns share one."""
        measured = self.measured
        readings = np.bincount(measured.response, measured.counts)[measured.response]
        alone = (readings >= _LEAST_READINGS) & (not self.model.runs.curve)
        keys, groups = np.where(alone, measured.response, -1), np.full(len(alone), -1)
        groups[measured.estimated] = np.unique(keys[measured.estimated], return_inverse=True)[1]
        return groups

    @cached_property
    def _noise_units(self) -> Array:
        measured, spreads = self.measured, self.spreads
        if self.model.runs.curve and np.median(np.abs(np.diff(np.log(spreads)))) < np.log(2):
            spreads = np.full(len(spreads), spreads.max())  # its columns have one unit
        return measured.sd * np.where(measured.estimated, spreads[measured.response], 1)
