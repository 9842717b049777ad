"""Acting on wrong runs: setting them aside or keeping them, with a note on each."""

from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Mask
from krigbench.data.errors import listing
from krigbench.data.runs import Runs
from krigbench.models.recoding import with_level
from krigbench.models.screening.failures import CRASH, penalties
from krigbench.models.screening.outliers import LEAST_RUNS, Finding, find_wrong_runs
from krigbench.models.screening.pilot import PILOT_RUNS, pilot

_MOST_NOTES = 5
_MOST_DENSE = 2000  # runs of which a pilot model leaves out each in turn


def account_for(runs: Runs, findings: list[Finding], set_aside: bool) -> Runs:
    """The runs to fit, with a note on each finding."""
    assert runs.origins is not None
    wrong = [each.run for each in findings if each.mistake and set_aside]
    notes = [_note(runs, each, each.run in wrong) for each in findings[:_MOST_NOTES]]
    for verb, aside in (("Set aside", True), ("Check", False)):
        more = [each.run for each in findings[_MOST_NOTES:] if (each.run in wrong) == aside]
        notes += [f"{verb} as well: {listing(map(runs.origins.name, more), 50)}."] * bool(more)
    if wrong:
        notes.append("If a run that was set aside is right, keep it with predictor.outliers=keep.")
    positions = sorted(at for run in wrong for at in runs.origins.positions(run))
    crashed = [each.run for each in findings if each.mistake == CRASH and set_aside]
    kept = runs.take(np.setdiff1d(np.arange(len(runs.y)), wrong)).with_failed(runs.X[crashed])
    return replace(
        kept, outliers=tuple(sorted([*runs.outliers, *positions])), notes=(*runs.notes, *notes)
    )


def without_penalties(runs: Runs, rows: Mask | None = None) -> Runs:
    """`rows` are those that all the responses together show to have crashed."""
    rows = penalties(runs.y) if rows is None else rows
    findings = [Finding(run, np.nan, CRASH) for run in np.flatnonzero(rows).tolist()]
    return account_for(runs, findings, True) if findings else runs


def by_pilot(runs: Runs) -> list[Finding]:
    """The wrong runs, where no fitted model is at hand to single them out."""
    if len(runs.y) <= LEAST_RUNS or not np.ptp(runs.y):
        return []
    model = pilot(runs.thin(PILOT_RUNS))
    if len(runs.y) <= _MOST_DENSE:
        whole = replace(model, runs=replace(runs, gradients=None))
        return find_wrong_runs(runs, whole.leave_one_out())
    belief = model.posterior(runs.unit, True)
    return find_wrong_runs(runs, (runs.y - belief.mean, belief.score(runs.y)))


def with_levels_checked(runs: Runs, set_aside: bool) -> Runs:
    """A wrong run would mislead every fidelity above it, and no costly run would show why.

    A level with too few runs to judge each other is judged beside the one below it.
    """
    levels: list[Runs] = []
    for level in runs.by_fidelity:
        level = replace(level, notes=(), outliers=())
        level = without_penalties(level) if set_aside else level
        if len(level.y) <= LEAST_RUNS and levels:
            joined = with_level(level, 1.0, with_level(levels[-1].thin(PILOT_RUNS), 0.0))
            found = [each for each in by_pilot(joined) if each.run < len(level.y) and each.mistake]
            found = found if 2 * len(found) < len(level.y) - 1 else []
        else:  # the highest is reviewed once it has been fitted
            found = by_pilot(level) if len(levels) < len(runs.cheaper) else []
        levels.append(account_for(level, found, set_aside))
    notes = tuple(dict.fromkeys(note for each in (runs, *levels) for note in each.notes))
    outliers = tuple(sorted(row for each in (runs, *levels) for row in each.outliers))
    return replace(levels[-1], cheaper=tuple(levels[:-1]), notes=notes, outliers=outliers)


def _note(runs: Runs, finding: Finding, set_aside: bool) -> str:
    assert runs.origins is not None
    row = runs.origins.name(finding.run)
    facts = f"{runs.target} is {runs.y[finding.run]:.6g}"
    if np.isfinite(finding.expected):
        facts += f" where the other runs predict about {finding.expected:.3g}"
    if set_aside:
        return f"Set aside {row} as wrong: {facts}, which looks like {finding.mistake}."
    if finding.mistake:
        return (
            f"Check {row}: {facts}, which looks like {finding.mistake}. It was kept, and can ruin "
            "the fit. Correct it, or use predictor=auto on its defaults, which sets it aside."
        )
    return (
        f"Check {row}: {facts}. It was kept, as it may lie on a narrow peak or past a step. "
        "If it is right, add runs near it; if it is wrong, remove it."
    )
