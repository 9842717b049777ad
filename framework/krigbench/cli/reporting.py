"""task=report: the report of stored results, written again."""

from pathlib import Path
from typing import Any

from krigbench.bench.output import results
from krigbench.bench.output.contents import COMPARISON_FILES
from krigbench.bench.output.folder import output_folder, remove
from krigbench.bench.output.provenance import read_notes, read_provenance
from krigbench.bench.plan.settings import Command, Settings
from krigbench.bench.tracking.place import Place
from krigbench.bench.trials.trial import Row
from krigbench.models.loading import load
from krigbench.report import terminal
from krigbench.report.publishing import describe_run, report_comparison

JOINED = "joined.csv"


def run_report(command: Command) -> int:
    from krigbench.bench.comparison.standings import Comparison
    from krigbench.bench.output.joining import find_results, join_results, write_joined

    settings = command.settings
    own = settings.out if settings.out and Path(settings.out, results.NAME).is_file() else None
    paths = find_results(names) if (names := settings.results or own) else []
    rows = [] if paths else _logged_rows(settings)
    frame = join_results(paths) if paths else rows
    comparison = Comparison(
        frame, settings.rank_by, settings.baseline, settings.factor, settings.names
    )
    if settings.rank_by:
        comparison.require_column()
    sources = [path.parent for path in paths]
    replaced = ["report.html", *COMPARISON_FILES, *[results.NAME] * (not paths)]
    table = _table_name(settings, paths, frame) if paths else None
    with output_folder(command, replaced) as folder:
        if len(comparison.given) == len(paths) == 1 and (sources[0] / "model.npz").is_file():
            row = results.read_results(paths[0])[0] | {"data_notes": read_notes(sources[0])}
            describe_run(load(sources[0]), row, None, folder, settings.plot_format, sources)
        else:
            remove(folder, COMPARISON_FILES)
            report_comparison(comparison, folder, settings, True, sources)
        if not paths:
            results.write_results(folder, lambda: rows)
        elif table:
            write_joined(paths, frame, folder / table)
        terminal.show_lines([("Report", str(folder / "report.html"))])
    return 0


def _table_name(settings: Settings, paths: list[Path], frame: Any) -> str | None:
    """Only a results.csv that an earlier report joined is replaced. None if it has it all."""
    if not settings.out or not (there := Path(settings.out, results.NAME)).exists():
        return results.NAME
    if not any(map(there.samefile, paths)):
        is_ours = read_provenance(there.parent).get("task") == "report"
        return results.NAME if is_ours and (there.parent / "report.html").exists() else JOINED
    return JOINED if len(paths) > 1 or frame.attrs["added"] else None


def _logged_rows(settings: Settings) -> list[Row]:
    from krigbench.bench.tracking.reading import read_experiment

    return read_experiment(Place.of(settings.tracking.experiment))
