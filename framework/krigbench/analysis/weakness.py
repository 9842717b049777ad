"""Where in the box a model is poor, and along which direction its response varies."""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array, Mask
from krigbench.data.sampling import even_sample, stream
from krigbench.models.model import Model

_POINTS = 1024
_SIDE = 0.3  # of a range: its low or its high end
_WORSE = 2.0  # times the error elsewhere
_MOST_CONDITIONS = 2
_EXPLAINED, _ONE_INPUT = 0.85, 0.7  # shares of the variance, and of a direction's squared length
_DEGREE = 6


class Weakness(NamedTuple):
    conditions: list[str]  # such as "depth is below 0.09"
    ratio: float  # of the error there to that elsewhere


def weakest_region(model: Model) -> Weakness | None:
    """The one or two ends of ranges, or labels, that hold most of the model's own variance."""
    X = _box(model)
    variance = model.variance(X)
    if not np.ptp(np.nan_to_num(variance)):
        return None
    sides: dict[str, Mask] = {}
    for j in model.runs.coding.varying:
        each = model.runs.space.inputs[j]
        low, high = each.from_unit(np.array([_SIDE, 1 - _SIDE]))
        sides |= {f"{each.name} is {word}": X[:, j] == k for k, word in enumerate(each.levels)} or {
            f"{each.name} is {low:.3g} or less": X[:, j] <= low,
            f"{each.name} is {high:.3g} or more": X[:, j] >= high,
        }
    inside, found = np.ones(len(X), bool), Weakness([], 1.0)
    for _ in range(_MOST_CONDITIONS):
        ratios = {
            words: np.sqrt(variance[both].mean() / variance[~both].mean())
            for words, side in sides.items()
            if len(X) / 50 < (both := inside & side).sum() < inside.sum()
        }
        best = max(ratios, key=ratios.__getitem__, default=None)
        if best is None or ratios[best] < 1.25 * found.ratio:
            break
        inside, found = inside & sides[best], Weakness([*found.conditions, best], ratios[best])
    return found if found.ratio >= _WORSE else None


class Direction(NamedTuple):
    loadings: Array  # by input, with length 1, where each input's range is 0 to 1
    share: float  # of the prediction's variance, that a function of it explains
    along: Array  # at points of the box
    predicted: Array
    runs: Array  # their places along it


def main_direction(model: Model) -> Direction | None:
    """The leading axis of the gradients (Constantine's active subspace), if oblique and telling."""
    coding = model.runs.coding
    if len(coding.varying) < 2 or coding.labelled.any() or not np.ptp(model.y):
        return None
    X = _box(model)[: _POINTS // 4]
    slopes = model.gradient(X)[:, coding.inputs] * coding.per_unit(X)
    # Damped, lest a steep corner decide.
    slopes /= np.sqrt(np.linalg.norm(slopes, axis=1, keepdims=True)) + 1e-300
    axis = np.linalg.svd(slopes, False)[2][0]
    if (axis**2).max() > _ONE_INPUT:
        return None
    axis *= np.sign((slopes @ axis).sum()) or 1
    along, predicted = (model.runs.to_unit(X) - 0.5) @ axis, model.predict(X)
    left = predicted - np.polynomial.Chebyshev.fit(along, predicted, _DEGREE)(along)
    if not (share := 1 - left.var() / (predicted.var() or np.nan)) >= _EXPLAINED:
        return None
    loadings = np.zeros(len(model.names))
    loadings[coding.inputs] = axis
    return Direction(loadings, float(share), along, predicted, (model.runs.unit - 0.5) @ axis)


def _box(model: Model) -> Array:
    V = even_sample(_POINTS, len(model.names), stream(0, "weakness"))
    return model.runs.space.from_unit(V)
