"""The data choose the kernel, transform, warp, additive part, trend and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from krigbench import Kriging, Runs, Surrogate, register
from krigbench.plugin import (
    Array,
    Choice,
    Ensemble,
    LocalInflation,
    Noise,
    Predictor,
    create,
    fit_to_means,
    level_by_level,
)
from krigbench_plugins.predictors.auto.account import account, shortcuts
from krigbench_plugins.predictors.auto.borrowing import Fitted, with_borrowing
from krigbench_plugins.predictors.auto.levels import caveats, coarse_columns, widened_between_levels
from krigbench_plugins.predictors.auto.many_runs import approximated, carry_over, to_screen
from krigbench_plugins.predictors.auto.portfolio import Portfolio
from krigbench_plugins.predictors.auto.recipes import SCALED, Ingredient
from krigbench_plugins.predictors.auto.scales import with_likeliest_scales
from krigbench_plugins.predictors.auto.weighing import WEIGHING, Traits, Verdict, weigh
from krigbench_plugins.predictors.auto.with_gradients import fit_with_gradients

__all__ = ["Auto", "Ingredient"]

_LOCAL = LocalInflation(share=0.7, power=0.8, remote_power=0.3, most_remote=4.0)


@register("predictor", "auto", takes=("fidelity", "gradients"))
@dataclass(frozen=True, kw_only=True)
class Auto(Predictor):
    """A portfolio of kriging models, averaged by how well each predicts. It needs no settings."""

    noise: Noise | None = None  # None lets the data decide
    without: Sequence[Ingredient] = ()
    outliers: Literal["set_aside", "keep"] = "set_aside"
    solver: Choice = None  # None chooses by the number of runs
    support: Any = None

    weighing = WEIGHING

    def __post_init__(self) -> None:
        create("solver", self.solver or "dense")

    @property
    def sets_aside(self) -> bool:
        """noise=0 is the user's word that every run is exact."""
        return self.outliers == "set_aside" and not np.all(self.noise == 0)

    def prepare(self, runs: Runs) -> Runs:
        return with_likeliest_scales(super().prepare(runs))

    def fit(self, runs: Runs) -> Surrogate:
        unknown = self.noise is None or isinstance(self.noise, str)
        return fit_to_means(self._fit_levels, runs) if unknown else self._fit_levels(runs)

    def together(self, fitted: Sequence[Fitted], Y: Array) -> Sequence[Fitted]:
        return fitted if fitted[0][0].cheaper else with_borrowing(fitted, Y, self._fit_levels)

    def candidates(self, runs: Runs) -> tuple[list[Ensemble], Traits]:
        """For `study=tuning`: each member by itself, and their traits."""
        portfolio, ones = Portfolio(runs, None, self.without), np.ones((3, 1))
        members = portfolio.fit_all()
        whole = self._ensemble(portfolio, Verdict((members[0],), *ones), True, ())
        return [replace(whole, members=(m,)) for m in members], Traits.of(members)

    @level_by_level
    def _fit_levels(self, runs: Runs) -> Ensemble:
        noise = "estimate" if self.noise is None and runs.has_repeats else self.noise
        if runs.noise is not None:
            noise = 0.0  # the runs carry their own
        solver = Kriging(solver=self.solver).draft(runs).solver
        if runs.gradients is not None:
            return fit_with_gradients(runs, noise, self.without)
        # The nearest runs of an approximate solver are found along the axes.
        portfolio = Portfolio(
            to_screen(runs), noise, [*self.without, *["directions"] * (not solver.dense)]
        )
        tried = portfolio.fit_all()
        if solver.dense:
            finalists = tried if portfolio.runs is runs else carry_over(portfolio, tried, runs)
            verdict = weigh(finalists)
        else:
            verdict = approximated(portfolio, tried, runs, solver)
        notes = (*caveats(runs), *shortcuts(portfolio, runs))
        notes += (*account(verdict.members, verdict.weights, len(tried)), *verdict.members[0].notes)
        return self._ensemble(portfolio, verdict, noise is None, notes)

    def _ensemble(
        self, portfolio: Portfolio, verdict: Verdict, noise_included: bool, notes: tuple[str, ...]
    ) -> Ensemble:
        local = verdict.members[0].solver.dense and not portfolio.coarse and _LOCAL
        whole = Ensemble(*verdict, noise_included, notes, local, disagreement=WEIGHING.disagreement)
        if not len(coarse_columns(portfolio.runs)):
            return whole
        return widened_between_levels(whole, portfolio.fit(SCALED))
