"""The default optimizer: many starts where they are cheap, a subsample where they are dear."""

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import Array, Search
from krigbench_plugins.optimizers.descent import Optimum, best_of, descend

# The objective is a deviance, so this gain is comparable across problems.
ROUGH = 0.01
ALIKE = 10 * ROUGH  # optima this close in value count as one
RUNS_PER_INPUT_TO_TRUST = 6  # fewer say too little about θ to guide a larger fit
# With fewer runs than either, optima abound. Newton's steps lead most starts to the same few,
# where those of BFGS scatter, and so find more of them.
NEWTON_FROM, NEWTON_FROM_PER_INPUT = 30, 3.5
SUBSAMPLE_FROM = 150
SMALLEST_SUBSAMPLE = 50
SMOOTHER = 3.0  # in log θ: the optima that Newton's steps miss mostly have longer ranges
NEARLY_SINGULAR = 1e-4  # rounding noise in the objective
SECOND_START_UP_TO = 500  # runs


@register("optimizer", "staged")
def staged(
    search: Search, rng: np.random.Generator, *, effort: float = 1.0, tolerance: float = 1e-8
) -> Array:
    """Deterministic: screen starts, descend roughly, polish the best. `effort` adds starts."""
    if not 0 <= effort <= 1000:
        raise InputError(f"optimizer.effort must lie between 0 and 1000; got {effort}.")
    if search.runs >= SUBSAMPLE_FROM:
        return _large(search, effort, max(tolerance, 1e-5 * search.runs)).x
    best = _explore(search, effort)
    if tolerance < ROUGH:
        best = descend(search, best.x, tolerance, newton=_by_newton(search))
    return best.x


def _by_newton(search: Search) -> bool:
    enough = max(NEWTON_FROM, NEWTON_FROM_PER_INPUT * search.inputs)
    return search.runs >= enough and search.informed


def _explore(search: Search, effort: float) -> Optimum:
    # Local optima abound when the runs are few, which is when starts cost least.
    affordable = 1200 / (search.runs + 30) / (1 + search.runs / 100)
    affordable *= 0.7 if search.warm else 1
    most = max(1, round(effort * min(affordable, 3 * len(search.start))))
    if _by_newton(search):
        return _until_repeated(search, most, min(most, max(2, round(3 * effort))))
    return _until_unanimous(search, most)


def _screened(search: Search, count: int) -> list[Array]:
    """Starts, the most promising first."""
    points = search.spread(count)
    values = [search.value(x) for x in points] if count > 1 else [0]
    return [search.start] * search.warm + list(points[np.argsort(values)])


def _until_repeated(search: Search, most: int, least: int) -> Optimum:
    """Each further optimum that turns up earns two more starts."""
    optima: list[Optimum] = []
    hopped_from = None
    for made, start in enumerate(_screened(search, most)[:most], 1):
        _add(optima, search, start if made % 2 else search.smoothed(start, SMOOTHER))
        if made == most or made >= least + 2 * (len(optima) - 1):
            if (best := best_of(optima)) is not hopped_from:
                _add(optima, search, search.smoothed(search.revive(best.x), SMOOTHER))
                hopped_from = best
            if made >= least + 2 * (len(optima) - 1):
                break
    return best_of(optima)


def _add(optima: list[Optimum], search: Search, start: Array) -> None:
    found = descend(search, start, ROUGH, known=optima)
    if all(abs(found.value - optimum.value) > ALIKE for optimum in optima):
        optima.append(found)


def _until_unanimous(search: Search, most: int) -> Optimum:
    optima = []
    for start in _screened(search, 3 * most if most > 1 else 1)[:most]:
        optima.append(descend(search, start, ROUGH, newton=False))
        unanimous = np.ptp([optimum.value for optimum in optima]) < ALIKE
        if unanimous and len(optima) >= max(2, 0.4 * most):
            break
    best = best_of(optima)
    # A θ that has sunk to nothing has no slope to bring it back, so offer it a second chance.
    for floor in (1e-2, 1e-4):
        start = search.revive(best.x, floor)
        if np.abs(start - best.x).max() > 1:
            best = best_of([best, descend(search, start, ROUGH, newton=False)])
    return best


def _large(search: Search, effort: float, tolerance: float) -> Optimum:
    size = max(SMALLEST_SUBSAMPLE, search.runs // 4, RUNS_PER_INPUT_TO_TRUST * search.inputs)
    if search.warm:
        return descend(search, search.start, tolerance, stiffness=search.runs / 50)
    if size > search.runs // 2:
        return descend(search, _explore(search, effort).x, tolerance)
    fewer = search.subsample(size)
    if size >= SUBSAMPLE_FROM:
        guide = _large(fewer, effort, ROUGH)
    else:
        optima: list[Optimum] = []
        for start in fewer.spread(max(1, round(2 * effort))):
            _add(optima, fewer, start)
        guide = best_of(optima)
    start = search.revive(guide.x)
    best = descend(search, start, tolerance)
    if search.rounding > NEARLY_SINGULAR and search.runs <= SECOND_START_UP_TO:
        # The jitter then acts as a nugget, which makes a second optimum at longer ranges.
        smoother = search.smoothed(start, SMOOTHER / 2)
        best = best_of([best, descend(search, smoother, tolerance, known=[best])])
    return best
