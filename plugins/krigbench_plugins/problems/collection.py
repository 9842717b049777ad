"""The functions of the UQTestFuns package."""

import functools
from typing import Any

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import MAX_INPUTS, Array, unknown


@register("problem", "uqtestfuns", requires=("uqtestfuns",), extra="peers")
def uqtestfuns(*, function: str = "Ishigami", d: int | None = None) -> Problem:
    """Any scalar function of UQTestFuns (Wicaksono and Hecht 2023), by its name there.

    `d` is for the functions of any dimension. An input ranges over its support if it is uniform,
    and otherwise from its 0.5% to its 99.5% quantile.
    """
    marginals = _create(function, d).prob_input.marginals
    names = [marginal.name for marginal in marginals]
    if not all(names) or len(set(names)) < len(names):
        names = [f"x{number}" for number in range(1, len(names) + 1)]
    ranges = dict(zip(names, map(_range_of, marginals), strict=True))
    # The package's own objects need not pickle, so the problem holds only the name.
    return Problem.from_function(functools.partial(_evaluate, function, d), ranges)


def _evaluate(function: str, d: int | None, X: Array) -> Array:
    return _create(function, d)(X)


def _range_of(marginal: Any) -> tuple[float, float]:
    if marginal.distribution == "uniform":
        return marginal.lower, marginal.upper
    low, high = marginal.icdf(np.array([0.005, 0.995]))
    return low, high


@functools.cache
def _create(function: str, d: int | None) -> Any:
    import uqtestfuns as package

    catalogue = package.get_registry()
    if function not in catalogue:
        raise unknown("UQTestFuns function", function, sorted(catalogue))
    inputs, outputs = catalogue[function].input_dimension, catalogue[function].output_dimension
    if outputs != 1:
        raise InputError(
            f"{function} returns {outputs} values per point, and kriging fits one. "
            "Choose a function with a single output."
        )
    if inputs is None and (d is None or not 1 <= d <= MAX_INPUTS):
        raise InputError(
            f"{function} takes any number of inputs. Set problem.d, from 1 to {MAX_INPUTS}."
        )
    if inputs is not None and d not in (None, inputs):
        raise InputError(f"{function} has {inputs} inputs, not {d}. Leave problem.d out.")
    try:
        return package.create(function, d)
    except ValueError as error:
        raise InputError(f"UQTestFuns cannot build {function} with d={d}: {error}") from None
