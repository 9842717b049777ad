"""A response that is missing in some runs borrows from another, as from a cheaper fidelity."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.fidelity.fused import Fused
from krigbench.models.model import Model

_LEAST_MORE = 1.25  # times as many runs as the borrower has
_LEAST_SHARED = 3
_LEAST_CORRELATION = 0.5  # of ranks: with less, a fit is not worth trying
_LEAST_RELIANCE, _CLEAR_GAIN = 0.5, 0.8  # a plain model can do more, so borrowing must pay well


def with_borrowing(models: Sequence[Model], Y: Array, fit: Callable[[Runs], Model]) -> list[Model]:
    """`models` are those of Y's columns alone. Each stays unless held-out runs show a gain."""
    found = list(models)
    for at, model in enumerate(models):
        if (lender := _lender(Y, at)) is None:
            continue
        own, other = model.runs, models[lender].runs
        levels = [replace(r, fidelity=np.full(len(r.y), k)) for k, r in enumerate((other, own))]
        fused = fit(replace(levels[1], cheaper=(levels[0],))).surrogate
        if not isinstance(fused, Fused) or fused.reliance < _LEAST_RELIANCE:
            continue
        error, alone = fused.errors
        if error < _CLEAR_GAIN * alone:
            note = (
                f"It borrows from {other.target}, which has {len(other.y)} runs to its "
                f"{len(own.y)}. Its error at held-out runs is about {error:.2g}, and {alone:.2g} "
                "without."
            )
            runs = replace(own, notes=(*own.notes, note))
            found[at] = replace(model, runs=runs, surrogate=replace(fused, notes=()))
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
