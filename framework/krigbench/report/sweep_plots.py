"""The plots that look inside a sweep: by size, by error, by interval and by term."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from krigbench.bench.comparison.estimates import ALPHA, by_cell, overall, t_quantile
from krigbench.bench.comparison.frames import CELL, NO_SIZE, Cell, cell_name, listed
from krigbench.bench.comparison.metrics import title
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import is_geometric, typical
from krigbench.data.arrays import Array
from krigbench.plugin.blocks import Plot
from krigbench.report.figures import (
    GUIDE,
    log_axis,
    panels,
    short,
    short_apart,
    short_labels,
    whole_tick,
)
from krigbench.report.ranking_plots import Styles, narrow_panel, with_legend
from krigbench.report.sweep_tables import Trends, term_shares

LEVELS = (50, 80, 90, 95, 99)
MOST_PANELS = 9
MOST_TERM_PANELS = 4
MOST_TERMS = 10


def learning_curves(comparison: Comparison, styles: Styles) -> Plot | None:
    curves = comparison.curves
    if not curves or curves.settings < 2:
        return None
    gaps = comparison.gaps(comparison.baseline)[list(styles)]
    margins = curves.margins(comparison.distinct(gaps, comparison.baseline)).clip(upper=50)
    figure, panel = narrow_panel()
    for method, style in styles.items():
        logs = curves.logs[method]
        panel.plot(curves.sizes, np.exp(logs), **style)
        ends = (np.exp(logs + side * margins[method]) for side in (-1, 1))
        panel.fill_between(curves.sizes, *ends, color=style["color"], alpha=0.15, linewidth=0)
    log_axis(panel, "y")
    _size_axis(panel, curves.sizes)
    panel.set(xlabel=curves.unit, ylabel=f"relative {short(comparison.title)}")
    caption = (
        f"Geometric means over {curves.settings:,} settings, in each of which "
        f"{comparison.baseline} starts at 1. A band is the 95% interval of a method's distance "
        "from it. The runs needed are the horizontal distance."
    )
    return with_legend("learning_curves", figure, styles, caption)


def error_against_n(comparison: Comparison, styles: Styles) -> Plot | None:
    scored = comparison.scored
    settings = _by_setting(cell for cell in scored.index[scored.any(axis=1)] if cell[1] > NO_SIZE)
    if not settings:
        return None
    means, values = typical(comparison, comparison.by), comparison.values
    geometric = is_geometric(comparison.by, values)
    logs = np.log(values.where(values > 0)) if geometric else values
    distinct = by_cell(comparison.distinct(logs))
    margins = t_quantile(distinct.count() - 1, ALPHA) * distinct.sem()
    lows, highs = (
        means * np.exp(side * margins.clip(upper=50)) if geometric else means + side * margins
        for side in (-1, 1)
    )
    partial = scored < by_cell(comparison.tried).sum()
    figure, axes = _grid(len(settings))
    for panel, cells in zip(axes, settings, strict=False):
        sizes = np.array([n for _, n in cells])
        # Methods stand a little apart, so that their intervals do not hide each other.
        room = np.log(sizes[-1] / sizes[0]) or 1.0
        step = room * (0.015 if len(cells) > 1 else 0.8 / len(styles))
        mean, low, high, hollow = (table.loc[cells] for table in (means, lows, highs, partial))
        for at, (method, style) in enumerate(styles.items()):
            x, y = sizes * np.exp(step * (at - (len(styles) - 1) / 2)), mean[method]
            panel.plot(x, y, **style)
            panel.plot(x, y.where(hollow[method]), linestyle="", markerfacecolor="white", **style)
            panel.vlines(x, low[method], high[method], color=style["color"], linewidth=1, zorder=1)
        drawn = mean[list(styles)]
        if geometric and drawn.min(axis=None) > 0:
            log_axis(panel, "y")
        _size_axis(panel, sizes)
        if len(cells) == 1:
            panel.set_xlim(sizes[0] * np.exp([-0.5, 0.5]))
        crossed = cells[0] in comparison.crossed
        panel.set(
            xlabel="n", ylabel="CVPE (optimistic)" if crossed else short(title(comparison.by))
        )
    _titles(axes, [cells[0][0] for cells in settings])
    caption = (
        f"{'Geometric means' if geometric else 'Means'} over replicates, with 95% intervals. These "
        "are not paired, so two can overlap where the tables show a clear difference."
    )
    caption += " A hollow marker lacks some replicates." * bool(partial.any(axis=None))
    return with_legend("error_against_n", figure, styles, caption + _rest(settings, axes))


def error_densities(comparison: Comparison, styles: Styles) -> Plot | None:
    if "error_quantiles" not in comparison.trials:
        return None
    trials = comparison.trials[[*CELL, "method", "status", "error_quantiles"]].dropna()
    by_place = trials[(trials["status"] == "ok") & trials["method"].isin(styles)].groupby(CELL)

    def pooled(cell: Cell) -> dict[str, Array]:
        lists = by_place.get_group(cell).groupby("method")["error_quantiles"]
        found = {m: np.concatenate([[], *map(listed, own)]).astype(float) for m, own in lists}
        found = {m: errors[np.isfinite(errors)] for m, errors in found.items()}
        return {m: errors for m, errors in found.items() if errors.size and np.ptp(errors) > 0}

    cells = _largest(cell for cell in comparison.scored.index if cell in by_place.indices)
    samples_of = {cell: samples for cell in cells[:MOST_PANELS] if (samples := pooled(cell))}
    if not samples_of:
        return None
    figure, axes = _grid(len(samples_of))
    for panel, samples in zip(axes, samples_of.values(), strict=True):
        reaches = [np.quantile(np.abs(e), 0.75) or np.ptp(e) for e in samples.values()]
        # One wild method must not squeeze all the others into a spike.
        x = 2.5 * min(max(reaches), 3 * min(reaches)) * np.linspace(-1, 1, 241)
        for method, errors in samples.items():
            panel.plot(x, density(errors, x), markevery=[120], **styles[method])
        panel.locator_params(nbins=4)
        panel.xaxis.set_major_formatter(whole_tick)
        panel.set(xlabel="observed − predicted", ylabel="density", ylim=(0, None), yticks=[])
    _titles(axes, list(map(cell_name, samples_of)))
    caption = (
        "Test errors at each setting's largest n, pooled over replicates and smoothed. A tall, "
        "narrow peak at 0 is best. Far tails are cut off."
    )
    return with_legend("error_densities", figure, styles, caption + _rest(cells, axes))


def density(sample: Array, x: Array) -> Array:
    """A Gaussian kernel estimate, with Silverman's bandwidth for at most 200 quantiles."""
    count = min(len(sample), 200)
    centres = np.quantile(sample, (np.arange(count) + 0.5) / count, method="hazen")
    spread = np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.34 or np.ptp(sample) / 4
    width = max(0.9 * spread * count**-0.2, x[1] - x[0])
    distances = np.minimum(np.abs(x[:, None] - centres), 30 * width) / width
    return np.exp(-0.5 * distances**2).mean(axis=1) / (width * np.sqrt(2 * np.pi))


def calibration(comparison: Comparison, styles: Styles) -> Plot | None:
    shares = [100 * overall(comparison.column(f"coverage{level}")) for level in LEVELS]
    drawn = {m: style for m, style in styles.items() if any(s.notna()[m] for s in shares)}
    if not drawn:
        return None
    figure, panel = narrow_panel()
    panel.plot([45, 100], [45, 100], **GUIDE)
    for method, style in drawn.items():
        panel.plot(LEVELS, [share[method] for share in shares], **style)
    panel.set(xlabel="level of the interval, %", ylabel="test points inside, %", xticks=LEVELS)
    caption = (
        "Averaged over all settings. Honest intervals follow the dashed line; below it they are "
        "too narrow, and above it too wide."
    )
    return with_legend("calibration", figure, drawn, caption)


def term_frequencies(trends: Trends, styles: Styles) -> Plot | None:
    def choosers(cell: Cell) -> list[str]:
        """The methods whose trend changes between replicates; the others would draw full bars."""
        return [m for m in styles if len(set(map(frozenset, trends[cell].get(m, ())))) > 1]

    cells = _largest(filter(choosers, trends))
    if not cells:
        return None
    figure, axes = panels(min(len(cells), MOST_TERM_PANELS), 2)
    drawn: Styles = {}
    for panel, cell in zip(axes, cells, strict=False):
        shares = {method: term_shares(trends[cell][method]) for method in choosers(cell)}
        totals: dict[str, float] = defaultdict(float)
        for term, share in (item for chosen in shares.values() for item in chosen.items()):
            totals[term] += share
        terms = sorted(totals, key=lambda term: -totals[term])[:MOST_TERMS]
        height = 0.8 / len(shares)
        for at, (method, chosen) in enumerate(shares.items()):
            y = np.arange(len(terms)) - 0.4 + (at + 0.5) * height
            widths = [chosen.get(term, 0) for term in terms]
            panel.barh(y, widths, height, color=styles[method]["color"])
            drawn[method] = styles[method] | {"marker": "", "linewidth": 7}
        panel.set_yticks(range(len(terms)), short_apart(terms, 24))
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.set(xlabel="share of replicates", xlim=(0, 1), ylim=(len(terms) - 0.5, -0.5))
    _titles(axes, list(map(cell_name, cells)))
    figure.set_figheight(figure.get_figheight() * max(1, len(drawn) / 4))  # room for the bars
    caption = "The most frequent terms at each setting's largest n, for methods whose trend varies."
    return with_legend("terms", figure, drawn, caption + _rest(cells, axes))


def _by_setting(cells: Iterable[Cell]) -> list[list[Cell]]:
    """The cells of each setting, by rising n."""
    settings = defaultdict(list)
    for cell in cells:
        settings[cell[0]].append(cell)
    return [sorted(group) for group in settings.values()]


def _largest(cells: Iterable[Cell]) -> list[Cell]:
    return [group[-1] for group in _by_setting(cells)]


def _size_axis(panel: Axes, sizes: Array) -> None:
    """Logarithmic, and marked at the sizes whose labels fit side by side."""
    kept = [sizes[0]]
    for size in sizes[1:]:
        if np.log(size / kept[-1]) > np.log(sizes[-1] / sizes[0]) / 6:
            kept.append(size)
    panel.set_xscale("log")
    panel.set_xticks(kept, [f"{round(size, 2):.10g}" for size in kept])
    panel.minorticks_off()


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    return panels(min(count, MOST_PANELS), 2 if count == 4 else 3)


def _titles(axes: Sequence[Axes], settings: Sequence[str]) -> None:
    inches = axes[0].figure.get_figwidth() / axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    titles = short_labels(settings[: len(axes)], int(120 * (inches - 0.5) / rcParams["font.size"]))
    for panel, setting in zip(axes, settings, strict=False):
        panel.set_title(titles[setting], fontsize="medium", y=1)


def _rest(wanted: Sequence[object], axes: Sequence[object]) -> str:
    cut = len(wanted) > len(axes)
    return f" The first {len(axes)} of {len(wanted)} settings are drawn." if cut else ""
