"""Maximum projection designs (Joseph, Gul and Ba 2015).

They lower Σ 1/Πₖ(xᵢₖ − xⱼₖ)² over pairs of runs, which keeps the runs apart in every subset of the
inputs. So they still fill the space when only a few of the inputs matter.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from krigbench import register
from krigbench.plugin import Array, one_thread
from krigbench_plugins.designs._latin import swap_in_columns
from krigbench_plugins.designs._sizes import equal_steps

_LARGEST_WHOLE = 300  # beyond this many runs, a stage moves one block of them
_BLOCK_ROWS = 48
_MOST_STAGES = 200
_STAGE_BUDGET = 2e8  # in pairs of runs times inputs
_HOT, _COLD = 10.0, 0.3  # temperatures, as shares of the mean energy of a pair
_LOG_FLOOR = -200.0  # keeps products away from subnormal numbers, which are slow
_SLIDING_STEPS = 40
_LOG_GAP_RANGE = 3.0  # how far a gap between levels may shrink or grow


@register("design", "maxpro")
def maxpro(n: int, d: int, rng: np.random.Generator) -> Array:
    """A maximum projection design: its runs lie apart in every subset of the inputs."""
    levels = rng.permuted(np.tile(np.arange(float(n)), (d, 1)), axis=1).T
    if n <= 2 or d == 1:
        return equal_steps(n)[levels.astype(int)]
    with one_thread():
        if n > _LARGEST_WHOLE:
            return _improve_blocks(levels, rng) / (n - 1)
        return _slide(_anneal(levels, rng).astype(int))


def _log_energy(points: Array, rows: int) -> Array:
    """Of each pair of one of the first rows and any other row."""
    total = np.zeros((rows, len(points)))
    for column in points.T:
        gaps = np.abs(column[:rows, None] - column)
        np.fill_diagonal(gaps, np.inf)
        total -= 2 * np.log(gaps)
    return total


def _stage(levels: Array, log_energy: Array, rng: np.random.Generator, temperature: float) -> None:
    n = len(levels)
    energy = np.exp(np.maximum(log_energy - log_energy.max(), _LOG_FLOOR))
    by_gap = 1 / np.maximum(np.arange(1.0 - n, n) ** 2, 1)
    swap_in_columns(levels, energy, by_gap, rng, temperature)


def _anneal(levels: Array, rng: np.random.Generator) -> Array:
    """The best Latin hypercube met while cooling."""
    n, d = levels.shape
    best, record = levels, np.inf
    stages = int(np.clip(_STAGE_BUDGET / (n * n * (d + n / 10)), 2, _MOST_STAGES))
    for temperature in np.geomspace(_HOT, _COLD, stages) / n:
        log_energy = _log_energy(levels, n)
        top = log_energy.max()
        if (criterion := top + np.log(np.exp(log_energy - top).sum())) < record:
            best, record = levels.copy(), criterion
        _stage(levels, log_energy, rng, temperature)
    return best


def _improve_blocks(levels: Array, rng: np.random.Generator) -> Array:
    """Swap among a few random rows at a time, so that no n×n matrix is needed."""
    n, d = levels.shape
    for _ in range(int(min(n, 2 * _STAGE_BUDGET / (_BLOCK_ROWS * n * (d + 10))))):
        rng.shuffle(levels)
        _stage(levels, _log_energy(levels, _BLOCK_ROWS), rng, _COLD / n)
    return levels


def _slide(levels: np.ndarray) -> Array:
    """Let the levels move. The unknowns are the logs of their gaps, so their order stays."""
    n, d = levels.shape

    def place(log_gaps: Array) -> tuple[Array, Array]:
        gaps = softmax(log_gaps.reshape(n - 1, d), axis=0)
        ladder = np.vstack([np.zeros(d), gaps.cumsum(axis=0)])
        return np.take_along_axis(ladder / ladder[-1], levels, axis=0), gaps

    def criterion(log_gaps: Array) -> tuple[float, Array]:
        points, gaps = place(log_gaps)
        log_energy = _log_energy(points, n)
        energy = np.exp(log_energy - log_energy.max())
        by_level = np.empty((n, d))
        for k, column in enumerate(points.T):
            differences = column[:, None] - column + np.eye(n)
            by_level[levels[:, k], k] = -4 * (energy / differences).sum(axis=1) / energy.sum()
        by_gap = by_level[:0:-1].cumsum(axis=0)[::-1]
        gradient = gaps * (by_gap - (gaps * by_gap).sum(axis=0))
        return log_energy.max() + np.log(energy.sum()), gradient.ravel()

    start = np.zeros((n - 1) * d)
    bounds = [(-_LOG_GAP_RANGE, _LOG_GAP_RANGE)] * len(start)
    found = minimize(criterion, start, jac=True, bounds=bounds, options={"maxiter": _SLIDING_STEPS})
    return place(found.x)[0]
