"""How far a campaign on a test problem is from the known optimum."""

import numpy as np

from krigbench.acquire.region import Region
from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.objectives import Challenge, hypervolume
from krigbench.data.problem import Problem
from krigbench.data.sampling import stream

LEAST_REGRET = 1e-4  # nearer than this, no user would tell two methods apart
_TYPICAL_OF = 20_000


def challenge_of(problem: Problem) -> Challenge:
    return problem.challenge or Challenge(
        lambda X: {problem.target: problem(X)}, {problem.target: "min"}
    )


def regret(problem: Problem, X: Array) -> Array:
    """After each of these runs, from `LEAST_REGRET` to 1, and by the responses without noise.

    It is the best feasible run's shortfall over that of the median feasible point or, with several
    goals, the share of the hypervolume that is missed.
    """
    if problem.optimum is None:
        raise Infeasible("Regret needs a problem whose optimum is known, such as branin.")
    challenge = challenge_of(problem)
    aims, region = challenge.aims, Region(problem.space, challenge.rules)

    def costs(X: Array) -> Array:
        """Infinite unless feasible."""
        found = challenge.simulate(X)
        Y = np.column_stack([found[name] for name in aims.responses])
        return np.where((aims.met(Y) & region.holds(X))[:, None], aims.costs(Y), np.inf)

    reached = costs(X)
    if len(aims.goals) > 1:
        reference = np.array([sign * aims.reference[name] for name, sign in aims.goals.items()])
        volumes = [hypervolume(reached[: count + 1], reference) for count in range(len(X))]
        return np.clip(1 - np.array(volumes) / problem.optimum, LEAST_REGRET, 1)
    (sign,) = aims.goals.values()
    typical = costs(region.sample(_TYPICAL_OF, stream(0, "regret")))
    scale = np.median(typical[np.isfinite(typical)]) - sign * problem.optimum
    shortfall = np.minimum.accumulate(reached[:, 0]) - sign * problem.optimum
    return np.asarray(np.clip(shortfall / scale, LEAST_REGRET, 1))
