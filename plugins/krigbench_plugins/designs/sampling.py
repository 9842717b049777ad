"""Designs that are drawn, with no search."""

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import Array


@register("design", "random")
def random(n: int, d: int, rng: np.random.Generator) -> Array:
    """Independent uniform points."""
    return rng.random((n, d))


@register("design", "lhs")
def lhs(n: int, d: int, rng: np.random.Generator) -> Array:
    """A plain Latin hypercube sample: one uniform point in each of an input's n strata."""
    strata = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
    return (strata + rng.random((n, d))) / n


@register("design", "sobol")
def sobol(n: int, d: int, rng: np.random.Generator) -> Array:
    """The first n points of a scrambled Sobol sequence; best balanced at a power of 2."""
    from scipy.stats import qmc

    # SciPy warns unless it is asked for a power of 2.
    return qmc.Sobol(d, rng=rng).random_base2((n - 1).bit_length())[:n]


@register("design", "scipy_lhs")
def scipy_lhs(n: int, d: int, integer_seed: int) -> Array:
    """Exactly scipy.stats.qmc.LatinHypercube(d, rng=seed), to share runs with other programs."""
    from scipy.stats import qmc

    if integer_seed < 0:
        raise InputError(f"The design scipy_lhs needs a seed of 0 or more; got {integer_seed}.")
    return qmc.LatinHypercube(d, rng=integer_seed).random(n)
