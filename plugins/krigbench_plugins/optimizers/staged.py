"""The default optimizer."""

import numpy as np

from krigbench import register
from krigbench.arrays import Array
from krigbench.core.search import Search
from krigbench_plugins.optimizers.descent import best_of, descend


@register("optimizer", "staged")
def staged(search: Search, rng: np.random.Generator, *, effort: float = 1.0) -> Array:
    """Deterministic."""
    return best_of([descend(search, x) for x in search.spread(8)]).x
