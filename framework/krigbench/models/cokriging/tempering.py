"""Draws from a posterior, and its evidence, by sequential Monte Carlo (Del Moral et al., 2006)."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from krigbench.data.arrays import Array

_MOVES = 6  # at each temperature
_MOST_TEMPERATURES = 25
_RISES = np.geomspace(1e-6, 1, 60)[:, None]  # shares of the way that is left


def temper(
    log_likelihood: Callable[[Array], Array], size: int, count: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """`count` draws and the log evidence, for `size` parameters with a standard normal prior."""
    x = rng.standard_normal((count, size))
    logs, heat, evidence, step = log_likelihood(x), 0.0, 0.0, 0.6
    for left in reversed(range(_MOST_TEMPERATURES)):
        # As far as leaves half of the particles in effect.
        effective = 1 / (softmax((1 - heat) * _RISES * logs, axis=1) ** 2).sum(axis=1)
        share = _RISES[max(np.sum(effective >= count / 2) - 1, 0), 0] if left else 1.0
        rise = (1 - heat) * share
        heat += rise
        evidence += logsumexp(rise * logs) - np.log(count)
        marks = (rng.random() + np.arange(count)) / count
        kept = np.searchsorted(softmax(rise * logs).cumsum()[:-1], marks)
        x, logs = x[kept], logs[kept]
        for _ in range(_MOVES):
            accepted = _move(x, logs, log_likelihood, heat, step, rng)
            step = min(step * np.exp(accepted - 0.3), 1.0)
        if share == 1:
            break
    return x, float(evidence)


def _move(
    x: Array,
    logs: Array,
    log_likelihood: Callable[[Array], Array],
    heat: float,
    step: float,
    rng: np.random.Generator,
) -> float:
    """One Metropolis step in place, by a proposal that keeps the particles' normal outline.

    Unlike a random walk, it is not slowed by parameters that the data say nothing about.
    """
    centre, sd = x.mean(axis=0), np.sqrt(0.9 * x.var(axis=0) + 0.1)
    old = (x - centre) / sd
    new = np.sqrt(1 - step**2) * old + step * rng.standard_normal(x.shape)
    proposed = centre + sd * new
    found = log_likelihood(proposed)
    gain = heat * (found - logs) + (x**2 - proposed**2 + new**2 - old**2).sum(axis=1) / 2
    taken = gain > -rng.exponential(size=len(x))
    x[taken], logs[taken] = proposed[taken], found[taken]
    return float(taken.mean())
