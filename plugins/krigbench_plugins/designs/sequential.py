"""A design that fits a model as it goes, and runs what the model suggests."""

from typing import Literal

import numpy as np

from krigbench import InputError, Problem, design, fit, register, suggest
from krigbench.plugin import Array, Choice, check_count


@register("design", "sequential")
def sequential(
    n: int,
    d: int,
    rng: np.random.Generator,
    problem: Problem,
    *,
    rule: Literal["variance", "improvement"] = "variance",
    goal: Literal["min", "max"] = "min",
    variance: Literal["classic", "bootstrap"] = "classic",
    start: Choice = "lhd",
    initial: int | None = None,
    batch: int = 1,
    replicates: int = 200,
    predictor: Choice = "ok",
    edges: float = 0.0,
) -> Array:
    """A first design, then runs by largest variance or by expected improvement.

    The design `start` has `initial` runs: by default half of n, and at least d + 2. The predictor
    is fitted again after each `batch` of runs. The rows are in the order of the runs.
    `edges` moves the first design alone.
    """
    check_count("design.batch", batch)
    if initial is None:
        initial = min(n, max(n // 2, d + 2))
    elif not 2 <= initial <= n:
        raise InputError(f"design.initial must lie between 2 and n={n}; got {initial}.")
    seed = int(rng.integers(2**31))
    moved = {"edges": edges} if edges else {}  # or else `start` may bring its own
    points = design(start, initial, d, seed, None, **moved)
    y = problem(problem.from_unit(points))
    while len(points) < n:
        model = fit(points, y, predictor)
        added = suggest(
            model,
            min(batch, n - len(points)),
            rule=rule,
            goal=goal,
            variance=variance,
            bounds=dict.fromkeys(model.names, (0, 1)),
            replicates=replicates,
            seed=seed + len(points),
        ).X
        points, y = np.vstack([points, added]), np.r_[y, problem(problem.from_unit(added))]
    return points
