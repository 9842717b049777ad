"""Figures without pyplot, so that no window opens and no global setting changes."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from krigbench.plugin.blocks import Plot

# Listing the studies imports this module, and should not wait for Matplotlib.
if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#c9bc1f")
SHADES = ("#5aa9dd", "#ee9250")  # a heat map's good and bad ends, light enough for dark text
MARKERS = "os^DvPX*"
GUIDE: dict[str, Any] = {"color": "#8a93a3", "linewidth": 0.9, "linestyle": "--", "zorder": 0}


def panels(count: int = 1, columns: int = 3, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    columns = min(count, columns)
    rows = -(-count // columns)
    size = (6.0, 3.8) if count == 1 else (min(4.4 * columns, 11.0), 3.1 * rows)
    figure = _figure(figsize=size, layout="constrained")
    return figure, _first(count, figure.subplots(rows, columns, squeeze=False, **shared))


def fixed_panels(count: int, columns: int, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    """`panels` for short labels and no titles. Fixed margins take half the time to draw."""
    columns = min(count, columns)
    rows = -(-count // columns)
    left, right, below, above = 1.0, 0.3, 0.65, 0.25  # inches
    across = 0.35 if share_y else 1.1
    wide, high = (2.2, 1.8) if columns > 2 else (4.3, 2.9)
    width = left + columns * (wide + across) - across + right
    height = rows * (high + below) + above
    figure = _figure(figsize=(width, height))
    figure.set_layout_engine("none")
    margins = {"left": left / width, "right": 1 - right / width, "wspace": across / wide}
    margins |= {"bottom": below / height, "top": 1 - above / height, "hspace": below / high}
    grid = figure.subplots(rows, columns, squeeze=False, sharey=share_y, gridspec_kw=margins)
    axes = _first(count, grid)
    for panel in axes:
        panel.locator_params(nbins=3 if columns > 2 else 5)
        panel.ticklabel_format(scilimits=(-3, 6))
        # With a position given, Matplotlib does not measure every tick to place the title.
        panel.set_title("", y=1)
    return figure, axes


def literal(text: object) -> str:
    """A user's text as a label: Matplotlib would read `$…$` as a formula, and hide `_name`."""
    shown = "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))
    return ("\N{ZERO WIDTH SPACE}" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def short(text: object, width: int = 36) -> str:
    """`literal` on one line. A long text loses its middle, as labels tend to differ at the end."""
    line = " ".join(str(text).split())
    if len(line) > width:
        line = f"{line[: width // 2]}…{line[-(width // 2 - 1) :]}"
    return literal(line)


def short_apart(texts: Sequence[object], width: int = 36) -> list[str]:
    """`short` for each, but texts that would then look alike lose the words that they share."""
    cut = [short(text, width) for text in texts]
    if len(set(cut)) < len(cut):
        words = [re.findall(r"[^\W_]+|[\W_]+", str(text)) for text in texts]
        long = [set(own) for own in words if len("".join(own)) > width] or [set()]
        shared = set(filter(str.isalnum, set.intersection(*long)))
        rests = ("".join("…" if word in shared else word for word in own) for own in words)
        cut = [short(re.sub(r"\W*…\W*", "…", rest), width) for rest in rests]
    if len(set(cut)) < len(set(map(str, texts))):
        return [f"{at}: {short(text, width - 3)}" for at, text in enumerate(texts, 1)]
    return cut


def whole_tick(value: float, _position: object = None) -> str:
    """A tick that stands alone: a common factor would be written over a narrow panel's label."""
    plain = f"{value:z.12g}"
    if len(plain) > 6:
        plain = min(plain, np.format_float_scientific(value, 11, trim="-", exp_digits=1), key=len)
    return plain.replace("e+", "e").replace("-", "−")


def log_axis(panel: Axes, which: str) -> None:
    """Make the axis of a filled panel logarithmic, with plain numbers that are quick to draw."""
    axis = getattr(panel, f"{which}axis")
    low, high = axis.get_data_interval()
    if 0 < low <= high < low * (1 + 1e-9) and getattr(panel, f"get_autoscale{which}_on")():
        panel.set(**{f"{which}lim": (low / 2, 2 * high)})  # values that differ by rounding alone
    panel.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    from matplotlib.ticker import LogLocator, NullLocator

    axis.set_major_locator(LogLocator(subs=tuple(steps), numticks=8))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Above the panels, in room of its own, so that it hides no data and takes no width."""
    # Wrapped, not cut: two methods' labels may differ in any one option.
    wrapped = [textwrap.wrap(label, 50, max_lines=3, placeholder=" …") or [""] for label in labels]
    longest = max(len(line) for label in wrapped for line in label)
    columns = max(1, min(len(labels), int(figure.get_figwidth() / (0.8 + 0.085 * longest))))
    lines = max(sum(part) for part in np.array_split([len(label) for label in wrapped], columns))
    figure.set_figheight(figure.get_figheight() + 0.15 + 0.22 * lines)
    shown = ["\n".join(map(literal, label)) for label in wrapped]
    figure.legend(handles, shown, loc="outside upper left", ncols=columns, frameon=False)


def finish(name: str, figure: Figure, caption: str = "") -> Plot:
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        label = axis.label.get_text()
        if axis.get_scale() == "log" and label and "log scale" not in label:
            axis.label.set_text(label + (" " if len(label) < 20 else "\n") + "(log scale)")
    return Plot(name, _render(figure, "png"), caption, partial(_render, figure))


def _render(figure: Figure, kind: str) -> bytes:
    from matplotlib import rc_context

    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the page's text still has it.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        if kind == "png":
            figure.savefig(picture, format=kind, dpi=100, pil_kwargs={"compress_level": 3})
        else:
            with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3 fonts
                figure.savefig(picture, format=kind)
    return picture.getvalue()


def _first(count: int, grid: np.ndarray) -> list[Axes]:
    axes = list(grid.flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def _figure(**options: Any) -> Figure:
    from matplotlib.figure import Figure

    return Figure(**options)
