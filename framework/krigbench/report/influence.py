"""Charts of how much each input matters, and in which way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from krigbench.analysis.paths import Paths
from krigbench.analysis.sensitivity import Estimate
from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.data.sampling import stream
from krigbench.data.space import Space
from krigbench.gp.posterior import LEVEL
from krigbench.gp.transform import spread
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Table
from krigbench.report.figures import (
    COLOURS,
    finish,
    fixed_panels,
    log_axis,
    short,
    short_apart,
    whole_tick,
)
from krigbench.report.wording import counted

CURVE_POINTS, CURVE_RUNS = 25, 48
BAND_STEP, BAND_RUNS = 3, 24
_INVISIBLE = 0.01  # of the response's spread
_DECADES = 30  # a ratio of an input's ends, below which a linear axis serves
# A rough first look decides which of many inputs deserve a curve.
SCREEN_POINTS, SCREEN_RUNS = 4, 8


class Effect(NamedTuple):
    name: str
    x: Array
    mean: Array
    band: Array | None = None  # (2, points): its 95% limits


def drawn_space(model: Model) -> Space:
    """The inputs as plots show them: on a log scale too where the runs are spread over decades."""
    inputs = list(model.runs.space.inputs)
    for j, each in enumerate(inputs):
        if each.kind != "label" and 0 < _DECADES * each.low <= each.high:
            values, logarithmic = np.unique(model.X[:, j]), replace(each, kind="log")
            even = np.linspace(0, 1, len(values))
            gaps = [np.abs(axis.to_unit(values) - even).mean() for axis in (each, logarithmic)]
            inputs[j] = logarithmic if len(values) > 2 and gaps[1] < gaps[0] else each
    return Space(tuple(inputs))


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
    X, space = model.X, drawn_space(model)
    others = X[stream(0, "main effects").permutation(len(X))[:most_runs]]
    # The runs that were drawn may lie high or low as a group; this moves the curves back.
    shift = model.y.mean() - model.predict(others).mean()
    effects = []
    for j in inputs:
        values = np.unique(X[:, j])
        each = space.inputs[j]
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


MOST_INPUTS = 12
_CORRELATED = 0.6  # beyond what chance gives, between two inputs over the runs


def sensitivity_blocks(model: Model) -> list[Block]:
    runs = model.runs
    if len(runs.coding.varying) < 2 or np.ptp(runs.y) == 0:
        return []
    first, total, drawn = model.sensitivities()
    ranked = sorted(runs.coding.varying, key=lambda j: -total.value[j])
    shown = ranked[:MOST_INPUTS]
    figure, (panel,) = fixed_panels(1, 1)
    labels = short_apart([model.names[j] for j in shown], 22)
    width, height, left = 5.6, 1.05 + 0.34 * len(shown), 0.3 + 0.09 * max(map(len, labels))
    figure.set_size_inches(width, height)
    panel.set_position((left / width, 0.55 / height, 1 - (left + 0.3) / width, 1 - 0.95 / height))
    places = np.arange(len(shown))
    series = (("alone", first, -0.2, COLOURS[5]), ("with interactions", total, 0.2, COLOURS[0]))
    for label, estimate, shift, colour in series:
        value, lower, upper = 100 * np.array(estimate)[:, shown]
        panel.barh(places + shift, value, 0.38, color=colour, label=label)
        panel.hlines(places + shift, lower, upper, color="black", linewidth=1.2)
    panel.set_yticks(places, labels)
    panel.set(xlabel="share of the variance, %", xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    figure.legend(loc="upper right", ncols=2, frameon=False)
    doubt = "both the model's uncertainty and" if drawn else "not the model's uncertainty, only"
    caption = (
        f"Sobol indices of {runs.target}, first-order (alone) and total, with each input varied "
        f"evenly and independently over its range in the runs. The black lines are 95% intervals, "
        f"which hold {doubt} the error of sampling it.{_correlation(model)}"
        f"{_not_shown(len(ranked) - len(shown))}"
    )
    lines = [[model.names[j], *_cells(first, j), *_cells(total, j)] for j in ranked]
    header = ["Input", "Alone", "Interval", "Total", "Interval"]
    return [finish("sensitivities", figure, caption), Table(header, lines, name="sensitivities")]


def effect_blocks(model: Model) -> list[Block]:
    runs = model.runs
    if np.ptp(runs.y) == 0 or not (effects := main_effects(model, MOST_INPUTS)):
        return []
    figure, axes = fixed_panels(len(effects), 4, share_y=True)
    space, titles = drawn_space(model), short_apart([effect.name for effect in effects], 26)
    for panel, effect, title in zip(axes, effects, titles, strict=True):
        each = space.inputs[runs.names.index(effect.name)]
        is_discrete = len(effect.x) == 2 or effect.name in runs.levels
        panel.plot(effect.x, effect.mean, "o:" if is_discrete else "-", color=COLOURS[0])
        if effect.band is not None and is_discrete:
            panel.vlines(effect.x, *effect.band, color=COLOURS[0], alpha=0.35, linewidth=7)
        elif effect.band is not None:
            panel.fill_between(effect.x, *effect.band, color=COLOURS[0], alpha=0.25, linewidth=0)
        panel.set_xlabel(title)
        panel.xaxis.set_major_formatter(whole_tick)
        if is_discrete:
            words = each.decode(effect.x)
            labels = short_apart([w if isinstance(w, str) else f"{w:g}" for w in words], 14)
            panel.set_xticks(effect.x, labels, rotation=30 * (len("".join(labels)) > 22))
            panel.margins(x=0.3)
        elif each.kind == "log":
            log_axis(panel, "x")
            panel.locator_params(axis="x", numticks=4)
    for panel in axes[::4]:
        panel.set_ylabel(short(runs.target, 24))
    banded = effects[0].band is not None
    caption = (
        f"The predicted {runs.target} along each input, averaged over the values that the others "
        f"take in the runs{', with its 95% band' * banded}. Strongest first: "
        f"{listing((effect.name for effect in effects), MOST_INPUTS)}."
        f"{_not_shown(len(runs.coding.varying) - len(effects))}"
    )
    return [finish("main_effects", figure, caption)]


def _cells(estimate: Estimate, j: int) -> list[str]:
    return [f"{estimate.value[j]:.1%}", f"{100 * estimate.lower[j]:.1f}–{estimate.upper[j]:.1%}"]


def _not_shown(count: int) -> str:
    return f" Not shown: {counted(count, 'weaker input')}." if count else ""


def _correlation(model: Model) -> str:
    runs = model.runs
    between = np.abs(np.corrcoef(runs.unit.T)) * (runs.active[:, None] != runs.active)
    if not between.max() > max(_CORRELATED, 4 / np.sqrt(len(runs.y))):
        return ""
    a, b = (model.names[runs.active[at]] for at in divmod(between.argmax(), len(between)))
    return f" In the runs {a} and {b} move together, so these shares rest on untried combinations."
