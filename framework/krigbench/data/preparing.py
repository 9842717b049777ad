"""Checking a user's runs, and cleaning them: repeats merged, constant inputs set aside."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from krigbench.data.arrays import (
    Array,
    Indices,
    Mask,
    Points,
    as_floats,
    column_names,
    fold_name,
    require_finite,
)
from krigbench.data.errors import Infeasible, InputError, listing
from krigbench.data.limits import MAX_FIDELITIES, MAX_INPUTS, MAX_NUMBERS, MAX_RESPONSES, check_size
from krigbench.data.runs import PER_RUN, Origins, Runs

# The steepest believable slope between two runs at one point, in ranges of y per range of x.
STEEPEST = 1e3
_SIGNS = {"positive": (0, None), "negative": (None, 0)}


class RepeatsDisagree(InputError):
    """The same inputs gave different responses, which only a model with noise can fit."""


def prepare_runs(
    X: Points,
    y: Points,
    noise: Points = 0,
    lines: Sequence[int] | None = None,
    names: tuple[str, ...] | None = None,
) -> Runs:
    """Check and clean the user's data. `lines` are the rows' numbers in their file."""
    return cleaned_runs(checked_runs(X, y, names or column_names(X)), noise, lines)


def cleaned_runs(runs: Runs, noise: Points, lines: Sequence[int] | None) -> Runs:
    """Of one response."""
    if len(runs.active) > MAX_INPUTS:
        raise InputError(
            f"Each label takes a column, which makes {len(runs.active):,}; the limit is "
            f"{MAX_INPUTS}. Merge rare labels, or leave that input out."
        )
    if noise is not None and not isinstance(noise, str):
        runs = replace(runs, noise=noise_variances(noise, len(runs.y)))
    constant = [name for j, name in enumerate(runs.names) if j not in runs.active]
    if len(constant) == len(runs.names) and np.ptp(runs.y) > 0:
        raise InputError("Every input is constant, so y cannot be modelled. Vary at least one.")
    may_differ = noise is None or isinstance(noise, str)
    runs = _told_apart(runs)
    if runs.fidelity is not None and np.ptp(runs.fidelity):
        runs = _by_fidelity(runs, may_differ, lines)
    else:
        runs = usable_gradients(_merge_repeats(runs, may_differ, lines))
    if constant:
        runs = replace(runs, notes=(*runs.notes, f"Ignored as constant: {listing(constant)}."))
    still = (runs.level_counts == 1) & ~runs.coding.labelled
    if held := [runs.active_names[j] for j in np.flatnonzero(still)]:
        note = f"All {len(runs.y)} runs of {runs.target} share their {listing(held)}"
        runs = replace(runs, notes=(*runs.notes, f"{note}, so they cannot show what that does."))
    return runs


def _by_fidelity(runs: Runs, may_differ: bool, lines: Sequence[int] | None) -> Runs:
    """The highest fidelity's runs, which hold the others. Each is cleaned by itself."""
    assert runs.fidelity is not None
    levels = []
    for level in np.unique(runs.fidelity):
        rows = np.flatnonzero(runs.fidelity == level)
        own = _merge_repeats(replace(runs, notes=()), may_differ, lines, rows)
        if len(own.y) < 2:
            raise InputError(
                f"Fidelity {level} has runs at one point only, and each fidelity needs two or "
                "more. Add runs, or leave that fidelity out."
            )
        noise = own.noise if own.noise is not None and own.noise.any() else None
        levels.append(usable_gradients(replace(own, noise=noise)))
    notes = [f"Fidelity {level_of(each)}: {note}" for each in levels for note in each.notes]
    return replace(levels[-1], cheaper=tuple(levels[:-1]), notes=(*runs.notes, *notes))


def _told_apart(runs: Runs) -> Runs:
    """On log scales, if runs that are decades apart would otherwise pass for repeats."""
    if not (wide := runs.spanning_decades):
        return runs
    logged = runs.on_log_scales(wide)
    before, after = (sum(len(group) - 1 for group in each.coincident()) for each in (runs, logged))
    return logged if after < before else runs


def checked_runs(X: Points, y: Points, given_names: tuple[str, ...] | None) -> Runs:
    targets = column_names(y)
    target = targets[0] if targets else getattr(y, "name", None) or "y"
    if shape := getattr(X, "shape", ()):
        check_size(shape[0], shape[1] if len(shape) == 2 else 1)
    X, y = as_floats(X, "X"), as_floats(y, "y")
    X = X[:, None] if X.ndim == 1 else X
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if X.ndim != 2 or X.shape[1] == 0:
        raise InputError(f"X has shape {X.shape}. Give one row per run and one column per input.")
    if y.ndim not in (1, 2) or y.shape[1:] == (0,):
        raise InputError(f"y has shape {y.shape}. Give a row per run, and a column per response.")
    if len(X) != len(y):
        raise InputError(f"X has {len(X)} rows but y has {len(y)}. Give one response per row.")
    if len(X) < 2:
        raise InputError(f"Kriging needs at least 2 runs; got {len(X)}. Add more runs.")
    check_size(*X.shape)
    names = given_names or tuple(f"x{j + 1}" for j in range(X.shape[1]))
    if len(set(names)) < len(names):
        raise InputError(f"X repeats a column name among {listing(names)}. Rename one.")
    require_finite(X, "X", names)
    targets = _checked_targets(y, targets) if y.ndim == 2 else ()
    require_finite(np.where(np.isnan(y), 0, y), "y", targets)
    finished = ~np.isnan(y) | bool(targets)
    if finished.sum() < 2:
        raise InputError("Kriging needs at least 2 runs with a value of y; NaN marks a failed one.")
    if max(np.abs(X).max(), np.nanmax(np.abs(y))) > 1e150:
        raise InputError("Values beyond 1e150 overflow when squared. Use larger units.")
    if 0 < np.nanmax(y) - np.nanmin(y) < 1e-150:
        raise InputError("y varies by less than 1e-150, so its variance is 0. Use smaller units.")
    spanned = X if targets else X[finished]
    bounds = np.column_stack([spanned.min(axis=0), spanned.max(axis=0)])
    runs = Runs(X.copy(), y.copy(), names, bounds, named=bool(given_names), target=str(target))
    return replace(runs, target=listing(targets, 3), targets=targets) if targets else runs


def _checked_targets(Y: Array, given: tuple[str, ...] | None) -> tuple[str, ...]:
    if Y.shape[1] > MAX_RESPONSES:
        raise InputError(
            f"{Y.shape[1]:,} responses are more than the limit of {MAX_RESPONSES:,}. Keep fewer."
        )
    targets = given or tuple(f"y{j + 1}" for j in range(Y.shape[1]))
    if len(set(targets)) < len(targets):
        raise InputError(f"y repeats a column name among {listing(targets)}. Rename one.")
    if scarce := [targets[j] for j in np.flatnonzero((~np.isnan(Y)).sum(axis=0) < 2)]:
        raise InputError(f"{listing(scarce)} has fewer than 2 values. Fill it in, or leave it out.")
    return targets


def noise_variances(noise: Points, n: int) -> Array | None:
    variances = as_floats(noise, "noise")
    if variances.shape not in ((), (n,)) or not (np.isfinite(variances) & (variances >= 0)).all():
        raise InputError(
            f"noise must be a variance of 0 or more, one for each of the {n} rows, or 'estimate'."
        )
    return np.broadcast_to(variances, n).copy() if variances.any() else None


def _merge_repeats(
    runs: Runs, may_differ: bool, lines: Sequence[int] | None, rows: Indices | None = None
) -> Runs:
    """Of these rows, or of all."""
    places = np.full(len(runs.y), -1)
    rows = np.arange(len(runs.y)) if rows is None else rows
    runs, n = runs.take(rows), len(rows)
    noise = np.full(n, float(may_differ)) if runs.noise is None else runs.noise
    stand_ins, clashes = np.arange(n), []
    for group in runs.coincident():
        if not _agree(runs, group).all():
            # These are true replicates, so each noisy one counts, even where two read the same.
            group = group[noise[group] == 0]
        if len(group) > 1:
            clashes += [(group[0], k) for k in group[~_agree(runs, group)]]
            stand_ins[group] = group[np.argmin(noise[group])]
    if clashes:
        label = np.array(lines or range(len(places)))[rows]
        pairs = listing((f"{label[i]} and {label[k]}" for i, k in clashes), 5)
        raise RepeatsDisagree(
            f"Rows {pairs}{'' if lines else ' (counting from 0)'} have the same inputs but "
            "different responses, so no model can pass through them all. If the response is "
            "noisy, set noise=estimate; otherwise correct those rows."
        )
    kept = stand_ins == np.arange(n)
    places[rows] = stand_ins
    runs = replace(runs, origins=Origins(places, lines))
    if kept.all():
        return runs
    if runs.gradients is not None:  # repeats may each give some of the derivatives
        gradients = runs.gradients.copy()
        for row in np.flatnonzero(~kept):
            own = gradients[stand_ins[row]]
            np.copyto(own, gradients[row], where=np.isnan(own))
        runs = replace(runs, gradients=gradients)
    merged = n - kept.sum()
    note = f"Merged {merged} repeated {'row' if merged == 1 else 'rows'}."
    return replace(runs.take(np.flatnonzero(kept)), notes=(*runs.notes, note))


def _agree(runs: Runs, group: Indices) -> Mask:
    """Whether each response is the first one's, up to rounding and the gap between the points."""
    y, unit = runs.y[group], runs.unit[group]
    gap = np.abs(unit - unit[0]).max(axis=1, initial=0)
    tolerance = np.ptp(runs.y) * (STEEPEST * gap + 1e-9) + 4 * np.spacing(abs(y[0]))
    return np.abs(y - y[0]) <= tolerance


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
    """The inverse of `highest_fidelity`. A level may lack the noise or gradients of another."""
    levels, joined = runs.by_fidelity, {}
    for name in PER_RUN:
        own, blank = [getattr(each, name) for each in levels], np.nan if name == "gradients" else 0
        if shapes := [each.shape[1:] for each in own if each is not None]:
            blanks = (np.full((len(each.y), *shapes[0]), blank) for each in levels)
            pairs = zip(own, blanks, strict=True)
            joined[name] = np.concatenate([b if a is None else a for a, b in pairs])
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


def support_of(stated: object, target: str) -> tuple[float, float] | None:
    """From "positive", "negative", (low, high) with None for an open end, or those by response."""
    if isinstance(stated, Mapping):
        stated = {fold_name(name): each for name, each in stated.items()}.get(fold_name(target))
    if stated is None:
        return None
    ends: Any = _SIGNS.get(stated) if isinstance(stated, str) else stated
    with suppress(TypeError, ValueError):
        low, high = (
            float(open_end if x is None else x)
            for x, open_end in zip(ends, (-np.inf, np.inf), strict=True)
        )
        if low < high:
            return low, high
    raise InputError(
        f"support is positive, negative, or [low,high] with null for an open end; got {stated!r}."
    )


def within_support(runs: Runs) -> Runs:
    """Noise may carry a run past a bound, but most of them must keep it."""
    low, high = runs.support or (-np.inf, np.inf)
    outside = (runs.y < low) | (runs.y > high)
    if not outside.any():
        return runs
    facts = (
        f"{outside.sum():,} values of {runs.target} lie outside its support, {low:g} to {high:g}"
    )
    if 2 * outside.sum() > np.isfinite(runs.y).sum():
        raise InputError(f"{facts}. Correct support, or leave it out.")
    return replace(runs, notes=(*runs.notes, f"Check the runs: {facts}."))
