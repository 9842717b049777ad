"""Writing the report of a run or a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from krigbench.bench.comparison import COLUMNS
from krigbench.bench.comparison.metrics import own_metrics
from krigbench.bench.output import results
from krigbench.bench.output.provenance import provenance_blocks, read_notes
from krigbench.bench.plan import labels
from krigbench.bench.plan.settings import Settings
from krigbench.bench.trials.trial import Result, Row, assessment
from krigbench.data.errors import InputError, listing
from krigbench.models.model import Model
from krigbench.models.variances import with_variance
from krigbench.plugin.blocks import Block, format_cell
from krigbench.plugin.scoring import Outcome
from krigbench.report import terminal
from krigbench.report.wording import counted, number
from krigbench.tables import write_csv

if TYPE_CHECKING:
    from krigbench.bench.comparison.standings import Comparison

# pandas and Matplotlib are imported inside the functions, after what needs neither.


def score_lines(row: Row) -> list[tuple[str, str]]:
    if row["status"] != "ok":
        return [(row["status"].capitalize(), f"{row['target']}: {row['reason']}")]
    if "rmspe" not in row:
        return [("Test", "no test set, so no AEE or RMSPE; folds=5 cross-validates the whole fit")]
    coverage = "the predictor gives no intervals"
    if format_cell(row.get("coverage95")):
        coverage = f"{row['coverage95']:.0%} of the responses lie in their 95% interval"
        both = [name for name in ("classic", "calibrated") if name != row.get("variance")]
        coverage += "".join(
            f"; {row[f'{name}_coverage95']:.0%} with variance={name}"
            for name in both
            if format_cell(row.get(f"{name}_coverage95"))
        )
    return [
        ("AEE", f"{number(row['aee'])} ({row['scored_on']})"),
        ("RMSPE", number(row["rmspe"])),
        ("Coverage", coverage),
        *((name, number(row[name])) for name in own_metrics() if format_cell(row.get(name))),
    ]


def publish(
    folder: Path,
    title: str,
    blocks: Sequence[Block],
    plot_format: str = "png",
    sources: Sequence[Path] = (),
) -> None:
    """`sources` are the folders that the results come from, if not this one."""
    from krigbench.report.page import write_exports, write_page

    write_page(folder / "report.html", title, [*blocks, *provenance_blocks(*sources or [folder])])
    write_exports(folder, blocks, plot_format)


def describe_run(
    model: Model,
    row: Row,
    outcome: Outcome | None,
    folder: Path,
    plot_format: str = "png",
    sources: Sequence[Path] = (),
) -> None:
    from krigbench.report.single import run_blocks

    tested = (outcome.observed, outcome.forecast) if outcome else None
    publish(folder, labels.run_name(row), run_blocks(model, row, tested), plot_format, sources)


def describe_responses(
    folder: Path,
    rows: Sequence[Row],
    fresh: Mapping[str, Result],
    show: bool,
    sources: Sequence[Path] = (),
) -> None:
    """The one page of a table's targets. Such trials compare nothing."""
    from krigbench.report import responses

    source = sources[0] if sources else folder
    (found, whole), notes = responses.stored_responses(source, rows, fresh), read_notes(source)
    if show:
        terminal.show_blocks([responses.verdict_table(found)])
        terminal.show_lines([*responses.remarks(found, notes), *responses.share_lines(found)])
    title = f"{rows[0]['method']} · {listing((each.name for each in found), 4)}"
    publish(folder, title, responses.response_blocks(found, whole, notes, folder), sources=sources)


def describe_sweep(table: Path, settings: Settings, show: bool) -> Comparison:
    """Write the report beside a sweep's table of results."""
    from krigbench.bench.comparison.standings import Comparison

    frame = results.read_frame(table, for_report=True)
    asked = settings.baseline, settings.factor, settings.names
    try:
        comparison = Comparison(frame, settings.rank_by, *asked)
    except InputError:  # the baseline names a design where methods are compared, or the reverse
        comparison = Comparison(frame, settings.rank_by)
    report_comparison(comparison, table.parent, settings, show)
    return comparison


def report_comparison(
    comparison: Comparison,
    folder: Path,
    settings: Settings,
    show: bool,
    sources: Sequence[Path] = (),
) -> None:
    from krigbench.bench.comparison.tables import standard_errors
    from krigbench.report.sweep import sweep_blocks, terminal_blocks

    if len(sources) == 1 and _holds_responses(sources[0]):
        rows = results.read_results(sources[0] / results.NAME)
        return describe_responses(folder, rows, {}, show, sources)
    if show:
        terminal.show_blocks(terminal_blocks(comparison))
    title = f"Comparison of {counted(len(comparison.trials), 'trial')}"
    publish(folder, title, sweep_blocks(comparison), settings.plot_format, sources)
    if comparison.scored.any(axis=None):
        table = comparison.standings.assign(standard_error=standard_errors(comparison))
        table = table.reset_index()[[*COLUMNS, "standard_error"]]
        write_csv(folder / "tables" / "leaderboard.csv", table.columns, table.to_numpy(object))


def _holds_responses(folder: Path) -> bool:
    """Whether a table of several rows is that of a table's targets."""
    return (folder / "model.npz").is_file() or any(folder.glob("models/*_*/model.npz"))


def write_report(model: Model, path: Path) -> Path:
    """Of a model with no test set. `path` is the page, or a folder for report.html."""
    from krigbench.report.page import write_page
    from krigbench.report.responses import Response, response_blocks
    from krigbench.report.single import run_blocks

    name = (model.predictor or {}).get("name", "custom")
    separate = bool(model.runs.targets) and not model.basis
    rows = [
        {"predictor": name, "status": "ok", "cvpe": float(np.sqrt(np.mean(np.square(each.cvpe))))}
        | assessment(with_variance(each, "classic"), None, True, at_any_cost=True)
        for each in (model.parts if separate else [model])
    ]
    pairs = zip(rows, model.parts, strict=False)
    found = [Response(part.runs.target, row, part) for row, part in pairs]
    blocks = response_blocks(found, model) if separate else run_blocks(model, rows[0])
    page = path if path.suffix.lower() in (".html", ".htm") else path / "report.html"
    write_page(page, f"{name} model of {model.runs.target}", blocks)
    return page
