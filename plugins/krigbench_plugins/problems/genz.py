"""The six families of Genz (1984), each with one kind of difficulty, in any number of inputs."""

from functools import partial
from typing import Literal

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import Array
from krigbench_plugins.problems._cubes import cube

Family = Literal["oscillatory", "product_peak", "corner_peak", "gaussian", "kink", "jump"]


@register("problem", "genz")
def genz(*, family: Family = "product_peak", d: int = 3, sharpness: float = 5.0) -> Problem:
    """Waves, peaks, a kink or a jump at the centre of the unit cube, in d inputs (Genz 1984)."""
    if sharpness <= 0:
        raise InputError(f"problem.sharpness must be above 0; got {sharpness}.")
    return Problem.from_function(partial(_evaluate, family, sharpness), cube(d, 0, 1))


def _evaluate(family: Family, sharpness: float, X: Array) -> Array:
    total, offsets = sharpness * X.sum(axis=1), X - 0.5
    match family:
        case "oscillatory":
            return -np.cos(total)
        case "product_peak":
            return 1 / (sharpness**-2 + offsets**2).prod(axis=1)
        case "corner_peak":
            return (1 + total) ** -(X.shape[1] + 1)
        case "gaussian":
            return np.exp(-((sharpness * offsets) ** 2).sum(axis=1))
        case "kink":
            return np.exp(-sharpness * np.abs(offsets).sum(axis=1))
        case "jump":
            return np.where((offsets[:, :2] > 0).any(axis=1), 0, np.exp(total))
