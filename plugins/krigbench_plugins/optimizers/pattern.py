"""The papers' baseline, written from the description by Hooke and Jeeves (1961)."""

import numpy as np

from krigbench import register
from krigbench.plugin import Array, Search, check_count
from krigbench_plugins.optimizers.descent import Optimum


@register("optimizer", "pattern")
def pattern(search: Search, rng: np.random.Generator, *, rounds: int = 4) -> Array:
    """A pattern search in log θ in the manner of DACE: a re-implementation, not DACE's code.

    Like DACE it makes only a few rounds, so it is cheap and stops short of the optimum.
    """
    check_count("optimizer.rounds", rounds)
    best, step = Optimum(search.value(search.start), search.start), 1.0
    for _ in range(rounds):
        origin = best.x
        for direction in np.eye(len(origin)) * step:
            forward = _try(search, best, direction)
            best = _try(search, best, -direction) if forward is best else forward
        # The moves that paid form a pattern, which is followed in doubling strides.
        stride = best.x - origin
        while (further := _try(search, best, stride)) is not best:
            best, stride = further, 2 * stride
        step /= 2
    return best.x


def _try(search: Search, best: Optimum, move: Array) -> Optimum:
    x = (best.x + move).clip(search.lower, search.upper)
    if (x == best.x).all():
        return best
    value = search.value(x)
    return Optimum(value, x) if value < best.value else best
