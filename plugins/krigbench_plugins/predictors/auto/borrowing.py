"""A response that is missing in some runs borrows from another, as from a cheaper fidelity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from krigbench import Runs, Surrogate
from krigbench.plugin import Array

Fitted = tuple[Runs, Surrogate]
_LEAST_MORE = 1.25  # times as many runs as the borrower has
_LEAST_SHARED = 3
_LEAST_CORRELATION = 0.5  # of ranks: with less, a fit is not worth trying
_LEAST_RELIANCE, _CLEAR_GAIN = 0.5, 0.8  # a plain model can do more, so borrowing must pay well


def with_borrowing(
    fitted: Sequence[Fitted], Y: Array, cokrige: Callable[[Runs], Any]
) -> list[Fitted]:
    """`fitted` are Y's columns alone. Each stays unless held-out runs show a gain."""
    found = list(fitted)
    for at, (own, _) in enumerate(fitted):
        if (lender := _lender(Y, at)) is None or not np.ptp(own.y):
            continue
        other = fitted[lender][0]
        levels = [replace(r, fidelity=np.full(len(r.y), k)) for k, r in enumerate((other, own))]
        model = cokrige(replace(levels[1], cheaper=(levels[0],)))
        error, alone = model.errors
        if model.reliance >= _LEAST_RELIANCE and error < _CLEAR_GAIN * alone:
            note = (
                f"It borrows from {other.target}, which has {len(other.y)} runs to its "
                f"{len(own.y)}. That cuts its error at held-out runs to about {error / alone:.2g} "
                "of what it was."
            )
            found[at] = replace(own, notes=(*own.notes, note)), replace(model, notes=())
    return found


def _lender(Y: Array, at: int) -> int | None:
    """The response with many more runs whose ranks are most like this one's."""
    known, likeness = ~np.isnan(Y), {}
    for other in np.flatnonzero(known.sum(axis=0) >= _LEAST_MORE * known[:, at].sum()).tolist():
        shared = Y[known[:, at] & known[:, other]][:, [at, other]]
        if len(shared) >= _LEAST_SHARED and np.ptp(shared, axis=0).all():
            ranks = shared.argsort(axis=0).argsort(axis=0).T
            likeness[other] = abs(np.ravel(np.corrcoef(ranks))[1])
    best = max(likeness, key=likeness.__getitem__, default=None)
    return best if best is not None and likeness[best] >= _LEAST_CORRELATION else None
