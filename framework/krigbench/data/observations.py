"""Runs as they were made, with all that is known about each."""

from dataclasses import dataclass, fields, replace

import numpy as np

from krigbench.data.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Observations:
    """In the user's units. Every field but `failed` has an entry for each row of X."""

    X: Array
    y: Array
    lines: tuple[int, ...] | None = None  # each run's row in its file, for messages
    noise: Array | None = None  # each run's known noise variance
    failed: Array | None = None  # the inputs of further runs, which gave no response
    fidelity: Indices | None = None  # the highest is the one to predict
    gradients: Array | None = None  # of y by each input, with NaN where unknown

    @property
    def costly(self) -> Mask:
        """Which runs are of the highest fidelity."""
        levels = np.zeros(len(self.y)) if self.fidelity is None else self.fidelity
        return levels == levels.max()

    def take(self, rows: Indices | Mask | slice) -> "Observations":
        per_run = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "failed"}
        taken = {name: np.asarray(x)[rows] for name, x in per_run.items() if x is not None}
        lines = taken.pop("lines", None)
        return replace(self, **taken, lines=None if lines is None else tuple(lines.tolist()))
