"""The leaderboard, for the terminal, the report and MLflow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import by_cell, margin_over_seeds, overall
from krigbench.bench.comparison.metrics import known_metrics, own_metrics, title
from krigbench.bench.comparison.scores import loss
from krigbench.bench.comparison.sentences import (
    WIDEST_RATIO,
    caveats,
    conclusion,
    foreign_times,
    interval_text,
    ratio_text,
)
from krigbench.bench.comparison.standings import FEWEST_FOR_A_MEDIAN, Comparison
from krigbench.plugin.blocks import Block, Measured, Table, Text
from krigbench.plugin.scoring import LOGGED


def summary(comparison: Comparison) -> list[Block]:
    verdict = [Text(" ".join(said))] if (said := conclusion(comparison)) else []
    table = [leaderboard(comparison, brief=True)] if comparison.scored.any(axis=None) else []
    return [*verdict, *table, *map(Text, caveats(comparison))]


def leaderboard(comparison: Comparison, brief: bool = False) -> Table:
    """`brief` leaves out the standard errors and the bold type."""
    standings, settings = comparison.standings, len(comparison.scored)
    first = comparison.factor or "Method"
    columns: dict[str, object] = {first: standings.index.to_series()}
    losses = {"Mean rank": standings["mean_rank"]}
    if compared := len(standings) > 1:
        rivals = standings.drop(comparison.baseline)
        errors = pd.Series() if brief else standard_errors(comparison)[rivals.index]
        columns |= {
            "Mean rank": standings["mean_rank"].map("{:.2f}".format, na_action="ignore"),
            "Verdict": rivals["verdict"].reindex(standings.index, fill_value="baseline"),
            "Wins": rivals["wins"].astype(object),
            "Losses": rivals["losses"].astype(object),
            "Ratio": rivals["ratio"].map(ratio_text),
            "s.e.": errors.map(lambda error: float(f"{error:.2g}")).where(errors < WIDEST_RATIO),
            "95% interval": rivals["lower"].combine(rivals["upper"], interval_text),
        }
        losses["Ratio"] = standings["ratio"]
        if settings >= FEWEST_FOR_A_MEDIAN:
            columns["Median"] = rivals["median_ratio"].map(ratio_text)
            losses["Median"] = standings["median_ratio"]
        if comparison.curves:
            needed = comparison.curves.runs_needed.loc[rivals.index]
            bounds = needed["bound"].map(lambda b: "<>"[b > 1] + ratio_text(b), na_action="ignore")
            columns["Runs needed"] = bounds.where(bounds.notna(), needed["ratio"].map(ratio_text))
    for name in [comparison.by, "aee"] * (settings == 1) + own_metrics():
        heading = comparison.title if name == comparison.by else title(name)
        scores = measured(comparison, name, pooled=True).iloc[0]
        columns[heading] = scores.astype(float) if brief else scores
        losses[heading] = loss_of(name, scores)
    seconds = rounded(typical(comparison, "fit_seconds", pooled=True).iloc[0])
    columns["Fit, s"] = marked(seconds, foreign_times(comparison))
    if not (comparison.values.count() == len(comparison.values)).all():
        columns["Scored"] = comparison.values.count().astype(str) + f"/{len(comparison.values)}"
    caption = f"By {comparison.title}, on {settings:,} setting{'s' * (settings > 1)}"
    caption += f", against {comparison.baseline}" * compared
    table = as_table(pd.DataFrame(columns).loc[standings.index], caption, "leaderboard")
    return table if brief else with_best(table, losses)


def standard_errors(comparison: Comparison) -> pd.Series:
    """Of the ratios."""
    return comparison.standings["ratio"] * comparison.margins(comparison.baseline, None)


def measured(comparison: Comparison, name: str, pooled: bool = False) -> pd.DataFrame:
    """`typical`, rounded, with standard errors where distinct replicates give them."""
    values = comparison.values if name == comparison.by else comparison.column(name)
    geometric = is_geometric(name, values)
    means = average(values, geometric, pooled)

    def error(table: pd.DataFrame) -> pd.DataFrame:
        distinct = comparison.distinct(table)
        return margin_over_seeds(distinct, None).to_frame().T if pooled else by_cell(distinct).sem()

    errors = error(values)
    if geometric:
        has_zero = average((values == 0).astype(float), False, pooled) > 0
        errors = errors.where(has_zero, means * error(np.log(values.where(values > 0))))
    cells = list(map(Measured.rounded, means.to_numpy().flat, errors.to_numpy().flat))
    table = np.array(cells, object).reshape(means.shape)
    return pd.DataFrame(table, means.index, means.columns, object)


def loss_of(name: str, scores: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    return loss(scores.astype(float), known_metrics().get(name, "lower"))


def with_best(table: Table, losses: Mapping[str, pd.Series]) -> Table:
    """The least loss of each of these columns in bold. Each row begins with its method."""
    best = {
        (row, column)
        for column, heading in enumerate(table.header)
        if heading in losses and losses[heading].nunique() > 1
        for row, line in enumerate(table.rows)
        if losses[heading][line[0]] == losses[heading].min() and line[column] is not None
    }
    return replace(table, bold=best)


def typical(comparison: Comparison, name: str, pooled: bool = False) -> pd.DataFrame:
    """A column's average by setting or, pooled, in one row."""
    values = comparison.values if name == comparison.by else comparison.column(name)
    return average(values, is_geometric(name, values), pooled)


def is_geometric(name: str, values: pd.DataFrame) -> bool:
    """Errors and times are averaged by their logarithms; counts, shares and the like are not."""
    lower_is_better = known_metrics().get(name, "lower") == "lower"
    is_count = name == "n_terms" or name.startswith(LOGGED)
    return lower_is_better and not is_count and not (values < 0).any(axis=None)


def average(values: pd.DataFrame, geometric: bool, pooled: bool) -> pd.DataFrame:
    def mean(table: pd.DataFrame) -> pd.DataFrame:
        return overall(table).to_frame().T if pooled else by_cell(table).mean()

    if not geometric:
        return mean(values)
    # One zero would make a geometric mean zero.
    has_zero = mean((values == 0).astype(float)) > 0
    return np.exp(mean(np.log(values.where(values > 0)))).mask(has_zero, mean(values))


def rounded(values: pd.Series) -> pd.Series:
    return values.map(lambda value: float(f"{value:.3g}"))


def marked(seconds: pd.Series, foreign: list[str]) -> pd.Series:
    """Times by method, with a dagger on those from another machine."""
    elsewhere = seconds.index.get_level_values("method").isin(foreign) & seconds.notna()
    return seconds.astype(object).mask(elsewhere, seconds.map("{:g}†".format))


def as_table(frame: pd.DataFrame, caption: str, name: str = "") -> Table:
    """Without the columns that nothing fills."""
    cells = frame.to_numpy(object)
    filled = pd.notna(cells) & (cells != "")
    kept = filled.any(axis=0)
    rows = np.where(filled, cells, None)[:, kept].tolist()  # type: ignore[call-overload]
    return Table(list(frame.columns[kept]), rows, caption, name)
