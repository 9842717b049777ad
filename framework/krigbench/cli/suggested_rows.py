"""The table that task=suggest writes: the user's own columns, then the forecasts."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from krigbench.acquire.picking import Pick, Picker
from krigbench.cli.evidence import Evidence
from krigbench.cli.sheets import apart
from krigbench.data.arrays import Array
from krigbench.data.space import Space
from krigbench.tables import suggested
from krigbench.tables.table import TableFile

SEEK_OPTIMA = ("improvement", "bootstrap_improvement", "hypervolume")
_MEAN_DIGITS, _SD_DIGITS = 6, 4

Rows = list[tuple[object, ...]]


def own_columns(
    evidence: Evidence, space: Space, X: Array, fidelities: Sequence[object]
) -> tuple[list[str], Rows]:
    """Those of the user's table or, if it is unknown, those that task=design writes."""
    cells: dict[int, Sequence[object]] = {}
    if table := evidence.table:
        names, inputs = (
            list(table.names[: suggested.first_forecast(table)]),
            table.find(space.names),
        )
        responses = table.find(
            [n for each in evidence.problems for n in each.targets or [each.target]]
        )
        for at in set(range(len(names))) - {*inputs, *responses}:
            cells[at] = _counted_on(table.columns[at], len(X))
        if evidence.fidelity_column and fidelities:
            cells[table.find([evidence.fidelity_column])[0]] = fidelities
    else:
        models = list(evidence.models.values())
        blank = apart([model.runs.target for model in models], space.names)
        names = [*apart(["run"], [*space.names, *blank]), *space.names, *blank]
        inputs = list(range(1, len(space.names) + 1))
        made = sum(len(level.y) for level in models[0].runs.by_fidelity)
        if fidelities:
            names.insert(len(inputs) + 1, apart(["fidelity"], names)[0])
            cells[len(inputs) + 1] = fidelities
        cells[0] = range(made + 1, made + len(X) + 1)
    cells |= dict(zip(inputs, space.decode(X).values(), strict=True))
    columns = (cells.get(at, [None] * len(X)) for at in range(len(names)))
    return names, list(zip(*columns, strict=True))


def forecasts(picker: Picker, picks: Sequence[Pick], strategy: str) -> tuple[list[str], Rows]:
    X = np.array([pick.x for pick in picks])
    names, columns = list[str](), list[Sequence[object]]()
    for name, model in picker.models.items():
        belief, prefix = picker.posterior(name, X), f"{name}_" * bool(names)
        # Large values that vary little need more digits.
        more = int(math.log10(max(np.abs(model.y).max() / (np.ptp(model.y) or np.inf), 1)))
        names += [f"{prefix}mean", f"{prefix}sd"]
        columns += [_rounded(belief.mean, _MEAN_DIGITS + more), _rounded(belief.variance**0.5)]
    seeks = strategy in SEEK_OPTIMA
    purposes = [suggested.IMPROVE if seeks and not p.explores else suggested.EXPLORE for p in picks]
    if seeks and picker.aims.limits and not len(picker.rivals[0]):
        purposes[0] = suggested.KEEP_LIMITS
    score = "variance" if strategy == "variance" else "expected_improvement" if seeks else "score"
    names[2:2] = [score, suggested.PURPOSE]
    columns[2:2] = [_rounded(pick.gain for pick in picks), purposes]
    return names, list(zip(*columns, strict=True))


def dialect(table: TableFile | None) -> tuple[str, str]:
    """The separator and the decimal mark with which rows can be added to the table's file."""
    if table is None or table.delimiter not in (";", "\t", "|"):
        return ",", "."
    cells = (cell for column in table.columns for cell in column)
    has_commas = any(re.fullmatch(r"-?\d+,\d+([eE].*)?", cell) for cell in cells)
    return str(table.delimiter), table.decimal or ("," if has_commas else ".")


def _counted_on(cells: Sequence[str], count: int) -> Sequence[object]:
    """The next numbers of a column that numbers the runs, as 7 or as run_007; otherwise blanks."""
    found = list(filter(None, (re.fullmatch(r"(\D*)(\d{1,15})", cell) for cell in cells)))
    numbers = {int(match[2]) for match in found}
    stems = {match[1] for match in found}
    if len(stems) != 1 or len(numbers) < len(cells) or max(numbers) - min(numbers) > 2 * len(cells):
        return [None] * count
    width = min(len(match[2]) for match in found)
    return [f"{found[0][1]}{max(numbers) + step:0{width}}" for step in range(1, count + 1)]


def _rounded(values: Iterable[float], digits: int = _SD_DIGITS) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values]
