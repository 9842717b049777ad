"""task=design: a table of runs to make."""

import re

import numpy as np

from krigbench.bench.folder import output_folder
from krigbench.bench.plan import RUNS_PER_INPUT, checked_spec
from krigbench.bench.settings import Command
from krigbench.cli import terminal
from krigbench.cli.sheets import apart, reading_options
from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.data.problem import Problem
from krigbench.data.space import Input, Space
from krigbench.data.tables import read_ranges, write_csv
from krigbench.data.tables.numerals import is_word
from krigbench.plugin import designs
from krigbench.plugin.problems import problem
from krigbench.report.wording import counted


def run_design(command: Command) -> int:
    cell = command.cells[0]
    notes: list[str] = []
    if command.settings.inputs is None and "problem" in command.given:
        planned = problem(checked_spec("problem", cell["problem"]))
    else:
        given = command.require("inputs", "temp:20:80,load:1:5")
        typed = Space.of(read_ranges(given, notes, **reading_options(command)))
        planned = Problem(typed.names, typed.bounds, levels=typed.levels, kinds=typed.kinds)
    space = planned.space
    d = len(space.names)
    n = cell["n"] or RUNS_PER_INPUT * d
    spec = checked_spec("design", cell["design"])
    with output_folder(command, ["design.csv"]) as folder:
        X = space.from_unit(designs.design(spec, n, d, cell["seed"], planned))
        header = [*apart(["run"], space.names), *space.names, *apart(["y"], space.names)]
        rows = [[run, *point, None] for run, point in enumerate(_tidy(X, space), start=1)]
        write_csv(folder / "design.csv", header, rows)
        terminal.show_lines(
            [
                *(("Data", note) for note in notes),
                ("Design", f"{spec['name']}: {counted(n, 'run')} of {listing(space.names)}"),
                *_better_design(command),
                ("File", str(folder / "design.csv")),
                ("Next", f"fill in {header[-1]}, then fit with {_fitting_keys(space)}"),
            ]
        )
    return 0


def _better_design(command: Command) -> list[tuple[str, str]]:
    if any(key.startswith("design") for key in command.given):
        return []
    return [("Hint", "design=maxpro design.edges=0.5 gives auto a lower error on average")]


def _tidy(X: Array, space: Space) -> list[tuple[float | str, ...]]:
    """Rounded to a millionth of each range or finer, so that a person can type them."""
    columns = [each.decode(_rounded(x, each)) for each, x in zip(space.inputs, X.T, strict=True)]
    return list(zip(*columns, strict=True))


def _rounded(x: Array, each: Input) -> Array:
    span = each.high - each.low or 1.0
    scales = np.minimum(x, span) if each.kind == "log" else np.full(len(x), span)
    digits = 6 - np.floor(np.log10(scales)).astype(int)
    return np.clip(list(map(round, x.tolist(), digits.tolist())), each.low, each.high)


def _fitting_keys(space: Space) -> str:
    """With the kinds that the table's cells will not show."""
    declared = {
        "labels": [each.name for each in space.inputs if not all(map(is_word, each.levels))],
        "log": [each.name for each in space.inputs if each.kind == "log"],
        "integers": [each.name for each in space.inputs if each.kind == "int"],
    }
    keys = [f"problem.{key}={','.join(names)}" for key, names in declared.items() if names]
    words = ["predictor=auto", "problem=table", "problem.train=FILE", *keys]
    return " ".join(f'"{word}"' if re.search(r"[^\w.,=-]", word) else word for word in words)
