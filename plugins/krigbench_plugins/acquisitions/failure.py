"""Runs for the chance that scatter breaks a limit, and for the best design within a risk.

A point that fails with chance p adds p(1 − p) to the doubt about the failure probability. Owen's T
gives what is left of that after a run whose error has correlation ρ with its own (Chevalier et al.
2014). The gain is the share of the probability that a run is expected to settle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, owens_t

from krigbench import Infeasible, register
from krigbench.plugin import Aims, Array, Merit, Situation

NEGLIGIBLE, WORTHWHILE = 3e-4, 3e-3  # as shares of the probability
_TARGETS = 96  # points of the scatter, picked by their doubt, that stand for it all
_HOPES = (2.0, 0.0, 1.0)  # in turn: sds by which the models may err in a design's favour
_GOAL = 10.0  # a share of the goal's scale is worth so many times that share of the probability
_EDGE = 0.1  # of the doubt about a crash's edge, that one run on it settles
_TINY = 1e-300


@register("acquisition", "failure")
@dataclass(frozen=True)
class Failure:
    """The doubt about the chance of failure that a run removes: for inputs that scatter."""

    def check(self, aims: Aims) -> None:
        if not aims.scatter:
            raise Infeasible(
                "The acquisition failure is for inputs that scatter. Give one a distribution, as "
                "in load:normal:100:10, or use contour."
            )

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        aims, turn = situation.aims, len(situation.X) + len(situation.pending)
        X, weights = situation.scattered(_HOPES[turn % len(_HOPES)])
        scores = {name: _scores(situation, name, X) for name in aims.limits}
        crashing = situation.crash_chance(X)
        # Where another limit breaks for sure, this one does not matter.
        kept = np.prod([ndtr(-each) for each in scores.values()], axis=0) * (1 - crashing)
        chance = max(float(weights @ (1 - kept)), 1e-10)
        chance = aims.risk if aims.goals and aims.risk else min(chance, max(1 - chance, 1e-3))
        stakes = {name: weights * kept * ndtr(each) / chance for name, each in scores.items()}
        picked = {name: _by_stake(each, rng) for name, each in stakes.items()}
        edge = weights * kept * crashing * (crashing > 0.05) / chance
        typical = X[_by_stake(weights, rng)[0]]
        goal_sd = {y: np.sqrt(situation.posterior(y, typical).variance) for y in aims.goals}

        def log_gain(points: Array) -> Array:
            here = situation.crash_chance(points)
            gain = _TINY + _EDGE * edge.sum() * 4 * here * (1 - here)
            for name, (rows, stands_for) in picked.items():
                told = _told(situation, name, X[rows], points)
                u = np.abs(scores[name][rows, None]).clip(0, 8)
                left = owens_t(u, np.sqrt((1 - told) / (1 + told))) / owens_t(u, 1)
                gain += stands_for @ (1 - left).clip(0)
            for name, sd in goal_sd.items():
                fall = sd @ _told(situation, name, typical, points) / len(sd)
                gain += _GOAL * fall / situation.scales[name]
            return np.asarray(np.log(gain))

        rows = [rows for rows, _ in picked.values()] + [_by_stake(edge, rng)[0]] * bool(edge.any())
        among = np.vstack([*(X[each] for each in rows), typical[: 32 if aims.goals else 4]])
        return Merit(log_gain, NEGLIGIBLE, WORTHWHILE, among=among)


def _scores(situation: Situation, name: str, X: Array) -> Array:
    """The limit breaks with a chance of about Φ(score)."""
    belief, (low, high) = situation.posterior(name, X), situation.aims.limits[name]
    past = np.maximum(low - belief.mean, belief.mean - high)
    towards = np.where((belief.mean - high > low - belief.mean) == (past > 0), -2.0, 2.0)
    sd = np.abs(belief.at(towards[None])[0] - belief.mean) / 2
    return np.asarray(past / np.maximum(sd, np.abs(past) / 30 + _TINY))


def _by_stake(stakes: Array, rng: np.random.Generator) -> tuple[np.ndarray, Array]:
    """A few rows, and the stake that each stands for."""
    totals = np.cumsum(stakes + _TINY)
    marks = (np.arange(_TARGETS) + rng.random()) / _TARGETS * totals[-1]
    rows, counts = np.unique_counts(np.searchsorted(totals, marks).clip(0, len(stakes) - 1))
    return rows, counts * totals[-1] / _TARGETS


def _told(situation: Situation, name: str, targets: Array, points: Array) -> Array:
    """The share of each target's variance that a run at each point removes."""
    share = situation.correlation(name, targets, points) ** 2
    if noise := situation.models[name].noise:
        own = situation.posterior(name, points).variance
        share *= own / (own + noise)
    return share
