"""The plots that compare a sweep's methods. Each method keeps its colour and marker in all."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from krigbench.data.arrays import Array
from krigbench.plugin.blocks import Plot
from krigbench.plugin.drawing import (
    COLOURS,
    GUIDE,
    MARKERS,
    finish,
    legend,
    log_axis,
    panels,
    short,
    whole_tick,
)
from krigbench.report.comparison import term_shares
from krigbench.report.paired import average, geometric_mean, ranking, relative_error
from krigbench.report.trials import Trials

LEVELS = (50, 80, 90, 95, 99)
MOST_PANELS = 9
MOST_TERM_PANELS = 4
MOST_TERMS = 10

Styles = dict[int, dict[str, Any]]  # by method


def method_styles(trials: Trials) -> Styles:
    """The baseline and the best of the rest: as many methods as there are safe colours."""
    order = dict.fromkeys([trials.baseline, *ranking(trials, range(len(trials.cells)))])
    shown = sorted([method for method in order if trials.scored[method].any()][: len(COLOURS)])
    return {m: {"color": COLOURS[at], "marker": MARKERS[at]} for at, m in enumerate(shown)}


def error_against_n(trials: Trials, styles: Styles) -> Plot | None:
    sized = [at for at, cell in enumerate(trials.cells) if cell.n and trials.scored[:, at].any()]
    settings = _by_setting(trials, sized)
    if not settings:
        return None
    figure, axes = _grid(len(settings))
    for panel, cells in zip(axes, settings, strict=False):
        sizes = np.array([trials.cells[cell].n for cell in cells])
        # Methods stand a little apart, so that their intervals do not hide each other.
        room = np.log(sizes[-1] / sizes[0]) or 1.0
        step = room * (0.015 if len(cells) > 1 else 0.8 / len(styles))
        for at, (method, style) in enumerate(styles.items()):
            x = sizes * np.exp(step * (at - (len(styles) - 1) / 2))
            mean, low, high = np.array(
                [geometric_mean(trials.errors, method, [c]) for c in cells]
            ).T
            partial = trials.scored[method, cells] < trials.planned[cells]
            panel.plot(x, mean, **style)
            panel.plot(x[partial], mean[partial], linestyle="", markerfacecolor="white", **style)
            panel.vlines(x, low, high, color=style["color"], linewidth=1, zorder=1)
        if not (trials.errors[list(styles)][:, cells] == 0).any():
            log_axis(panel, "y")
        panel.set_xscale("log")
        panel.set_xticks(ticks := _spaced(sizes), map(str, ticks))
        panel.minorticks_off()
        if len(cells) == 1:
            panel.set_xlim(sizes[0] * np.exp([-0.5, 0.5]))
        measures = " or ".join(dict.fromkeys(trials.measures[cell] for cell in cells))
        panel.set(xlabel="n", ylabel=measures.replace("CVPE", "CVPE (optimistic)"))
        _title(panel, trials.cells[cells[0]].setting)
    caption = (
        "Geometric means over replicates, with 95% intervals. These are not paired, so two can "
        "overlap where the tables show a clear difference. A hollow marker lacks some replicates."
    )
    return _finish("error_against_n", figure, trials, styles, caption + _rest(settings, axes))


def error_densities(trials: Trials, styles: Styles) -> Plot | None:
    def pooled(cell: int) -> dict[int, Array]:
        found = {m: np.concatenate([[], *trials.lists("error_quantiles", m, cell)]) for m in styles}
        found = {m: errors[np.isfinite(errors)] for m, errors in found.items()}
        return {m: errors for m, errors in found.items() if errors.size and np.ptp(errors) > 0}

    cells = _largest(trials, (cell for cell in range(len(trials.cells)) if pooled(cell)))
    if not cells:
        return None
    figure, axes = _grid(len(cells))
    for panel, cell in zip(axes, cells, strict=False):
        samples = pooled(cell)
        reaches = [np.quantile(np.abs(e), 0.75) or np.ptp(e) for e in samples.values()]
        # One wild method must not squeeze all the others into a spike.
        x = 2.5 * min(max(reaches), 3 * min(reaches)) * np.linspace(-1, 1, 241)
        for method, errors in samples.items():
            panel.plot(x, density(errors, x), markevery=[120], **styles[method])
        panel.locator_params(nbins=4)
        panel.xaxis.set_major_formatter(whole_tick)
        panel.set(xlabel="observed − predicted", ylabel="density", ylim=(0, None), yticks=[])
        _title(panel, trials.cells[cell])
    caption = (
        "Test errors at each setting's largest n, pooled over replicates and smoothed. A tall, "
        "narrow peak at 0 is best. Far tails are cut off."
    )
    return _finish("error_densities", figure, trials, styles, caption + _rest(cells, axes))


def density(sample: Array, x: Array) -> Array:
    """A Gaussian kernel estimate, with Silverman's bandwidth for at most 200 quantiles."""
    count = min(len(sample), 200)
    centres = np.quantile(sample, (np.arange(count) + 0.5) / count, method="hazen")
    spread = np.ptp(np.quantile(sample, [0.25, 0.75])) / 1.34 or np.ptp(sample) / 4
    width = max(0.9 * spread * count**-0.2, x[1] - x[0])
    distances = np.minimum(np.abs(x[:, None] - centres), 30 * width) / width
    return np.exp(-0.5 * distances**2).mean(axis=1) / (width * np.sqrt(2 * np.pi))


def accuracy_against_time(trials: Trials, styles: Styles) -> Plot | None:
    cells = range(len(trials.cells))
    seconds = trials.values("fit_seconds") + np.nan_to_num(trials.values("predict_seconds"))
    timed = np.flatnonzero(((seconds > 0) & np.isfinite(trials.errors)).any(axis=(1, 2)))
    if len(timed) < 2:
        return None
    figure, (panel,) = panels()
    for method in timed.tolist():
        style = styles.get(method, {"color": GUIDE["color"], "marker": ".", "zorder": 1})
        complete = trials.scored[method].sum() == trials.planned.sum()
        point = geometric_mean(seconds, method, cells).value, relative_error(trials, method, cells)
        panel.plot(*point, markersize=9, fillstyle="full" if complete else "none", **style)
    panel.margins(0.1)
    log_axis(panel, "x")
    log_axis(panel, "y")
    panel.set(xlabel="seconds to fit and predict", ylabel="error ÷ best on the same data")
    caption = (
        "Geometric means over all trials; the lower left is best. A hollow marker lacks some "
        "trials, which may have been the slow or hard ones."
    )
    caption += " Grey dots are the other methods." if set(timed) - set(styles) else ""
    return _finish("accuracy_against_time", figure, trials, styles, caption)


def calibration(trials: Trials, styles: Styles) -> Plot | None:
    coverages = [trials.values(f"coverage{level}") for level in LEVELS]
    if not np.isfinite(coverages).any():
        return None
    figure, (panel,) = panels()
    panel.plot([45, 100], [45, 100], **GUIDE)
    for method, style in styles.items():
        panel.plot(LEVELS, [100 * average(share[method]).value for share in coverages], **style)
    panel.set(xlabel="level of the interval, %", ylabel="test points inside, %", xticks=LEVELS)
    caption = (
        "Averaged over all settings. Honest intervals follow the dashed line; below it they are "
        "too narrow, and above it too wide."
    )
    return _finish("calibration", figure, trials, styles, caption)


def term_frequencies(trials: Trials, styles: Styles) -> Plot | None:
    def choosers(cell: int) -> list[int]:
        """The methods whose trend changes between replicates; the others would draw full bars."""
        return [m for m in styles if len(set(map(frozenset, trials.lists("terms", m, cell)))) > 1]

    cells = _largest(trials, filter(choosers, range(len(trials.cells))))
    if not cells:
        return None
    figure, axes = panels(min(len(cells), MOST_TERM_PANELS), 2)
    drawn: Styles = {}
    for panel, cell in zip(axes, cells, strict=False):
        shares = {method: term_shares(trials, method, cell) for method in choosers(cell)}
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
        panel.set_yticks(range(len(terms)), [short(term, 24) for term in terms])
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        panel.set(xlabel="share of replicates", xlim=(0, 1), ylim=(len(terms) - 0.5, -0.5))
        _title(panel, trials.cells[cell])
    figure.set_figheight(figure.get_figheight() * max(1, len(drawn) / 4))  # room for the bars
    caption = "The most frequent terms at each setting's largest n, for methods whose trend varies."
    return _finish("terms", figure, trials, drawn, caption + _rest(cells, axes))


def _by_setting(trials: Trials, cells: Iterable[int]) -> list[list[int]]:
    """The cells of each setting, by rising n."""
    settings = defaultdict(list)
    for cell in cells:
        settings[trials.cells[cell].setting].append(cell)
    return [sorted(group, key=lambda at: trials.cells[at].n or 0) for group in settings.values()]


def _largest(trials: Trials, cells: Iterable[int]) -> list[int]:
    return [group[-1] for group in _by_setting(trials, cells)]


def _spaced(sizes: Array) -> list[int]:
    """The sizes whose labels fit side by side on a log axis."""
    kept = [int(sizes[0])]
    for size in sizes[1:]:
        if np.log(size / kept[-1]) > np.log(sizes[-1] / sizes[0]) / 6:
            kept.append(int(size))
    return kept


def _grid(count: int) -> tuple[Figure, list[Any]]:
    return panels(min(count, MOST_PANELS), 2 if count == 4 else 3)


def _title(panel: Any, text: object) -> None:
    panel.set_title(short(text), fontsize=10, y=1)


def _rest(wanted: Sequence[object], axes: Sequence[object]) -> str:
    cut = len(wanted) > len(axes)
    return f" The first {len(axes)} of {len(wanted)} settings are drawn." if cut else ""


def _finish(name: str, figure: Figure, trials: Trials, styles: Styles, caption: str) -> Plot:
    handles = [Line2D([], [], **style) for style in styles.values()]
    legend(figure, handles, [trials.methods[method] for method in styles])
    return finish(name, figure, caption)
