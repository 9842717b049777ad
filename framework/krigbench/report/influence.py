"""Charts of how much each input matters, and in which way."""

import numpy as np

from krigbench.data.errors import listing
from krigbench.gp.sobol import Estimate
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Table
from krigbench.plugin.drawing import COLOURS, finish, fixed_panels, log_axis, short, whole_tick
from krigbench.report.effects import main_effects
from krigbench.report.wording import counted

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
    labels = [short(model.names[j], 22) for j in shown]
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
    for panel, effect in zip(axes, effects, strict=True):
        each = runs.space.inputs[runs.names.index(effect.name)]
        is_discrete = len(effect.x) == 2 or effect.name in runs.levels
        panel.plot(effect.x, effect.mean, "o:" if is_discrete else "-", color=COLOURS[0])
        if effect.band is not None and is_discrete:
            panel.vlines(effect.x, *effect.band, color=COLOURS[0], alpha=0.35, linewidth=7)
        elif effect.band is not None:
            panel.fill_between(effect.x, *effect.band, color=COLOURS[0], alpha=0.25, linewidth=0)
        panel.set_xlabel(short(effect.name, 26))
        panel.xaxis.set_major_formatter(whole_tick)
        if is_discrete:
            words = each.decode(effect.x)
            labels = [short(word if isinstance(word, str) else f"{word:g}", 14) for word in words]
            panel.set_xticks(effect.x, labels, rotation=0 if len(labels) < 4 else 30)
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
