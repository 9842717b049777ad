"""The contract of a sampler plugin: `sampler(log_likelihood, size, count, rng)` returns draws.

They are `count` equally weighted rows from the posterior of `size` parameters whose prior is
standard normal. `log_likelihood` takes many rows at once, and is always finite. The framework
runs the sampler several times, and judges its convergence by how well those runs agree.

A costly `log_likelihood` may have a method `near(points)`, which a sampler is free to ignore. It
returns a cheap approximation that holds among those points, or None.
"""

from collections.abc import Callable

import numpy as np

from krigbench.data.arrays import Array, as_floats
from krigbench.data.errors import InputError

LogLikelihood = Callable[[Array], Array]
Sampler = Callable[[LogLikelihood, int, int, np.random.Generator], Array]


def sampled(
    sampler: Sampler, log_likelihood: LogLikelihood, size: int, count: int, rng: np.random.Generator
) -> Array:
    draws = as_floats(sampler(log_likelihood, size, count, rng), "the sampler's result")
    if draws.shape != (count, size) or not np.isfinite(draws).all():
        raise InputError(
            f"A sampler must return finite draws of shape {(count, size)}; got {draws.shape}."
        )
    return draws
