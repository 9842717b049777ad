"""Sections 4.1 and 4.2 of Couckuyt et al. (2012): how the trend depends on the search for θ."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Model, register
from krigbench.plugin import (
    Array,
    Block,
    Check,
    Context,
    Findings,
    Observations,
    Search,
    Table,
    Text,
    create,
)
from krigbench_experiments._couckuyt import SETTINGS, cvpe, fit, selection
from krigbench_experiments._datasets import printed_runs
from krigbench_experiments._figures import draw, selection_path
from krigbench_experiments._joseph import SEALING_TERMS, SLAP_TERMS, entering
from krigbench_experiments._optima import Optimizer, descent_from, random_descents
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import as_printed, same_terms, smaller, trend

EQUATION_33 = (*SEALING_TERMS, "x6_q", "x1_q*x2_l")
EQUATION_34 = (*SLAP_TERMS, "x6_l", "x1_l*x3_l")
STARTS = 12
FROM_ONE = descent_from(1.0)  # the toolbox's search: one SQP from θ = 1


def _in_turn(first: str, later: Optimizer, search: Search, rng: np.random.Generator) -> Array:
    return (later if search.warm else create("optimizer", first))(search, rng)


DACE, END, EACH = "DACE-style first θ", "θ again at the end", "θ again after each term"
EXACT = "the exact CVPE decides"
_GLOBAL = partial(_in_turn, "staged", FROM_ONE)
# The optimizer and the selection.
VARIANTS = {
    DACE: (partial(_in_turn, "pattern", FROM_ONE), selection()),
    END: (_GLOBAL, selection()),
    EACH: (_GLOBAL, selection(reestimate="each")),
    EXACT: (_GLOBAL, selection(stop="cvpe")),
    "the first θ by one SQP too": (FROM_ONE, selection()),
    "every θ by the global search": ("staged", selection()),
    "stepwise, which may drop a term": (_GLOBAL, selection("stepwise")),
}
SEARCHES = Text(
    "Here only the first θ comes from the global search. Each later one comes from one SQP that "
    "starts at θ = 1, as in the toolbox."
)


@register("study", "reestimation")
def reestimation(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: sealing and piston slap with and without re-estimation (Figures 2, 3)."""
    sealing, slap = _variants("sealing"), _variants("piston_slap")
    blocks = [
        SETTINGS,
        SEARCHES,
        *_blocks("sealing", "Figure 2", sealing, (DACE, END, EACH)),
        *_blocks("piston_slap", "Figure 3", slap, (END, EACH)),
    ]
    checks = [*_sealing_checks(sealing), *_slap_checks(slap)]
    return Findings(
        "Couckuyt et al.: estimating θ again", checks, blocks, citation=BLIND_PERFORMANCE
    )


def _variants(name: str) -> dict[str, Model]:
    runs = printed_runs(name)
    return {
        label: fit(runs, "blind", optimizer=search, selection=chosen)
        for label, (search, chosen) in VARIANTS.items()
    }


def _selected_cvpe(model: Model) -> float:
    return min(step.score for step in model.facts.path)


def _kept(example: str, printed: tuple[str, ...], models: dict[str, Model]) -> Check:
    exact = f"With the exact CVPE, only the first {len(models[EXACT].terms)} are kept."
    check = same_terms(f"{example}: the terms kept", printed, models[END].terms)
    return replace(check, remark=f"{check.remark} {exact}".strip())


def _sealing_checks(models: dict[str, Model]) -> list[Check]:
    runs, dace, end, each = printed_runs("sealing"), models[DACE], models[END], models[EACH]
    longer, shorter = (
        fit(runs, "uk", trend=terms, optimizer=FROM_ONE) for terms in (EQUATION_33, SEALING_TERMS)
    )
    best = fit(runs, "uk", trend=EQUATION_33)
    local = (
        f"Only because one SQP ends in a local optimum, of {longer.objective:.1f}. At the best, of "
        f"{best.objective:.1f}, it falls to {cvpe(best):.3f}."
    )
    thorough = fit(runs, "blind", selection=VARIANTS[EACH][1])
    spread = f"{_spread(_paths(runs), cvpe)} The global search gives {cvpe(thorough):.2f}."
    missed = not set(SEALING_TERMS) <= set(dace.terms)
    return [
        Check(
            "Sealing: a DACE θ misses the trend of Joseph et al.", "yes", trend(dace.terms), missed
        ),
        Check("Sealing: CVPE from a DACE θ", 0.87, _selected_cvpe(dace), None, "Another search."),
        same_terms(
            "Sealing: the first eight to enter (Equation 33)", EQUATION_33, entering(end)[:8]
        ),
        _kept("Sealing", EQUATION_33, models),
        as_printed("Sealing: CVPE at the first θ", ".39", _selected_cvpe(end)),
        smaller(
            "Sealing: without the last two terms, the final CVPE is lower",
            cvpe(shorter),
            cvpe(longer),
        ),
        smaller("Sealing: θ after each term brings more terms", len(end.terms), len(each.terms)),
        smaller(
            "Sealing: a new θ raises the CVPE of Equation 33",
            _selected_cvpe(end),
            cvpe(longer),
            local,
        ),
        as_printed("Sealing: CVPE with θ after each term", ".1", cvpe(each), spread),
    ]


def _slap_checks(models: dict[str, Model]) -> list[Check]:
    end, each, others = models[END], models[EACH], _paths(printed_runs("piston_slap"))

    def shared(model: Model) -> list[str]:
        return [term for term in model.terms if term in end.terms]

    def ratio(model: Model) -> float:
        return cvpe(model) / cvpe(end)

    return [
        same_terms(
            "Piston slap: the first five to enter (Equation 34)", EQUATION_34, entering(end)[:5]
        ),
        _kept("Piston slap", EQUATION_34, models),
        Check.at_most(
            "Piston slap: CVPE below that of Joseph et al.",
            1.1168,
            cvpe(end),
            f"Theirs is the exact CVPE. Ours is {end.cvpe:.4f} by that measure.",
        ),
        same_terms(
            "Piston slap: what θ after each term leaves in common",
            ["x1_l"],
            shared(each),
            f"The path depends on each search's local optimum. From {STARTS} other starts there "
            f"are {len({m.terms for m in others})} trends, and "
            f"{sum(shared(m) == ['x1_l'] for m in others)} of them share x1_l alone.",
        ),
        Check.near(
            "Piston slap: the CVPE stays about the same, as a ratio",
            1,
            ratio(each),
            0.2,
            _spread(others, ratio),
        ),
    ]


def _paths(runs: Observations) -> list[Model]:
    """θ after each term, with the later searches from other starts than θ = 1."""
    return [
        fit(
            runs, "blind", optimizer=partial(_in_turn, "staged", later), selection=VARIANTS[EACH][1]
        )
        for later in random_descents(STARTS, runs.X.shape[1])
    ]


def _spread(models: list[Model], measure: Callable[[Model], float]) -> str:
    found = [*map(measure, models)]
    return (
        f"The path depends on each search's local optimum: from {STARTS} other starts, this ranges "
        f"from {min(found):.2f} to {max(found):.2f}."
    )


def _blocks(
    name: str, figure: str, models: dict[str, Model], drawn: tuple[str, ...]
) -> list[Block]:
    header = ("Variant", "CVPE of OK", "CVPE when chosen", "Final CVPE", "Evaluations", "Terms")
    rows = [
        (
            label,
            m.facts.path[0].score,
            _selected_cvpe(m),
            cvpe(m),
            m.facts.evaluations,
            trend(m.terms),
        )
        for label, m in models.items()
    ]
    panels = [selection_path(models[key].facts.path, cvpe(models[key]), key) for key in drawn]
    return [
        Table(header, rows, f"Selection on {name}."),
        draw(f"{name}_paths", f"{figure}: the CVPE by step on {name}.", *panels),
    ]
