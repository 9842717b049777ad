"""How a stored model fares on runs that were made later."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from krigbench.bench.trials.trial import Row
from krigbench.data.arrays import Array
from krigbench.models.model import Model
from krigbench.plugin.blocks import format_cell
from krigbench.report.verdict import Line
from krigbench.report.wording import counted, number

_SAME_POINT = 1e-6  # of each range


def scored(model: Model, X: Array, observed: Mapping[str, Array]) -> tuple[list[Row], list[Line]]:
    """Every metric for each response in `observed`, or for a curve as a whole, and a summary."""
    blank = np.full(len(X), np.nan)
    if model.basis and observed:
        Y = np.column_stack([observed.get(name, blank) for name in model.responses])
        tests = [(model, Y)]
    else:
        tests = [(model[name], y) for name, y in observed.items()]
    rows, lines = [], []
    for each, y in tests:
        known = np.isfinite(y).reshape(len(X), -1).any(axis=1)
        own = known & (KDTree(each.runs.unit).query(each.runs.to_unit(X))[0] < _SAME_POINT)
        new, name = known & ~own, each.runs.target
        left_out = {"without a value": (~known).sum(), "that the model was fitted to": own.sum()}
        omitted = " and ".join(f"{counted(n, 'point')} {why}" for why, n in left_out.items() if n)
        text = f"{name} is not scored."
        if new.any():
            rows.append({"response": name, "points": int(new.sum()), **each.score(X[new], y[new])})
            text = _in_words(rows[-1])
        lines.append(("Score", text + f" Left out: {omitted}." * bool(omitted)))
    return rows, lines


def _in_words(row: Row) -> str:
    named = {"rmspe": "RMSPE", "aee": "AEE", "max_error": "largest error"}
    figures = [f"{word} {number(row[key])}" for key, word in named.items()]
    if row["points"] > 1 and np.isfinite(row["q2"]):
        figures.append(f"Q² {number(row['q2'], 6)}")
    if format_cell(row["coverage95"]):
        figures.append(f"{row['coverage95']:.0%} inside the 95% interval of a new run")
    return f"{row['response']} at {counted(row['points'], 'point')}: {', '.join(figures)}."
