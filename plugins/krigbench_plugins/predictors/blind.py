"""Blind kriging (Joseph, Hung and Sudjianto, 2008)."""

from dataclasses import dataclass, replace
from functools import partial

from krigbench import Kriging, Runs, register
from krigbench.plugin import Choice, Process, check_dense, create, level_by_level, stream


@register("predictor", "blind", takes=("fidelity",))
@dataclass(frozen=True, kw_only=True)
class Blind(Kriging):
    """Blind kriging: the data choose the trend, starting from ordinary kriging."""

    selection: Choice = "bayes"

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        select = create("selection", self.selection)
        check_dense(len(runs.y), "Blind kriging")
        exact = replace(self, solver=self.solver or "dense")  # selection needs the whole of R⁻¹
        ordinary = self.estimate(exact.draft(runs))
        return select(ordinary, partial(self.estimate, warm=True), stream(self.seed, "selection"))
