"""task=suggest: the next runs to make."""

from typing import Any

from krigbench.acquire.suggest import suggest
from krigbench.bench.folder import output_folder
from krigbench.bench.settings import Command
from krigbench.cli import terminal
from krigbench.cli.sheets import apart, reading_options, show_first_rows
from krigbench.data.tables import read_ranges, write_csv
from krigbench.models.storage import load
from krigbench.report.wording import counted


def run_suggest(command: Command) -> int:
    cell, settings = command.cells[0], command.settings
    model = load(command.require("model", "DIR/model.npz"))
    notes: list[str] = []
    bounds = (
        read_ranges(settings.inputs, notes, **reading_options(command)) if settings.inputs else None
    )
    terminal.show_lines([("Data", note) for note in notes])
    wanted, variance = settings.suggest, cell["variance"]
    with output_folder(command, ["suggestions.csv"]) as folder:
        options: dict[str, Any] = {"rule": wanted.rule, "goal": wanted.goal, "bounds": bounds}
        options |= {"replicates": variance["replicates"]} if "replicates" in variance else {}
        found = suggest(model, wanted.k, variance=variance["name"], seed=cell["seed"], **options)
        added = [
            "mean",
            "sd",
            "expected_improvement" if wanted.rule == "improvement" else "variance",
        ]
        words = [model.runs.levels.get(name) for name in model.names]
        rows = [
            [*(pair[round(x)] if pair else x for pair, x in zip(words, point, strict=True)), *more]
            for point, *more in zip(
                found.X.tolist(), found.mean, found.sd, found.score, strict=True
            )
        ]
        header = [*model.names, *apart(added, model.names)]
        write_csv(folder / "suggestions.csv", header, rows)
        show_first_rows(header, rows, "The next runs to make")
        terminal.show_lines(
            [("File", f"{folder / 'suggestions.csv'}: {counted(len(rows), 'run')}")]
        )
    return 0
