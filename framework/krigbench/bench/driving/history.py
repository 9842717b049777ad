"""A driven campaign's runs as arrays, for its table, its report and MLflow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.fidelity import FIDELITY
from krigbench.bench.driving.ledger import Run
from krigbench.data.arrays import Array
from krigbench.data.objectives import Aims
from krigbench.data.space import Space


@dataclass(frozen=True, eq=False)
class History:
    """The rows of a starting table, and then the runs in the order in which they finished."""

    space: Space
    aims: Aims
    X: Array
    Y: Array
    cells: Sequence[tuple[object, ...]]  # each row's inputs and responses, as the user writes them
    status: NDArray[np.str_]  # ok, infeasible or failed
    runs: Sequence[Run]
    fidelities: Sequence[object]  # each row's, if there are costs
    top: NDArray[np.bool_]  # whether a row is of the fidelity that counts
    estimates: Mapping[int, Sequence[float]]  # the chance of failure, after some counts of runs

    @classmethod
    def of(
        cls, campaign: Campaign, runs: Sequence[Run], estimates: Mapping[int, Sequence[float]]
    ) -> "History":
        space, aims, frame = campaign.space, campaign.aims, campaign.runs
        names = [*space.names, *aims.responses]
        cells = list(zip(*(frame[name].tolist() for name in names), strict=True))
        status = np.array(frame.iloc[:, len(names)].tolist(), str)
        Y = frame[list(aims.responses)].to_numpy(float)
        fidelities = frame[FIDELITY].tolist() if campaign.costs else []
        X, top = space.encode(frame), campaign.at_top
        return cls(space, aims, X, Y, cells, status, tuple(runs), fidelities, top, estimates)

    @property
    def told(self) -> int:
        return len(self.X) - len(self.runs)

    @property
    def failed(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == "failed")

    @property
    def feasible(self) -> NDArray[np.bool_]:
        return np.asarray((self.status == "ok") & self.top)

    @property
    def in_order(self) -> list[int]:
        """The rows by their runs' numbers."""
        return sorted(range(len(self.X)), key=lambda row: self.number(row) or 0)

    @property
    def best_so_far(self) -> Array:
        """Each goal's best feasible reading after each row; NaN until there is one."""
        # Under scatter, a single run says little of a design.
        costs = np.where(
            self.feasible[:, None] & (not self.aims.scatter), self.aims.costs(self.Y), np.nan
        )
        return np.asarray(np.fmin.accumulate(costs) * list(self.aims.goals.values()))

    def number(self, row: int) -> int | None:
        return self.runs[row - self.told].number if row >= self.told else None

    def reason(self, row: int) -> str:
        run = self.runs[row - self.told] if row >= self.told else None
        if run and run.responses and self.failed[row]:
            return "its result is taken for a penalty"
        return run.reason if run else ""

    def line(self, row: int) -> tuple[object, ...]:
        """Its number, inputs, responses, status and reason, and any fidelity."""
        cells = (None if cell != cell else cell for cell in self.cells[row])
        fidelity = self.fidelities[row : row + 1]
        return self.number(row), *cells, str(self.status[row]), self.reason(row), *fidelity
