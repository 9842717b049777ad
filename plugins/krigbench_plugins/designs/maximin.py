"""Designs that push their closest two points apart."""

import numpy as np

from krigbench import register
from krigbench.arrays import Array


@register("design", "lhd")
def lhd(
    n: int, d: int, rng: np.random.Generator, *, centred: bool = False, effort: float = 1.0
) -> Array:
    """A maximin Latin hypercube."""
    from scipy.spatial.distance import pdist

    if n == 1:
        return np.full((1, d), 0.5)
    ordered = np.tile(np.arange(n), (d, 1))
    draws = (rng.permuted(ordered, axis=1).T for _ in range(1 + int(effort * 2000 / n)))
    levels = max(draws, key=lambda draw: pdist(draw).min())
    return (levels + 0.5) / n if centred else levels / (n - 1)
