"""The search for a maximin Latin hypercube, on the integer levels 0 to n − 1.

The search lowers the energy Σ exp(−rate·distance²) over pairs of points. That energy is a product
over columns, so one matrix product prices every possible swap within a column. The constants of
the schedule are empirical, and the result depends little on them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from krigbench.plugin import Array
from krigbench_plugins.designs._distances import to_the_nearest, to_the_others

_LARGEST_ANNEALED = 300  # a step that moves all rows costs n³
_BLOCK_ROWS = 48
_STEPS_PER_STAGE = 10
# At an effort of 1. Each count is also cut so that the count times its cost is within its work.
_STEPS_PER_INPUT, _MOST_STEPS, _ANNEALING_WORK = 250, 1000, 1.4e7
_LATTICES_PER_RUN, _MOST_LATTICES, _LATTICE_WORK = 40, 1000, 1e7
_MOST_FINALISTS, _FINALIST_WORK = 100, 2e6
_RELIEF_WORK = 4e5
_WORTH_POLISHING = 0.85  # a lattice's separation, as a share of the annealed design's
_POLISHING_FROM = 0.3  # of the schedule
# The schedule's first values, and the factors by which they rise and fall to its end.
_SHARPNESS, _SHARPENING = 6, 4
_TEMPERATURE, _COOLING, _COOLER_WITH_RUNS = 5, 6, 1.3
_RELIEF_SHARPNESS, _RELIEF_TEMPERATURE = 9, 1e-6
# Floors on exponents keep the products away from subnormal numbers, which are slow.
_COLUMN_FLOOR, _PAIR_FLOOR = -60.0, -200.0


def maximin_levels(n: int, d: int, rng: np.random.Generator, effort: float) -> Array:
    """For n ≥ 2 and d ≥ 2. Effort multiplies counts of steps; the clock plays no part."""
    shuffled = rng.permuted(np.tile(np.arange(float(n)), (d, 1)), axis=1).T
    lattice = _best_lattice(n, d, rng, effort)
    if n > _LARGEST_ANNEALED:
        start = max(lattice, shuffled, key=_separation)
        return _relieve_crowding(start, rng, rounds=round(effort * min(n / 4, _RELIEF_WORK / n)))
    steps = effort * min(_STEPS_PER_INPUT * d, _MOST_STEPS, _ANNEALING_WORK / n**2)
    stages = round(steps / _STEPS_PER_STAGE)
    annealed = _anneal(shuffled, rng, np.linspace(0, 1, stages))
    if _separation(lattice) > _WORTH_POLISHING * _separation(annealed):
        # Starting part-way through the schedule mends the lattice's edges without melting it.
        polished = _anneal(lattice, rng, np.linspace(_POLISHING_FROM, 1, stages // 4))
        return max(polished, annealed, key=_separation)
    return annealed


def _separation(levels: Array) -> float:
    return float(to_the_nearest(levels).min())


def _best_lattice(n: int, d: int, rng: np.random.Generator, effort: float) -> Array:
    """The best of many designs whose row i is i·generator + shift, modulo about n.

    In few dimensions these pack better than anything that annealing finds.
    """
    count = 1 + int(effort * min(_MOST_LATTICES, _LATTICES_PER_RUN * n, _LATTICE_WORK / (n * d)))
    moduli = n + rng.integers(3, size=count)
    generators = rng.integers(1, n, size=(count, d))
    generators[:, 0] = 1
    # With opposite faces joined, all points see the same neighbours: n/2 distances decide.
    wrapped = np.full(count, np.inf)
    for lag in range(1, n // 2 + 1):
        offsets = lag * generators % moduli[:, None]
        offsets = np.minimum(offsets, moduli[:, None] - offsets)
        np.minimum(wrapped, np.einsum("ij,ij->i", offsets, offsets), out=wrapped)
    kept = 1 + int(effort * min(_MOST_FINALISTS, _FINALIST_WORK / n**2))
    finalists = np.argsort(-wrapped, kind="stable")[:kept]

    def build(index: int) -> Array:
        shift = rng.integers(n, size=d) * rng.integers(2)
        residues = (np.arange(1, n + 1)[:, None] * generators[index] + shift) % moduli[index]
        # Ranking closes the gaps and splits the ties, which makes any lattice Latin.
        return residues.argsort(axis=0, kind="stable").argsort(axis=0).astype(float)

    return max(map(build, finalists), key=_separation)


def _anneal(start: Array, rng: np.random.Generator, schedule: Array) -> Array:
    """The best design met. From 0 to 1, the schedule cools and sharpens the energy."""
    n = len(start)
    levels, best, record = start.copy(), start, _separation(start)
    distances = to_the_others(levels, 0, n)
    for progress in schedule:
        sharpness = _SHARPNESS * _SHARPENING**progress
        temperature = _TEMPERATURE / _COOLING**progress / n**_COOLER_WITH_RUNS
        _swap_levels(levels, distances, rng, sharpness, temperature)
        distances = to_the_others(levels, 0, n)
        if distances.min() > record:
            best, record = levels.copy(), distances.min()
    return best


def _relieve_crowding(start: Array, rng: np.random.Generator, rounds: int) -> Array:
    """Swap levels among the most crowded rows only, so that no n×n matrix is needed."""
    levels, nearest = start.copy(), to_the_nearest(start)
    best, record = start, nearest.min()
    for _ in range(rounds):
        # The random share of the block offers levels that the crowded rows do not hold.
        order = np.argsort(nearest, kind="stable")
        rng.shuffle(order[_BLOCK_ROWS // 2 :])
        levels, nearest = levels[order], nearest[order]
        distances = to_the_others(levels, 0, _BLOCK_ROWS)
        _swap_levels(levels, distances, rng, _RELIEF_SHARPNESS, _RELIEF_TEMPERATURE)
        distances = to_the_others(levels, 0, _BLOCK_ROWS)
        # For a row outside the block this is a lower bound, made exact when its turn comes.
        nearest = np.minimum(nearest, distances.min(axis=0))
        nearest[:_BLOCK_ROWS] = distances.min(axis=1)
        if nearest.min() > record:
            best, record = levels.copy(), nearest.min()
    return best


def _swap_levels(
    levels: Array, distances: Array, rng: np.random.Generator, sharpness: float, temperature: float
) -> None:
    """One stage of swaps, in place, among the first rows: those that `distances` covers."""
    n, d = levels.shape
    # Distances differ less from one another as d grows, so the energy must be steeper.
    rate = sharpness * np.sqrt(d / 6) / np.median(distances.min(axis=1))
    energy = np.exp(np.maximum(rate * (distances.min() - distances), _PAIR_FLOOR))
    by_gap = np.exp(np.maximum(-rate * np.arange(1.0 - n, n) ** 2, _COLUMN_FLOOR))
    swap_in_columns(levels, energy, by_gap, rng, temperature)


def swap_in_columns(
    levels: Array, energy: Array, by_gap: Array, rng: np.random.Generator, temperature: float
) -> None:
    """Lower an energy that is a product over columns of `by_gap`, for gaps 1 − n to n − 1."""
    (movable, n), d = energy.shape, levels.shape[1]
    energy = energy * (movable / energy.sum())
    by_levels = sliding_window_view(by_gap, n)[::-1]
    rows = np.arange(movable)
    # Gumbel noise turns the cheapest swap into a Boltzmann draw. It also settles ties, which
    # would otherwise hang on the rounding of the BLAS. Steps share one pool, as draws are dear.
    noise = -temperature * rng.gumbel(size=movable**2 + 1000)
    columns = np.resize(rng.permutation(d), _STEPS_PER_STAGE)
    for column, offset in zip(columns, rng.integers(1000, size=len(columns)), strict=True):
        held = levels[:, column].astype(np.intp)
        factor = by_levels[held[:movable]].take(held, axis=1)
        others = energy / factor
        factor.flat[:: n + 1] = others.flat[:: n + 1] = 0
        # change[a, b]: what row a gains in energy by taking the level of row b.
        change = others @ factor.T
        change += energy[:, :movable]
        change -= change.diagonal().copy()[:, None]
        change += noise[offset : offset + movable**2].reshape(movable, movable)
        change = change + change.T
        change.flat[:: movable + 1] = 0
        # Rows that choose each other form disjoint pairs, which can all swap at once.
        choice = change.argmin(axis=1)
        held[:movable] = held[np.where(choice[choice] == rows, choice, rows)]
        levels[:, column] = held
        energy = others * by_levels[held[:movable]].take(held, axis=1)
