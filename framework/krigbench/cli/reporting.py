"""Writing the report of a run or a sweep, and task=report, which writes one again."""

from collections.abc import Sequence
from pathlib import Path

from krigbench.bench import labels, results
from krigbench.bench.folder import output_folder
from krigbench.bench.settings import Command
from krigbench.bench.tracking.tracker import Place
from krigbench.bench.trials import Row
from krigbench.cli import terminal
from krigbench.data.errors import unknown
from krigbench.data.files import atomic_write
from krigbench.models.model import Model
from krigbench.models.storage import load
from krigbench.plugin.blocks import Block, Plot
from krigbench.plugin.scoring import Outcome
from krigbench.report.wording import counted, number

# Matplotlib is imported inside the functions, after what can be printed without it.


def score_lines(row: Row) -> list[tuple[str, str]]:
    if row["status"] != "ok":
        return [(row["status"].capitalize(), f"{row['target']}: {row['reason']}")]
    if "rmspe" not in row:
        return [("Test", "no test set, so no AEE or RMSPE; folds=5 cross-validates the whole fit")]
    return [
        ("AEE", f"{number(row['aee'])} ({row['scored_on']})"),
        ("RMSPE", number(row["rmspe"])),
        ("Coverage", f"{row['coverage95']:.0%} of the responses lie in their 95% interval"),
    ]


def publish(folder: Path, title: str, blocks: Sequence[Block]) -> None:
    from krigbench.report.page import write_page

    write_page(folder / "report.html", title, blocks)
    for plot in blocks:
        if isinstance(plot, Plot):
            with atomic_write(folder / "plots" / f"{plot.name}.png") as file:
                file.write(plot.png)


def describe_run(model: Model, row: Row, outcome: Outcome | None, folder: Path) -> None:
    from krigbench.report.single import run_blocks

    tested = (outcome.observed, outcome.forecast) if outcome else None
    publish(folder, labels.run_name(row), run_blocks(model, row, tested))


def compare(rows: Sequence[Row], folder: Path, baseline: str | None, show: bool = True) -> None:
    from krigbench.report.comparison import leaderboard

    rows = _with_designs_as_methods(rows)
    if baseline not in {row["method"] for row in rows}:
        baseline = None
    if show:
        terminal.show_blocks(leaderboard(rows, baseline))
    from krigbench.report.sweep import sweep_blocks

    publish(folder, f"Comparison of {counted(len(rows), 'trial')}", sweep_blocks(rows, baseline))


def run_report(command: Command) -> int:
    settings = command.settings
    source = settings.results or settings.out
    path = Path(source or "")
    path = path / results.NAME if path.is_dir() else path
    in_folder = bool(settings.results or (source and path.is_file()))
    if in_folder:
        rows = results.read_results(path)
    else:
        from krigbench.bench.tracking.reading import read_experiment

        rows = read_experiment(Place.of(settings.tracking.experiment))
    methods = {row["method"]: None for row in _with_designs_as_methods(rows)}
    if settings.baseline not in (None, *methods):
        raise unknown("baseline", settings.baseline, methods)
    with output_folder(command, ["report.html", *[results.NAME] * (not in_folder)]) as folder:
        if in_folder and len(rows) == 1 and (path.parent / "model.npz").is_file():
            describe_run(load(path.parent), rows[0], None, folder)
        else:
            compare(rows, folder, settings.baseline)
        if not in_folder:
            results.write_results(folder, lambda: rows)
        terminal.show_lines([("Report", str(folder / "report.html"))])
    return 0


def _with_designs_as_methods(rows: Sequence[Row]) -> Sequence[Row]:
    """A sweep of one method over several designs is a comparison of the designs."""
    if len({row["method"] for row in rows}) > 1 or not all(row.get("design") for row in rows):
        return rows
    recast = []
    for row in rows:
        setting, _, options = row["setting"].rpartition(f", {row['design']}")
        recast.append(row | {"method": row["design"] + options, "setting": setting})
    return recast if len({row["method"] for row in recast}) > 1 else rows
