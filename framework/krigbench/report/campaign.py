"""The words and tables of a campaign that drove a simulator."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from krigbench.analysis.failure import chance_in_words, estimate_in_words
from krigbench.analysis.sensitivity import Estimate
from krigbench.bench.driving.history import History
from krigbench.data.errors import listing
from krigbench.data.objectives import Aims
from krigbench.plugin.blocks import Block, Heading, Table, Text
from krigbench.report import campaign_plots as plots
from krigbench.report.failure_regions import regions
from krigbench.report.wording import counted

GO_ON = (
    "Nothing shows yet that the search is over. The same command with resume=true, a larger "
    "budget and this folder as out goes on from here."
)
_BRIEF_ROWS, _MOST_NAMED = 10, 8
_AT_AN_END = 1e-4  # of a range


def aims_in_words(aims: Aims, boundary: bool = False) -> str:
    if aims.measured:
        return f"the unknowns that match the measured {listing(aims.measured, 3)}"
    limits = ", ".join(
        f"{low:g} <= " * math.isfinite(low) + name + f" <= {high:g}" * math.isfinite(high)
        for name, (low, high) in aims.limits.items()
    )
    if boundary or not aims.goals:
        what = "chance of breaking" if aims.scatter and not boundary else "boundary of"
        return f"the {what} {limits}"
    kind = "expected " * bool(aims.scatter)
    goals = (f"the {'lowest' if s > 0 else 'highest'} {kind}{y}" for y, s in aims.goals.items())
    risk = f", at a risk of {chance_in_words(aims.risk)}" if aims.risk else ""
    return " and ".join(goals) + f" with {limits}{risk}" * bool(limits)


def latest_run(history: History) -> str:
    best = history.best_so_far
    place, result = _pairs(history, -1)
    place += f", fidelity {history.fidelities[-1]}" if history.fidelities else ""
    if history.failed[-1]:
        return f"failed at {place}: {history.reason(len(history.X) - 1)}"
    if chance := history.estimates.get(len(history.runs)):
        return f"{result} at {place}; failure {estimate_in_words(Estimate(*np.array(chance)))}"
    if history.aims.scatter or not history.top[-1]:
        return f"{result} at {place}"
    before = best[-2] if len(best) > 1 else math.nan
    if not history.feasible[-1]:
        return f"{result} at {place} (past a limit)"
    return f"{result} at {place}" + " (best so far)" * bool(
        best.shape[1] == 1 and best[-1] != before
    )


def findings(history: History, best: Sequence[int], patience: int) -> list[tuple[str, str]]:
    """Each under a heading. `best` holds the rows of the best runs."""
    status = history.status[history.told :]
    counts = (f"{(status == kind).sum()} {kind}" for kind in ("ok", "infeasible", "failed"))
    told = f"; and {history.told} from your table" * bool(history.told)
    levels = Counter(history.fidelities[history.told :]).items()
    told += f". By fidelity: {listing(f'{n} at {name}' for name, n in levels)}" * bool(levels)
    lines = [
        ("Best", _headline(history, best)),
        ("Runs", f"{counted(len(status), 'run')}: {', '.join(counts)}{told}."),
    ]
    if len(history.aims.goals) == 1 and best and (ends := _at_ends(history, best[0])):
        text = f"The best run is at the end of the range of {listing(ends)}."
        lines.append(("Edge", f"{text} A wider range may hold a better one."))
    if reasons := _by_reason(history):
        said = f"{len(reasons[0])} like run {history.number(reasons[0][0])}"
        lines.append(("Failed", f"{said}: {history.reason(reasons[0][0])}"))
    if (found := regions(history)) and found[0].is_clear:
        lines.append(("Where", found[0].sentence))
    streak = next((k for k, run in enumerate(reversed(history.runs)) if run.responses), 0)
    if streak >= patience:
        text = f"The last {streak} runs all failed. If the cause is not their inputs"
        lines.append(("Warning", f"{text}, such as a lost licence, they mislead the search."))
    return lines


def page(
    history: History,
    best: Sequence[int],
    lines: Sequence[tuple[str, str]],
    outlook: Sequence[Block],
) -> list[Block]:
    blocks: list[Block] = [Text(lines[0][1], lead=True)]
    blocks += [Text(f"{label}: {text}") for label, text in lines[1:]]
    blocks += outlook
    if table := best_table(history, best):
        several = len(history.aims.goals) > 1
        blocks += [Heading("Pareto front" if several else "Best design"), *table]
        blocks += plots.pareto_front(history, best)
    blocks += [Heading("Convergence"), *plots.convergence(history)]
    where = "Where runs failed" if history.failed.any() else "Where the runs went"
    blocks += [Heading(where), plots.places(history, best)]
    if reasons := _by_reason(history):
        rows = [
            [len(own), listing(map(history.number, own), _MOST_NAMED), history.reason(own[0])]
            for own in reasons
        ]
        caption = "Each run's logs are in its folder under runs."
        blocks.append(Table(["Count", "Runs", "Reason of the first"], rows, caption))
    return [*blocks, Heading("All runs"), _table(history, history.in_order, "", whole=True)]


def best_table(history: History, best: Sequence[int], brief: bool = False) -> list[Block]:
    goals = len(history.aims.goals)
    if not best or not goals or (brief and goals == 1):
        return []
    caption = "The feasible runs that no other beats in every goal" * (goals > 1)
    if brief and len(best) > _BRIEF_ROWS:
        best = [best[at] for at in np.linspace(0, len(best) - 1, _BRIEF_ROWS).round().astype(int)]
        caption += f" ({_BRIEF_ROWS} of them, from end to end)"
    return [_table(history, best, caption)]


def _headline(history: History, best: Sequence[int]) -> str:
    if not best:
        return f"No run has kept the limits.{_nearest(history)}"
    if len(history.aims.goals) == 1:
        place, result = _pairs(history, best[0], most=None)
        return f"{result} at {place} ({_called(history, best[0])})."
    if history.aims.goals:
        return f"The Pareto front has {counted(len(best), 'run')}."
    return f"{len(best)} of {counted(len(history.X), 'run')} kept the limits."


def _nearest(history: History) -> str:
    """By the sum of its misses, each in units of that response's scatter."""
    rows, aims = np.flatnonzero(~history.failed & history.top), history.aims
    misses = np.zeros(len(rows))
    for name, (low, high) in aims.limits.items():
        y = history.Y[rows, aims.responses.index(name)]
        misses += np.abs(y - y.clip(low, high)) / ((len(y) and y.std()) or 1)
    if not misses.any():
        return ""
    row = int(rows[np.where(misses > 0, misses, np.inf).argmin()])
    place, result = _pairs(history, row)
    return f" The nearest is {_called(history, row)}: {result} at {place}."


def _at_ends(history: History, row: int) -> list[str]:
    unit = history.space.to_unit(history.X[[row]])[0]
    return [
        each.name
        for each, x, u in zip(history.space.inputs, history.X[row], unit, strict=True)
        if not each.levels and (x in (each.low, each.high) or min(u, 1 - u) < _AT_AN_END)
    ]


def _by_reason(history: History) -> list[list[int]]:
    """The failed rows, the largest group first. Reasons that differ only in numbers are one."""
    groups = defaultdict(list)
    for row in filter(history.reason, history.in_order):
        ending, _, said = history.reason(row).partition(": ")
        groups[ending, re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "", said)].append(row)
    return sorted(groups.values(), key=len, reverse=True)


def _called(history: History, row: int) -> str:
    return f"run {number}" if (number := history.number(row)) else "a run of your table"


def _pairs(history: History, row: int, most: int | None = _MOST_NAMED) -> tuple[str, str]:
    """The inputs, and the responses."""
    names, d = [*history.space.names, *history.aims.responses], len(history.space.names)
    pairs = [f"{name} = {x}" for name, x in zip(names, _shown(history, row), strict=True)]
    return listing(pairs[:d], most or d), listing(pairs[d:], most or len(pairs))


def _shown(history: History, row: int) -> list[str]:
    """Inputs in full, so that they can be copied, and responses with the digits that vary."""
    d, known = len(history.space.names), history.Y[~history.failed]
    inputs = [f"{x:.12g}" if isinstance(x, float) else str(x) for x in history.cells[row][:d]]
    if history.failed[row]:
        return inputs + [""] * known.shape[1]
    spread = np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), np.inf)
    more = np.log10(np.maximum(np.abs(known).max(axis=0) / spread, 1)).astype(int)
    return inputs + [f"{y:.{6 + k}g}" for y, k in zip(history.Y[row], more, strict=True)]


def _table(history: History, rows: Sequence[int], caption: str, whole: bool = False) -> Table:
    header = ["Run", *history.space.names, *history.aims.responses]
    cells = [
        [history.number(row), *_shown(history, row), *history.line(row)[len(header) :] * whole]
        for row in rows
    ]
    return Table(
        header + ["Status", "Reason", *["Fidelity"] * bool(history.fidelities)] * whole,
        cells,
        caption,
    )
