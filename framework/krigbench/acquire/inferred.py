"""What a table's runs show about their inputs, where nobody has said: mixtures, whole numbers."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Array, fold_name
from krigbench.data.space import Space

_ROUNDED = 0.015  # how far typed-in parts may miss their total, as a share of it
_MOST_WOBBLE = 0.1  # and as a share of the least spread of a part
_LEAST_PART = 0.05  # an input's weight in the constant sum, over the largest
_SPARE_RUNS = 3  # fewer beyond the number of inputs could add up by chance
_ROOM = 3  # whole numbers must leave this many combinations for each run


def mixture_rule(space: Space, X: Array, rules: Sequence[str]) -> str | None:
    """That some inputs add up to a total, if they do in every run and no rule joins them."""
    amounts = (np.ptp(X, axis=0) > 0) & (X >= 0).all(axis=0)
    numeric = np.flatnonzero(amounts & [each.kind != "label" for each in space.inputs])
    if not 2 <= len(numeric) <= len(X) - _SPARE_RUNS:
        return None
    centred = X[:, numeric] - X[:, numeric].mean(axis=0)
    flattest = np.linalg.svd(centred / np.abs(centred).max(axis=0), False)[2][-1]
    parts = numeric[np.abs(flattest) > _LEAST_PART * np.abs(flattest).max()]
    sums = X[:, parts].sum(axis=1)
    middle, wobble = float(np.median(sums)), np.ptp(sums) / 2
    if wobble > _ROUNDED * middle or wobble > _MOST_WOBBLE * X[:, parts].std(axis=0).min():
        return None
    names = [space.names[j] for j in parts]
    for rule in map(fold_name, rules):
        if all(fold_name(name) in rule for name in names):
            return None
    roundings = (float(f"{middle:.{digits}g}") for digits in range(1, 13))
    total = next(each for each in roundings if abs(each - middle) <= 2 * wobble + 1e-11 * middle)
    return " + ".join(n if n.isidentifier() else f"`{n}`" for n in names) + f" == {total:.12g}"


def with_whole_numbers(space: Space, X: Array, stated: Collection[str]) -> Space:
    """Inputs that took several whole values and no others, unless too few runs would be left."""
    inputs = list(space.inputs)
    for j, (each, x) in enumerate(zip(space.inputs, X.T, strict=True)):
        values = np.unique(x)
        # Two or three levels, or coded ones about zero, are those of a factorial plan.
        counts = len(values) > 3 or (len(values) == 3 and np.ptp(values) == 2)
        whole = counts and values[0] >= 0 and not (values % 1).any()
        if whole and each.kind == "real" and each.name not in stated:
            inputs[j] = replace(each, kind="int")
    sizes = [e.high - e.low + 1 if e.discrete or e.low == e.high else np.inf for e in inputs]
    return Space(tuple(inputs)) if np.log(sizes).sum() >= np.log(_ROOM * len(X)) else space
