"""Random formulas of the kind that engineering models have, of which no method has seen any."""

from collections.abc import Callable

import numpy as np

from krigbench.plugin import Array

Formula = Callable[[Array], Array]
_POWERS = (-3, -2, -1, -1, -0.5, 0.5, 1, 1, 2, 3)
_OUTER: tuple[Formula, ...] = (
    *[lambda t: t] * 4,
    *(np.sqrt, np.log1p, np.tanh, np.arctan),
    lambda t: np.exp(-t),
    lambda t: 1 / (1 + t),
    lambda t: 1 / np.hypot(1 - t, 0.5),
    lambda t: np.sin(2 * np.log(t)),
)


def formula(d: int, rng: np.random.Generator) -> Formula:
    """Of the unit cube: sums and products of a few functions of power laws."""
    ratios = np.exp(rng.uniform(0.15, 1.4, d) ** 2)  # of each input's ends
    terms = []
    for _ in range(rng.integers(2, 5)):
        used = rng.random(d) < max(0.5, 2 / d)
        used[rng.integers(d)] = True
        powers = rng.choice(_POWERS, d) * used
        powers /= max(np.abs(powers) @ np.log(ratios) / 6, 1)
        terms.append((powers, _OUTER[rng.integers(len(_OUTER))], rng.lognormal(), rng.random()))

    def f(U: Array) -> Array:
        logs, y = np.log((1 + U * (ratios - 1)) / np.sqrt(ratios)), np.ones(len(U))
        for at, (powers, outer, size, joint) in enumerate(terms):
            term = size * outer(np.exp(logs @ powers))
            y = y * term if at == 0 or joint < 0.4 else y + term * (1 if joint < 0.85 else -1)
        return y

    return f
