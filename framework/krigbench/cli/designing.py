"""task=design: a table of runs to make."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from krigbench.acquire.fidelity import Costs
from krigbench.acquire.outlook import check_rules
from krigbench.acquire.ruled_design import Region, within
from krigbench.bench.output.folder import output_folder
from krigbench.bench.plan.settings import Command
from krigbench.bench.plan.trials import RUNS_PER_INPUT, checked_spec, runs_asked
from krigbench.cli.objectives import read_aims, read_conditions
from krigbench.cli.sheets import apart, reading_options
from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import MAX_FIDELITIES
from krigbench.data.objectives import Aims
from krigbench.data.problem import Problem
from krigbench.data.scatter import scattered
from krigbench.data.space import Input, Space
from krigbench.plugin import designs
from krigbench.plugin.problems import problem
from krigbench.report import terminal
from krigbench.report.wording import counted
from krigbench.tables import write_csv
from krigbench.tables.distributions import read_inputs
from krigbench.tables.numerals import is_word

_HOW_TO_GO_ON = (
    "task=suggest problem.train=FILE, with these same inputs and aims, picks the next runs"
)
_ABOUT_SCATTER = (
    "the runs cover each distribution evenly into its tails, where failures are decided"
)


def run_design(command: Command) -> int:
    cell = command.cells[0]
    notes: list[str] = []
    aimed, conditions, scatter = read_aims(cell), read_conditions(cell), None
    if command.settings.inputs is None and "problem" in command.given:
        planned = problem(checked_spec("problem", cell["problem"]))
    else:
        given = command.require("inputs", "temp:20:80,load:1:5")
        inputs = read_inputs(given, notes, **reading_options(command))
        joint = conditions["tolerances"], conditions["correlations"]
        typed, scatter = scattered(inputs, *joint, bool(aimed["goals"]))
        planned = Problem(typed.names, typed.bounds, levels=typed.levels, kinds=typed.kinds)
    space = planned.space
    d = len(space.names)
    costs = Costs.of(conditions["costs"]) if conditions["costs"] else None
    counts = _counts(command, costs, d)
    if conditions["risk"] is not None:  # so that it is refused before any run
        Aims.of(aimed["goals"], aimed["constraints"]).under(scatter, conditions["risk"])
    n = counts[0] if counts else runs_asked(cell["n"], d) or RUNS_PER_INPUT * d
    spec = checked_spec("design", cell["design"])
    rules, named = aimed["rules"], list(dict.fromkeys([*aimed["goals"], *aimed["constraints"]]))
    responses = apart(named or ["y"], space.names)
    with output_folder(command, ["design.csv"]) as folder:
        U = designs.design(spec, n, d, cell["seed"], planned)
        U = scatter.spread(U) if scatter else U
        if rules:
            check_rules(Region(space, rules), scatter)
            X = within(Region(space, rules), U, cell["seed"])
            U, cheapest = space.to_unit(X), list(zip(*space.decode(X).values(), strict=True))
        else:
            cheapest = _tidy(space.from_unit(U), space)
        levels: list[Indices] = [np.arange(len(U))]
        for count in counts[1:]:
            levels.append(levels[-1][_among(U[levels[-1]], count, cell["seed"], planned)])
        points = [cheapest[row] for row in np.concatenate(levels)]
        header = [*apart(["run"], [*space.names, *responses]), *space.names]
        keys, size = _fitting_keys(space), counted(n, "run")
        if counts:
            header += apart(["fidelity"], [*space.names, *responses])
            marks = np.repeat(costs.names if costs else np.arange(len(counts)), counts).tolist()
            points = [(*point, mark) for point, mark in zip(points, marks, strict=True)]
            order = (
                ":" + "/".join(map(str, costs.names)) if costs and isinstance(marks[0], str) else ""
            )
            keys += " " + _quoted(f"problem.fidelity={header[-1]}{order}")
            size = f"{' + '.join(map(str, counts))} runs, at rising fidelities,"
        blanks = [None] * len(responses)
        rows = [[run, *point, *blanks] for run, point in enumerate(points, start=1)]
        write_csv(folder / "design.csv", [*header, *responses], rows)
        if len(responses) > 1:
            keys += " " + _quoted(f"problem.target={','.join(responses)}")
        terminal.show_lines(
            [
                *(("Data", note) for note in notes),
                ("Design", f"{spec['name']}: {size} of {listing(space.names)}"),
                *([("Rules", "; ".join(rules))] if rules else []),
                *([("Scatter", _ABOUT_SCATTER)] if scatter else []),
                *([] if rules or scatter else _better_design(command)),
                ("File", str(folder / "design.csv")),
                ("Next", f"fill in {listing(responses)}, then fit with {keys}"),
                *([("Or", _HOW_TO_GO_ON)] if named else []),
            ]
        )
    return 0


def _better_design(command: Command) -> list[tuple[str, str]]:
    if any(key.startswith("design") for key in command.given):
        return []
    return [("Hint", "design=maxpro design.edges=0.5 gives auto a lower error on average")]


def _counts(command: Command, costs: Costs | None, d: int) -> list[int]:
    """Of the runs at each fidelity."""
    counts = list(command.read("fidelities", Sequence[int] | None) or ())
    if counts and command.cells[0]["n"]:
        raise InputError("n and fidelities both give the number of runs. Leave n out.")
    if costs and not counts:
        top = runs_asked(command.cells[0]["n"], d) or d + 2
        return [*(costs.first_runs(level, top, d) for level in range(costs.top)), top]
    if costs and len(counts) != len(costs.names):
        raise InputError("fidelities needs a count for each of the costs. Or leave it out.")
    falling = all(more > fewer >= 2 for more, fewer in pairwise(counts))
    if counts and not (falling and 2 <= len(counts) <= MAX_FIDELITIES):
        raise InputError(
            f"fidelities gives the runs of 2 to {MAX_FIDELITIES} levels, the cheapest first, each "
            'fewer than the last and at least 2, as in "fidelities=[30,6]".'
        )
    return counts


def _among(cheaper: Array, count: int, seed: int, planned: Problem) -> Indices:
    """Well-spread rows of the cheaper design. Where both are run, the gap between them is seen."""
    spread = designs.design("lhd", count, cheaper.shape[1], seed, planned)
    labelled = [bool(each.levels) for each in planned.space.inputs]
    # Another label is further off than any point with the same, so the labels stay balanced.
    rows, wanted = (
        np.where(labelled, len(labelled) * planned.from_unit(U), U) for U in (cheaper, spread)
    )
    return np.sort(designs.nearest_rows(rows, wanted))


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
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    return f'"{word}"' if re.search(r"[^\w.,=-]", word) else word
