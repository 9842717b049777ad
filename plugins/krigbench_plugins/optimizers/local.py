"""One descent from the first guess."""

import numpy as np

from krigbench import register
from krigbench.plugin import Array, Search
from krigbench_plugins.optimizers.descent import descend


@register("optimizer", "local")
def local(search: Search, rng: np.random.Generator, *, tolerance: float = 0.05) -> Array:
    """The nearest optimum: for a fit that starts from an earlier one."""
    return descend(search, search.start, tolerance).x
