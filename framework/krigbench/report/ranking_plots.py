"""The plots behind a verdict. Each method keeps its colour and marker in all plots of a report."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from krigbench.bench.comparison.estimates import (
    FEWEST_PROBLEMS,
    ROUNDING,
    by_cell,
    critical_difference,
)
from krigbench.bench.comparison.frames import problems_of
from krigbench.bench.comparison.sentences import WIDEST_RATIO, foreign_times
from krigbench.bench.comparison.standings import FEWEST_FOR_A_MEDIAN, NAMED_CHANGE, Comparison
from krigbench.data.errors import listing
from krigbench.plugin.blocks import Plot, Table
from krigbench.report.figures import (
    COLOURS,
    GUIDE,
    MARKERS,
    SHADES,
    colours,
    concise,
    finish,
    legend,
    literal,
    log_axis,
    panels,
    resize,
    short,
    short_labels,
)
from krigbench.report.sweep_tables import seconds
from krigbench.report.wording import counted

MOST_RANKED = 24
MOST_HEAT_ROWS = 72
_NARROW = 5.2  # inches; a phone shows this width with legible labels

Styles = dict[str, dict[str, Any]]  # Matplotlib's keywords, by method


def method_styles(comparison: Comparison) -> Styles:
    """As many methods as there are safe colours: the baseline, the newest, then the best."""
    order = dict.fromkeys(
        [comparison.baseline, comparison.methods[-1], *comparison.standings.index]
    )
    shown = [method for method in order if comparison.scored[method].any()][: len(COLOURS)]
    in_order = sorted(shown, key=comparison.methods.index)
    return {m: {"color": colours()[at], "marker": MARKERS[at]} for at, m in enumerate(in_order)}


def heat_map_plot(table: Table) -> Plot:
    """The page shows the table itself. This is its copy for a paper."""
    rows, methods = table.rows[:MOST_HEAT_ROWS], table.header[1 : MOST_RANKED + 1]
    figure, (panel,) = panels()
    resize(figure, 3 + 0.65 * len(methods), 1.6 + 0.24 * len(rows))
    scale = LinearSegmentedColormap.from_list("", [SHADES[0], "white", SHADES[1]])
    shades = np.array(table.shades)[: len(rows), : len(methods)]
    panel.pcolormesh(shades, cmap=scale, vmin=-1, vmax=1, edgecolors="white")
    # A narrow figure leaves half of its width to the cells.
    width = figure.get_figwidth()
    size = min(8, 17 * max(width - 3, width / 2) / len(methods))
    centred: dict[str, Any] = {"ha": "center", "va": "center", "color": "black", "in_layout": False}
    for y, x in np.ndindex(shades.shape):
        weight = "bold" if (y, x + 1) in table.bold else None
        panel.text(x + 0.5, y + 0.5, str(rows[y][x + 1]), size=size, weight=weight, **centred)
    letters = min(40, int(16 * max(width / 2, width - 0.5 * len(methods))))
    settings = short_labels([str(row[0]) for row in rows], letters)
    panel.set_yticks(np.arange(len(rows)) + 0.5, [settings[str(row[0])] for row in rows], size=size)
    labels, tilt = short_labels(methods, 28).values(), 40 if width > 3 + 0.6 * len(methods) else 70
    panel.set_xticks(np.arange(len(methods)) + 0.5, labels, size=size + 1, rotation=tilt, ha="left")
    panel.grid(False)
    panel.tick_params(length=0, labeltop=True, labelbottom=False)
    panel.invert_yaxis()
    panel.spines[:].set_visible(False)
    if shades.shape != np.shape(table.shades):
        figure.supxlabel(f"The first {len(rows)} settings and {len(methods)} methods", size=8)
    return replace(finish("heat_map", figure, f"{table.caption} {table.colours}"), on_page=False)


def critical_differences(comparison: Comparison, styles: Styles) -> Plot | None:
    everyone = comparison.standings["mean_rank"].dropna()
    if len(everyone) < 2:
        return None
    units, scope = _units(comparison, everyone.index)
    gap, ranks = critical_difference(len(everyone), units), everyone.iloc[:MOST_RANKED]
    last = len(everyone) if len(ranks) == len(everyone) else float(np.ceil(ranks.max()))
    bars, half = groups_within(ranks.to_numpy(), gap), -(-len(ranks) // 2)
    names = concise(ranks.index, 20)
    labels = [_wrapped(f"{names[method]} ({rank:.2f})") for method, rank in ranks.items()]
    heights = np.array([1 + 0.7 * label.count("\n") for label in labels])
    # The best go down the left side, and the worst down the right, so that no lines cross.
    depths = np.r_[np.cumsum(heights[:half]), np.cumsum(heights[: half - 1 : -1])[::-1]]
    top = 0.6 + 0.45 * len(bars)
    figure, (panel,) = panels()
    resize(figure, _NARROW, 0.9 + 0.22 * (top + depths.max()))
    for at, (method, rank) in enumerate(ranks.items()):
        left = at < half
        y, edge = top + depths[at] - heights[at] / 2, 1 if left else last
        colour = styles.get(method, GUIDE)["color"]
        panel.plot([rank, rank, edge], [0, y, y], color=colour, linewidth=1.2, clip_on=False)
        shift, side = ((-4, 0), "right") if left else ((4, 0), "left")
        panel.annotate(
            labels[at], (edge, y), shift, textcoords="offset points", va="center", ha=side
        )
    for at, ends in enumerate(bars):
        y = 0.5 + 0.45 * at
        ink = rcParams["text.color"]
        panel.plot(ends, [y, y], color=ink, linewidth=3.5, solid_capstyle="round", clip_on=False)
    panel.grid(False)
    panel.set(xlim=(1, max(last, 2)), ylim=(top + depths.max(), 0), yticks=[])
    panel.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    panel.xaxis.tick_top()
    panel.spines[:].set_visible(False)
    panel.spines["top"].set_visible(True)
    panel.set_title(f"mean rank; critical difference {gap:.2f}", fontsize="medium")
    caption = (
        "The leaderboard's mean ranks; the left is best. A bar joins methods that the Nemenyi test "
        f"cannot separate at the 5% level, {scope}. It sees only ranks and allows for all pairs, "
        "so it may join two that a verdict tells apart."
    )
    caption += f" The best {len(ranks)} are drawn." * (len(ranks) < len(everyone))
    return finish("critical_difference", figure, caption)


def groups_within(ranks: np.ndarray, gap: float) -> list[tuple[float, float]]:
    """The ends of each longest run of sorted ranks that spans no more than `gap`."""
    reach = np.searchsorted(ranks, ranks + gap, side="right") - 1
    return [
        (ranks[at], ranks[end])
        for at, end in enumerate(reach)
        if end > at and (at == 0 or end > reach[at - 1])
    ]


def performance_profile(comparison: Comparison, styles: Styles) -> Plot | None:
    if len(styles) < 2 or not comparison.has_ratios:
        return None
    excess, entered = comparison.excess[list(styles)], comparison.entered[list(styles)]
    weights = entered / by_cell(entered).transform("sum")
    reach = np.clip(1.05 * excess.max(axis=None), np.log(1.1), np.log(WIDEST_RATIO))
    logs = np.linspace(0, reach, 400)
    figure, panel = narrow_panel()
    for method, style in styles.items():
        scored = excess[method].dropna().sort_values()
        shares = np.cumsum([0, *weights[method][scored.index]]) / weights[method].sum()
        within = shares[np.searchsorted(scored, logs + ROUNDING, side="right")]
        panel.step(np.exp(logs), within, where="post", markevery=[0], clip_on=False, **style)
    panel.set(xlim=np.exp([0, reach]), ylim=(0, 1.02), ylabel="share of trials")
    log_axis(panel, "x")
    panel.set_xlabel(f"{short(comparison.title)} within this factor of the best")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    caption = (
        "How often each method comes within a factor of the best on the same data; the upper left "
        "is best. A curve starts at the share of trials that the method wins or ties."
    )
    if beyond := list(excess.columns[(excess > reach).any()]):
        caption += (
            f" The axis ends at {WIDEST_RATIO}, and some trials of {listing(beyond)} lie beyond."
        )
    if lacking := list(excess.columns[(entered & excess.isna()).any()]):
        caption += f" Trials without a score keep {listing(lacking)} below the top."
    return with_legend("performance_profile", figure, styles, caption)


def pareto_front(comparison: Comparison, styles: Styles) -> Plot | None:
    mean, median = (np.log(comparison.standings[key]) for key in ("ratio", "median_ratio"))
    turned = (mean * median < 0) & (mean.abs() > NAMED_CHANGE)
    decided = len(comparison.deciders) or turned.any()
    decided = decided and len(comparison.scored) >= FEWEST_FOR_A_MEDIAN
    measure = ("median_ratio" if decided else "ratio") if comparison.has_ratios else "mean_rank"
    points = pd.DataFrame({"time": seconds(comparison), "error": comparison.standings[measure]})
    points = points[points["time"] > 0].dropna().sort_values(["time", "error"])
    if len(points) < 2:
        return None
    complete = comparison.values.count() == comparison.entered.any(axis=1).sum()
    eligible = points[complete[points.index]]
    front = eligible[eligible["error"] < eligible["error"].cummin().shift(fill_value=np.inf)]
    figure, panel = narrow_panel()
    panel.step(front["time"], front["error"], where="post", **GUIDE)
    drawn = {
        method: styles[method] | {"linestyle": ""} for method in styles if method in points.index
    }
    foreign = foreign_times(comparison)
    names = {method: f"{method}†" for method in foreign}
    for method, point in points.iterrows():
        style = drawn.get(method, {"color": GUIDE["color"], "marker": ".", "zorder": 1})
        panel.plot(*point, markersize=9, fillstyle="full" if complete[method] else "none", **style)
        if method in front.index and method not in drawn:
            label = short(names.get(method, method), 20)
            panel.annotate(label, point, (4, 4), textcoords="offset points", size=8)
    panel.margins(0.1)
    log_axis(panel, "x")
    log_axis(panel, "y")
    ratio = f"{short(comparison.title)}, {'median ' * bool(decided)}ratio to"
    ratio += f"{chr(10) if decided else ' '}{short(comparison.baseline, 20)}"
    panel.set(
        xlabel="seconds to fit and predict", ylabel=ratio if comparison.has_ratios else "mean rank"
    )
    caption = "The lower left is best."
    if measure == "median_ratio":
        named = listing(f"“{name}”" for name in comparison.deciders["name"].unique())
        named = named or "a minority of the settings"
        caption += f" Errors are those of the median setting, since {named} would decide a mean."
    if len(front):
        best = listing(front.index)
        caption += (
            f" The dashed line joins those that no method beats in both time and error: {best}."
        )
    if mixed := [m for m in front.index if comparison.standings.loc[m, "verdict"] == "mixed"]:
        caption += f" One figure hides the mixed results of {listing(mixed)}."
    if len(eligible) < len(points):
        caption += " A hollow marker lacks some trials, which may be the slow or hard ones."
    caption += " Grey dots are the other methods." * (len(drawn) < len(points))
    caption += " † Timed on another machine, so the front is a rough one." * bool(foreign)
    return with_legend("accuracy_against_time", figure, drawn, caption, names)


def narrow_panel() -> tuple[Figure, Axes]:
    figure, (panel,) = panels()
    resize(figure, _NARROW, 3.4)
    figure.set_figheight(0.8 + figure.get_figwidth() / 2)
    return figure, panel


def with_legend(
    name: str, figure: Figure, styles: Styles, caption: str, labels: Mapping[str, str] | None = None
) -> Plot:
    handles = [Line2D([], [], **style) for style in styles.values()]
    shown = concise([(labels or {}).get(method, method) for method in styles], 50)
    legend(figure, handles, list(shown.values()))
    return finish(name, figure, caption)


def _units(comparison: Comparison, methods: pd.Index) -> tuple[int, str]:
    """The independent units of the method that has fewest, and what they allow one to say."""
    entered = comparison.entered[methods]
    problems = problems_of(entered.index.get_level_values("setting"))
    count = int(entered.groupby(problems).any().sum().min())
    tried = by_cell(comparison.distinct(comparison.ranks[methods], comparison.baseline)).count()
    seeds = int(tried.where(tried > 0).min(axis=None))
    repeats = not comparison.varied(comparison.baseline).any(axis=None)
    if count >= min(seeds, FEWEST_PROBLEMS) or repeats:
        few = ", which are too few to speak for others" * (count < FEWEST_PROBLEMS)
        return count, f"judging by {counted(count, 'problem')}{few}"
    return seeds, f"judging by {seeds} replicates of these settings"


def _wrapped(label: str) -> str:
    return "\n".join(map(literal, textwrap.wrap(label, 20, max_lines=6, placeholder="…")))
