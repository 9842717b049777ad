"""Giving a fitted model more runs: to learn from, or to be scored on."""

from dataclasses import replace
from typing import Any

import numpy as np

from krigbench.data.arrays import Array, Points, as_floats, fold_name, match_columns, named_columns
from krigbench.data.errors import InputError, listing
from krigbench.data.preparing import (
    all_fidelities,
    checked_runs,
    level_of,
    noise_variances,
    with_extras,
)
from krigbench.data.runs import Runs
from krigbench.models.fitting.fit import fit_checked
from krigbench.models.model import Model
from krigbench.models.several import joined
from krigbench.models.variances import with_variance
from krigbench.plugin.scoring import Outcome, score


def updated(
    model: Model, X: Points, y: Points, fidelity: Points, gradients: Points, noise: Points
) -> Model:
    """A fresh fit of all the runs, so that it does not matter in which batches they came."""
    if (plugin := model._as_fit().predictor) is None:
        raise InputError("The model's predictor is not at hand. Import its plugin, and try again.")
    old = all_fidelities(_with_new_labels(model.runs, X))
    new = old.space.encode(X, by_name=old.named)
    Y = _responses(model, y, len(new))
    if not model.basis and _richer(model.parts[0].runs) > _richer(model.runs):  # a table's targets
        slopes = [None] * Y.shape[1] if gradients is None else np.swapaxes(gradients, 0, 1)
        given = zip(model.parts, Y.T, slopes, strict=True)
        return joined([updated(part, X, own, fidelity, each, noise) for part, own, each in given])
    runs = checked_runs(np.r_[old.X, new], np.r_[old.y, Y], old.names)
    kinds = {name: kind for name, kind in old.kinds.items() if name not in old.inferred}
    kept = ("named", "target", "targets", "curve", "levels", "failed")
    runs = replace(runs, kinds=kinds, **{name: getattr(old, name) for name in kept})
    if fidelity is not None and old.fidelity is None:
        raise InputError("The model's runs have no fidelities. Give them all to kb.fit instead.")
    levels = _appended(old.fidelity, fidelity, old.y.shape[:1], Y.shape[:1], level_of(old))
    d = len(old.names)
    slopes = _appended(old.gradients, gradients, (*old.y.shape, d), (*Y.shape, d), np.nan)
    variances = _noise(old, noise, len(new))
    fitted = fit_checked(plugin, with_extras(runs, levels, slopes), variances)
    choice = model._variance_choice
    return with_variance(fitted, choice["variance"], choice["seed"]) if choice else fitted


def scores_of(model: Model, X: Points, y: Points) -> dict[str, Any]:
    X = model._points(X)
    Y = _responses(model, y, len(X))
    if not np.isfinite(Y).any(axis=None if model.basis else 0).all() or np.isinf(Y).any():
        raise InputError("To score a model, give each response some finite values, and no others.")
    if len(model.responses) == 1 or model.basis:
        found = score(Outcome.of(Y, model.posterior(X, noise=True)))
        return {name: value for name, value in found.items() if name != "error_quantiles"}
    each = [scores_of(part, X, own) for part, own in zip(model.parts, Y.T, strict=True)]
    return {name: np.array([own[name] for own in each]) for name in each[0]}


def _responses(model: Model, y: Points, count: int) -> Array:
    """In the model's order. Columns with names are matched by them."""
    names, several = model.responses, bool(model.runs.targets)
    if several and (columns := named_columns(y, names)):
        y = np.column_stack(
            [columns[at][1] for at in match_columns(names, [n for n, _ in columns])]
        )
    Y, shape = as_floats(y, "y"), (count, len(names)) if several else (count,)
    if Y.squeeze().shape != np.empty(shape).squeeze().shape:
        raise InputError(
            f"y has shape {Y.shape}. Give {listing(names, 4)} for each of the {count} points."
        )
    return Y.reshape(shape)


def _with_new_labels(runs: Runs, X: Points) -> Runs:
    columns = {fold_name(name): cells for name, cells in named_columns(X, runs.names) or ()}
    levels = dict(runs.levels)
    for name, known in runs.levels.items():
        words = {
            fold_name(cell): cell
            for cell in columns.get(fold_name(name), ())
            if isinstance(cell, str)
        }
        levels[name] = (*known, *(words[k] for k in sorted(words.keys() - map(fold_name, known))))
    return replace(runs, levels=levels)


def _richer(runs: Runs) -> bool:
    return bool(runs.cheaper) or runs.noise is not None or runs.gradients is not None


def _appended(
    old: Points, new: Points, before: tuple[int, ...], after: tuple[int, ...], usual: float
) -> Array | None:
    if old is None and new is None:
        return None
    added = as_floats(usual if new is None else new, "fidelity or gradients")
    if added.ndim and added.size != np.prod(after):
        raise InputError(
            f"The new runs' fidelity or gradients have shape {added.shape}, not {after}."
        )
    added = added.reshape(after) if added.ndim else np.full(after, added)
    return np.concatenate([np.full(before, usual) if old is None else old, added])


def _noise(old: Runs, noise: Points, count: int) -> Array | None:
    if noise is None and old.noise is None:
        return None
    before = np.zeros(len(old.y)) if old.noise is None else old.noise
    if noise is None and np.ptp(before):
        raise InputError("Each of the model's runs has a noise of its own. Give the new runs' too.")
    added = noise_variances(before[0] if noise is None else noise, count)
    return np.r_[before, np.zeros(count) if added is None else added]
