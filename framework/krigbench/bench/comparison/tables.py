"""The leaderboard, for the terminal, the report and MLflow."""

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import by_cell, overall
from krigbench.bench.comparison.metrics import known_metrics, own_metrics, title
from krigbench.bench.comparison.sentences import (
    caveats,
    conclusion,
    foreign_times,
    interval_text,
    ratio_text,
)
from krigbench.bench.comparison.standings import Comparison
from krigbench.plugin.blocks import Block, Table, Text


def summary(comparison: Comparison) -> list[Block]:
    verdict = [Text(" ".join(said))] if (said := conclusion(comparison)) else []
    table = [leaderboard(comparison)] if comparison.scored.any(axis=None) else []
    return [*verdict, *table, *map(Text, caveats(comparison))]


def leaderboard(comparison: Comparison) -> Table:
    standings, settings = comparison.standings, len(comparison.scored)
    columns: dict[str, object] = {"Method": standings.index.to_series()}
    if compared := len(standings) > 1:
        rivals = standings.drop(comparison.baseline)
        columns |= {
            "Mean rank": standings["mean_rank"].map("{:.2f}".format, na_action="ignore"),
            "Verdict": rivals["verdict"].reindex(standings.index, fill_value="baseline"),
            "Wins": rivals["wins"].astype(object),
            "Losses": rivals["losses"].astype(object),
            "Ratio": rivals["ratio"].map(ratio_text),
            "95% interval": rivals["lower"].combine(rivals["upper"], interval_text),
        }
    if settings == 1:
        columns[comparison.title] = rounded(typical(comparison, comparison.by, True).iloc[0])
    for name in ["aee"] * (settings == 1) + own_metrics():
        columns.setdefault(title(name), rounded(typical(comparison, name, pooled=True).iloc[0]))
    seconds = rounded(typical(comparison, "fit_seconds", pooled=True).iloc[0])
    columns["Fit, s"] = marked(seconds, foreign_times(comparison))
    if not (comparison.values.count() == len(comparison.values)).all():
        columns["Scored"] = comparison.values.count().astype(str) + f"/{len(comparison.values)}"
    caption = f"By {comparison.title}, on {settings:,} setting{'s' * (settings > 1)}"
    caption += f", against {comparison.baseline}" * compared
    return as_table(pd.DataFrame(columns).loc[standings.index], caption, "leaderboard")


def typical(comparison: Comparison, name: str, pooled: bool = False) -> pd.DataFrame:
    """A column's average by setting or, pooled, in one row."""
    values = comparison.values if name == comparison.by else comparison.column(name)
    return average(values, is_geometric(name, values), pooled)


def is_geometric(name: str, values: pd.DataFrame) -> bool:
    """Errors and times are averaged by their logarithms; counts, shares and the like are not."""
    lower_is_better = known_metrics().get(name, "lower") == "lower"
    return lower_is_better and name != "n_terms" and not (values < 0).any(axis=None)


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
