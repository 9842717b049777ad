"""Expected hypervolume improvement, for responses whose errors are independent.

What no run dominates is a union of boxes. An outcome Y gains Π (upper − max(lower, Y))₊ of a box,
and each factor's expectation is G(upper) − G(lower), where G(t) = E (t − Y)₊.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from krigbench import Infeasible, register
from krigbench.plugin import Aims, Array, Merit, Situation, open_boxes
from krigbench_plugins.acquisitions.improvement import NEGLIGIBLE, WORTHWHILE, feasibility

MARGIN = 0.1  # of the front's extent, by which the reference lies beyond its worst values
MOST_BOXES = 2000  # the largest are kept
_SCORES = np.linspace(-6, 6, 49)
_WEIGHTS = softmax(-(_SCORES**2) / 2)


@register("acquisition", "hypervolume")
@dataclass(frozen=True)
class Hypervolume:
    """The expected gain in the volume that the feasible runs dominate: for a Pareto front."""

    def check(self, aims: Aims) -> None:
        if not aims.goals:
            raise Infeasible("The hypervolume needs goals. For limits alone, use contour.")

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        front, goals = situation.front, situation.aims.goals
        if not len(front):
            return feasibility(situation)
        scales = np.array([situation.scales[name] for name in goals])
        reference = _reference(situation, scales)
        lower, upper = open_boxes(front, reference)
        # With no run inside the reference yet, the scales stand in for the front's extent.
        extent = np.where(reference > front.min(axis=0), reference - front.min(axis=0), scales)
        sizes = (upper - np.maximum(lower, reference - 1.1 * extent)).prod(axis=1)
        kept = np.argsort(-sizes, kind="stable")[:MOST_BOXES]
        corners = np.stack([lower[kept], upper[kept]])
        edges = [np.unique(corners[:, :, j], return_inverse=True) for j in range(len(goals))]
        volume = float(extent.prod())

        def log_gain(X: Array) -> Array:
            gains, behind = np.ones((len(kept), len(X))), np.zeros((len(kept), len(X)))
            for j, ((name, sign), (levels, at)) in enumerate(
                zip(goals.items(), edges, strict=True)
            ):
                costs = sign * situation.posterior(name, X).at(sign * _SCORES[:, None])
                below = np.array([_WEIGHTS @ np.maximum(level - costs, 0) for level in levels])
                gains *= below[at[1]] - below[at[0]]
                behind = np.maximum(behind, (costs[0] - corners[1, :, j, None]) / scales[j])
            # Where no outcome gains anything, points still rank by how near they come.
            hope = 1e-30 * volume / (1 + behind.min(axis=0))
            return np.asarray(np.log(gains.sum(axis=0) + hope) + situation.log_feasible(X))

        return Merit(log_gain, NEGLIGIBLE * volume, 10 * WORTHWHILE * volume)


def _reference(situation: Situation, scales: Array) -> Array:
    front, aims = situation.front, situation.aims
    beyond = front.max(axis=0) + MARGIN * np.maximum(np.ptp(front, axis=0), scales)
    given = np.array([sign * aims.reference.get(name, np.nan) for name, sign in aims.goals.items()])
    return np.where(np.isnan(given), beyond, given)
