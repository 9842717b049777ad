"""Fitting several responses: each by itself, or all as one curve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from krigbench.data.arrays import Array, Points
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.preparing import cleaned_runs, level_of
from krigbench.data.runs import Origins, Runs
from krigbench.gp.threads import one_thread
from krigbench.models.cokriging.fused import Fused
from krigbench.models.fitting.curves import fit_components
from krigbench.models.fitting.one_response import fit_as_given, fit_runs
from krigbench.models.model import Model
from krigbench.models.repeats import Predictor
from krigbench.models.screening.outliers import account_for, find_wrong_runs
from krigbench.models.screening.pilot import MOST_RUNS, pilot, with_likeliest_scales
from krigbench.models.several import Parts

_LEAST_SHARE = 0.01  # of a curve's spread: a mean that varies less says nothing about it


@dataclass(frozen=True)
class Responses:
    plugin: Predictor
    runs: Runs
    noise: Points
    lines: Sequence[int] | None

    def singly(self) -> Parts:
        """Each response uses the runs that have a value for it."""
        models = []
        for name, y in zip(self.runs.targets, self.runs.y.T, strict=True):
            try:
                models.append(fit_runs(self.plugin, self._alone(y, name)))
            except InputError as error:
                raise type(error)(f"{name}: {error}") from None
        # Predictors that keep to the model that the user stated do not borrow.
        if getattr(self.plugin, "chooses_scales", False) and self.runs.fidelity is None:
            models = with_borrowing(models, self.runs.y, partial(fit_as_given, self.plugin))
        return Parts(tuple(m.runs for m in models), tuple(m.surrogate for m in models))

    def as_curve(self) -> tuple[Runs, Parts]:
        if getattr(self.plugin, "transform", "none") != "none":
            raise Infeasible(
                "A curve's components have both signs, and it chooses a logarithm by itself. "
                "Leave transform out, or model each response alone with curve=False."
            )
        if self.runs.gradients is not None:
            raise Infeasible(
                "A curve's components cannot be fitted to gradients. Leave the gradients out, or "
                "model each response alone: curve=False, or problem.target for a table."
            )
        Y = self.runs.y
        rows = np.isnan(Y).sum(axis=1) < Y.shape[1]
        level = self._screened(np.nanmedian(Y, axis=0), rows)  # a mean would spread a crash code
        rows[list(level.outliers)] = False
        whole = replace(self.runs, kinds=level.kinds, outliers=level.outliers)
        curves = replace(self, runs=whole)

        def fit_scores(scores: Array, name: str) -> Model:
            y = np.full(len(Y), np.nan)
            y[rows] = scores
            return fit_as_given(self.plugin, curves._alone(y, name))

        kept = whole.take(np.flatnonzero(rows))
        parts, account = fit_components(kept, fit_scores)
        gaps = int(np.isnan(kept.y).sum())
        filled = [f"Filled in {gaps:,} missing values from the other runs' curves."] * bool(gaps)
        return replace(kept, notes=(account, *filled, *level.notes)), parts

    def _screened(self, usual: Array, rows: np.ndarray) -> Runs:
        """Scales are chosen, and wrong runs are found, on each curve's mean."""
        Y = np.where(np.isnan(self.runs.y), usual, self.runs.y)
        means = np.where(rows, Y.mean(axis=1), np.nan)
        runs = replace(self, noise=None)._alone(means, "the curve's mean")
        if len(runs.y) > MOST_RUNS or runs.y.std() <= _LEAST_SHARE * Y[rows].std(axis=0).mean():
            return runs
        with one_thread():
            if getattr(self.plugin, "chooses_scales", False):
                runs = with_likeliest_scales(runs)
            findings = find_wrong_runs(runs, pilot(runs).leave_one_out())
        return account_for(runs, findings, getattr(self.plugin, "sets_aside", False))

    def _alone(self, y: Array, name: str) -> Runs:
        known = np.flatnonzero(~np.isnan(y))
        runs = replace(self.runs, y=y, target=name, targets=(), curve=False)
        if runs.gradients is not None:
            runs = replace(runs, gradients=runs.gradients[:, self.runs.targets.index(name)])
        runs = runs.take(known)
        if self.runs.fidelity is not None and level_of(runs) < level_of(self.runs):
            raise InputError(f"No run of the highest fidelity has a value for {name}. Add some.")
        lines = [self.lines[row] if self.lines else row for row in known.tolist()]
        runs = cleaned_runs(runs, self.noise if runs.noise is None else runs.noise, lines)
        assert runs.origins is not None
        places = np.full(len(y), -1)
        places[known] = runs.origins.runs
        return replace(runs, origins=Origins(places, self.lines))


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
