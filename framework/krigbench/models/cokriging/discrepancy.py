"""The discrepancy: how a costly response may differ from a cheap one, as parts of a covariance."""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import Formula, Traced

# Each has a variance. g is the cheap prediction, and u the point.
PARTS = (
    "slope",  # ρ·g
    "cheap error",  # what the cheap model itself does not know
    "kindred",  # another function with the cheap model's covariance
    "bend",  # a smooth function of g
    "linear",  # in u
    "smooth",  # a Gaussian kernel in u
    "rough",  # a Matérn 5/2 kernel in u
    "linear factor",  # g times a linear function of u
    "smooth factor",
    "shift",  # g(u + a) − g(u), to first order
    "stretch",  # g(u + b∘(u − ½)) − g(u)
    "noise",
)
OWN_PARTS = ("linear", "smooth", "rough", "noise")  # those that need no cheap model

_MEAN_VARIANCE = 4.0
_BEND_THETA = 0.15
_JITTER = 1e-10


class Cues(NamedTuple):
    """What the cheap model says at some points, on its own scale."""

    offset: Array  # u − ½
    level: Array  # g
    factor: Array  # what a relative error multiplies
    slopes: Array  # of g, by u
    unit: Array  # dg by the cheap response

    def at(self, index: tuple[slice, None]) -> "Cues":
        return Cues(*(each[index] for each in self))


class Pairs:
    """All that the covariance needs of pairs of points. The two sets of cues broadcast."""

    def __init__(self, a: Cues, b: Cues, cheap_covariances: Array) -> None:
        errors, kindred = a.unit * cheap_covariances * b.unit
        self.shape = errors.shape
        d = a.offset.shape[-1]
        self.squares = ((a.offset - b.offset) ** 2).reshape(-1, d).T
        products, slopes = 12 * a.offset * b.offset, a.slopes * b.slopes
        self.products = products.reshape(-1, d).T
        self.factors = (a.factor * b.factor).ravel()
        fixed = {
            "slope": a.level * b.level,
            "cheap error": errors,
            "kindred": kindred,
            "bend": np.exp(-_BEND_THETA * (a.level - b.level) ** 2) / _BEND_THETA,
            "shift": slopes.sum(axis=-1),
            "stretch": (slopes * products).sum(axis=-1),
        }
        self.fixed = np.array([each.ravel() for each in fixed.values()])
        self.fixed_places = [PARTS.index(name) for name in fixed]

    def covariance(self, variances: Array, theta: Array) -> Array:
        """Without noise, for each row of parameters: shape (draws, *self.shape)."""
        of = dict(zip(PARTS, variances.T[:, :, None], strict=True))
        s, total = theta @ self.squares, theta.sum(axis=1, keepdims=True)
        linear, r = theta / total @ self.products, np.sqrt(5 * s)
        # A kernel with a long range varies little, so its variance is that of what does vary.
        boost = 1 + 6 / total
        K = variances[:, self.fixed_places] @ self.fixed + _MEAN_VARIANCE
        K += linear * (of["linear"] + of["linear factor"] * self.factors)
        K += np.exp(-s) * (boost * of["smooth"] + boost * of["smooth factor"] * self.factors)
        K += (1 + r + 5 / 3 * s) * np.exp(-r) * (boost * of["rough"])
        return K.reshape(-1, *self.shape)

    def of_runs(self, variances: Array, theta: Array, known_noise: Array | float) -> Array:
        """With the noise, where both sets of points are the runs."""
        K, runs = self.covariance(variances, theta), np.arange(self.shape[0])
        K[:, runs, runs] = (1 + _JITTER) * K[:, runs, runs] + variances[:, -1:] + known_noise
        return K


def weighted_sum(at: Cues, runs: Cues, variances: Array, theta: Array, weights: Array) -> Traced:
    """For export: Σ weights·covariance over the draws and runs, where `at` is one traced point.

    The cheap model's error and its kindred are left to the caller.
    """
    of = {name: column[:, None] * weights for name, column in zip(PARTS, variances.T, strict=True)}
    total, by_run = theta.sum(axis=1, keepdims=True), {k: v.sum(axis=0) for k, v in of.items()}
    found = _MEAN_VARIANCE * weights.sum() + at.level * (by_run["slope"] @ runs.level)
    bends = np.exp(-_BEND_THETA * (at.level - Formula.of(runs.level, "levels")) ** 2)
    found += (by_run["bend"] / _BEND_THETA * bends).sum(accurate=True)
    stretch = 12 * by_run["stretch"] @ (runs.slopes * runs.offset)
    found += (at.slopes * (by_run["shift"] @ runs.slopes + at.offset * stretch)).sum()
    for part, factor, own in (("linear", 1, 1), ("linear factor", at.factor, runs.factor)):
        slope = 12 * (theta / total * ((of[part] * own) @ runs.offset)).sum(axis=0)
        found += factor * (at.offset * slope).sum()
    gaps = at.offset - Formula.of(np.tile(runs.offset, (len(theta), 1)), "runs")
    s = Formula.of((np.repeat(theta, len(runs.level), axis=0) * gaps * gaps).sum(), "s")
    r, boost = np.sqrt(5 * s), 1 + 6 / total
    smooth, by_factor, rough = (
        Formula.of((boost * each).ravel(), "weights")
        for each in (of["smooth"], of["smooth factor"] * runs.factor, of["rough"])
    )
    terms = np.exp(-s) * (smooth + by_factor * at.factor) + (1 + r + 5 / 3 * s) * np.exp(-r) * rough
    return found + terms.sum(accurate=True)
