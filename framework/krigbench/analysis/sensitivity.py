"""Sobol indices of a surrogate, with what the runs and the sample leave unknown about them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from krigbench.analysis.paths import Paths
from krigbench.data.arrays import Array
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.posterior import LEVEL
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.threads import threads_for
from krigbench.gp.transform import spread
from krigbench.models.curves import Basis
from krigbench.models.expected import most_honest
from krigbench.models.model import Model

# From (m, d) independent uniform numbers, a column for each input, to a surrogate's m points.
Sampler = Callable[[Array], Array]

DRAWS, ANCHORS = 128, 128
_PARTS = 4  # of the sample, whose disagreement measures its error
_LEAST_POINTS = 64
_MOST_DRAWN_RUNS, _MOST_DRAWN_COLUMNS = 1500, 1000  # beyond, draws take longer than the fit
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
    return _estimated(_sampled(surrogate, sampler, d, points, seed, draws))


def sensitivities(model: Model) -> Sensitivities:
    """Over the box of its runs, for every input and response."""
    (parts, basis), coding = model._terms, model.runs.coding
    if basis is None and len(parts) > 1:
        found = [part.sensitivities() for part in parts]
        both = np.stack([each[:2] for each in found], axis=-1)
        return Sensitivities(Estimate(*both[0]), Estimate(*both[1]), all(f.drawn for f in found))
    draws = DRAWS * (
        len(model.y) <= _MOST_DRAWN_RUNS and len(model.responses) <= _MOST_DRAWN_COLUMNS
    )
    with threads_for(len(model.y)):
        samples = [_over_the_box(part, draws, at) for at, part in enumerate(parts)]
        found = list(map(_estimated, _columns(samples, basis) if basis else samples))
    whole = np.zeros((2, 3, len(model.names), len(found)))
    whole[:, :, coding.varying] = np.stack([each[:2] for each in found], axis=-1)
    whole = whole if model.runs.targets else whole[..., 0]
    return Sensitivities(Estimate(*whole[0]), Estimate(*whole[1]), found[0].drawn)


def paths_over_the_box(model: Model) -> Paths | None:
    if len(model.y) > _MOST_DRAWN_RUNS:
        return None
    coding = model.runs.coding
    return plausible_paths(most_honest(model._as_fit()), coding.from_cube, len(coding.varying))


class _Sample(NamedTuple):
    """As `_mixtures` gives them."""

    values: Array
    drawn: Array | None  # at fewer points: the prediction, then plausible functions
    typical_sd: float


def _sampled(
    surrogate: Surrogate,
    sampler: Sampler,
    d: int,
    points: int | None,
    seed: int,
    draws: int,
    part: int = 0,
) -> _Sample:
    points = points or _affordable(_BUDGET, d)
    sample = even_sample(max(points, 8 * _PARTS), 2 * d, stream(seed, "sobol"))
    values = _mixtures(lambda V: surrogate.mean(sampler(V))[None], sample)
    if not (paths := plausible_paths(surrogate, sampler, d, draws, seed + part) if draws else None):
        return _Sample(values, None, 0.0)
    few = sample[: _affordable(_MOST_DRAWN, d)]
    return _Sample(values, _mixtures(lambda V: paths.at(sampler(V)), few), paths.typical_sd)


def _over_the_box(part: Model, draws: int, seed: int) -> _Sample:
    """Kept with the part, which every column of a curve shares."""
    if draws not in part._samples:
        coding = part.runs.coding
        surrogate = most_honest(part._as_fit()) if draws else part.surrogate
        box = coding.from_cube, len(coding.varying)
        part._samples[draws] = _sampled(surrogate, *box, None, 0, draws, seed)
    return part._samples[draws]


def _columns(components: list[_Sample], basis: Basis) -> Iterator[_Sample]:
    values, sds = np.stack([c.values for c in components], -1), [c.typical_sd for c in components]
    drawn = [each.drawn for each in components if each.drawn is not None]
    scores = np.stack(drawn, -1) if len(drawn) == len(components) else None
    for at in range(len(basis.centre)):
        column = basis.columns(slice(at, at + 1))
        own = column.expand(values)[..., 0]
        sd = (
            np.sqrt(np.square(sds) @ column.loadings**2 + column.leftover)
            * column.slope(own).mean()
        )
        yield _Sample(own, None if scores is None else column.expand(scores)[..., 0], sd.item())


def _estimated(sample: _Sample) -> Sensitivities:
    values = sample.values
    indices = _indices(values)[:, 0]
    parts = [_indices(part)[:, 0] for part in np.split(values, _PARTS, axis=-1)]
    by_sample = stdtrit(_PARTS - 1, 0.5 + LEVEL / 2) * np.std(parts, 0, ddof=1) / np.sqrt(_PARTS)
    below = above = np.zeros(indices.shape)
    if sample.drawn is not None:
        # On the same points as the prediction's own indices, the sample's error mostly cancels.
        drawn = _indices(sample.drawn)
        changes = drawn[:, 1:] - drawn[:, :1]
        low, high = np.quantile(changes, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=1)
        # Draws are rougher than the truth may be, which shifts them all to one side.
        below, above = np.maximum([-low, high], (high - low) / 2)
        # The draws share the model's form. What it leaves unexplained may belong to any input.
        size = spread(values[:2].ravel())
        unexplained = (sample.typical_sd / np.hypot(size, sample.typical_sd)) ** 2
        below = np.maximum(below, unexplained * indices)
        above = np.maximum(above, unexplained * (1 - indices))
    indices[0] = np.minimum(*indices)
    bounds = indices - np.hypot(below, by_sample), indices + np.hypot(above, by_sample)
    first, total = np.clip([indices, *bounds], 0, 1).swapaxes(0, 1)
    return Sensitivities(Estimate(*first), Estimate(*total), sample.drawn is not None)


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
