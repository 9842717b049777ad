"""Blind kriging (Joseph, Hung and Sudjianto, 2008)."""

from dataclasses import dataclass
from functools import partial

from krigbench import Kriging, Runs, register
from krigbench.plugin import Choice, Process, create, level_by_level, stream


@register("predictor", "blind", takes=("fidelity",))
@dataclass(frozen=True, kw_only=True)
class Blind(Kriging):
    """Blind kriging: the data choose the trend, starting from ordinary kriging."""

    selection: Choice = "bayes"

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        select = create("selection", self.selection)
        ordinary = self.estimate(self.draft(runs))
        return select(ordinary, partial(self.estimate, warm=True), stream(self.seed, "selection"))
