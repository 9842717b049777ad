"""Sobol indices of a surrogate, with what the runs and the sample leave unknown about them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from krigbench.analysis.paths import Paths
from krigbench.data.arrays import Array
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.posterior import LEVEL
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.transform import spread

# From (m, d) independent uniform numbers, a column for each input, to a surrogate's m points.
Sampler = Callable[[Array], Array]

DRAWS, ANCHORS = 128, 128
_PARTS = 4  # of the sample, whose disagreement measures its error
_LEAST_POINTS = 64
_BUDGET = 2**14  # evaluations, unless the least number of points needs more
_MOST_DRAWN = 4096  # of those, for the plausible functions, which cost far more than a mean


class Estimate(NamedTuple):
    """With a 95% interval."""

    value: Array
    lower: Array
    upper: Array


class Sensitivities(NamedTuple):
    """Each input's share of the variance: alone, and with all its interactions."""

    first: Estimate
    total: Estimate
    drawn: bool  # whether the intervals hold the surrogate's uncertainty, or only the sample's


def plausible_paths(
    surrogate: Surrogate, sampler: Sampler, d: int, size: int = DRAWS, seed: int = 0
) -> Paths | None:
    rng = stream(seed, "paths")
    return Paths.of(surrogate, sampler(rng.random((ANCHORS, d))), size, rng)


def sobol_indices(
    surrogate: Surrogate,
    sampler: Sampler,
    d: int,
    points: int | None = None,
    seed: int = 0,
    draws: int = DRAWS,
) -> Sensitivities:
    """For d independent inputs. It takes `points` × (d + 2) predictions."""
    points = points or _affordable(_BUDGET, d)
    sample = even_sample(max(points, 8 * _PARTS), 2 * d, stream(seed, "sobol"))
    values = _mixtures(lambda V: surrogate.mean(sampler(V))[None], sample)
    indices = _indices(values)[:, 0]
    parts = [_indices(part)[:, 0] for part in np.split(values, _PARTS, axis=-1)]
    by_sample = stdtrit(_PARTS - 1, 0.5 + LEVEL / 2) * np.std(parts, 0, ddof=1) / np.sqrt(_PARTS)
    below = above = np.zeros(indices.shape)
    if paths := plausible_paths(surrogate, sampler, d, draws, seed) if draws else None:
        few = sample[: _affordable(_MOST_DRAWN, d)]
        # On the same points as the prediction's own indices, the sample's error mostly cancels.
        drawn = _indices(_mixtures(lambda V: paths.at(sampler(V)), few))
        changes = drawn[:, 1:] - drawn[:, :1]
        low, high = np.quantile(changes, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=1)
        # Draws are rougher than the truth may be, which shifts them all to one side.
        below, above = np.maximum([-low, high], (high - low) / 2)
        # The draws share the model's form. What it leaves unexplained may belong to any input.
        size = spread(values[:2].ravel())
        unexplained = (paths.typical_sd / np.hypot(size, paths.typical_sd)) ** 2
        below = np.maximum(below, unexplained * indices)
        above = np.maximum(above, unexplained * (1 - indices))
    indices[0] = np.minimum(*indices)
    bounds = indices - np.hypot(below, by_sample), indices + np.hypot(above, by_sample)
    first, total = np.clip([indices, *bounds], 0, 1).swapaxes(0, 1)
    return Sensitivities(Estimate(*first), Estimate(*total), paths is not None)


def _affordable(evaluations: int, d: int) -> int:
    return int(2 ** int(np.log2(max(evaluations / (d + 2), _LEAST_POINTS))))


def _mixtures(functions: Callable[[Array], Array], sample: Array) -> Array:
    """At A, at B, and at A with each input in turn from B: shape (d + 2, functions, points)."""
    A, B = np.hsplit(sample, 2)
    mixed = (np.where(column, B, A) for column in np.eye(A.shape[1], dtype=bool))
    return np.array([functions(A), functions(B), *map(functions, mixed)])


def _indices(values: Array) -> Array:
    """First-order and total: shape (2, functions, d)."""
    values = values - values[:2].mean(axis=(0, 2), keepdims=True)
    values /= np.abs(values).max() or 1.0  # keeps the squares in range
    (a, b), mixed = values[:2], values[2:]
    variance = np.maximum((a**2 + b**2).mean(axis=-1) / 2, 1e-300)
    total = ((mixed - a) ** 2).mean(axis=-1) / (2 * variance)  # Jansen's estimator
    # Each of these errs least where the other errs most: for a weak input, and for a strong one.
    weak = (b * (mixed - a)).mean(axis=-1) / variance
    strong = 1 - ((mixed - b) ** 2).mean(axis=-1) / (2 * variance)
    share = np.clip(weak, 0, 1)
    return np.array([((1 - share) * weak + share * strong).T, total.T])
