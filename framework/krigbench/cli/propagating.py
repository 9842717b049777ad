"""task=propagate: the scatter of a model's responses, from that of its inputs."""

from dataclasses import dataclass
from pathlib import Path

from krigbench.analysis.propagation import (
    Propagation,
    propagate,
)
from krigbench.bench.output import results
from krigbench.bench.output.folder import output_folder
from krigbench.bench.plan.settings import Command
from krigbench.cli.objectives import read_aims, read_correlations, split
from krigbench.cli.sheets import apart, reading_options
from krigbench.data.distributions import EXAMPLE
from krigbench.data.errors import InputError, listing
from krigbench.models.loading import load
from krigbench.plugin.blocks import Heading, Table
from krigbench.report import propagation as wording
from krigbench.report import terminal
from krigbench.report.publishing import publish
from krigbench.tables import write_csv
from krigbench.tables.distributions import read_distributions

_FILES = ("report.html", "summary.csv", "sobol.csv", "sample.csv")
_OF_FAILURES = ("reliability.csv", "failure_points.csv")


@dataclass(frozen=True)
class PropagateSettings:
    points: int
    responses: str | None


def run_propagate(command: Command) -> int:
    settings, cell = command.read("propagate", PropagateSettings), command.cells[0]
    _spare_other_reports(command.settings.out)
    model = load(command.require("model", "DIR/model.npz"))
    given = str(command.require("distributions", EXAMPLE))
    notes: list[str] = []
    laws = read_distributions(given, model.runs.space, notes, **reading_options(command))
    asked = settings.responses or ""
    names = [asked] if asked in model.responses else split(asked)
    limits = read_aims(cell)["constraints"]
    correlations = read_correlations(cell["correlations"])
    with output_folder(command, (*_FILES, *_OF_FAILURES)) as folder:
        found = propagate(
            model,
            laws,
            limits,
            correlations=correlations,
            crashes=cell["crashes"],
            responses=names,
            points=settings.points,
            seed=cell["seed"],
        )
        sentences = [wording.failure_in_words(found.failures)] if found.failures else []
        sentences += [wording.headline(*each) for each in found.responses]
        ways = wording.failure_tables(found.failures, model.runs.space)
        rows = [
            [name, law.words + ("" if law.given else " (not given, so as in the runs)")]
            for name, law in zip(model.names, laws, strict=True)
        ]
        pairs = [f"{a} and {b} {value:g}" for (a, b), value in (correlations or {}).items()]
        inputs = Table(
            ["Input", "Distribution"], rows, f"Correlated: {listing(pairs)}" * bool(pairs)
        )
        blocks = [*wording.opening(sentences, found.notes), Heading("Inputs"), inputs]
        blocks += [Heading("Failure"), *ways] * bool(ways)
        for number, each in enumerate(found.responses, 1):
            blocks += wording.response_blocks(*each, found.varying, number)
        _write_tables(folder, found)
        title = f"The scatter of {listing((each.response for each, _ in found.responses), 3)}"
        publish(folder, title, blocks, command.settings.plot_format)
        terminal.show_lines(("Data", note) for note in notes)
        terminal.show_lines(
            [*(("Warning", w) for w in found.notes), *(("Result", s) for s in sentences)]
        )
        tables = (t for each in found.responses for t in wording.tables(*each, found.varying))
        terminal.show_blocks([inputs, *ways, *tables])
        terminal.show_lines(
            [
                ("Ranges", wording.ABOUT_INTERVALS),
                ("Files", f"{folder}: {listing((*_FILES, *_OF_FAILURES))}"),
            ]
        )
    return 0


def _spare_other_reports(out: str | None) -> None:
    """Other tasks write beside the model, so that is where a user will first point this one."""
    if out and Path(out, results.NAME).is_file():
        raise InputError(
            f"{out} holds a fit, whose report this one would replace. Choose another out, such as "
            f"out={Path(out, 'scatter')}."
        )


def _write_tables(folder: Path, found: Propagation) -> None:
    frames = (found.summary, found.sobol, found.reliability, found.failure_points)
    for name, frame in zip((*_FILES[1:3], *_OF_FAILURES), frames, strict=True):
        write_csv(folder / name, list(frame), frame.to_numpy().tolist())
    names, responses = found.model.names, [each for each, _ in found.responses]
    columns = [*found.model.runs.space.decode(found.X).values()]
    columns += [each.values[0].tolist() for each in responses]
    header = [*names, *apart([each.response for each in responses], names)]
    write_csv(folder / "sample.csv", header, list(zip(*columns, strict=True)))
