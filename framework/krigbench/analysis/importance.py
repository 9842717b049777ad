"""A weighted sample of standard normal scores that is dense where a rare event happens.

A widened normal finds the event or, in many dimensions, subset simulation does (Au and Beck 2001).
A mixture of normals is fitted to what they find, and is sampled evenly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, logsumexp, softmax

from krigbench.data.arrays import Array
from krigbench.data.distributions import scores_of
from krigbench.data.sampling import even_sample

_SEARCH = 2048  # points in each round of the search
_FEW_DIMENSIONS, _FEW_HITS = 6, 8  # up to which, and from which, the widened normal will do
_COMPONENTS, _SWEEPS = 12, 12  # of the mixture for one event
_LEAST_EFFECTIVE = 24  # points that a mixture is fitted to; uneven weights are flattened to that
_NEGLIGIBLE = np.log(1e-14)
_CHAINS, _KEPT, _STEPS, _LEVELS = 320, 64, 4, 19  # each level is five times as rare as the last


@dataclass(frozen=True, eq=False)
class Mixture:
    centres: Array  # (k, dimension)
    sds: Array
    shares: Array

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Scores, and the logarithms of their weights. Each quarter is an even sample too."""
        V = even_sample(count, self.centres.shape[1] + 1, rng)
        which = np.searchsorted(np.cumsum(self.shares)[:-1], V[:, 0])
        Z = self.centres[which] + self.sds[which, None] * scores_of(V[:, 1:])
        return Z, -(Z**2).sum(axis=1) / 2 - logsumexp(self._logs(Z), axis=1) - np.log(len(Z))

    def _logs(self, Z: Array) -> Array:
        heights = np.log(self.shares) - Z.shape[1] * np.log(self.sds)
        return np.asarray(heights - cdist(Z, self.centres, "sqeuclidean") / (2 * self.sds**2))

    @classmethod
    def fitted(cls, Z: Array, logs: Array, rng: np.random.Generator) -> "Mixture":
        """By expectation–maximisation. No part is narrower than the standard normal."""
        for power in 0.7 ** np.arange(12):
            weights = softmax(power * logs)
            if 1 / (weights @ weights) >= _LEAST_EFFECTIVE:
                break
        Z, weights = Z[weights > 1e-6], weights[weights > 1e-6]
        d, apart, starts = Z.shape[1], np.ones(len(Z)), []
        # Each part needs points of its own, or its centre would be mostly noise.
        for _ in range(int(np.clip(1 / (weights @ weights) / d, 2, _COMPONENTS))):
            starts.append(Z[rng.choice(len(Z), p=weights * apart / (weights @ apart))])
            apart = cdist(Z, starts, "sqeuclidean").min(axis=1) + 1e-12
        found = cls(np.array(starts), np.ones(len(starts)), np.full(len(starts), 1 / len(starts)))
        for _ in range(_SWEEPS):
            owned = weights[:, None] * softmax(found._logs(Z), axis=1) + 1e-300
            shares = owned.sum(axis=0)
            centres = owned.T @ Z / shares[:, None]
            variances = (owned * cdist(Z, centres, "sqeuclidean")).sum(axis=0) / (d * shares)
            # A centre's small parts are noise, which in many dimensions would add up.
            noise = (owned**2).sum(axis=0)[:, None] / shares[:, None] ** 2
            centres *= (1 - (d > _FEW_DIMENSIONS) * noise / (centres**2 + 1e-300)).clip(0)
            found = cls(centres, np.sqrt(variances.clip(1)), shares / shares.sum())
        return found

    @classmethod
    def joined(cls, parts: Sequence[tuple["Mixture", float]]) -> "Mixture":
        shares = np.concatenate([weight * part.shares for part, weight in parts])
        centres, sds = zip(*((part.centres, part.sds) for part, _ in parts), strict=True)
        return cls(np.vstack(centres), np.concatenate(sds), shares / shares.sum())


def proposal(
    excesses: Sequence[Callable[[Array], Array]],
    scores: Callable[[Array], Array],
    d: int,
    rng: np.random.Generator,
    rounds: int = 2,
) -> Mixture:
    """For events that are predicted where their excess is above 0, and have the chance Φ(score).

    `scores` gives a row for each event. Both where it is predicted and where it may be are covered.
    """
    widest = min(np.sqrt(1 + 36 / d), 3)
    wide = Mixture(np.zeros((3, d)), widest ** np.array([0.4, 0.7, 1]), np.array([1, 1, 2]) / 4)
    plain = Mixture(np.zeros((1, d)), np.ones(1), np.ones(1))
    found = Mixture.joined([(plain, 0.15), (wide, 0.85)])
    for done in range(rounds + (rounds > 1) * (d > _FEW_DIMENSIONS) * 2):
        Z, logs = found.sample(_SEARCH, rng)
        events: list[tuple[Array, Array]] = []
        for excess, score in zip(excesses, scores(Z), strict=True):
            hit = score > 0
            events += [(Z, logs + log_ndtr(score)), (Z[hit], logs[hit])]
            if not done and (d > _FEW_DIMENSIONS or hit.sum() < _FEW_HITS):
                events.append(_subsets(excess, d, rng))
        events = [each for each in events if len(each[1]) and logsumexp(each[1]) > _NEGLIGIBLE]
        chances = np.exp([logsumexp(logs) for _, logs in events])
        # Each event is resolved for itself, and the likelier ones matter more to their union.
        weights = (1 / max(len(events), 1) + chances / chances.sum()) / 2
        parts = [(Mixture.fitted(*e, rng), w) for e, w in zip(events, weights, strict=True)]
        common = 0.05 + 3 * min(chances.max(initial=0), 1)
        # The last mixture stays in, since one round may overlook a way to fail.
        found = Mixture.joined([(plain, common), (wide, 0.1), (found, 0.1), *parts])
    return found


def _subsets(
    excess: Callable[[Array], Array], d: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Scores within the event, and their log weights; none if it is out of reach."""
    Z = rng.standard_normal((_CHAINS, d))
    heights, step, edges = excess(Z), 0.6, list[float]()
    for level in range(_LEVELS):
        best = np.argsort(-heights)[:_KEPT]
        edges.append(edge := heights[best[-1]])
        if edge > 0 or (level > 2 and edge + (edge - edges[-4]) * (_LEVELS - level) <= 0):
            break
        chain = [(Z[best], heights[best])]
        for _ in range(_STEPS):  # each move leaves the standard normal as it is
            here, height = chain[-1]
            moved = np.sqrt(1 - step**2) * here + step * rng.standard_normal(here.shape)
            taken = (reached := excess(moved)) >= edge
            chain.append((np.where(taken[:, None], moved, here), np.where(taken, reached, height)))
            step = min(step * np.exp(taken.mean() - 0.44), 1.0)
        Z, heights = (np.concatenate(each) for each in zip(*chain, strict=True))
    hit = heights > 0
    return Z[hit], np.full(hit.sum(), (len(edges) - 1) * np.log(_KEPT / _CHAINS) - np.log(_CHAINS))
