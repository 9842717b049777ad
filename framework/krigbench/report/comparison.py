"""The tables that compare a sweep's methods."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from textwrap import shorten

import numpy as np

from krigbench.data.errors import listing
from krigbench.plugin.blocks import Block, Table, Text
from krigbench.report.conclusions import caveats, conclusions, improvement_text, interval_text
from krigbench.report.paired import (
    average,
    error_ratio,
    geometric_mean,
    ranking,
    relative_error,
    verdict,
)
from krigbench.report.trials import Row, Trials, entry
from krigbench.report.wording import counted, number

TERMINAL_SETTINGS = 16
TERMINAL_FAULTS = 5
LEADS = {"better": "clear", "worse": "more scored", "same": "tie"}
Columns = dict[str, object]


def leaderboard(rows: Sequence[Row], baseline: str | None = None) -> list[Block]:
    """The ranking for a terminal. The report has each setting's whole table and every fault."""
    if not rows:
        return [Text("There are no trials to compare.")]
    trials = Trials(rows, baseline)
    return [*standings(trials, TERMINAL_SETTINGS), *faults(trials, TERMINAL_FAULTS)]


def standings(trials: Trials, most: int | None = None) -> list[Block]:
    """The overall ranking, the best method in at most `most` settings, and the caveats."""
    if not trials.scored.any():
        return [Text("No trial gave an error to rank by.")]
    everywhere = range(len(trials.cells))
    blocks: list[Block] = []
    if len(everywhere) == 1:
        blocks.append(cell_table(trials, 0))
    else:
        if len(trials.methods) > 1:
            blocks.append(_overall_table(trials))
        blocks.append(_winners_table(trials, most))
    return blocks + [Text(text) for text in (*conclusions(trials), *caveats(trials))]


def cell_table(trials: Trials, cell: int, detailed: bool = False) -> Table:
    """All methods on one setting and n, as in Table 1 of Couckuyt et al. (2012)."""
    measure, cells = trials.measures[cell], [cell]

    def columns(method: int) -> Columns:
        def typical(key: str) -> float:
            return _rounded(geometric_mean(trials.values(key), method, cells).value)

        def mean(key: str) -> float:
            return _rounded(average(trials.values(key)[method, cells]).value)

        shown: Columns = {
            measure: typical(measure.lower()),
            **_against_baseline(trials, method, cells),
            "AEE": typical("aee"),
        }
        if detailed:
            shown |= {"Largest error": typical("max_error"), "CRPS": typical("crps")}
            shown |= {"95% coverage": _share(mean("coverage95")), "Terms": mean("n_terms")}
        return shown | {"Fit, s": typical("fit_seconds")}

    optimistic = ", by the optimistic CVPE" if measure == "CVPE" else ""
    records = [(method, columns(method)) for method in ranking(trials, cells)]
    return _ranked_table(trials, cells, records, f"{trials.cells[cell]}{optimistic}")


def faults(trials: Trials, most: int | None = None) -> list[Block]:
    """The trials that gave no error to rank by, grouped by their reason."""
    groups: dict[tuple[str, str, str], list[tuple[int, object]]] = defaultdict(list)
    for (method, cell, seed), row in trials.rows.items():
        if np.isnan(trials.errors[method, cell, seed]):
            status, reason = str(row.get("status")), str(entry(row, "reason", ""))
            if status == "ok":
                status, reason = "unscored", f"The fit has no finite {trials.measures[cell]}."
            groups[trials.methods[method], status, reason].append((cell, entry(row, "seed")))
    if not groups:
        return []
    totals = Counter(status for (_, status, _), cases in groups.items() for _ in cases)
    caption = f"Of {counted(len(trials.rows), 'trial')}: " + ", ".join(
        f"{count:,} {status}" for status, count in totals.items()
    )
    lines = []
    for (name, status, reason), cases in sorted(groups.items(), key=lambda group: -len(group[1])):
        where = _where(trials, cases, brief=most is not None)
        lines.append([name, status, len(cases), where, shorten(reason, 160) if most else reason])
    header = ["Method", "Status", "Trials", "Where", "Reason"]
    return [Table(header, lines[:most], caption + _cut(len(lines), most))]


def term_shares(trials: Trials, method: int, cell: int) -> dict[str, float]:
    """The share of finished replicates whose trend has each term, the most frequent first."""
    trends = trials.lists("terms", method, cell)
    counts = Counter(term for trend in trends for term in trend)
    return {term: count / len(trends) for term, count in counts.most_common()}


def _overall_table(trials: Trials) -> Table:
    cells = range(len(trials.cells))
    records = []
    for method in ranking(trials, cells):
        seconds = geometric_mean(trials.values("fit_seconds"), method, cells).value
        columns: Columns = {
            "Error ÷ best": _rounded(relative_error(trials, method, cells)),
            **_against_baseline(trials, method, cells),
            "Fit, s": _rounded(seconds),
        }
        records.append((method, columns))
    return _ranked_table(trials, cells, records, f"Overall, on {counted(len(cells), 'setting')}")


def _winners_table(trials: Trials, most: int | None) -> Table:
    compared, records = len(trials.methods) > 1, []
    error = "Error" if "CVPE" in trials.measures else "RMSPE"
    for at, cell in enumerate(trials.cells[:most]):
        order = [method for method in ranking(trials, [at]) if trials.scored[method, at]]
        record: Columns = dict.fromkeys(["Setting", "Best", error, "Improvement", "Next", "Lead"])
        record["Setting"] = f"{cell} (CVPE)" if trials.measures[at] == "CVPE" else str(cell)
        if order:
            record["Best"] = trials.methods[order[0]]
            record[error] = _rounded(geometric_mean(trials.errors, order[0], [at]).value)
            record["Improvement"] = _against_baseline(trials, order[0], [at]).get("Improvement")
        if len(order) > 1:
            lead = verdict(error_ratio(trials, order[0], order[1], [at]))
            record["Next"] = trials.methods[order[1]]
            record["Lead"] = LEADS.get(lead, lead)
        if not compared:
            del record["Best"]
        records.append(record | {"Scored": _scored(trials, order[0] if order else 0, [at])})
    caption = "The best in each setting, and its lead over the next" if compared else "By setting"
    return _table(records, caption + _cut(len(trials.cells), most))


def _ranked_table(
    trials: Trials, cells: Sequence[int], records: Sequence[tuple[int, Columns]], caption: str
) -> Table:
    lines = [
        {
            "#": place if trials.scored[method, cells].any() else None,
            "Method": trials.methods[method],
            **columns,
            "Scored": _scored(trials, method, cells),
        }
        for place, (method, columns) in enumerate(records, 1)
    ]
    return _table(lines, caption)


def _table(records: Sequence[Columns], caption: str) -> Table:
    """Without the columns that nothing fills."""
    header = [
        name for name in records[0] if any(entry(record, name, "") != "" for record in records)
    ]
    return Table(header, [[record[name] for name in header] for record in records], caption)


def _against_baseline(trials: Trials, method: int, cells: Sequence[int]) -> Columns:
    if len(trials.methods) == 1:
        return {}
    shown: tuple[object, ...] = ("baseline", None, None)
    if method != trials.baseline:
        ratio = error_ratio(trials, method, trials.baseline, cells)
        shown = (improvement_text(ratio.value), interval_text(ratio), verdict(ratio))
    return dict(zip(("Improvement", "95% interval", "Verdict"), shown, strict=True))


def _where(trials: Trials, cases: Sequence[tuple[int, object]], brief: bool) -> str:
    seeds: dict[int, list[object]] = defaultdict(list)
    for cell, seed in cases:
        seeds[cell].append(seed)
    places = [
        f"{trials.cells[cell]}"
        + ("" if len(found) == trials.planned[cell] else f", seed {listing(found, 5)}")
        for cell, found in seeds.items()
    ]
    rest = f" and {len(places) - 1} more" if len(places) > 1 else ""
    return places[0] + rest if brief else "; ".join(places)


def _scored(trials: Trials, method: int, cells: Sequence[int]) -> str:
    return f"{trials.scored[method, cells].sum():.0f}/{trials.planned[cells].sum():.0f}"


def _share(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"


def _rounded(value: float) -> float:
    return float(number(value))


def _cut(count: int, most: int | None) -> str:
    return f" ({most} of {count:,} lines; the report has all)" if most and count > most else ""
