"""What a comparison allows one to conclude, in sentences."""

import numpy as np

from krigbench.data.errors import listing
from krigbench.report.paired import Estimate, error_ratio, ranking, verdict
from krigbench.report.trials import Trials
from krigbench.report.wording import counted, number


def conclusions(trials: Trials) -> list[str]:
    """The leader against the next, and against any that it beat only by finishing more trials."""
    cells = range(len(trials.cells))
    order = [method for method in ranking(trials, cells) if trials.scored[method].any()]
    if len(order) < 2:
        return []
    first, *others = order
    ratios = {other: error_ratio(trials, other, first, cells) for other in others}
    scored = trials.scored.sum(axis=1)
    demoted = [m for m in others if scored[m] < scored[first] and ratios[m].value < 1]
    sentences = [] if others[0] in demoted else [_lead(trials, first, others[0])]
    if demoted:
        best = min(demoted, key=lambda method: ratios[method].value)
        sentences.append(
            f"Where both have a score, {_lead(trials, best, first)} It ranks lower because it has "
            f"{counted(int(scored[first] - scored[best]), 'score')} fewer."
        )
    return sentences


def caveats(trials: Trials) -> list[str]:
    """What the averages leave out, or flatter."""
    notes = []
    missing = trials.planned.sum() - trials.scored.sum(axis=1)
    short = [f"{trials.methods[m]} ({missing[m]:,.0f})" for m in np.flatnonzero(missing)]
    if short:
        notes.append(
            f"Trials without a score: {listing(short)}. Averages leave them out, so a method "
            "ranks below all that scored more, and is compared only where both have a score."
        )
    crossed = [cell for cell, by in zip(trials.cells, trials.measures, strict=True) if by == "CVPE"]
    if crossed:
        notes.append(
            f"Without a test set ({listing((f'“{cell}”' for cell in crossed), 3)}), the ranking "
            "uses CVPE. It is optimistic, most of all for methods that select terms."
        )
    if any(str(row.get("scored_on")).endswith("-fold") for row in trials.rows.values()):
        notes.append(
            "K-fold replicates split the same runs anew, so their intervals cover the choice of "
            "folds, not that of the runs."
        )
    if trials.superseded:
        notes.append(
            f"Left out, because the same trial was run again: {counted(trials.superseded, 'row')}."
        )
    return notes


def improvement_text(ratio: float) -> str:
    if np.isnan(ratio):
        return ""
    if ratio >= 10:
        return f"{number(ratio, 2)}× worse"
    decimals = int(ratio < 0.01 or abs(1 - ratio) < 0.095)
    return f"{1 - ratio:z.{decimals}%}".replace("-", "−")


def interval_text(ratio: Estimate) -> str:
    if np.isnan(ratio.low):
        return ""
    if ratio.low >= 10:
        return f"{number(ratio.high, 2)} to {improvement_text(ratio.low)}"
    return f"{improvement_text(ratio.high)} to {improvement_text(ratio.low)}"


def _lead(trials: Trials, winner: int, loser: int) -> str:
    ratio = error_ratio(trials, winner, loser, range(len(trials.cells)))
    first, second, outcome = trials.methods[winner], trials.methods[loser], verdict(ratio)
    if outcome == "same":
        return f"{first} and {second} have the same errors."
    if outcome == "no pairs":
        return f"{first} and {second} never finished on the same data."
    lead = f"{first} improves on {second} by {improvement_text(ratio.value)}"
    if outcome == "cannot tell":
        more = (
            "Add replicates=10." if trials.planned.max() == 1 else "The rest failed or repeat it."
        )
        return f"{lead}, but one replicate cannot tell that from noise. {more}"
    size = "within" if outcome == "within noise" else "more than"
    return f"{lead} (95% interval {interval_text(ratio)}), which is {size} noise."
