"""Main effects: the prediction along one input, averaged over the others."""

from typing import NamedTuple

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.seeds import stream
from krigbench.gp.paths import Paths
from krigbench.gp.posterior import LEVEL
from krigbench.gp.response import spread
from krigbench.models.model import Model

CURVE_POINTS, CURVE_RUNS = 25, 48
BAND_STEP, BAND_RUNS = 3, 24
_INVISIBLE = 0.01  # of the response's spread
# A rough first look decides which of many inputs deserve a curve.
SCREEN_POINTS, SCREEN_RUNS = 4, 8


class Effect(NamedTuple):
    name: str
    x: Array
    mean: Array
    band: Array | None = None  # (2, points): its 95% limits


def main_effects(model: Model, most: int = 12) -> list[Effect]:
    """The `most` inputs that move the prediction furthest, the strongest first."""
    inputs = model.runs.coding.varying.tolist()
    if len(inputs) > most:
        rough = _strongest(_effects(model, inputs, SCREEN_POINTS, SCREEN_RUNS))
        inputs = [model.names.index(effect.name) for effect in rough[:most]]
    # With one or two inputs, the runs can resolve more wiggles than the usual points show.
    points = CURVE_POINTS * (4 if len(inputs) <= 2 else 1)
    return _strongest(_effects(model, inputs, points, CURVE_RUNS, model._paths))


def _strongest(effects: list[Effect]) -> list[Effect]:
    return sorted(effects, key=lambda effect: -np.ptp(effect.mean))


def _effects(
    model: Model, inputs: list[int], points: int, most_runs: int, paths: Paths | None = None
) -> list[Effect]:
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
        effect = Effect(model.names[j], x, mean + shift)
        if paths and paths.typical_sd < _INVISIBLE * spread(model.y):
            # A point's interval bounds an average's, and here both lie within the line.
            effect = effect._replace(band=effect.mean + paths.typical_sd * np.array([[-2], [2]]))
        elif paths:
            U = model.runs.to_unit(varied).reshape(len(x), len(others), -1)
            # Among many inputs a band changes slowly along one, so a few of its points will do.
            step = BAND_STEP if len(inputs) > 2 and len(x) == CURVE_POINTS else 1
            widths = _band(paths, U[::step, : BAND_RUNS if len(inputs) > 1 else 1])
            sides = [np.interp(x, x[::step], side) for side in widths]
            effect = effect._replace(band=effect.mean + np.array(sides))
        effects.append(effect)
    return effects


def _band(paths: Paths, U: Array) -> Array:
    """How far below and above the prediction the plausible averages over each U[k] lie."""
    averages = paths.at(np.vstack(list(U))).reshape(-1, *U.shape[:2]).mean(axis=2)
    sides = np.quantile(averages[1:] - averages[0], [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0)
    return np.array([sides[0].clip(max=0), sides[1].clip(min=0)])
