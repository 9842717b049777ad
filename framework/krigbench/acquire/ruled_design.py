"""A design that keeps rules on its inputs."""

import numpy as np

from krigbench.acquire.picking import Picker
from krigbench.acquire.region import Region
from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.objectives import Aims
from krigbench.data.sampling import stream

_MOST_RUNS = 1000  # the time grows with the cube


def within(region: Region, design: Array, seed: int) -> Array:
    """As many rounded points as the design on the unit cube has, in the inputs' own units.

    Its points are moved onto equalities, and those that break a rule give way to ones in the holes.
    """
    if len(design) > _MOST_RUNS:
        raise InputError(f"With rules, a design has at most {_MOST_RUNS:,} runs. Lower n.")
    region.check()
    none = np.empty((0, design.shape[1]))
    picker = Picker(region, Aims({}, {}, {}), none, np.empty((0, 0)))
    picks = picker.fill(len(design), region.adopted(design), none, stream(seed, "ruled design"))
    if len(picks) < len(design):
        raise InputError(
            f"The ranges and rules allow only {len(picks)} different runs. Set n={len(picks)}."
        )
    return np.array([pick.x for pick in picks])
