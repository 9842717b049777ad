"""task=propagate: the scatter of a model's responses, from that of its inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from krigbench.bench import results
from krigbench.bench.folder import output_folder
from krigbench.bench.settings import Command
from krigbench.cli import terminal
from krigbench.cli.aims import read_aims
from krigbench.cli.reporting import publish
from krigbench.cli.sheets import apart, reading_options
from krigbench.data.arrays import Array
from krigbench.data.distributions import EXAMPLE, read_distributions
from krigbench.data.errors import InputError, listing
from krigbench.data.tables import write_csv
from krigbench.models.model import Model
from krigbench.models.propagation import Propagated, beyond_the_runs, propagate, sample_inputs
from krigbench.models.storage import load
from krigbench.plugin.blocks import Heading, Table
from krigbench.report import propagation as wording
from krigbench.report.propagation import NO_LIMITS, Limits

_FILES = ("report.html", "summary.csv", "sobol.csv", "sample.csv")
_MOST_RESPONSES = 12
_LEAST_POINTS, _MOST_POINTS = 256, 2**18
_MUCH_OUTSIDE = 0.01  # of the sample; tails and limits are decided by as little as this


@dataclass(frozen=True)
class PropagateSettings:
    points: int
    responses: str | None


def run_propagate(command: Command) -> int:
    settings, seed = command.read("propagate", PropagateSettings), command.cells[0]["seed"]
    if not _LEAST_POINTS <= settings.points <= _MOST_POINTS:
        raise InputError(f"propagate.points must lie between {_LEAST_POINTS} and {_MOST_POINTS}.")
    _spare_other_reports(command.settings.out)
    model = load(command.require("model", "DIR/model.npz"))
    given = str(command.require("distributions", EXAMPLE))
    notes: list[str] = []
    laws = read_distributions(given, model.runs.space, notes, **reading_options(command))
    limits = _limits(model, command)
    chosen = _chosen(model, settings.responses, list(limits))
    X = sample_inputs(laws, settings.points, seed)
    varying = [name for name, law in zip(model.names, laws, strict=True) if law.varies]
    with output_folder(command, _FILES) as folder:
        found = [(propagate(model[k], laws, X, seed), limits.get(k, NO_LIMITS)) for k in chosen]
        sentences, warnings = [wording.headline(*each) for each in found], _outside(model, X)
        rows = [
            [name, law.words + ("" if law.given else " (not given, so as in the runs)")]
            for name, law in zip(model.names, laws, strict=True)
        ]
        inputs = Table(["Input", "Distribution"], rows)
        blocks = [*wording.opening(sentences, warnings), Heading("Inputs"), inputs]
        for number, each in enumerate(found, 1):
            blocks += wording.response_blocks(*each, varying, number)
        _write_tables(folder, model, X, found, varying)
        title = f"The scatter of {listing(chosen, 3)}"
        publish(folder, title, blocks, command.settings.plot_format)
        terminal.show_lines(("Data", note) for note in notes)
        terminal.show_lines(
            [*(("Warning", w) for w in warnings), *(("Result", s) for s in sentences)]
        )
        terminal.show_blocks(
            [inputs, *(t for each in found for t in wording.tables(*each, varying))]
        )
        terminal.show_lines(
            [("Ranges", wording.ABOUT_INTERVALS), ("Files", f"{folder}: {listing(_FILES)}")]
        )
    return 0


def _spare_other_reports(out: str | None) -> None:
    """Other tasks write beside the model, so that is where a user will first point this one."""
    if out and Path(out, results.NAME).is_file():
        raise InputError(
            f"{out} holds a fit, whose report this one would replace. Choose another out, such as "
            f"out={Path(out, 'scatter')}."
        )


def _limits(model: Model, command: Command) -> dict[str, Limits]:
    return {
        model[name].runs.target: (
            -math.inf if low is None else low,
            math.inf if high is None else high,
        )
        for name, (low, high) in read_aims(command.cells[0])["constraints"].items()
    }


def _chosen(model: Model, asked: str | None, limited: list[str]) -> list[str]:
    if asked:
        names = [asked] if asked in model.responses else asked.split(",")
        return list(dict.fromkeys([*(model[n.strip()].runs.target for n in names), *limited]))
    if len(model.responses) <= _MOST_RESPONSES:
        return list(model.responses)
    if not limited:
        raise InputError(
            f"This model has {len(model.responses)} responses. Choose some, as in "
            f'"propagate.responses={",".join(model.responses[:2])}".'
        )
    return limited


def _outside(model: Model, X: Array) -> list[str]:
    beyond = beyond_the_runs(model, X)
    if (share := beyond.any(axis=1).mean()) < _MUCH_OUTSIDE:
        return []
    shares, ends = beyond.mean(axis=0), model.bounds
    culprits = (
        f"{model.names[j]} ({shares[j]:.1%} beyond {ends[j, 0]:.4g} to {ends[j, 1]:.4g})"
        for j in np.argsort(-shares)[: np.count_nonzero(shares)]
    )
    return [
        f"{share:.0%} of the distribution lies outside the runs, where the model guesses and its "
        f"ranges may be too narrow: {listing(culprits)}. Add runs there."
    ]


def _write_tables(
    folder: Path,
    model: Model,
    X: Array,
    found: Sequence[tuple[Propagated, Limits]],
    varying: Sequence[str],
) -> None:
    summary = [
        [each.response, name, *map(float, estimate)]
        for each, limits in found
        for name, estimate in wording.figures(each, limits).items()
    ]
    write_csv(folder / "summary.csv", ["response", "quantity", "value", "lower", "upper"], summary)
    indices = [
        [each.response, name, *(float(x[j]) for x in (*shares.first, *shares.total))]
        for each, _ in found
        if (shares := each.sensitivities)
        for j, name in enumerate(varying)
    ]
    kinds = [kind + end for kind in ("first", "total") for end in ("", "_lower", "_upper")]
    write_csv(folder / "sobol.csv", ["response", "input", *kinds], indices)
    columns = [*model.runs.space.decode(X).values(), *(e.values[0].tolist() for e, _ in found)]
    header = [*model.names, *apart([each.response for each, _ in found], model.names)]
    write_csv(folder / "sample.csv", header, list(zip(*columns, strict=True)))
