"""The classical plans on three levels. Each has one size for a number of inputs, centre first."""

from itertools import combinations, product
from math import comb

import numpy as np

from krigbench import Infeasible, register
from krigbench.plugin import Array
from krigbench_plugins.designs._sizes import impossible_size


@register("design", "one_at_a_time")
def one_at_a_time(n: int, d: int, rng: np.random.Generator) -> Array:
    """The centre, and each input alone at its two ends: n = 2d + 1."""
    return _moving("one_at_a_time", n, d, {0, 1})


@register("design", "box_behnken")
def box_behnken(n: int, d: int, rng: np.random.Generator) -> Array:
    """The centre, and each pair of inputs at its four corners: n = 2d(d − 1) + 1.

    For 3 to 5 inputs this is the plan of Box and Behnken (1960), with one run at the centre.
    """
    if d < 3:
        raise Infeasible(
            f"The design box_behnken needs 3 inputs or more; there are {d}. Use design=composite."
        )
    return _moving("box_behnken", n, d, {0, 2})


@register("design", "composite")
def composite(n: int, d: int, rng: np.random.Generator) -> Array:
    """The face-centred central composite plan: centre, faces and corners, so n = 2ᵈ + 2d + 1."""
    return _moving("composite", n, d, {0, 1, d})


def _moving(name: str, n: int, d: int, counts: set[int]) -> Array:
    """The points of the three-level grid in which so many inputs leave the centre."""
    size = sum(comb(d, count) * 2**count for count in counts)
    if n != size:
        raise impossible_size(name, n, d, f"it has {size:,} runs", lambda other: other == size)
    points = np.full((n, d), 0.5)
    moves = (
        (inputs, ends)
        for count in sorted(counts)
        for inputs in combinations(range(d), count)
        for ends in product((0.0, 1.0), repeat=count)
    )
    for point, (inputs, ends) in zip(points, moves, strict=True):
        point[list(inputs)] = ends
    return points
