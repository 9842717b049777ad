"""Expected improvement of one goal, times the chance that the limits are kept."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, cast

import numpy as np

from krigbench import Infeasible, Model, bootstrap, register
from krigbench.plugin import Aims, Array, Merit, Situation, check_count, listing

# As shares of the way from a typical value to the best, or as chances of a first feasible run.
NEGLIGIBLE, WORTHWHILE = 1e-6, 1e-4
_FOCUS = 0.5  # of the spread of a model whose intervals were widened to be safe


def feasibility(situation: Situation) -> Merit:
    """Until a run keeps the limits, there is nothing to improve on."""
    return Merit(situation.log_feasible, NEGLIGIBLE, WORTHWHILE)


@register("acquisition", "improvement")
@dataclass(frozen=True, kw_only=True)
class Improvement:
    """The expected gain on the best feasible run: for the optimum of one goal.

    The intervals of `auto` are wide far from the runs, and draw many runs to the corners. With
    `focus`, a pick goes by half their width, as long as the gain that it expects is worthwhile.
    """

    focus: bool = False

    def check(self, aims: Aims) -> None:
        if len(aims.goals) != 1:
            raise Infeasible(
                f"Expected improvement is for one goal; got {listing(aims.goals) or 'none'}. Use "
                "the acquisition hypervolume for several, or contour for limits alone."
            )

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        if not len(situation.front):
            return feasibility(situation)
        ((name, sign),) = situation.aims.goals.items()
        best, scale = sign * situation.front.min(), situation.scales[name]

        def log_gain(X: Array) -> Array:
            return situation.posterior(name, X).log_gain(best, sign) + situation.log_feasible(X)

        def focused(X: Array) -> Array:
            belief = situation.posterior(name, X).narrowed(np.full(len(X), _FOCUS))
            return belief.log_gain(best, sign) + situation.log_feasible(X)

        widened = self.focus and getattr(situation.models[name].surrogate, "wary", False)
        favoured = focused if widened else None
        return Merit(log_gain, NEGLIGIBLE * scale, WORTHWHILE * scale, favoured=favoured)


@register("acquisition", "bootstrap_improvement")
@dataclass(frozen=True, kw_only=True)
class BootstrapImprovement(Improvement):
    """Expected improvement with the bootstrap variance, which allows for θ being estimated."""

    predictor: ClassVar[str] = "ok"  # the bootstrap draws from one process, and auto has several
    replicates: int = 100

    def __post_init__(self) -> None:
        check_count("acquisition.replicates", self.replicates, least=2)

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Merit:
        beliefs = {
            name: _resampled(cast(Model, model), self.replicates).posterior
            for name, model in situation.models.items()
        }
        return super().__call__(replace(situation, beliefs=beliefs), rng)


_resampled = lru_cache(maxsize=8)(bootstrap)  # the picks of a batch share their models
