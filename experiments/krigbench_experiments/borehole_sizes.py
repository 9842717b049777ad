"""Section 4.3 of Couckuyt et al. (2012)."""

from dataclasses import replace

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
        cause = (
            _at_a_larger_theta(runs, test)
            if n == 27
            else _on_other_designs(problem, test, context.seed)
        )
        checks += _checks(n, bounded[case], wide[case], cause)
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


def _checks(n: int, scores: Scores, wide: Scores, cause: str) -> list[Check]:
    paper, blind, ordinary = TABLE_1[n], scores[BLIND], scores[ORDINARY]
    baseline = scores[BASELINE].aee
    unknown_start = "The paper gives neither the start nor the bounds of DACE's search."
    checks = [
        *(
            Check.at_most(
                f"{n} runs: AEE of {method} kriging{bounds}", paper[method], s[method].aee
            )
            for bounds, s in (("", scores), (", wide bounds", wide))
            for method in (BLIND, ORDINARY)
        ),
        Check(f"{n} runs: AEE of the baseline", paper[BASELINE], baseline, None, unknown_start),
        smaller(f"{n} runs: blind beats ordinary", blind.aee, ordinary.aee),
        Check(
            f"{n} runs: gain of ordinary kriging on the baseline",
            round(1 - paper[ORDINARY] / paper[BASELINE], 2),
            1 - ordinary.aee / baseline,
            None,
            f"{unknown_start} On the paper's own baseline, ours gains "
            f"{1 - ordinary.aee / paper[BASELINE]:.2f}.",
        ),
        same_terms(f"{n} runs: terms", EQUATIONS_38_AND_39[n].split(), blind.terms),
    ]
    return [
        replace(check, remark=f"{check.remark} {cause}".strip()) if check.holds is False else check
        for check in checks
    ]


def _at_a_larger_theta(runs: Observations, test: Observations) -> str:
    """The design is the paper's, so its larger errors must come from its θ."""
    found = [protocol.compare(runs, test, "end", theta_bounds=(low, 4)) for low in (0.06, 0.1)]
    printed = set(EQUATIONS_38_AND_39[27].split())
    aee = {method: " and ".join(f"{s[method].aee:.1f}" for s in found) for method in TABLE_1[27]}
    kept = min(len(printed & set(s[BLIND].terms)) for s in found)
    return (
        "At the best θ no term lowers the CVPE, and our error is below both of the paper's. Its "
        "errors belong to a larger θ: with lower bounds of 0.06 and 0.1, ordinary kriging has "
        f"{aee[ORDINARY]}, and blind kriging has {aee[BLIND]} and keeps {kept} of the "
        "paper's 9 terms."
    )


def _on_other_designs(problem: kb.Problem, test: Observations, seed: int) -> str:
    designs = [designed(problem, name, 200, seed + k) for name in ("lhd", "lhs") for k in (1, 2)]
    found = [protocol.compare(runs, test, "end") for runs in designs]
    aee, counts = [s[ORDINARY].aee for s in found], [len(s[BLIND].terms) for s in found]
    return (
        f"The paper's Latin hypercube is not printed. On {len(found)} others, ordinary kriging has "
        f"an AEE from {min(aee):.2f} to {max(aee):.2f}, and blind kriging keeps {min(counts)} to "
        f"{max(counts)} terms."
    )


def _first_to_enter(runs: Observations, printed: list[str]) -> Check:
    """The ranking alone, apart from the rule that stops it."""
    count = len(printed)
    selection = protocol.selection(patience=count, max_terms=count, reestimate="never")
    shared = set(printed) & set(entering(protocol.fit(runs, "blind", selection=selection)))
    claim = f"{len(runs.y)} runs: the paper's terms among the first {count} to enter"
    missing = ", ".join(term for term in printed if term not in shared)
    remark = missing and f"On our design, which is not the paper's, these come later: {missing}."
    return Check(claim, count, len(shared), not missing, remark)
