"""What designs on a fixed set of levels have in common."""

from collections.abc import Callable

import numpy as np

from krigbench import Infeasible
from krigbench.plugin import MAX_DENSE_RUNS, Array


def equal_steps(count: int, centred: bool = False) -> Array:
    """Levels from 0 to 1, or the centres of equal cells. A single level is ½."""
    if centred or count == 1:
        return (np.arange(count) + 0.5) / count
    return np.arange(count) / (count - 1)


def whole_root(n: int, degree: int) -> int | None:
    root = round(n ** (1 / degree))
    return root if root**degree == n else None


def impossible_size(
    design: str, n: int, d: int, reason: str, is_possible: Callable[[int], bool]
) -> Infeasible:
    """The refusal of n, with the nearest possible sizes below and above it."""
    sides = range(n - 1, 1, -1), range(n + 1, MAX_DENSE_RUNS + 1)
    nearest = [f"n={size}" for side in sides if (size := next(filter(is_possible, side), None))]
    remedy = (
        f"Use the nearest possible size, {' or '.join(nearest)}, or design=lhd."
        if nearest
        else f"No size from 2 to {MAX_DENSE_RUNS:,} is possible. Use design=lhd."
    )
    return Infeasible(f"The design {design} cannot have n={n} with d={d}: {reason}. {remedy}")
