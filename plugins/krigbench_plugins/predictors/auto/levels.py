"""Designs with few levels, such as factorial and Box-Behnken ones.

Leaving a run out says little there, since each of its levels stays in the data.
"""

from dataclasses import replace

import numpy as np

from krigbench import Runs
from krigbench.plugin import Array, Dense, Ensemble, Indices, Mask, Process, listing

FEW_LEVELS = 7
TOO_FEW_LEVELS = 4  # to say anything sure of an effect's shape
_MOST_TESTED_RUNS = 250
# A bulge between two of L levels is _BULGE/L³ of what the levels themselves hardly foretold.
_BULGE = 9.0
_NO_CURVE = 1.6  # a further factor for two levels, which show no curvature at all
_MOST_SURPRISE = 0.55  # of the response's spread, over all inputs
_INTERACTIONS = 0.15  # of that spread


def coarse_columns(runs: Runs) -> Indices:
    """The numeric inputs whose runs share a few levels, with values between those."""
    n, counts = len(runs.y), runs.level_counts
    few = (counts > 1) & (counts <= min(max(FEW_LEVELS, np.sqrt(n)), (n + 1) / 2))
    return np.flatnonzero(few & _divisible(runs))


def is_coarse(runs: Runs) -> bool:
    return 0 < len(coarse_columns(runs)) == _divisible(runs).sum()


def _divisible(runs: Runs) -> Mask:
    inputs = [runs.space.inputs[j] for j in runs.coding.inputs]
    possible = [each.high - each.low + 1 if each.discrete else np.inf for each in inputs]
    return (runs.level_counts < possible) & [each.kind != "label" for each in inputs]


def level_errors(member: Process, columns: Indices) -> list[tuple[Array, Array]]:
    """For each input, the errors in z and in y where each inner level in turn is left out."""
    if len(member.z) > _MOST_TESTED_RUNS:
        member = replace(member, runs=member.runs.thin(_MOST_TESTED_RUNS), solver=Dense())
    U, found = member.runs.unit, []
    for j in columns:
        levels, errors = np.unique(U[:, j].round(6), return_inverse=True)[1], np.zeros(len(U))
        groups = [np.flatnonzero(levels == level) for level in range(1, levels.max())]
        for rows, (own, _) in zip(groups, member.solution.leave_out(groups), strict=True):
            errors[rows] = own
        inner = (levels > 0) & (levels < levels.max())
        misses = member.runs.y - member.response.inverse(member.z - errors)
        found.append((errors[inner], misses[inner]))
    return found


def widened_between_levels(ensemble: Ensemble, pilot: Process) -> Ensemble:
    """The pilot must have no warp, which could explain any inner level away."""
    runs, columns = pilot.runs, coarse_columns(pilot.runs)
    counts, ends = runs.level_counts[columns], runs.unit[:, columns].T > 0.5
    surprises = np.array(
        [
            np.sqrt(np.mean(errors**2)) if len(errors) else _effect(pilot.z, high)
            for (errors, _), high in zip(level_errors(pilot, columns), ends, strict=True)
        ]
    )
    surprises *= _MOST_SURPRISE / max(float(np.linalg.norm(surprises)), _MOST_SURPRISE)
    interactions = _INTERACTIONS * one_at_a_time(runs)
    bulges = _BULGE / counts**3 * surprises * np.where(counts == 2, _NO_CURVE, 1)
    return ensemble.widened(columns, bulges, 1 / (counts - 1), interactions)


def _effect(z: Array, high: Mask) -> float:
    """Two levels show only a slope. An input with none may still peak between them."""
    slope = z[high].mean() - z[~high].mean() if 0 < high.sum() < len(z) else 0.0
    return float(np.hypot(slope, _INTERACTIONS))


def one_at_a_time(runs: Runs) -> bool:
    moved = np.abs(runs.unit - np.median(runs.unit, axis=0)) > 1e-6
    return moved.shape[1] > 1 and moved.sum(axis=1).max() == 1


def caveats(runs: Runs) -> list[str]:
    counts, notes = runs.level_counts, []
    few = [j for j in coarse_columns(runs) if counts[j] <= TOO_FEW_LEVELS]
    if few:
        inputs = listing(f"{runs.active_names[j]} has {counts[j]}" for j in few)
        notes.append(
            f"The runs have too few levels to show how the response curves ({inputs}), so the "
            "intervals are widened between the levels, and the CVPE understates the error there. "
            "Add runs between the levels."
        )
    if few and one_at_a_time(runs):
        notes.append("No run moves two inputs together, so their interactions are only guessed.")
    return notes
