"""Designs that push their closest two points apart (Johnson, Moore and Ylvisaker 1990)."""

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import Array, one_thread
from krigbench_plugins.designs._latin import maximin_levels
from krigbench_plugins.designs._sizes import equal_steps, impossible_size

_MOST_EFFORT = 1000
# For annealing the corners of a two-level design.
_FLIPS_PER_SIGN, _MOST_FLIPS, _FLIPPING_WORK = 40, 8000, 10**9
_HOT, _COLD = 0.3, 0.03


@register("design", "lhd")
def lhd(
    n: int, d: int, rng: np.random.Generator, *, centred: bool = False, effort: float = 1.0
) -> Array:
    """A maximin Latin hypercube, on the levels i/(n − 1).

    `centred` puts the levels at (i + ½)/n instead. `effort` multiplies the length of the search.
    """
    if not 0 < effort <= _MOST_EFFORT:
        raise InputError(
            f"Option effort of design lhd must be above 0 and at most {_MOST_EFFORT}; got {effort}."
        )
    if n <= 2 or d == 1:  # every Latin hypercube is as good as any other
        levels = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
    else:
        # The products are too small to gain from threads.
        with one_thread():
            levels = maximin_levels(n, d, rng, effort).astype(int)
        # A lattice favours its first column and comes sorted by it.
        levels = rng.permutation(rng.permutation(levels), axis=1)
    return equal_steps(n, centred)[levels]


@register("design", "two_level")
def two_level(
    n: int, d: int, rng: np.random.Generator, *, low: float = 0.0, high: float = 1.0
) -> Array:
    """A maximin design in which each input is either `low` or `high`, found by search."""
    if not 0 <= low < high <= 1:
        raise InputError(
            f"The design two_level needs 0 ≤ low < high ≤ 1; got low={low} and high={high}."
        )
    if n > 2**d:
        raise impossible_size("two_level", n, d, "its runs would repeat", lambda size: size <= 2**d)
    return np.where(_spread_corners(_distinct_corners(n, d, rng), rng) > 0, high, low)


def _distinct_corners(n: int, d: int, rng: np.random.Generator) -> Array:
    """n different rows of ±1."""
    bits = rng.integers(2, size=(n, d))
    coded = min(d, 30)
    bits[:, :coded] = rng.choice(2**coded, n, replace=False)[:, None] >> np.arange(coded) & 1
    return 2.0 * bits - 1


def _spread_corners(signs: Array, rng: np.random.Generator) -> Array:
    """Anneal Σ exp(−rate·Hamming distance) by flipping one sign at a time, in place."""
    n, d = signs.shape
    rate = 2.0
    best = signs.copy()
    # Pairs at each distance, less those of the best design: its first non-zero entry decides.
    surplus = np.zeros(d + 1, dtype=int)
    steps = min(_FLIPS_PER_SIGN * n * d, _MOST_FLIPS, _FLIPPING_WORK // (n * d)) if n > 1 else 0
    for row, temperature in zip(
        rng.integers(n, size=steps), np.geomspace(_HOT, _COLD, steps), strict=True
    ):
        others = np.arange(n) != row
        before = ((d - signs @ signs[row]) / 2).astype(int)[others]
        energy = np.zeros(n)
        energy[others] = np.exp(rate * (before.min() - before))
        agreement = signs[row] * (energy @ signs) / energy.sum()
        # A flip moves away from the rows that agree in that column, and towards the rest.
        log_growth = np.log(np.cosh(rate) - np.sinh(rate) * agreement)
        # The last choice is to flip nothing.
        scores = np.append(log_growth, 0) - temperature * rng.gumbel(size=d + 1)
        column = scores.argmin()
        if column == d:
            continue
        after = before + (signs[row, column] * signs[others, column]).astype(int)
        signs[row, column] *= -1
        surplus += np.bincount(after, minlength=d + 1) - np.bincount(before, minlength=d + 1)
        if surplus[np.argmax(surplus != 0)] < 0:
            best, surplus[:] = signs.copy(), 0
    return best
