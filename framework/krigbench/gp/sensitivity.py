"""How much of a function's variance each input accounts for."""

from collections.abc import Callable

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.seeds import stream


def total_sobol_indices(function: Callable[[Array], Array], d: int) -> Array:
    """By Jansen's estimator, for uniform inputs on the unit cube. Interactions count for each."""
    from scipy.stats import qmc

    points = qmc.Sobol(2 * d, rng=stream(0, "sobol")).random_base2(10 if d <= 20 else 8)
    first, second = points[:, :d], points[:, d:]
    values = function(first)
    scale = np.ptp(values) or 1.0
    changes = [
        (function(np.where(np.arange(d) == j, second, first)) - values) / scale for j in range(d)
    ]
    return np.mean(np.square(changes), axis=1) / (2 * np.var(values / scale) or 1.0)
