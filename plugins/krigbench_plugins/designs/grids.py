"""Designs that are fixed by their size."""

import numpy as np

from krigbench import Infeasible, problem, register
from krigbench.plugin import Array
from krigbench_plugins.designs._sizes import equal_steps, impossible_size, whole_root


@register("design", "factorial")
def factorial(n: int, d: int, rng: np.random.Generator, *, centred: bool = False) -> Array:
    """Every combination of k equally spaced levels, so n = kᵈ.

    The levels run from 0 to 1. `centred` puts them at (i + ½)/k instead.
    """
    count = whole_root(n, d)
    if count is None:
        reason = f"n must be a whole number to the power {d}"
        raise impossible_size("factorial", n, d, reason, lambda size: bool(whole_root(size, d)))
    digits = np.arange(n)[:, None] // count ** np.arange(d)[::-1] % count
    return equal_steps(count, centred)[digits]


@register("design", "equidistant")
def equidistant(n: int, d: int, rng: np.random.Generator, *, centred: bool = False) -> Array:
    """Equally spaced points of a single input, both ends included.

    `centred` puts them at (i + ½)/n instead.
    """
    if d > 1:
        raise Infeasible(
            f"The design equidistant is for one input, and there are {d}. "
            "Use design=factorial for a grid."
        )
    return equal_steps(n, centred)[:, None]


@register("design", "table27")
def table27(n: int, d: int, rng: np.random.Generator) -> Array:
    """The 27 runs on three levels in Table 1 of Joseph, Hung and Sudjianto (2008), for d ≤ 8.

    The paper calls it an orthogonal array, but as printed it does not have strength 2.
    """
    runs = problem("sealing").train
    assert runs is not None
    if d > runs.X.shape[1]:
        raise Infeasible(f"The design table27 has 8 columns, too few for d={d}. Use design=oa.")
    if n != len(runs.X):
        raise impossible_size("table27", n, d, "it is a printed table", lambda size: size == 27)
    return (runs.X[:, :d] - 1) / 2
