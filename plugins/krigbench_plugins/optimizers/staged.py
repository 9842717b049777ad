"""The default optimizer: many starts where they are cheap, a subsample where they are dear."""

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import Array, Search
from krigbench_plugins.optimizers.descent import Optimum, best_of, descend

# The objective is a deviance, so this gain is comparable across problems.
ROUGH = 0.01
RUNS_PER_INPUT_TO_TRUST = 6  # fewer say too little about θ to guide a larger fit
SUBSAMPLE_FROM = 150
SMALLEST_SUBSAMPLE = 50


@register("optimizer", "staged")
def staged(
    search: Search, rng: np.random.Generator, *, effort: float = 1.0, tolerance: float = 1e-8
) -> Array:
    """Deterministic: screen starts, descend roughly, polish the best. `effort` adds starts."""
    if not 0 <= effort <= 1000:
        raise InputError(f"optimizer.effort must lie between 0 and 1000; got {effort}.")
    if search.runs >= SUBSAMPLE_FROM:
        return _large(search, effort, max(tolerance, 1e-5 * search.runs)).x
    best = _explore(search, _starts(search, effort))
    return descend(search, best.x, tolerance).x if tolerance < ROUGH else best.x


def _starts(search: Search, effort: float) -> int:
    """Local optima abound when the runs are few, which is when starts cost least."""
    affordable = 1200 / (search.runs + 30) / (1 + search.runs / 100)
    affordable *= 0.7 if search.warm else 1
    return max(1, round(effort * min(affordable, 3 * len(search.start))))


def _explore(search: Search, starts: int) -> Optimum:
    points = search.spread(3 * starts)
    values = np.array([search.value(x) for x in points]) if starts > 1 else np.zeros(1)
    chosen = [search.start] * search.warm + list(points[np.argsort(values)])
    optima = []
    for start in chosen[:starts]:
        optima.append(descend(search, start, ROUGH))
        unanimous = np.ptp([optimum.value for optimum in optima]) < 10 * ROUGH
        if unanimous and len(optima) >= max(2, 0.4 * starts):
            break
    return _revive(search, best_of(optima))


def _revive(search: Search, best: Optimum) -> Optimum:
    """A θ that has sunk to nothing has no slope to bring it back, so offer it a second chance."""
    for floor in (1e-2, 1e-4):
        start = search.revive(best.x, floor)
        if np.abs(start - best.x).max() > 1:
            best = best_of([best, descend(search, start, ROUGH)])
    return best


def _large(search: Search, effort: float, tolerance: float) -> Optimum:
    size = max(SMALLEST_SUBSAMPLE, search.runs // 4, RUNS_PER_INPUT_TO_TRUST * search.inputs)
    if search.warm:
        return descend(search, search.start, tolerance, stiffness=search.runs / 50)
    if size > search.runs // 2:
        return descend(search, _explore(search, _starts(search, effort)).x, tolerance)
    fewer = search.subsample(size)
    if size >= SUBSAMPLE_FROM:
        guide = _large(fewer, effort, ROUGH)
    else:
        starts = fewer.spread(max(1, round(3 * effort)))
        guide = best_of([descend(fewer, x, ROUGH) for x in starts])
    return descend(search, search.revive(guide.x), tolerance)
