"""The plain random walk, as a baseline."""

import numpy as np

from krigbench import register
from krigbench.plugin import Array, LogLikelihood, check_count

_CHAINS, _PER_PARAMETER = 24, 4
_ACCEPTANCE = 0.25


@register("sampler", "metropolis")
def metropolis(
    log_likelihood: LogLikelihood,
    size: int,
    count: int,
    rng: np.random.Generator,
    *,
    burn_in: int = 200,
    thin: int = 10,
) -> Array:
    """Random-walk Metropolis chains side by side. It cannot weigh modes that lie apart."""
    check_count("sampler.burn_in", burn_in)
    check_count("sampler.thin", thin)
    n = max(_CHAINS, _PER_PARAMETER * size)
    x, step, draws = rng.standard_normal((n, size)), 1.0, []
    logs = log_likelihood(x) - (x**2).sum(axis=1) / 2
    for turn in range(burn_in + thin * -(-count // n)):
        if turn < burn_in:  # the steps take the shape of the chains' own spread
            shape = (x - x.mean(axis=0)) / np.sqrt(n)
        new = x + step * rng.standard_normal((n, n)) @ shape
        found = log_likelihood(new) - (new**2).sum(axis=1) / 2
        taken = found - logs > -rng.exponential(size=n)
        x[taken], logs[taken] = new[taken], found[taken]
        if turn < burn_in:
            step *= np.exp((taken.mean() - _ACCEPTANCE) / 2)
        elif (turn - burn_in + 1) % thin == 0:
            draws.append(x.copy())
    return np.vstack(draws)[-count:]
