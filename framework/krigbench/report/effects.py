"""Main effects: the prediction along one input, averaged over the others."""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.seeds import stream
from krigbench.models.model import Model

CURVE_POINTS, CURVE_RUNS = 25, 48
# A rough first look decides which of many inputs deserve a curve.
SCREEN_POINTS, SCREEN_RUNS = 4, 8


class Effect(NamedTuple):
    name: str
    x: Array
    mean: Array


def main_effects(model: Model, most: int = 12) -> list[Effect]:
    """The `most` inputs that move the prediction furthest, the strongest first."""
    inputs = model.runs.coding.varying.tolist()
    if len(inputs) > most:
        rough = _strongest(_effects(model, inputs, SCREEN_POINTS, SCREEN_RUNS))
        inputs = [model.names.index(effect.name) for effect in rough[:most]]
    # With one or two inputs, the runs can resolve more wiggles than the usual points show.
    points = CURVE_POINTS * (4 if len(inputs) <= 2 else 1)
    return _strongest(_effects(model, inputs, points, CURVE_RUNS))


def _strongest(effects: list[Effect]) -> list[Effect]:
    return sorted(effects, key=lambda effect: -np.ptp(effect.mean))


def _effects(model: Model, inputs: list[int], points: int, most_runs: int) -> list[Effect]:
    X = model.X
    others = X[stream(0, "main effects").permutation(len(X))[:most_runs]]
    # The runs that were drawn may lie high or low as a group; this moves the curves back.
    shift = model.y.mean() - model.predict(others).mean()
    effects = []
    for j in inputs:
        values = np.unique(X[:, j])
        each = model.runs.space.inputs[j]
        spaced = np.unique(each.from_unit(np.linspace(0, 1, points)))
        x = values if len(values) == 2 or each.levels else spaced
        varied = np.tile(others, (len(x), 1))
        varied[:, j] = np.repeat(x, len(others))
        mean = model.predict(varied).reshape(len(x), -1).mean(axis=1)
        effects.append(Effect(model.names[j], x, mean + shift))
    return effects
