"""Section 4.5 of Couckuyt et al. (2012): a response without a trend."""

import numpy as np

import krigbench as kb
from krigbench.plugin import Block, Check, Context, Findings
from krigbench_experiments import _couckuyt as protocol
from krigbench_experiments._couckuyt import BLIND, ORDINARY, SIZES
from krigbench_experiments._datasets import TRUSS_SOURCE, Published, spread_rows
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import smaller

TITLE = "Couckuyt et al.: truss"


@kb.register("study", "truss")
def truss(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: a truss, where terms lower the CVPE but not the error (Figures 7, 8)."""
    held_out = Published("truss_test.csv", 4, TRUSS_SOURCE)
    files = {n: Published(f"truss_{n}.csv", 4, TRUSS_SOURCE) for n in SIZES}
    test = held_out.read(context)
    found = {n: runs for n, file in files.items() if (runs := file.read(context))}
    missing = [files[n] for n in (10, 140) if n not in found] + [held_out] * (test is None)
    skipped = [file.skipped("Figures 7 and 8") for file in missing]
    if test is None or not found:
        return Findings(TITLE, skipped, citation=BLIND_PERFORMANCE)
    largest = max(found)
    sizes = [n for n in SIZES if n <= largest]
    designs = [found.get(n) or spread_rows(found[largest], n, context.seed)[0] for n in sizes]
    scores = context.map(protocol.compare, [(runs, test) for runs in designs])
    cvpe, aee = protocol.gather(scores, "cvpe"), protocol.gather(scores, "aee")
    own = {f"{n} runs": scores[sizes.index(n)] for n in (10, 140) if n in found}
    stand_ins = ", ".join(str(n) for n in sizes if n not in found)
    note = f" Stand-ins, drawn from the {largest} runs: n = {stand_ins}." if stand_ins else ""
    gains = float(np.mean(aee[BLIND] < aee[ORDINARY]))
    checks = [
        Check.at_least(
            "Share of sizes where terms lower the CVPE",
            0.5,
            float(np.mean(cvpe[BLIND] < cvpe[ORDINARY])),
            note.strip(),
        ),
        Check.at_most("Share where they lower the AEE", 0.5, gains, "The paper says rarely."),
        *skipped,
    ]
    if 10 in found:
        checks.append(smaller("10 runs: ordinary beats blind", aee[ORDINARY][0], aee[BLIND][0]))
    blocks: list[Block] = [
        protocol.SETTINGS,
        protocol.against_size(sizes, cvpe, aee, f"Figure 7.{note}"),
    ]
    if own:
        blocks.append(protocol.table(own, "On the paper's own designs."))
        blocks.append(protocol.densities(own, "Figure 8: errors on the test runs."))
    return Findings(TITLE, checks, blocks, citation=BLIND_PERFORMANCE)
