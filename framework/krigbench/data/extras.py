"""Checking what a user gives beside the runs: each one's fidelity, and its gradient."""

from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Array, Indices, Points, as_floats, column_names, fold_name
from krigbench.data.errors import Infeasible, InputError, listing
from krigbench.data.limits import MAX_FIDELITIES, MAX_NUMBERS
from krigbench.data.runs import PER_RUN, Runs


def with_extras(runs: Runs, fidelity: Points | None, gradients: Points | None) -> Runs:
    """One fidelity for all runs, or gradients that are all unknown, count as none."""
    if fidelity is not None:
        levels = _fidelities(fidelity, len(runs.y))
        runs = replace(runs, fidelity=levels if np.ptp(levels) else None)
    if gradients is not None:
        found = _gradients(gradients, runs)
        runs = replace(runs, gradients=found if np.isfinite(found).any() else None)
    return runs


def level_of(runs: Runs) -> int:
    """The highest fidelity among them."""
    return 0 if runs.fidelity is None else int(runs.fidelity.max())


def highest_fidelity(runs: Runs) -> Runs:
    """Those runs, holding the others as `cheaper`."""
    if runs.fidelity is None:
        return runs
    *cheaper, top = (
        runs.take(np.flatnonzero(runs.fidelity == k)) for k in np.unique(runs.fidelity)
    )
    return replace(top, cheaper=tuple(cheaper))


def all_fidelities(runs: Runs) -> Runs:
    """The inverse of `highest_fidelity`."""
    given = [name for name in PER_RUN if getattr(runs, name) is not None]
    joined = {name: np.concatenate([getattr(r, name) for r in runs.by_fidelity]) for name in given}
    return replace(runs, cheaper=(), **joined)  # type: ignore[arg-type]


def _fidelities(given: Points, n: int) -> Indices:
    remedy = f"Give a whole number for each of the {n} runs; the highest is the one to predict."
    try:
        levels = as_floats(given, "fidelity")
    except InputError:
        raise InputError(f"fidelity holds text, which has no order. {remedy}") from None
    if levels.shape not in ((n,), (n, 1)):
        raise InputError(f"fidelity has shape {levels.shape}. {remedy}")
    levels = levels.ravel()
    if (wrong := np.flatnonzero(~(np.abs(levels) < 2**53) | (levels != levels.round()))).size:
        raise InputError(f"fidelity is {levels[wrong[0]]:g} in row {wrong[0]}, from 0. {remedy}")
    if (count := len(np.unique(levels))) > MAX_FIDELITIES:
        raise InputError(
            f"There are {count} fidelities, and the limit is {MAX_FIDELITIES}. Merge similar ones. "
            "A mesh size that varies from run to run is better given as an input."
        )
    return levels.astype(np.intp)


def _gradients(given: Points, runs: Runs) -> Array:
    (n, d), found = runs.X.shape, as_floats(given, "gradients").copy()
    shape = (n, len(runs.targets), d) if runs.targets else (n, d)
    if found.shape == (n, 1, d) or (d == 1 and found.shape == shape[:-1]):
        found = found.reshape(n, -1, d) if runs.targets else found.reshape(n, d)
    if found.shape != shape:
        axes = "run, response and input" if runs.targets else "run and input"
        raise InputError(
            f"gradients has shape {found.shape}; expected {shape}, by {axes}. Put NaN where a "
            "derivative is unknown, as it is for a label."
        )
    given_names, names = (
        [*map(fold_name, each)] for each in (column_names(given) or (), runs.names)
    )
    if sorted(given_names) == sorted(names):
        found = found[:, [given_names.index(name) for name in names]]
    if (wrong := np.argwhere(np.abs(found) > 1e150)).size:
        raise InputError(
            f"The derivative by {runs.names[wrong[0, -1]]} is {found[tuple(wrong[0])]:g} in row "
            f"{wrong[0, 0]}, from 0. Put NaN where a derivative is unknown."
        )
    labels = [j for j, name in enumerate(runs.names) if name in runs.levels]
    if named := [runs.names[j] for j in labels if np.nan_to_num(found[..., j]).any()]:
        raise InputError(
            f"A label has no derivative. Put NaN in the gradients of {listing(named)}."
        )
    found[..., labels] = np.nan
    return found


def usable_gradients(runs: Runs) -> Runs:
    """For one response at one fidelity. A constant input has no column to be differentiated by."""
    if runs.gradients is None:
        return runs
    inputs = runs.differentiated
    if not inputs:
        return replace(runs, gradients=None)
    if (count := len(runs.y) * (1 + inputs)) > MAX_NUMBERS:
        raise Infeasible(
            f"{len(runs.y):,} runs with derivatives by {inputs} inputs make {count:,} numbers, and "
            f"the limit is {MAX_NUMBERS:,}. Keep at most {MAX_NUMBERS // (1 + inputs):,} runs, "
            "give the derivatives by fewer inputs, or leave the gradients out."
        )
    return runs
