"""Test problems whose inputs include labels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import InputError, Problem, problem, register
from krigbench.plugin import Array, Choice, check_count, stream, unknown

_ENDS = (0.05, 0.95)  # of the labels' values, as shares of the input's range


@register("problem", "labelled")
def labelled(*, of: Choice = "cantilever", levels: Mapping[str, int] | None = None) -> Problem:
    """Another problem, in which some inputs are labels for evenly spaced values in shuffled order.

    `levels` gives the number of labels by an input's name; by default the second input has six.
    """
    base = problem(of)
    if base.function is None or base.levels:
        raise InputError("problem.of must be a function of numbers, such as borehole.")
    levels = levels or {base.names[min(1, len(base.names) - 1)]: 6}
    bounds, values, labels = base.bounds.astype(float), {}, {}
    for name, count in levels.items():
        if name not in base.names:
            raise unknown("input in problem.levels:", name, base.names)
        check_count(f"The number of labels of {name}", count, least=2)
        j = base.names.index(name)
        shares = stream(0, "labels", name, count).permutation(np.linspace(*_ENDS, count))
        values[j] = base.space.inputs[j].from_unit(shares)
        labels[name], bounds[j] = tuple(f"L{k + 1}" for k in range(count)), (0, count - 1)
    kinds = {name: kind for name, kind in base.kinds.items() if name not in labels}
    plain = Problem(base.names, bounds, partial(_by_value, base, values), target=base.target)
    return replace(plain, levels=labels, kinds=kinds)


def _by_value(base: Problem, values: Mapping[int, Array], X: Array) -> Array:
    for j, by_label in values.items():
        X[:, j] = by_label[X[:, j].astype(int)]
    return base(X)


@register("problem", "waveforms")
def waveforms() -> Problem:
    """A pulse of one of four shapes, which have no order, at a height and a time."""
    ranges = {"shape": ["sine", "ramp", "bump", "decay"], "time": (0, 1), "height": (1, 3)}
    return Problem.from_function(_waveform, ranges)


def _waveform(X: Array) -> Array:
    shape, t, height = X.T
    forms = [np.sin(2 * np.pi * t), 2 * t - 1, np.exp(-20 * (t - 0.4) ** 2), np.exp(-3 * t)]
    return height * np.choose(shape.astype(int), forms) + t * height**2 / 4
