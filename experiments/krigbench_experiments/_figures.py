"""The papers' plots, described as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from krigbench.plugin import Array, Plot, Step, drawing

_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Panel:
    x: Any  # numbers, or a label for each position
    lines: Mapping[str, Any]
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    marker: str = ""
    logarithmic: str = ""  # the axes that are: "x", "y" or "xy"
    bars: bool = False
    dots: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    notes: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def draw(name: str, caption: str, *described: Panel, columns: int = 2) -> Plot:
    figure, axes = drawing.panels(len(described), columns)
    if any(isinstance(panel.x[0], str) for panel in described):
        figure.set_figheight(1.3 * figure.get_figheight())  # room for upright labels
    for axis, panel in zip(axes, described, strict=True):
        _fill(axis, panel, drawing.COLOURS)
        for which in panel.logarithmic:
            drawing.log_axis(axis, which)
    return drawing.finish(name, figure, caption)


def _fill(axis: Any, panel: Panel, colours: Sequence[str]) -> None:
    labelled = isinstance(panel.x[0], str)
    x = np.arange(len(panel.x)) if labelled else panel.x
    for (label, y), colour, dashes in zip(panel.lines.items(), colours, _DASHES, strict=False):
        if panel.bars:
            axis.bar(x, y, color=colour)
        else:
            axis.plot(x, y, dashes, color=colour, marker=panel.marker, markersize=3, label=label)
    for label, points in panel.dots.items():
        axis.plot(*points, "o", color="black", fillstyle="none", label=label)
    for text, point in panel.notes.items():
        axis.annotate(text, point, (-7, 0), textcoords="offset points", ha="right", va="center")
    axis.ticklabel_format(scilimits=(-2, 4))
    if labelled:
        axis.set_xticks(x, panel.x, rotation=90, fontsize=8)
    if len(panel.lines) + len(panel.dots) > 1:
        axis.legend(frameon=False, fontsize=8)
    axis.set(xlabel=panel.xlabel, ylabel=panel.ylabel)
    axis.set_title(panel.title, fontsize=10)


def error_densities(errors: Mapping[str, Array], title: str = "") -> Panel:
    from krigbench.report.sweep_plots import density

    reach = 1.5 * max(np.quantile(np.abs(sample), 0.95) for sample in errors.values())
    x = np.linspace(-reach, reach, 401)
    lines = {label: density(sample, x) for label, sample in errors.items()}
    return Panel(x, lines, "observed − predicted", "density", title)


def selection_path(path: Sequence[Step], final_cvpe: float, title: str = "") -> Panel:
    chosen = [step.chosen for step in path].index(True)
    return Panel(
        [step.change or "OK" for step in path],
        {"by step": [step.cvpe for step in path]},
        ylabel="CVPE",
        title=title,
        marker="o",
        dots={"final model": (chosen, final_cvpe)},
    )
