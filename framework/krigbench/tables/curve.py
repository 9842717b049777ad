"""The problems of a table's responses, joined into one whose response is a curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from krigbench.data.errors import InputError
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations


def as_one_curve(problems: Sequence[Problem]) -> Problem:
    first, targets = problems[0], tuple(problem.target for problem in problems)
    train = _side_by_side([problem.train for problem in problems if problem.train])
    tests = [problem.test for problem in problems if problem.test]
    # What is said of one column's blank cells would be said of hundreds.
    notes = [note for note in first.notes if all(note in each.notes for each in problems)]
    if train.failed is not None and len(train.failed):
        notes.append(f"Left out {len(train.failed)} failed runs, which have no curve.")
    return replace(
        first,
        bounds=np.column_stack([train.X.min(axis=0), train.X.max(axis=0)]),
        train=train,
        test=_side_by_side(tests) if tests else None,
        target=f"{targets[0]}..{targets[-1]}",
        targets=targets,
        notes=tuple(notes),
    )


def _side_by_side(columns: Sequence[Observations]) -> Observations:
    """Every row that has a value in some column, with NaN in the others."""
    lines, first = np.unique(np.concatenate([each.lines or () for each in columns]), True)
    Y = np.full((len(lines), len(columns)), np.nan)
    for y, each in zip(Y.T, columns, strict=True):
        y[np.searchsorted(lines, each.lines or ())] = each.y
    X = np.concatenate([each.X for each in columns])[first]
    noises = [each.noise for each in columns if each.noise is not None]
    failed = columns[0].failed
    if failed is not None:
        failed = failed[~(failed[:, None] == X).all(axis=2).any(axis=1)]
    noise = np.concatenate(noises)[first] if noises else None
    levels = [each.fidelity for each in columns if each.fidelity is not None]
    fidelity = np.concatenate(levels)[first] if levels else None
    if any(each.gradients is not None for each in columns):
        raise InputError(
            "A curve's components cannot be fitted to gradients. Leave problem.gradients out, or "
            "name the responses in problem.target."
        )
    return Observations(X, Y, tuple(lines.tolist()), noise, failed, fidelity)
