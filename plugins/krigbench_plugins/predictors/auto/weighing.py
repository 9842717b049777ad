"""How far `auto` trusts each member.

The constants are empirical. docs/auto.md names the problems that they were chosen on.
"""

from collections.abc import Sequence

import numpy as np

from krigbench.plugin import Array, Process, root_mean_square, spread

LEAST_DOUBT = 0.03  # a member with less is not worth its time


def score(member: Process) -> float:
    """An estimate of the log mean squared error at new points, up to a constant."""
    n, unit = len(member.z), spread(member.runs.y)
    leave_one_out = 2 * np.log(root_mean_square(member.leave_one_out()[0]) / unit + 1e-14)
    # The likelihood says the same with less scatter. REML counts y's units once per spare run.
    likelihood = (member.objective_value - 2 * (n - 1 - len(member.terms)) * np.log(unit)) / n
    # A transform can stretch a floor of tiny responses until their likelihood outweighs any error.
    likelihood = max(likelihood, leave_one_out - 3)
    # Both flatter a member by what it was free to choose, and far less under the prior.
    choices = 0.5 * _parameters(member) + 6 * len(member.terms) + 12 * member.transformed
    choices -= 2 * member.prior * len(member.values["theta"])
    # A label's position moves its runs' predictions directly, as a coefficient would.
    choices += 2 * len(member.values.get("label_position", ()))
    smooth = 0.8 * getattr(member.kernel, "exponential", False)
    found = 0.25 * leave_one_out + 0.75 * likelihood + choices / n + smooth - 0.2 * member.prior
    return float(found) if np.isfinite(found) else np.inf


def weigh(members: Sequence[Process]) -> tuple[list[Process], Array, Array]:
    """The members worth keeping, the best first, with their weights and their doubts."""
    scores = np.array([score(member) for member in members])
    # More runs tell the members apart more surely.
    doubts = np.exp(-1.5 * np.sqrt(len(members[0].z) / 30) * (scores - scores.min()))
    kept = np.argsort(scores, kind="stable")[: np.sum(doubts >= LEAST_DOUBT * doubts.sum())]
    doubts = doubts[kept] / doubts[kept].sum()
    return [members[at] for at in kept], doubts**2 / (doubts @ doubts), doubts


def inflation(member: Process) -> float:
    """Of the variance: each estimated parameter makes the fit look better than it is."""
    return (1 + (_parameters(member) + 3 * len(member.terms)) / len(member.z)) ** 2


def _parameters(member: Process) -> int:
    return sum(len(member.values[name]) for name in member.estimated)
