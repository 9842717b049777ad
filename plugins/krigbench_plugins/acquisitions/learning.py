"""Runs for a better surrogate, everywhere or along the limits, and random ones as a baseline."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import logsumexp

from krigbench import Infeasible, register
from krigbench.plugin import Aims, Array, Merit, Situation

# Errors, as shares of a response's scale: one that is rounding, and one that no user would mind.
ROUNDING, SLIGHT = 1e-7, 1e-3
_TINY = 1e-300


def _weights(situation: Situation) -> tuple[dict[str, float], float]:
    """What brings each response to the units of the first, and the first one's scale."""
    unit = situation.scales[situation.aims.responses[0]]
    return {name: unit / scale for name, scale in situation.scales.items()}, unit


@register("acquisition", "variance")
def variance(situation: Situation, rng: np.random.Generator) -> Merit:
    """The variance of the prediction: a run where the models are least sure."""
    weights, unit = _weights(situation)

    def log_gain(X: Array) -> Array:
        total = sum(w**2 * situation.posterior(name, X).variance for name, w in weights.items())
        return np.log(total + _TINY) + situation.log_feasible(X) * bool(situation.aims.goals)

    return Merit(log_gain, (ROUNDING * unit) ** 2, (SLIGHT * unit) ** 2, apart=True)


@register("acquisition", "integrated_variance")
def integrated_variance(situation: Situation, rng: np.random.Generator) -> Merit:
    """The fall in the mean variance over the whole region: for the best surrogate."""
    if situation.doubting:
        return variance(situation, rng)
    (weights, unit), sample = _weights(situation), situation.sample
    before = {
        name: w**2 * situation.posterior(name, sample).variance for name, w in weights.items()
    }

    def log_gain(X: Array) -> Array:
        total = np.zeros(len(X))
        for name, variances in before.items():
            fall = variances @ situation.correlation(name, sample, X) ** 2 / len(sample)
            if noise := situation.models[name].noise:
                own = situation.posterior(name, X).variance
                fall *= own / (own + noise)
            total += fall
        return np.log(total + _TINY)

    return Merit(log_gain, (ROUNDING * unit) ** 2, (SLIGHT * unit) ** 2, apart=True)


@register("acquisition", "contour")
@dataclass(frozen=True)
class Contour:
    """How far a response is expected to lie on the other side of a limit: for its boundary."""

    def check(self, aims: Aims) -> None:
        if not aims.limits:
            raise Infeasible(
                "The acquisition contour finds the boundary of a limit. Give one in constraints."
            )

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        weights, unit = _weights(situation)

        def log_gain(X: Array) -> Array:
            logs = []
            for name, limits in situation.aims.limits.items():
                belief = situation.posterior(name, X)
                for edge in filter(np.isfinite, limits):
                    across = np.minimum(belief.log_gain(edge, 1), belief.log_gain(edge, -1))
                    logs.append(across + np.log(weights[name]))
            return np.asarray(logsumexp(logs, axis=0))

        return Merit(log_gain, ROUNDING * unit, SLIGHT * unit)


@register("acquisition", "random")
@dataclass(frozen=True)
class Random:
    """Any point that keeps the rules: the baseline that a strategy has to beat."""

    uses_models: ClassVar[bool] = False

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        drawn, extent = rng.choice(situation.sample), np.ptp(situation.sample, axis=0)
        return Merit(
            lambda X: -np.abs((X - drawn) / np.where(extent, extent, 1)).sum(axis=1) / SLIGHT
        )
