"""Section 4.4 of Couckuyt et al. (2012): a few rows of a large table predict all the others."""

from dataclasses import replace

import krigbench as kb
from krigbench.plugin import Block, Check, Context, Findings, Text
from krigbench_experiments import _couckuyt as protocol
from krigbench_experiments._couckuyt import BASELINE, BLIND, ORDINARY
from krigbench_experiments._datasets import Published, spread_rows, uniform
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import same_terms

TABLE = Published("europearl.csv", 6, "No published copy is known.")
ROWS, TRAINING_ROWS = 51_319, 100
TABLE_2 = {BLIND: 0.92, ORDINARY: 1.94, BASELINE: 1.88}
EQUATION_40 = ("x1_l*x5_q", "x3_l*x5_q", "x1_q*x3_q", "x4_q*x5_q", "x3_q*x5_l")


@kb.register("study", "europearl")
def europearl(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: the EuroPEARL protocol, on a stand-in or your copy (Table 2, Figure 5)."""
    own = TABLE.read(context)
    table = own or uniform(kb.problem("otl_circuit"), ROWS, context.seed)
    if len(table.y) <= TRAINING_ROWS:
        raise kb.InputError(f"{TABLE.filename} needs more than the {TRAINING_ROWS} rows to fit on.")
    scores = protocol.compare(*spread_rows(table, TRAINING_ROWS, context.seed))
    checks = [
        *(
            Check.at_most(f"AEE, {method}", aee, scores[method].aee)
            for method, aee in TABLE_2.items()
        ),
        Check.at_most("AEE of blind over ordinary", 0.5, scores[BLIND].aee / scores[ORDINARY].aee),
        same_terms("Terms (Equation 40)", EQUATION_40, scores[BLIND].terms),
    ]
    label = TABLE.filename if own else "Stand-in: the OTL circuit"
    if not own:
        checks = [replace(check, holds=None, remark="On the stand-in.") for check in checks]
        checks.append(TABLE.skipped("The EuroPEARL runs themselves"))
    cases = {label: scores}
    blocks: list[Block] = [
        Text(
            f"{label}, {len(table.y):,} rows of six inputs. The {TRAINING_ROWS} rows nearest a "
            "maximin Latin hypercube are fitted, and the rest are the test set."
        ),
        protocol.SETTINGS,
        protocol.table(cases, "Table 2: errors on the remaining rows."),
        protocol.densities(cases, "Figure 5: errors on the remaining rows."),
    ]
    return Findings(
        f"Couckuyt et al.: EuroPEARL{'' if own else ' (stand-in)'}",
        checks,
        blocks,
        citation=BLIND_PERFORMANCE,
    )
