"""Sections 4.1 and 4.2 of Couckuyt et al. (2012): how the trend depends on the search for θ."""

import numpy as np

from krigbench import Model, register
from krigbench.plugin import Array, Block, Check, Context, Findings, Search, Table, create
from krigbench_experiments._couckuyt import SETTINGS, fit
from krigbench_experiments._datasets import printed_runs
from krigbench_experiments._figures import draw, selection_path
from krigbench_experiments._joseph import SEALING_TERMS, SLAP_TERMS, entering
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import as_printed, same_terms, smaller, trend

EQUATION_33 = (*SEALING_TERMS, "x6_q", "x1_q*x2_l")
EQUATION_34 = (*SLAP_TERMS, "x6_l", "x1_l*x3_l")
ANOTHER_THETA = "The paper does not print its θ, on which this depends."


def _pattern_then_sqp(search: Search, rng: np.random.Generator) -> Array:
    return create("optimizer", "sqp" if search.warm else "pattern")(search, rng)


DACE, END, EACH = "DACE-style first θ", "θ again at the end", "θ again after each term"
# The optimizer, the selection, and when θ is estimated again.
VARIANTS = {
    DACE: (_pattern_then_sqp, "bayes", "end"),
    END: ("staged", "bayes", "end"),
    EACH: ("staged", "bayes", "each"),
    "SQP from one start": ("sqp", "bayes", "end"),
    "stepwise, which may drop a term": ("staged", "stepwise", "end"),
}


@register("study", "reestimation")
def reestimation(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: sealing and piston slap with and without re-estimation (Figures 2, 3)."""
    sealing, slap = _variants("sealing"), _variants("piston_slap")
    blocks = [
        SETTINGS,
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
        label: fit(runs, "blind", optimizer=search, selection={"name": by, "reestimate": when})
        for label, (search, by, when) in VARIANTS.items()
    }


def _selected_cvpe(model: Model) -> float:
    return min(step.cvpe for step in model.facts.path)


def _sealing_checks(models: dict[str, Model]) -> list[Check]:
    runs, dace, end, each = printed_runs("sealing"), models[DACE], models[END], models[EACH]
    longer = fit(runs, "uk", trend=EQUATION_33)
    longer_at_first = fit(runs, "uk", trend=EQUATION_33, theta=fit(runs, "ok").theta)
    missed = not set(SEALING_TERMS) <= set(dace.terms)
    return [
        Check(
            "Sealing: a DACE θ misses the trend of Joseph et al.", "yes", trend(dace.terms), missed
        ),
        Check("Sealing: CVPE from a DACE θ", 0.87, _selected_cvpe(dace), None, "Another search."),
        same_terms(
            "Sealing: the first eight to enter (Equation 33)", EQUATION_33, entering(end)[:8]
        ),
        same_terms("Sealing: the terms kept", EQUATION_33, end.terms, ANOTHER_THETA),
        as_printed("Sealing: CVPE at the first θ", ".39", _selected_cvpe(end), ANOTHER_THETA),
        smaller(
            "Sealing: without the last two terms, the final CVPE is lower", end.cvpe, longer.cvpe
        ),
        smaller("Sealing: θ after each term brings more terms", len(end.terms), len(each.terms)),
        smaller(
            "Sealing: a new θ raises the CVPE of Equation 33", longer_at_first.cvpe, longer.cvpe
        ),
        Check.at_most("Sealing: CVPE with θ after each term", 0.1, each.cvpe),
    ]


def _slap_checks(models: dict[str, Model]) -> list[Check]:
    end, each = models[END], models[EACH]
    shared = [term for term in each.terms if term in end.terms]
    return [
        same_terms(
            "Piston slap: the first five to enter (Equation 34)", EQUATION_34, entering(end)[:5]
        ),
        same_terms("Piston slap: the terms kept", EQUATION_34, end.terms, ANOTHER_THETA),
        Check.at_most("Piston slap: CVPE below that of Joseph et al.", 1.1168, end.cvpe),
        same_terms("Piston slap: what θ after each term leaves in common", ["x1_l"], shared),
        Check.near(
            "Piston slap: the CVPE stays about the same, as a ratio", 1, each.cvpe / end.cvpe, 0.2
        ),
    ]


def _blocks(
    name: str, figure: str, models: dict[str, Model], drawn: tuple[str, ...]
) -> list[Block]:
    header = ("Variant", "CVPE of OK", "CVPE when chosen", "Final CVPE", "Evaluations", "Terms")
    rows = [
        (
            label,
            m.facts.path[0].cvpe,
            _selected_cvpe(m),
            m.cvpe,
            m.facts.evaluations,
            trend(m.terms),
        )
        for label, m in models.items()
    ]
    panels = [selection_path(models[key].facts.path, models[key].cvpe, key) for key in drawn]
    return [
        Table(header, rows, f"Selection on {name}."),
        draw(f"{name}_paths", f"{figure}: the CVPE by step on {name}.", *panels),
    ]
