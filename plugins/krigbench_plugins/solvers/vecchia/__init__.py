"""Scaled Vecchia (Katzfuss, Guinness and Lawrence, 2022), on the residuals of an inducing layer."""

from dataclasses import dataclass, replace

from krigbench import InputError, register
from krigbench.plugin import (
    Estimate,
    Process,
    Solution,
    Solver,
    System,
    check_count,
    storable,
)
from krigbench_plugins.solvers.vecchia.fitting import fit_layers
from krigbench_plugins.solvers.vecchia.layers import MOST_NEIGHBOURS, Layers, VecchiaSolution
from krigbench_plugins.solvers.vecchia.local import LocalSolution

MOST_BASIS = 5000


@register("solver", "vecchia")
@storable("vecchia")
@dataclass(frozen=True)
class Vecchia(Solver):
    """For many runs, in linear time: inducing points, and the nearest runs for the detail."""

    neighbours: int = 150  # of a point that is predicted
    basis: int = 2500  # the most runs in the inducing layer; 0 for none

    def __post_init__(self) -> None:
        check_count("solver.neighbours", self.neighbours)
        check_count("solver.basis", self.basis, 0)
        if self.neighbours > MOST_NEIGHBOURS or self.basis > MOST_BASIS:
            raise InputError(
                f"solver.neighbours may be at most {MOST_NEIGHBOURS:,}, and solver.basis "
                f"{MOST_BASIS:,}. For more, use solver=dense on fewer runs."
            )

    def solve(self, system: System, scratch: dict[str, object] | None = None) -> Solution:
        return LocalSolution(system, self.neighbours, scratch)

    def fit(self, process: Process, estimate: Estimate, warm: bool) -> Process:
        searching = replace(process, solver=Vecchia(self.neighbours, self.basis))
        fitted, layers = fit_layers(searching, estimate, warm, self.neighbours, self.basis)
        return replace(fitted, solver=FittedVecchia(self.neighbours, self.basis, layers))


@storable("fitted vecchia")
@dataclass(frozen=True)
class FittedVecchia(Vecchia):
    """With the layers that a fit chose."""

    layers: Layers | None = None

    def solve(self, system: System, scratch: dict[str, object] | None = None) -> Solution:
        if self.layers is None or scratch is not None:
            return super().solve(system, scratch)
        return VecchiaSolution(system, self.layers)
