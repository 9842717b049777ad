"""Fitting several responses: each by itself, or all as one curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array, Indices, Points
from krigbench.data.errors import Infeasible, InputError, listing
from krigbench.data.preparing import cleaned_runs, level_of, support_of, within_support
from krigbench.data.runs import Origins, Runs
from krigbench.gp.threads import one_thread
from krigbench.models.curves import Parts
from krigbench.models.fitting.assembly import fit_runs
from krigbench.models.fitting.components import fit_components
from krigbench.models.folds import Fitting
from krigbench.models.predictor import contracted
from krigbench.models.screening.cells import wrong_cells
from krigbench.models.screening.failures import penalties
from krigbench.models.screening.review import account_for, by_pilot, without_penalties

_LEAST_SHARE = 0.01  # of a curve's spread: a mean that varies less says nothing about it


@dataclass(frozen=True)
class Responses:
    plugin: Fitting
    runs: Runs
    noise: Points
    lines: Sequence[int] | None

    def singly(self) -> tuple[Runs, Parts]:
        """Each response uses the runs that have a value for it."""
        predictor, whole, models = contracted(self.plugin), self.runs, []
        crashed = penalties(whole.y) & predictor.sets_aside
        Y = np.where(crashed[:, None], np.nan, whole.y)
        extreme = (np.nanmin(Y, axis=0) == Y) | (np.nanmax(Y, axis=0) == Y)
        for at, name in enumerate(whole.targets):
            try:
                runs = self.alone(whole.y[:, at], name)
                assert runs.origins is not None
                rows = np.isin(np.arange(len(runs.y)), runs.origins.runs[crashed])
                vouched = whole.X[extreme[:, at] & (extreme.sum(axis=1) > 1)]
                runs = without_penalties(replace(runs, vouched=vouched), rows)
                models.append(fit_runs(self.plugin, runs))
            except InputError as error:
                raise type(error)(f"{name}: {error}") from None
        fitted = predictor.together([(each.runs, each.surrogate) for each in models], Y)
        return whole.with_failed(whole.X[crashed]), Parts(*map(tuple, zip(*fitted, strict=True)))  # type: ignore[arg-type]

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
        Y, remarks = self._mended()
        means = self._screened(Y)
        rows = np.sort(np.concatenate([_standing(level) for level in means.by_fidelity]))
        shared = {
            name: getattr(means, name) for name in ("kinds", "inferred", "failed", "outliers")
        }
        whole = replace(self.runs, y=Y, **shared)

        def runs_of(scores: Array, name: str) -> Runs:
            y = np.full(len(Y), np.nan)
            y[rows] = scores
            return replace(replace(self, runs=whole).alone(y, name), origins=None)

        if isinstance(stated := contracted(self.plugin).support, Mapping):
            raise InputError("A curve has one support for all its columns. Give it without names.")
        kept = within_support(replace(whole.take(rows), support=support_of(stated, ""), notes=()))
        parts, account = fit_components(self.plugin, kept, runs_of)
        gaps = int(np.isnan(kept.y).sum())
        filled = [f"Filled in {gaps:,} missing values from the other runs' curves."] * bool(gaps)
        return replace(kept, notes=(account, *filled, *remarks, *kept.notes, *means.notes)), parts

    def alone(self, y: Array, name: str) -> Runs:
        """Cleaned runs of one response, which remember their rows among all."""
        known = np.flatnonzero(~np.isnan(y))
        runs = replace(self.runs, y=y, target=name, targets=(), curve=False)
        if runs.gradients is not None and self.runs.targets:
            runs = replace(runs, gradients=runs.gradients[:, self.runs.targets.index(name)])
        if len(known) == len(y):
            return cleaned_runs(runs, self.noise if runs.noise is None else runs.noise, self.lines)
        runs = runs.take(known)
        if level_of(runs) < level_of(self.runs):
            raise InputError(f"No run of the highest fidelity has a value for {name}. Add some.")
        lines = [self.lines[row] if self.lines else row for row in known.tolist()]
        runs = cleaned_runs(runs, self.noise if runs.noise is None else runs.noise, lines)

        def among_all(level: Runs) -> Runs:
            assert level.origins is not None
            places = np.full(len(y), -1)
            places[known] = level.origins.runs
            return replace(level, origins=Origins(places, self.lines))

        return replace(among_all(runs), cheaper=tuple(map(among_all, runs.cheaper)))

    def _mended(self) -> tuple[Array, list[str]]:
        """With wrong cells missing, if the predictor sets them aside. Whole runs come later."""
        Y, sets_aside = self.runs.y, contracted(self.plugin).sets_aside
        wrong = np.zeros(Y.shape, bool)
        levels = np.zeros(len(Y)) if self.runs.fidelity is None else self.runs.fidelity
        for rows in (levels == np.unique(levels)[:, None]) & ~penalties(Y):
            wrong[rows] = wrong_cells(Y[rows])
        wrong &= ~(wrong | np.isnan(Y)).all(axis=1, keepdims=True)
        if not wrong.any():
            return Y, []
        origins = Origins(np.arange(len(Y)), self.lines)
        cells = listing(
            (
                f"{self.runs.targets[j]} is {Y[i, j]:.6g} in {origins.name(i)}"
                for i, j in np.argwhere(wrong)[:100]
            ),
            5,
        )
        if sets_aside:
            note = f"Set aside as wrong: {cells}. To keep them, set predictor.outliers=keep."
            return np.where(wrong, np.nan, Y), [note]
        return Y, [
            f"Check these values, which look wrong: {cells}. predictor=auto leaves them out."
        ]

    def _screened(self, Y: Array) -> Runs:
        """Repeats are merged, scales chosen and wrong runs found, all on each curve's mean."""
        predictor, finished = contracted(self.plugin), ~np.isnan(Y).all(axis=1)
        low, high = np.fmin.reduce(Y, axis=1), np.fmax.reduce(Y, axis=1)
        Y = np.where(np.isnan(Y), np.nanmedian(Y, axis=0), Y)  # a mean would spread a crash code
        means = np.where(low == high, low, np.where(finished, Y.mean(axis=1), np.nan))
        telling = means[finished].std() > _LEAST_SHARE * Y[finished].std(axis=0).mean()
        if not telling:  # equal means would pass for repeats
            means = means + Y @ np.sin(np.arange(Y.shape[1]))
        runs = replace(self, noise=None).alone(means, "the curve's mean")
        if not telling or not np.ptp(runs.y):
            return runs
        with one_thread():
            runs = predictor.prepare(runs)
            return account_for(runs, by_pilot(runs), predictor.sets_aside)


def _standing(runs: Runs) -> Indices:
    """For each run, the first of the user's rows that it stands for."""
    assert runs.origins is not None
    places, first = np.unique(runs.origins.runs, return_index=True)
    return first[places >= 0]
