"""The report of a table's several targets, each of which also has a report of its own."""

from collections.abc import Sequence

from krigbench.bench.trials import Row
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Heading, Table, Text
from krigbench.report.profiler import profiler_blocks
from krigbench.report.verdict import verdict_lines


def several_blocks(model: Model, rows: Sequence[Row]) -> list[Block]:
    """`rows` hold the results of each response, in the model's order."""
    verdicts = [
        [name, verdict_lines(model[at], row)[0][1]]
        for at, (name, row) in enumerate(zip(model.responses, rows, strict=True))
    ]
    return [
        Heading("Verdict"),
        Table(["Response", "Verdict"], verdicts),
        Text("Each response has a full report, with the reasons, in its folder under models."),
        Heading("Profiler"),
        *profiler_blocks(model),
    ]
