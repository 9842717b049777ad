"""The tables of a sweep's report that go beyond the leaderboard."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from textwrap import shorten

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import ALPHA, by_cell, overall, t_quantile
from krigbench.bench.comparison.frames import CELL, Cell, cell_name, listed
from krigbench.bench.comparison.metrics import own_metrics, title
from krigbench.bench.comparison.sentences import foreign_times, interval_text, ratio_text
from krigbench.bench.comparison.shares import HIGHER, NOISE, SEED, variance_shares
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import (
    as_table,
    average,
    is_geometric,
    loss_of,
    marked,
    measured,
    rounded,
    typical,
    with_best,
)
from krigbench.data.errors import listing
from krigbench.plugin.blocks import Table
from krigbench.plugin.scoring import LOGGED
from krigbench.report.wording import counted

DEEPEST_SHADE = 10  # the ratio at which a heat map's colour is full
_FAINTEST_SHADE = 0.06  # so that every win and loss shows
_SHADE_OF_FAILING = 0.5
_LEAST_SHARE = 0.01  # of the variance, for an interaction to have a line
_SCORES = {
    "aee": "AEE",
    "max_error": "Largest error",
    "crps": "CRPS",
    "coverage95": "95% coverage",
    "n_terms": "Terms",
}
_SCORES_WITHOUT_UNITS = {"nrmspe": "NRMSPE", "coverage95": "95% coverage"}


def heat_map(comparison: Comparison) -> Table:
    """A row per setting and a column per method. Its colours are the wins and the losses."""
    order, baseline = comparison.standings.index, comparison.baseline
    means, outcomes = by_cell(comparison.gaps(baseline)).mean(), comparison.outcomes(baseline)
    lacking = by_cell(comparison.entered & comparison.values.isna()).any()
    depth = (means.abs() / np.log(DEEPEST_SHADE)).clip(_FAINTEST_SHADE, 1)
    shades = outcomes * depth.where(np.sign(means) == outcomes, _SHADE_OF_FAILING)
    if comparison.has_ratios:
        cells = comparison.as_ratio(means).map(ratio_text)
        caption = (
            f"{comparison.title} as a ratio to {baseline}: geometric means over the replicates."
        )
        if comparison.better != "lower":
            caption += " Below 1 is better."
    else:
        cells = means.map("{:z.2f}".format).where(means.notna(), "")
        caption = f"{comparison.title} behind {baseline}, in units of the setting's spread."
    cells = cells.mask(lacking, cells + "*").mask(lacking & (comparison.scored == 0), "no score")
    caption += " The best of each row is in bold."
    if (lacking & (comparison.scored > 0)).any(axis=None):
        caption += " * Some trials have no score; the method with more of those loses."
    rows = [[name, *row] for name, row in zip(_names(cells), cells[order].values, strict=True)]
    return Table(
        ["Setting", *order],
        rows,
        caption,
        "ratios",
        shades[order].values.tolist(),
        bold=_best_of_each_row(means[order].mask(lacking)),
        colours="Blue is a win, and orange a loss.",
    )


def values_by_setting(comparison: Comparison) -> Table:
    values = measured(comparison, comparison.by)[comparison.standings.index]
    rows = [[name, *row] for name, row in zip(_names(values), values.values.tolist(), strict=True)]
    geometric = is_geometric(comparison.by, comparison.values)
    caption = f"{comparison.title} in each setting: the {'geometric ' * geometric}mean of the "
    caption += f"replicates that have a score{_plus_minus(rows)}."
    if geometric and (comparison.values == 0).any(axis=None):
        caption += " Where a score is 0, the mean is arithmetic."
    lacking = by_cell(comparison.entered & comparison.values.isna()).any()
    bold = _best_of_each_row(loss_of(comparison.by, values).mask(lacking))
    if bold:
        caption += " The best of each row is in bold"
        caption += ", among those with all their scores." if lacking.any(axis=None) else "."
    return Table(["Setting", *values.columns], rows, caption, "scores", bold=bold)


def factor_table(comparison: Comparison) -> Table | None:
    if not (found := variance_shares(comparison)):
        return None
    shares, balanced = found
    pairs = shares.index.str.contains(" × ")
    minor = pairs & (shares < _LEAST_SHARE)
    rest = shares[[HIGHER, SEED, NOISE]] + [shares[minor].sum(), 0, 0]
    rest = rest[rest > _LEAST_SHARE**2].rename({HIGHER: "other interactions"})
    main = shares[~minor].drop([HIGHER, SEED, NOISE]).sort_values(ascending=False)
    caption = (
        f"Shares of the variance of log {comparison.title} within problems. A × B is the part of "
        "A's effect that depends on B."
    )
    if SEED in rest:
        caption += " The seed's share is the luck that all trials of a problem have in common."
    elif NOISE not in rest:
        caption += " Without replicates that differ, the interactions hold the noise too."
    if not balanced:
        order = listing(shares.index[~pairs].drop([HIGHER, SEED, NOISE]), 20)
        caption += (
            " Not every combination has a score, so each term gets what those before it leave: "
            f"{order}, then the pairs."
        )
    rows = [[term, f"{share:.1%}"] for term, share in (*main.items(), *rest.items())]
    return Table(["Factor", "Share"], rows, caption, "factors")


def _best_of_each_row(losses: pd.DataFrame) -> set[tuple[int, int]]:
    best = losses.eq(losses.min(axis=1), axis=0) & (losses.shape[1] > 1)
    return {(row, column + 1) for row, column in np.argwhere(best.to_numpy()).tolist()}


def _plus_minus(rows: Sequence[Sequence[object]]) -> str:
    shown = any(getattr(cell, "error", 0) > 0 for row in rows for cell in row)
    return ", ± its standard error" * shown


def winners(comparison: Comparison, most: int) -> Table:
    """The best method in each setting or, if there is but one, its scores."""
    lines = setting_lines(comparison, most).query("scored > 0")
    first, second = (lines.groupby("Setting", sort=False).nth(at) for at in (0, 1))
    if len(comparison.methods) == 1:
        table, caption = first.drop(columns=["Method", "scored"]), "By setting"
    else:
        table = first[["Setting", "Method", comparison.title, "Ratio"]].rename(
            columns={"Method": "Best"}
        )
        table["Next"] = table["Setting"].map(second.set_index("Setting")["Method"])
        caption = "The best in each setting"
    return as_table(table, caption + _cut(len(comparison.scored), most))


def setting_tables(comparison: Comparison, most: int) -> list[Table]:
    """All methods in each setting, as in Table 1 of Couckuyt et al. (2012)."""
    return [
        as_table(lines.drop(columns=["Setting", "scored"]), str(name))
        for name, lines in setting_lines(comparison, most).groupby("Setting", sort=False)
        if lines["scored"].any()
    ]


def setting_lines(comparison: Comparison, most: int) -> pd.DataFrame:
    """A row for each method in each of the first settings: the fewest failures, then the best."""

    def long(table: pd.DataFrame) -> pd.Series:
        return table.iloc[:most].stack(future_stack=True)

    baseline, gaps = comparison.baseline, by_cell(comparison.gaps(comparison.baseline))
    distinct = by_cell(comparison.distinct(comparison.gaps(baseline), baseline))
    pairs = distinct.count().where(comparison.varied(baseline))
    margin = t_quantile(pairs - 1, ALPHA / comparison.rivals) * distinct.sem()
    margin += (gaps.mean() - distinct.mean()).abs()
    lower, upper = (long(comparison.as_ratio(gaps.mean() + s * margin)) for s in (-1, 1))
    scored, tried = long(comparison.scored), long(by_cell(comparison.tried).sum())
    methods = scored.index.get_level_values("method").to_series(scored.index)
    columns = {
        "Setting": np.repeat(_names(comparison.scored.iloc[:most]), len(comparison.methods)),
        "Method": methods,
        comparison.title: rounded(long(typical(comparison, comparison.by))),
    }
    if len(comparison.methods) > 1:
        ratios = long(comparison.as_ratio(gaps.mean())).map(ratio_text)
        columns["Ratio"] = ratios.mask(methods == baseline, "baseline")
        columns["95% interval"] = lower.combine(upper, interval_text).mask(methods == baseline)
    for name, heading in (_SCORES | {name: title(name) for name in own_metrics()}).items():
        if name != comparison.by:
            columns.setdefault(heading, rounded(long(typical(comparison, name))))
    seconds = rounded(long(typical(comparison, "fit_seconds")))
    columns["Fit, s"] = marked(seconds, foreign_times(comparison))
    columns |= {"Scored": scored.astype(str) + "/" + tried.astype(str), "scored": scored}
    excess, place = long(by_cell(comparison.excess).mean()), pd.factorize(columns["Setting"])[0]
    order = np.lexsort([excess, tried - scored, scored == 0, place])
    return pd.DataFrame(columns).iloc[order][tried.iloc[order] > 0].reset_index(drop=True)


def seconds(comparison: Comparison) -> pd.Series:
    """Each method's time to fit and predict."""
    total = comparison.column("fit_seconds") + comparison.column("predict_seconds").fillna(0)
    return average(total, geometric=True, pooled=True).iloc[0]


def other_scores(comparison: Comparison) -> Table:
    columns = {"Method": comparison.standings.index.to_series()}
    losses, geometric = dict[str, pd.Series](), []
    logged = [name for name in comparison.trials if str(name).startswith(LOGGED)]
    own = {name: title(name) for name in (*own_metrics(), *logged)}
    for name, heading in (_SCORES_WITHOUT_UNITS | own).items():
        if (values := comparison.column(name)).notna().any(axis=None):
            columns[heading] = measured(comparison, name, pooled=True).iloc[0]
            losses |= {} if name in logged else {heading: loss_of(name, columns[heading])}
            unless = " (unless a score is 0)" if (values == 0).any(axis=None) else ""
            geometric += [heading + unless] if is_geometric(name, values) else []
    if comparison.has_ratios and len(comparison.methods) > 1:
        losses["Ratio to the best"] = excess = overall(comparison.excess)
        columns["Ratio to the best"] = comparison.as_ratio(excess).map(ratio_text)
        geometric.append("the ratio")
    if (times := seconds(comparison)).notna().any():
        columns["Fit and predict, s"] = marked(rounded(times), foreign_times(comparison))
        geometric.append("the time")
    table = as_table(pd.DataFrame(columns).loc[comparison.standings.index], "", "averages")
    table = with_best(table, losses)
    caption = (
        f"The mean over the settings, of the trials that have a score{_plus_minus(table.rows)}."
    )
    caption += f" It is geometric for {listing(geometric, 20)}." * bool(geometric)
    return replace(table, caption=caption + " The best is in bold." * bool(table.bold))


def faults(comparison: Comparison, most: int | None = None) -> list[Table]:
    """The trials that gave no score, grouped by their reason."""
    trials = comparison.trials[comparison.of_trials(comparison.values).isna()]
    finished = trials["status"] == "ok"
    reason = trials.get("reason", pd.Series(index=trials.index)).astype(object).fillna("")
    trials = trials[["method", *CELL, "seed"]].assign(
        status=trials["status"].mask(finished, "unscored"),
        reason=reason.mask(finished & (reason == ""), f"It has no finite {comparison.title}."),
    )
    if trials.empty:
        return []
    groups: dict[tuple[str, str, str], dict[Cell, list[object]]] = {}
    for method, setting, n, seed, status, why in trials.itertuples(index=False):
        groups.setdefault((method, status, str(why)), {}).setdefault((setting, n), []).append(seed)
    planned, lines = by_cell(comparison.tried).size().to_dict(), []
    for (method, status, why), seeds in groups.items():
        places = [
            cell_name(cell) + ("" if len(found) == planned[cell] else f", seed {listing(found, 5)}")
            for cell, found in seeds.items()
        ]
        shown = 1 if most else 20
        where = "; ".join(places[:shown]) + f" and {len(places) - shown} more" * (
            len(places) > shown
        )
        count = sum(map(len, seeds.values()))
        lines.append([method, status, count, where, shorten(why, 160) if most else why])
    lines.sort(key=lambda line: -line[2])  # type: ignore[operator]
    totals = (f"{count:,} {status}" for status, count in Counter(trials["status"]).items())
    caption = f"Of {counted(len(comparison.trials), 'trial')}: {', '.join(totals)}"
    table = Table(["Method", "Status", "Trials", "Where", "Reason"], lines, caption, "failures")
    return [replace(table, rows=lines[:most], caption=caption + _cut(len(lines), most))]


Trends = dict[Cell, dict[str, list[list[str]]]]  # by setting, method and replicate


def trends(comparison: Comparison) -> Trends:
    """The terms of each finished trial, for the methods that have any."""
    found: Trends = {}
    if "terms" in comparison.trials:
        finished = comparison.trials[[*CELL, "method", "terms"]][
            comparison.trials["status"] == "ok"
        ]
        for setting, n, method, terms in finished.values:
            found.setdefault((setting, n), {}).setdefault(method, []).append(listed(terms))
    with_terms = {cell: {m: t for m, t in own.items() if any(t)} for cell, own in found.items()}
    return {cell: own for cell, own in with_terms.items() if own}


def term_shares(replicates: list[list[str]]) -> dict[str, float]:
    """The share of replicates whose trend has each term, the most frequent first."""
    counts = Counter(term for trend in replicates for term in trend)
    return {term: count / len(replicates) for term, count in counts.most_common()}


def terms_table(found: Trends) -> Table:
    lines = [
        [cell_name(cell), method, listing((f"{t} {s:.0%}" for t, s in term_shares(r).items()), 12)]
        for cell, own in found.items()
        for method, r in own.items()
    ]
    caption = "The share of finished replicates whose trend had each term"
    return Table(["Setting", "Method", "Terms"], lines, caption, "terms")


def _names(table: pd.DataFrame) -> list[str]:
    return [cell_name(cell) for cell in table.index]


def _cut(count: int, most: int | None) -> str:
    return f" ({most} of {count:,} lines; the report has more)" if most and count > most else ""
