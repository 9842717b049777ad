"""A global search followed by a local one."""

import numpy as np
from scipy.optimize import differential_evolution

from krigbench import register
from krigbench.plugin import Array, Search, check_count
from krigbench_plugins.optimizers.descent import best_of, descend


@register("optimizer", "memetic")
def memetic(
    search: Search,
    rng: np.random.Generator,
    *,
    population: int = 30,
    generations: int = 15,
    polished: int = 5,
) -> Array:
    """Differential evolution, then BFGS from its best few members."""
    check_count("optimizer.population", population, least=5)
    check_count("optimizer.generations", generations)
    check_count("optimizer.polished", polished)
    members = search.likely(rng.random((population, len(search.start))))
    members[0] = search.start
    evolved = differential_evolution(
        search.value,
        list(zip(search.lower, search.upper, strict=True)),
        strategy="rand1bin",
        maxiter=generations,
        init=members,
        polish=False,
        rng=rng,
    )
    fittest = evolved.population[np.argsort(evolved.population_energies)[:polished]]
    return best_of([descend(search, x) for x in fittest]).x
