"""task=report: the report of stored results, written again."""

from pathlib import Path

from krigbench.bench.output import results
from krigbench.bench.output.folder import output_folder, remove
from krigbench.bench.output.provenance import read_notes
from krigbench.bench.plan.settings import Command, Settings
from krigbench.bench.sweep import COMPARISON_FILES
from krigbench.bench.tracking.place import Place
from krigbench.bench.trials.trial import Row
from krigbench.models.loading import load
from krigbench.report import terminal
from krigbench.report.publishing import describe_run, report_comparison


def run_report(command: Command) -> int:
    from krigbench.bench.comparison.standings import Comparison
    from krigbench.bench.output.joining import find_results, join_results

    settings = command.settings
    own = settings.out if settings.out and Path(settings.out, results.NAME).is_file() else None
    paths = find_results(names) if (names := settings.results or own) else []
    rows = [] if paths else _logged_rows(settings)
    comparison = Comparison(
        join_results(paths) if paths else rows, settings.rank_by, settings.baseline
    )
    if settings.rank_by:
        comparison.require_column()
    sources = [path.parent for path in paths]
    replaced = ["report.html", *COMPARISON_FILES, *[results.NAME] * (not paths)]
    with output_folder(command, replaced) as folder:
        if len(comparison.given) == len(paths) == 1 and (sources[0] / "model.npz").is_file():
            row = results.read_results(paths[0])[0] | {"data_notes": read_notes(sources[0])}
            describe_run(load(sources[0]), row, None, folder, settings.plot_format, sources)
        else:
            remove(folder, COMPARISON_FILES)
            report_comparison(comparison, folder, settings, True, sources)
        if not paths:
            results.write_results(folder, lambda: rows)
        terminal.show_lines([("Report", str(folder / "report.html"))])
    return 0


def _logged_rows(settings: Settings) -> list[Row]:
    from krigbench.bench.tracking.reading import read_experiment

    return read_experiment(Place.of(settings.tracking.experiment))
