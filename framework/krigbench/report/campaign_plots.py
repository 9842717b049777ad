"""The plots of a campaign that drove a simulator."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from krigbench.bench.driving.history import History
from krigbench.data.arrays import Array, Indices
from krigbench.data.objectives import hypervolume, undominated
from krigbench.data.space import Input
from krigbench.plugin.blocks import Plot
from krigbench.report.failure_regions import regions
from krigbench.report.figures import (
    COLOURS,
    GUIDE,
    finish,
    legend,
    log_axis,
    panels,
    short,
    short_apart,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("convergence", "responses", "pareto_front", "places")

_STYLES: dict[str, dict[str, Any]] = {
    "ok": {"marker": "o", "color": COLOURS[0], "markersize": 4.5},
    "infeasible": {"marker": "o", "color": "#8a93a3", "markersize": 4.5, "fillstyle": "none"},
    "cheap": {"marker": ".", "color": COLOURS[4], "markersize": 4.5},
    "failed": {"marker": "x", "color": COLOURS[1], "markersize": 6},
}
_BEST: dict[str, Any] = {"marker": "*", "color": COLOURS[2], "markersize": 12, "linestyle": ""}
_ONE_OF_THE_BEST: dict[str, Any] = _BEST | {"markersize": 9}
_MOST_PAIRED, _MOST_PANELS, _MOST_VOLUMES = 4, 9, 40
_MARGIN = 0.1  # of the front's extent, by which the default reference lies beyond it
_WIDE = 100  # the ratio of positive values from which their axis is logarithmic
_FOOT = 0.03  # of a panel's height: where runs without a response are marked


def convergence(history: History) -> list[Plot]:
    """How near the goals the runs came, and then each response on its own."""
    return [*_closing_in(history), _responses(history)]


def pareto_front(history: History, best: Sequence[int]) -> list[Plot]:
    goals = list(history.aims.goals)
    pairs = list(combinations(range(min(len(goals), _MOST_PAIRED)), 2))
    if not pairs:
        return []
    figure, axes = panels(len(pairs))
    for panel, (i, j) in zip(axes, pairs, strict=True):
        x, y = history.Y[:, i], history.Y[:, j]
        _scatter(panel, history, x, y, kinds=("infeasible", "ok"))
        if len(goals) == 2:
            panel.step(x[best], y[best], where="post", color=COLOURS[2], linewidth=1)
        panel.plot(x[best], y[best], label="on the front", **_ONE_OF_THE_BEST)
        for which, at in (("x", i), ("y", j)):
            _response_axis(panel, which, history, at)
    caption = "The goals against each other."
    caption += f" The first {_MOST_PAIRED} are drawn." * (len(goals) > _MOST_PAIRED)
    return [with_legend("pareto_front", figure, caption)]


def places(history: History, best: Sequence[int]) -> Plot:
    inputs, X = history.space.inputs, history.X
    telling = [region.input for region in regions(history)]
    pairs = list(combinations(sorted((telling or range(len(inputs)))[:_MOST_PAIRED]), 2))
    figure, axes = panels(max(len(pairs), 1))
    best = list(best) if history.aims.goals else []
    shown: Sequence[tuple[int, int | None]] = pairs if pairs else [(0, None)]
    for panel, (i, j) in zip(axes, shown, strict=True):
        y = history.Y[:, 0] if j is None else X[:, j]
        _scatter(panel, history, X[:, i], y)
        if best:
            style = _ONE_OF_THE_BEST if len(best) > 1 else _BEST
            panel.plot(X[best, i], y[best], label="best", **style)
        input_axis(panel, "x", inputs[i])
        if j is None:
            _response_axis(panel, "y", history, 0)
        else:
            input_axis(panel, "y", inputs[j])
    caption = "The runs in the space of the inputs."
    if len(inputs) > _MOST_PAIRED:
        which = "that best tell the failed runs apart" if telling else "that come first"
        caption += f" The {_MOST_PAIRED} inputs {which} are drawn."
    return with_legend("places", figure, caption)


def _closing_in(history: History) -> list[Plot]:
    goals, counts = list(history.aims.goals), np.arange(1, len(history.X) + 1)
    if not goals or not history.feasible.any() or history.aims.scatter:
        return []
    figure, (panel,) = panels()
    if len(goals) == 1:
        values, caption = history.best_so_far[:, 0], "The best feasible result so far."
        panel.set_ylabel(f"best {short(goals[0])}")
    else:
        counts = np.unique(np.linspace(1, len(counts), _MOST_VOLUMES).round().astype(int))
        values = _volumes(history, counts)
        panel.set_ylabel("% of the final hypervolume")
        caption = "The volume that the feasible runs dominate, up to the reference point."
    panel.step(counts, values, where="post", color=COLOURS[2], marker="o", markevery=[-1])
    if len(goals) == 1 and _is_wide(values):
        log_axis(panel, "y")
    run_axis(panel, history)
    return [finish("convergence", figure, caption + _about_the_table(history))]


def _volumes(history: History, counts: Indices) -> Array:
    aims, feasible = history.aims, history.feasible
    costs = np.where(feasible[:, None], aims.costs(history.Y), np.inf)
    front = costs[feasible][undominated(costs[feasible])]
    extent = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), np.ptp(costs[feasible], 0))
    usual = front.max(axis=0) + _MARGIN * np.where(extent > 0, extent, 1)
    given = np.array([sign * aims.reference.get(y, np.nan) for y, sign in aims.goals.items()])
    reference = np.where(np.isnan(given), usual, given)
    volumes = np.array([hypervolume(costs[:count], reference) for count in counts])
    return np.asarray(100 * volumes / (volumes[-1] or 1))


def _responses(history: History) -> Plot:
    names, counts = history.aims.responses[:_MOST_PANELS], np.arange(1.0, len(history.X) + 1)
    figure, axes = panels(len(names), 2 if len(names) == 4 else 3)
    for at, panel in enumerate(axes):
        _scatter(panel, history, counts, history.Y[:, at])
        for limit in filter(math.isfinite, history.aims.limits.get(names[at], ())):
            panel.axhline(limit, color=COLOURS[6], linewidth=0.9, label="limit")
        _response_axis(panel, "y", history, at)
        run_axis(panel, history)
    caption = "Each run's responses, in the order in which they finished."
    caption += " Failed runs have none, and are marked at the foot." * bool(history.failed.any())
    return with_legend("responses", figure, caption + _about_the_table(history))


def _scatter(
    panel: Any, history: History, x: Array, y: Array, kinds: Sequence[str] = tuple(_STYLES)
) -> None:
    for kind in kinds:
        if not (
            own := np.where(history.top | history.failed, history.status, "cheap") == kind
        ).any():
            continue
        style = _STYLES[kind] | {"linestyle": "", "label": kind}
        if np.isfinite(y[own]).all():
            panel.plot(x[own], y[own], **style)
        else:
            panel.plot(x[own], [_FOOT] * own.sum(), transform=panel.get_xaxis_transform(), **style)
            panel.margins(y=4 * _FOOT)


def _is_wide(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and known.min() > 0 and known.max() > _WIDE * known.min())


def _response_axis(panel: Any, which: str, history: History, at: int) -> None:
    name = history.aims.responses[at]
    limits = history.aims.limits.get(name, ())
    if _is_wide(np.append(history.Y[:, at], limits)):
        log_axis(panel, which)
    panel.set(**{f"{which}label": short(name)})


def input_axis(panel: Any, which: str, each: Input) -> None:
    axis = getattr(panel, f"{which}axis")
    ends = np.array([[each.low], [each.high]])
    panel.update_datalim(np.hstack([ends, ends]), updatex=which == "x", updatey=which == "y")
    panel.autoscale_view()
    if each.levels:
        axis.set_ticks(range(len(each.levels)), short_apart(each.levels, 14))
    elif each.kind == "log":
        log_axis(panel, which)
    else:
        panel.locator_params(axis=which, nbins=5, integer=each.kind == "int")
    axis.set_label_text(short(each.name))


def run_axis(panel: Any, history: History) -> None:
    panel.set(xlabel="runs finished", xlim=(0, len(history.X) + 1))
    panel.locator_params(axis="x", integer=True)
    if history.told:
        panel.axvline(history.told + 0.5, **GUIDE)


def _about_the_table(history: History) -> str:
    return " The runs left of the dashed line are your table's." * bool(history.told)


def with_legend(name: str, figure: "Figure", caption: str) -> Plot:
    entries = (zip(*panel.get_legend_handles_labels(), strict=True) for panel in figure.axes)
    shown = {label: handle for found in entries for handle, label in found}
    if shown:
        legend(figure, list(shown.values()), list(shown))
    return finish(name, figure, caption)
