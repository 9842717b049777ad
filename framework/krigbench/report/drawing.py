"""Figures without pyplot, so that no window opens and no global setting changes."""

import io
from typing import Any

from matplotlib.figure import Figure

from krigbench.report.blocks import Plot


def panels(count: int = 1, columns: int = 3, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    columns = min(count, columns)
    rows = -(-count // columns)
    size = (6.0, 3.8) if count == 1 else (min(4.4 * columns, 11.0), 3.1 * rows)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes[:count]


def literal(text: object) -> str:
    """A user's text as a label: Matplotlib would read `$…$` as a formula."""
    return str(text).replace("$", r"\$")


def finish(name: str, figure: Figure, caption: str = "") -> Plot:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    return Plot(name, png.getvalue(), caption)
