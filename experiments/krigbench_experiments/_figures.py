"""The papers' plots, described as data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from krigbench.plugin import COLOURS, Array, Plot, Step, finish, log_axis, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.")
_BANDWIDTH = 0.23  # of the interquartile range: Silverman's rule for 200 points


@dataclass(frozen=True)
class Panel:
    x: Array | Sequence[float] | Sequence[str]  # numbers, or a label for each position
    lines: Mapping[str, Array | Sequence[float]]
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    marker: str = ""
    logarithmic: str = ""  # the axes that are: "x", "y" or "xy"
    bars: bool = False
    dots: Mapping[str, tuple[ArrayLike, ArrayLike]] = field(default_factory=dict)
    notes: Mapping[str, tuple[float, float]] = field(default_factory=dict)


def draw(name: str, caption: str, *described: Panel, columns: int = 2) -> Plot:
    figure, axes = panels(len(described), columns)
    if any(isinstance(panel.x[0], str) for panel in described):
        figure.set_figheight(1.3 * figure.get_figheight())  # room for upright labels
    for axis, panel in zip(axes, described, strict=True):
        _fill(axis, panel)
        for which in panel.logarithmic:
            log_axis(axis, which)
    return finish(name, figure, caption)


def _fill(axis: "Axes", panel: Panel) -> None:
    labelled = isinstance(panel.x[0], str)
    x = np.arange(len(panel.x)) if labelled else panel.x
    for (label, y), colour, dashes in zip(panel.lines.items(), COLOURS, _DASHES, strict=False):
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
        axis.set_xticks(x, map(str, panel.x), rotation=90, fontsize=8)
    if len(panel.lines) + len(panel.dots) > 1:
        axis.legend(frameon=False, fontsize=8)
    axis.set(xlabel=panel.xlabel, ylabel=panel.ylabel)
    axis.set_title(panel.title, fontsize=10)


def error_densities(errors: Mapping[str, Array], title: str = "") -> Panel:
    reach = 1.5 * max(np.quantile(np.abs(sample), 0.95) for sample in errors.values())
    x = np.linspace(-reach, reach, 401)
    lines = {label: _density(sample, x) for label, sample in errors.items()}
    return Panel(x, lines, "observed − predicted", "density", title)


def _density(sample: Array, x: Array) -> Array:
    """The bandwidth follows the quartiles, since a few large errors would blur all the rest."""
    from scipy.stats import gaussian_kde, iqr

    width = max(_BANDWIDTH * iqr(sample), x[1] - x[0])
    return gaussian_kde(sample, width / sample.std(ddof=1))(x)


def selection_path(path: Sequence[Step], final_cvpe: float, title: str = "") -> Panel:
    chosen = [step.chosen for step in path].index(True)
    return Panel(
        [step.change or "OK" for step in path],
        {"by step": [step.score for step in path]},
        ylabel="CVPE",
        title=title,
        marker="o",
        dots={"final model": (chosen, final_cvpe)},
    )
