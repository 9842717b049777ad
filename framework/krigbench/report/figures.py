"""Figures without pyplot, so that no window opens and no global setting changes."""

from __future__ import annotations

import io
import os
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from krigbench.data.errors import InputError, unknown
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
_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4, "pt": 72.27}
_NARROWEST, _WIDEST, _LEAST_PANEL, _COLUMN = 2, 30, 1.6, 5  # inches
_width: ContextVar[float | None] = ContextVar("width", default=None)


@contextmanager
def styled(width: float | str | None, style: str | None) -> Iterator[None]:
    """The keys plot_width and plot_style, for all plots that are made inside."""
    inches = None if width is None else _inches(width)
    with ExitStack() as stack:
        stack.callback(_width.reset, _width.set(inches))
        if inches or style:
            import matplotlib.style

            small: Any = {"font.size": 8} if inches and inches < _COLUMN else {}
            stack.enter_context(
                matplotlib.rc_context({"savefig.dpi": 200 if inches else 100, **small})
            )
        if style:
            if style not in (known := ["default", *matplotlib.style.available]):
                if not os.path.isfile(style):
                    raise unknown("plot_style", style, known)
                style = os.path.abspath(style)
            try:
                matplotlib.style.use(style)
                panels()[0].savefig(io.BytesIO())  # so that a missing LaTeX stops no sweep's end
            except (OSError, RuntimeError, ValueError) as error:
                raise InputError(f"Cannot draw in plot_style={style}: {error}") from None
        yield


def _inches(width: float | str) -> float:
    given = re.fullmatch(r"(\d+\.?\d*) ?(in|cm|mm|pt|)", str(width))
    inches = float(given[1]) / _PER_INCH[given[2]] if given else 0
    if not _NARROWEST <= inches <= _WIDEST:
        raise InputError(
            f"plot_width is {_NARROWEST} to {_WIDEST} inches, or such a length as 85mm, 8.5cm or "
            f"240pt; got {width!r}."
        )
    return inches


def resize(figure: Figure, width: float, height: float) -> None:
    """To this size, unless the user chose the width."""
    figure.set_size_inches(_width.get() or width, height)


def colours() -> Sequence[str]:
    """Ours, unless the style has its own."""
    from matplotlib import rcParams, rcParamsDefault

    own = rcParams["axes.prop_cycle"]
    found = own != rcParamsDefault["axes.prop_cycle"] and own.by_key().get("color")
    return (found * len(COLOURS))[: len(COLOURS)] if found else COLOURS


def panels(count: int = 1, columns: int = 3, **shared: Any) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    columns, width = min(count, columns), _width.get()
    columns = min(columns, max(1, int(width / _LEAST_PANEL))) if width else columns
    rows = -(-count // columns)
    size = (6.0, 3.8) if count == 1 else (min(4.4 * columns, 11.0), 3.1 * rows)
    size = (width, rows * (0.6 + 0.5 * width / columns)) if width else size
    figure = _figure(figsize=size, layout="constrained")
    return figure, _first(count, figure.subplots(rows, columns, squeeze=False, **shared))


def fixed_panels(count: int, columns: int, share_y: bool = False) -> tuple[Figure, list[Axes]]:
    """`panels` for short labels and no titles. Fixed margins take half the time to draw."""
    if _width.get():
        return panels(count, columns, sharey=share_y)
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


def concise(labels: Sequence[str], width: int = 36) -> dict[str, str]:
    """For methods or settings. If any is too long, all lose the parts that they share."""
    split = {label: re.split(r"(?=, )|(?<!,)(?= [\w.]+=)", label) for label in labels}
    if len(split) < 2 or max(map(len, split)) <= width:
        return dict(zip(split, split, strict=True))
    shared = set.intersection(*map(set, split.values()))
    rests = ("".join(part for part in own if part not in shared) for own in split.values())
    return {
        label: rest.lstrip(", ") or split[label][0]
        for label, rest in zip(split, rests, strict=True)
    }


def short_labels(labels: Sequence[str], width: int = 36) -> dict[str, str]:
    """`concise`, and then cut."""
    found = concise(labels, width)
    return dict(zip(found, short_apart(list(found.values()), width), strict=True))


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
    from matplotlib import rcParams

    letter = 0.0085 * rcParams["font.size"]  # inches
    room = min(50, int((figure.get_figwidth() - 0.7) / letter))
    wrapped = [
        textwrap.wrap(label, room, max_lines=3, placeholder=" …") or [""] for label in labels
    ]
    longest = max(len(line) for label in wrapped for line in label)
    columns = max(1, min(len(labels), int(figure.get_figwidth() / (letter * (9.4 + longest)))))
    lines = max(sum(part) for part in np.array_split([len(label) for label in wrapped], columns))
    figure.set_figheight(figure.get_figheight() + 0.15 + 2.6 * letter * lines)
    shown = ["\n".join(map(literal, label)) for label in wrapped]
    figure.legend(handles, shown, loc="outside upper left", ncols=columns, frameon=False)


def finish(name: str, figure: Figure, caption: str = "") -> Plot:
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        label = axis.label.get_text()
        if axis.get_scale() == "log" and label and "log scale" not in label:
            axis.label.set_text(label + (" " if len(label) < 20 else "\n") + "(log scale)")
    if width := _width.get():
        figure.set_figwidth(width)
    return Plot(name, _render(figure, "png"), caption, partial(_render, figure))


def _render(figure: Figure, kind: str) -> bytes:
    from matplotlib import rc_context, rcParams

    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes; the page's text still has it.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        if kind == "png":
            dpi = 100 if rcParams["savefig.dpi"] == "figure" else None
            figure.savefig(picture, format=kind, dpi=dpi, pil_kwargs={"compress_level": 3})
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
