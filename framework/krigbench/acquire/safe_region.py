"""The part of the inputs' ranges that keeps the limits: its share, and a box within it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from krigbench.acquire.region import Region
from krigbench.analysis.failure import Hazard
from krigbench.analysis.sensitivity import ANCHORS, Estimate
from krigbench.data.arrays import Array, Mask, Points
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.posterior import LEVEL

_POINTS, _OF_A_FACE = 4096, 64
_SURE = -2.0  # the score below which a point counts as safe
_FIRST_STEP, _LAST_STEP = 0.04, 0.004  # of a range, by which a box grows
_STARTS = 3


@dataclass(frozen=True, eq=False)
class SafeRegion:
    """Where the models expect every limit to be kept, and the run not to crash."""

    _region: Region
    _hazards: Sequence[Hazard]
    _seed: int

    def chance(self, points: Points) -> Array:
        """That each point lies in it."""
        X = self._region.space.encode(points)
        return np.asarray(math.prod(ndtr(-each.score(X)) for each in self._hazards))

    def allows(self, X: Array) -> Mask:
        """By the rules, which `chance` leaves out."""
        return self._region.obeys(X)

    @cached_property
    def share(self) -> Estimate:
        """Of all that the ranges and rules allow, as (value, lower, upper)."""
        X, rng = self._sample, stream(self._seed, "share")
        value = float(np.all([each.excess(X) <= 0 for each in self._hazards], axis=0).mean())
        anchors = X[rng.permutation(len(X))[:ANCHORS]]
        drawn = np.mean(math.prod(1 - e.plausible(anchors, X, rng) for e in self._hazards), axis=1)
        low, high = np.quantile(np.r_[drawn, value], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2])
        by_sample = math.sqrt(value * (1 - value) / len(X) + 4 / len(X) ** 2)
        by_sample *= 1 + bool(self._region.rules)  # those points are random, and not even
        below, above = np.hypot(
            np.maximum([value - low, high - value], (high - low) / 2), by_sample
        )
        return Estimate(*np.clip([value, value - below, value + above], 0, 1).tolist())

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float] | list[str]]:
        """Within all of these at once, the models are sure of the limits. Empty if nowhere."""
        if self._box is None:
            return {}
        space, (ends, labels) = self._region.space, self._box
        found: dict[str, tuple[float, float] | list[str]] = {}
        for j, (each, (low, high)) in enumerate(
            zip(space.inputs, space.from_unit(ends).T, strict=True)
        ):
            if each.levels:
                found[each.name] = [each.levels[code] for code in sorted(labels[j])]
            else:
                found[each.name] = (
                    _inwards(low, each.low, 1, high),
                    _inwards(high, each.high, -1, low),
                )
        return found

    @property
    def middle(self) -> Array:
        """Of the safe ranges or, without any, the point that is likeliest to be safe."""
        if self._box is None:
            return np.asarray(self._sample[self._scores.argmin()])
        x = self._region.space.from_unit(self._box[0].mean(axis=0))
        x[list(self._box[1])] = [codes[0] for codes in self._box[1].values()]
        return x

    def __repr__(self) -> str:
        return "<safe region: {:.1%} ({:.1%} to {:.1%}) of the ranges>".format(*self.share)

    @cached_property
    def _sample(self) -> Array:
        region, rng = self._region, stream(self._seed, "region")
        if region.rules:
            return region.sample(_POINTS // 2, rng)
        return region.space.from_unit(even_sample(_POINTS, len(region.low), rng))

    @cached_property
    def _scores(self) -> Array:
        return self._score(self._sample)

    def _score(self, X: Array) -> Array:
        return np.asarray(np.max([each.score(X) for each in self._hazards], axis=0))

    @cached_property
    def _box(self) -> tuple[Array, dict[int, list[int]]] | None:
        """The largest of a few, each grown from a point that lies deep inside."""
        region, X, safe = self._region, self._sample, self._scores < _SURE
        if not safe.any():
            return None
        X, boxes = X[safe][:512], []
        depth = region.distance(X, self._sample[~safe])
        for _ in range(_STARTS):
            boxes.append(self._grown(start := X[depth.argmax()]))
            depth = np.minimum(depth, region.distance(X, start[None]))
        return max(boxes, key=lambda box: self._inside(*box).sum())

    def _inside(self, ends: Array, labels: dict[int, list[int]]) -> Mask:
        X, (low, high) = self._sample, self._region.space.from_unit(ends)
        within = (low <= X) & (high >= X)
        for j, codes in labels.items():
            within[:, j] = np.isin(X[:, j], codes)
        return np.asarray(within.all(axis=1))

    def _grown(self, x: Array) -> tuple[Array, dict[int, list[int]]]:
        """Its two corners on the unit cube, and the labels that it allows."""
        region, rng = self._region, stream(self._seed, "box")
        ends = np.tile(region.space.to_unit(x), (2, 1))
        labels = {int(j): [int(x[j])] for j in np.flatnonzero(region.labels)}

        def is_safe(
            ends: Array, labels: dict[int, list[int]], face: tuple[int, int] | None
        ) -> bool:
            # Most points lie on edges and corners, where a limit tends to break first.
            V = rng.uniform(-1, 2, (_OF_A_FACE * (1 if face else 8), len(x))).clip(0, 1)
            V[::2] = V[::2].round()
            if face:
                V[:, face[1]] = face[0]
            X = region.space.from_unit(ends[0] + V * (ends[1] - ends[0]))
            for j, codes in labels.items():
                X[:, j] = rng.choice(codes, len(X))
            X, known = X[region.obeys(X)], self._scores[self._inside(ends, labels)]
            return bool((known < _SURE).all() and (not len(X) or (self._score(X) < _SURE).all()))

        steps = np.tile(_FIRST_STEP * (region.free & ~region.labels), (2, 1))
        while len(faces := np.argwhere(steps >= _LAST_STEP)):
            for side, j in faces:
                wider = ends.copy()
                wider[side, j] = np.clip(ends[side, j] + (2 * side - 1) * steps[side, j], 0, 1)
                if wider[side, j] != ends[side, j] and is_safe(wider, labels, (side, j)):
                    ends = wider
                else:
                    steps[side, j] *= 0.5 * (wider[side, j] != ends[side, j])
        for j, codes in labels.items():
            for code in set(range(len(region.space.inputs[j].levels))) - set(codes):
                codes += [code] * is_safe(ends, labels | {j: [code]}, None)
        return ends, labels


def _inwards(end: float, bound: float, sign: int, other: float) -> float:
    """Rounded towards the other end, to three digits of the way there."""
    if end in (bound, other):
        return float(end)
    places = 2 - math.floor(math.log10(min(abs(other - end), abs(end) or math.inf)))
    return float(round(sign * math.ceil(sign * end * 10.0**places) / 10.0**places, places))
