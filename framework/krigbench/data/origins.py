"""Where each run came from, so that a message can name the user's own rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Indices
from krigbench.data.errors import listing


@dataclass(frozen=True, eq=False)
class Origins:
    runs: Indices  # for each row that the user gave, the run that stands for it, or −1
    lines: Sequence[int] | None = None  # those rows' numbers in their file

    def take(self, rows: Indices, count: int) -> "Origins":
        """For these of `count` runs."""
        places = np.full(count + 1, -1)
        places[:count][rows] = np.arange(len(places[:count][rows]))
        return replace(self, runs=places[self.runs])

    def positions(self, run: int) -> list[int]:
        """In the X that the user gave. A run has several where repeats were merged."""
        return np.flatnonzero(self.runs == run).tolist()

    def name(self, run: int) -> str:
        positions = self.positions(run)
        rows = listing(self.lines[at] if self.lines else at for at in positions)
        counting = "" if self.lines else " (counting from 0)"
        return f"{'row' if len(positions) == 1 else 'rows'} {rows}{counting}"
