"""Section 4.3 of Couckuyt et al. (2012)."""

import krigbench as kb
from krigbench.plugin import Block, Check, Context, Findings, Observations
from krigbench_experiments import _couckuyt as protocol
from krigbench_experiments._couckuyt import BASELINE, BLIND, ORDINARY, Scores
from krigbench_experiments._datasets import designed
from krigbench_experiments._joseph import entering
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import same_terms, smaller

DESIGNS = {27: "table27", 200: "lhd"}
TABLE_1 = {
    27: {BLIND: 6.31, ORDINARY: 9.33, BASELINE: 19.62},
    200: {BLIND: 0.92, ORDINARY: 2.24, BASELINE: 5.73},
}
EQUATIONS_38_AND_39 = {
    27: "x1_l x4_l x7_l x1_q x6_l x1_l*x4_l x1_l*x7_l x1_l*x6_l x8_l",
    200: "x1_l x7_l x4_l x6_l x1_q x8_l x1_l*x4_l x1_l*x7_l x1_l*x6_l x1_l*x8_l x4_l*x7_l "
    "x6_l*x7_l x7_q x1_q*x4_l x4_l*x8_l x6_l*x8_l x2_l x7_l*x8_l x1_l*x7_q x1_q*x7_l",
}


@kb.register("study", "borehole_sizes")
def borehole_sizes(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: borehole at 27 and 200 runs, tested on the 3⁸ grid (Table 1, Figure 4)."""
    problem = kb.problem("borehole")
    test = designed(problem, "factorial", 3**8)
    checks, bounded, wide = [], {}, {}
    for n, design in DESIGNS.items():
        runs, case = designed(problem, design, n, context.seed), f"{n} runs"
        bounded[case] = protocol.compare(runs, test, "end")
        wide[case] = protocol.compare(runs, test, "end", theta_bounds=None)
        checks += _checks(n, bounded[case], wide[case])
        checks.append(_first_to_enter(runs, EQUATIONS_38_AND_39[n].split()))
    blocks: list[Block] = [
        protocol.SETTINGS,
        protocol.table(bounded, "Table 1: errors on the grid."),
        protocol.table(wide, "The same with krigbench's default bounds on θ, which are wider."),
        protocol.densities(bounded, "Figure 4: errors on the grid."),
    ]
    return Findings(
        "Couckuyt et al.: borehole at two sizes", checks, blocks, citation=BLIND_PERFORMANCE
    )


def _checks(n: int, scores: Scores, wide: Scores) -> list[Check]:
    paper, blind, ordinary = TABLE_1[n], scores[BLIND], scores[ORDINARY]
    baseline = scores[BASELINE].aee
    return [
        *(
            Check.at_most(
                f"{n} runs: AEE of {method} kriging{bounds}", paper[method], s[method].aee
            )
            for bounds, s in (("", scores), (", wide bounds", wide))
            for method in (BLIND, ORDINARY)
        ),
        Check(f"{n} runs: AEE of the baseline", paper[BASELINE], baseline, None, "Another search."),
        smaller(f"{n} runs: blind beats ordinary", blind.aee, ordinary.aee),
        Check.at_least(
            f"{n} runs: gain of ordinary kriging on the baseline",
            round(1 - paper[ORDINARY] / paper[BASELINE], 2),
            1 - ordinary.aee / baseline,
        ),
        same_terms(f"{n} runs: terms", EQUATIONS_38_AND_39[n].split(), blind.terms),
    ]


def _first_to_enter(runs: Observations, printed: list[str]) -> Check:
    """The ranking alone, apart from the rule that stops it."""
    count = len(printed)
    selection = {"name": "bayes", "patience": count, "max_terms": count, "reestimate": "never"}
    shared = set(printed) & set(entering(protocol.fit(runs, "blind", selection=selection)))
    claim = f"{len(runs.y)} runs: the paper's terms among the first {count} to enter"
    return Check.at_least(claim, count, len(shared))
