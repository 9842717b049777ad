"""Local searches, to tell whether a paper's value belongs to another optimum than ours."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from krigbench.plugin import Array, Search, create

Optimizer = Callable[[Search, np.random.Generator], Array]
MOST_THETA = 4.0  # the upper bound in both papers on blind kriging


def descent_from(theta: ArrayLike) -> Optimizer:
    """One SQP search, for a fit whose upper bound is `MOST_THETA` in the units of this θ."""
    return partial(_descend, np.asarray(theta, float))


def _descend(theta: Array, search: Search, rng: np.random.Generator) -> Array:
    search.start = (search.upper + np.log(theta / MOST_THETA)).clip(search.lower, search.upper)
    return create("optimizer", "sqp", starts=1)(search, rng)


def random_descents(count: int, inputs: int) -> list[Optimizer]:
    """From starts that are uniform in log θ. Which optima exist depends on no seed."""
    exponents = np.random.default_rng(0).uniform(-2, np.log10(MOST_THETA), (count, inputs))
    return [descent_from(10**row) for row in exponents]
