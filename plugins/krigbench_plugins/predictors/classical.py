"""Kriging with a trend that is stated beforehand, and the limit version of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from krigbench import Infeasible, Kriging, Runs, register
from krigbench.plugin import (
    Limit,
    Process,
    has_levels,
    independent_terms,
    level_by_level,
    listing,
    parse_term,
    polynomial_terms,
    term_name,
)


@register("predictor", "ok", takes=("fidelity", "gradients"))
@dataclass(frozen=True, kw_only=True)
class Ordinary(Kriging):
    """Ordinary kriging: an unknown constant mean."""

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        return self.estimate(self.draft(runs))


@register("predictor", "lk", takes=("fidelity",))
@dataclass(frozen=True, kw_only=True)
class LimitKriging(Kriging):
    """Limit kriging: rᵀR⁻¹y / rᵀR⁻¹1, which no mean pulls on between the runs."""

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        return self.estimate(self.draft(runs, solver=_limit(self)))


@register("predictor", "sk", takes=("fidelity", "gradients"))
@dataclass(frozen=True, kw_only=True)
class Simple(Kriging):
    """Simple kriging: a known mean, by default the average of y."""

    mean: float | None = None

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        mean = float(runs.y.mean()) if self.mean is None else self.mean
        return self.estimate(self.draft(runs, known_mean=mean))


@register("predictor", "uk", takes=("fidelity", "gradients"))
@dataclass(frozen=True, kw_only=True)
class Universal(Kriging):
    """Universal kriging: a polynomial trend, or a list of terms such as x1_l*x2_q."""

    trend: Literal["linear", "pure_quadratic", "quadratic"] | Sequence[str] = "linear"

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        return self.estimate(self._with_trend(runs))

    def _with_trend(self, runs: Runs) -> Process:
        names, n = runs.active_names, len(runs.y)
        if isinstance(self.trend, str):
            wanted = polynomial_terms(self.trend, len(names))
        else:
            wanted = [parse_term(text, names) for text in self.trend]
        possible = [term for term in wanted if has_levels(term, runs.level_counts)]
        # Checking every term of a hopeless trend for aliases would take minutes.
        terms = independent_terms(runs.unit, possible) if len(possible) < 4 * n else possible
        if len(terms) + 1 >= n:
            raise Infeasible(
                f"The trend has {len(possible) + 1} coefficients, which {n} runs cannot estimate "
                "along with σ². Choose a smaller trend, more runs, or predictor=blind."
            )
        # An input's last label, and any label's square, are aliases by construction.
        plain = [term for term in wanted if not any(runs.coding.labelled[j] for j, _ in term)]
        aliased = [term_name(term, names) for term in plain if term not in terms]
        notes = (f"Left out as aliases of other terms: {listing(aliased)}.",) if aliased else ()
        return self.draft(runs, terms=tuple(terms), notes=notes)


@register("predictor", "ulk", takes=("fidelity",))
@dataclass(frozen=True, kw_only=True)
class UniversalLimit(Universal):
    """Universal limit kriging: limit kriging of what the trend leaves."""

    @level_by_level
    def __call__(self, runs: Runs) -> Process:
        return self.estimate(replace(self._with_trend(runs), solver=_limit(self)))


def _limit(options: Kriging) -> Limit:
    if options.solver not in (None, "dense"):
        raise Infeasible("Limit kriging needs the whole of R⁻¹. Leave solver out, or use ok.")
    return Limit()
