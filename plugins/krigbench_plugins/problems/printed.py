"""The runs printed in Joseph, Hung and Sudjianto (2008). They come without a test set."""

from importlib.resources import files

import numpy as np

from krigbench import Problem, register
from krigbench.plugin import Observations


@register("problem", "sealing")
def sealing() -> Problem:
    """Gap lift of an engine joint: 27 runs of 8 inputs (Joseph, Hung and Sudjianto 2008)."""
    return _read("sealing.csv")


@register("problem", "piston_slap")
def piston_slap() -> Problem:
    """Piston slap noise: 12 runs of 6 inputs (Joseph, Hung and Sudjianto 2008)."""
    return _read("piston_slap.csv")


def _read(filename: str) -> Problem:
    path = files("krigbench_plugins.problems") / "data" / filename
    header, *rows = path.read_text(encoding="utf-8").splitlines()
    table = np.loadtxt(rows, delimiter=",")
    X, y = table[:, :-1].copy(), table[:, -1].copy()
    bounds = np.column_stack([X.min(axis=0), X.max(axis=0)])
    return Problem(tuple(header.split(",")[:-1]), bounds, train=Observations(X, y))
