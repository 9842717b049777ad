"""The base of a selection plugin: it proposes a path of trends, and this picks one of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Literal

import numpy as np

from krigbench.data.errors import Infeasible, InputError
from krigbench.data.limits import check_count
from krigbench.gp.process import Process
from krigbench.gp.solvers.gls import root_mean_square
from krigbench.gp.surrogate import Step
from krigbench.gp.terms import parse_term, term_name
from krigbench.gp.trends import Candidates, TrendFit

Refit = Callable[[Process], Process]
Score = Callable[[TrendFit], float]
Update = Callable[[TrendFit], TrendFit]

# Below this share of y's range, a CVPE is rounding error, and more terms would only fit that.
EXACT = 1e-10
_WILD = 0.75  # of the runs' range, beyond it


@dataclass(frozen=True, kw_only=True)
class Selection(ABC):
    stop: Literal["cvpe", "approximate_cvpe", "holdout", "likelihood"] = "cvpe"
    patience: int = 3
    holdout: float = 0.25
    reestimate: Literal["never", "end", "each"] = "end"
    candidates: Sequence[str] | None = None
    degree: Literal[1, 2, 3] = 2
    order: Literal[1, 2, 3] = 2
    max_terms: int | None = None

    def __post_init__(self) -> None:
        check_count("selection.patience", self.patience)
        if self.max_terms is not None:
            check_count("selection.max_terms", self.max_terms, least=0)
        if not 0 < self.holdout < 1:
            raise InputError(f"selection.holdout is a share between 0 and 1; got {self.holdout}.")

    @abstractmethod
    def path(
        self, fit: TrendFit, pool: Candidates, score: Score, update: Update
    ) -> Iterator[TrendFit]:
        """The trends to try after `fit`. `update` re-estimates θ if that is wanted at each step."""

    def __call__(self, ordinary: Process, refit: Refit, rng: np.random.Generator) -> Process:
        base, score = self._scoring(ordinary, rng)
        evaluations = ordinary.evaluations

        def update(fit: TrendFit) -> TrendFit:
            nonlocal evaluations
            if self.reestimate != "each":
                return fit
            refitted = refit(replace(fit.process, evaluations=evaluations))
            evaluations = refitted.evaluations
            return TrendFit.of(refitted, fit.terms)

        best = previous = first = TrendFit.of(base, ())
        steps, chosen, total = [Step("", 0, first.cvpe, score(first), 0.0)], 0, first.unexplained
        most = min(len(base.z) - 3, np.inf if self.max_terms is None else self.max_terms)
        pool = self._pool(base)
        # Two runs cannot even try a term: it would leave no residual to estimate θ from.
        for fit in self.path(first, pool, score, update) if most > 0 else ():
            if len(fit.terms) > most or steps[chosen].cvpe < EXACT * np.ptp(base.runs.y):
                break
            if 3 * len(fit.terms) >= len(base.z) and _runs_away(fit.process):
                break
            r2 = 1 - fit.unexplained / total
            steps.append(Step(_change(previous, fit), len(fit.terms), fit.cvpe, score(fit), r2))
            previous = fit
            if steps[-1].score < steps[chosen].score:
                best, chosen = fit, len(steps) - 1
            elif len(steps) - 1 - chosen >= self.patience:
                break
        steps[chosen] = steps[chosen]._replace(chosen=True)
        result = replace(
            best.process, runs=ordinary.runs, path=tuple(steps), evaluations=evaluations
        )
        current = not best.terms or (self.reestimate == "each" and base is ordinary)
        return result if current or self.reestimate == "never" else refit(result)

    def _pool(self, process: Process) -> Candidates:
        runs = process.runs
        if self.candidates is None:
            return Candidates.up_to(runs, self.degree, self.order)
        return Candidates(runs, [parse_term(text, runs.active_names) for text in self.candidates])

    def _scoring(self, process: Process, rng: np.random.Generator) -> tuple[Process, Score]:
        """The process to select on, and the criterion to minimise."""
        if self.stop != "holdout":
            return process, attrgetter("bic" if self.stop == "likelihood" else self.stop)
        runs = process.runs
        count = round(self.holdout * len(runs.y))
        if count < 2 or len(runs.y) - count < 4:
            raise Infeasible(
                f"{len(runs.y)} runs are too few to hold {self.holdout:.0%} out. "
                "Use selection.stop=cvpe."
            )
        held, kept = np.split(np.argsort(runs.y)[rng.permutation(len(runs.y))], [count])
        return (
            replace(process, runs=runs.take(kept)),
            lambda fit: root_mean_square(runs.y[held] - fit.process.mean(runs.unit[held])),
        )


def _change(before: TrendFit, after: TrendFit) -> str:
    names = after.base.runs.active_names
    entered = [term_name(term, names) for term in after.terms if term not in before.terms]
    left = [f"−{term_name(term, names)}" for term in before.terms if term not in after.terms]
    return " ".join(entered + left)


def _runs_away(process: Process) -> bool:
    """A trend with a term for every third run can fit them all, and do anything in between."""
    y, predicted = process.runs.y, process.mean(process.runs.probes)
    exact = root_mean_square(process.leave_one_out()[0]) < EXACT**0.5 * np.ptp(y)
    return not exact and max(y.min() - predicted.min(), predicted.max() - y.max()) > _WILD * np.ptp(
        y
    )
