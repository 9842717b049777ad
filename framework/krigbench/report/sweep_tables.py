"""The tables of a sweep's report that go beyond the leaderboard."""

from collections import Counter
from dataclasses import replace
from textwrap import shorten

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import ALPHA, by_cell, overall, t_quantile
from krigbench.bench.comparison.frames import CELL, Cell, cell_name, listed
from krigbench.bench.comparison.metrics import own_metrics, title
from krigbench.bench.comparison.sentences import foreign_times, interval_text, ratio_text
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import as_table, average, marked, rounded, typical
from krigbench.data.errors import listing
from krigbench.plugin.blocks import Table
from krigbench.report.wording import counted

DEEPEST_SHADE = 10  # the ratio at which a heat map's colour is full
_FAINTEST_SHADE = 0.06  # so that every win and loss shows
_SHADE_OF_FAILING = 0.5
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
        caption = f"{comparison.title} as a ratio to {baseline}."
    else:
        cells = means.map("{:z.2f}".format).where(means.notna(), "")
        caption = f"{comparison.title} behind {baseline}, in units of the setting's spread."
    cells = cells.mask(lacking, cells + "*").mask(lacking & (comparison.scored == 0), "no score")
    caption += " Blue is a win, and orange a loss."
    if (lacking & (comparison.scored > 0)).any(axis=None):
        caption += " * Some trials have no score; the method with more of those loses."
    rows = [[name, *row] for name, row in zip(_names(cells), cells[order].values, strict=True)]
    return Table(["Setting", *order], rows, caption, "ratios", shades[order].values.tolist())


def values_by_setting(comparison: Comparison) -> Table:
    values = typical(comparison, comparison.by)[comparison.standings.index].apply(rounded)
    rows = [[name, *row] for name, row in zip(_names(values), values.values.tolist(), strict=True)]
    caption = f"{comparison.title} in each setting, averaged over the replicates that have a score"
    return Table(["Setting", *values.columns], rows, caption, "scores")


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
    pairs = gaps.count().where(comparison.varied(baseline))
    margin = t_quantile(pairs - 1, ALPHA / comparison.rivals) * gaps.std() / np.sqrt(pairs)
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
    for name, heading in (_SCORES_WITHOUT_UNITS | {n: title(n) for n in own_metrics()}).items():
        columns.setdefault(heading, rounded(typical(comparison, name, pooled=True).iloc[0]))
    if comparison.has_ratios and len(comparison.methods) > 1:
        columns["Ratio to the best"] = comparison.as_ratio(overall(comparison.excess)).map(
            ratio_text
        )
    columns["Fit and predict, s"] = marked(rounded(seconds(comparison)), foreign_times(comparison))
    table = pd.DataFrame(columns).loc[comparison.standings.index]
    return as_table(table, "Averages over the trials that have a score", "averages")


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
