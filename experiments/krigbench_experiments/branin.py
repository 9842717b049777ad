"""Section 4.6 of Couckuyt et al. (2012): Branin's function on maximin and on random designs."""

from collections.abc import Sequence

import numpy as np

import krigbench as kb
from krigbench.plugin import Array, Block, Check, Context, Findings, Mask, stream
from krigbench_experiments import _couckuyt as protocol
from krigbench_experiments._couckuyt import BASELINE, BLIND, METHODS, ORDINARY, SIZES, Scores
from krigbench_experiments._datasets import designed
from krigbench_experiments._figures import Panel, draw
from krigbench_experiments._papers import BLIND_PERFORMANCE
from krigbench_experiments._verdicts import everywhere, smaller

GRID_POINTS = 50**2
DESIGNS_PER_SIZE, IN_THE_PAPER = 20, 1000
# Expanding the square in Branin's function gives the first six candidates, but not the last two.
PRESENT = ("x1_l", "x1_q", "x2_l", "x2_q", "x1_l*x2_l", "x1_q*x2_l")
ABSENT = ("x1_l*x2_q", "x1_q*x2_q")


@kb.register("study", "branin")
def branin(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: Branin on maximin designs of 10 to 200 runs (Figures 9 and 10)."""
    scores = context.map(_on_maximin, [(n, context.seed) for n in SIZES])
    cvpe, aee = protocol.gather(scores, "cvpe"), protocol.gather(scores, "aee")
    checks = [
        everywhere(
            "Blind has the lower CVPE", cvpe[BLIND] < cvpe[ORDINARY], "sizes", _ties(scores)
        ),
        _small_difference(aee),
        smaller("10 runs: blind has the higher AEE", aee[ORDINARY][0], aee[BLIND][0]),
        Check.at_most(
            "Every model reaches an AEE of the order 10⁻⁴",
            1e-3,
            max(errors.min() for errors in aee.values()),
        ),
    ]
    shown = {f"{n} runs": scores[SIZES.index(n)] for n in (10, 140)}
    caption = (
        "Figure 9: one maximin design for each size. The AEE jumps where a design leaves a gap "
        "along an edge of the square."
    )
    blocks: list[Block] = [
        protocol.SETTINGS,
        protocol.against_size(SIZES, cvpe, aee, caption),
        protocol.densities(shown, "Figure 10: errors on the 50 × 50 grid."),
    ]
    return Findings(
        "Couckuyt et al.: Branin on maximin designs", checks, blocks, citation=BLIND_PERFORMANCE
    )


@kb.register("study", "branin_random")
def branin_random(context: Context, *, full: bool = False) -> Findings:
    """Couckuyt et al.: Branin on random designs, and how often each term wins (Figures 11, 12)."""
    count = IN_THE_PAPER if full else DESIGNS_PER_SIZE
    by_size = context.map(_on_random, [(n, count, context.seed) for n in SIZES])
    cvpe, aee = (_means(by_size, measure) for measure in ("cvpe", "aee"))
    shown = {n: by_size[SIZES.index(n)] for n in (10, 100, 200)}
    present = {n: _shares(scores, PRESENT).mean() for n, scores in shown.items()}
    absent = {n: _shares(scores, ABSENT).mean() for n, scores in shown.items()}
    share = "The mean share of designs that choose such a term."
    best = aee[BLIND] < np.minimum(aee[ORDINARY], aee[BASELINE])
    checks = [
        everywhere("Blind has the lowest mean AEE", best, "sizes", _losses(by_size, best)),
        _small_difference(aee),
        smaller("Right terms are rarer at 10 runs than at 200", present[10], present[200], share),
        smaller("Wrong terms are rarer at 200 runs than at 10", absent[200], absent[10], share),
    ]
    terms = (*PRESENT, *ABSENT)
    bars = [
        Panel(
            ("OK", *terms),
            {"": np.r_[1, _shares(scores, terms)]},
            "",
            "share",
            f"{n} runs",
            bars=True,
        )
        for n, scores in shown.items()
    ]
    extent = f"{count:,} random designs for each size"
    frequencies = f"Figure 12: terms chosen on {extent}. The last two are not in the function."
    blocks: list[Block] = [
        protocol.SETTINGS,
        protocol.against_size(SIZES, cvpe, aee, f"Figure 11: the mean of {extent}."),
        draw("term_frequencies", frequencies, *bars, columns=3),
    ]
    return Findings(
        "Couckuyt et al.: Branin on random designs", checks, blocks, citation=BLIND_PERFORMANCE
    )


def _ties(scores: Sequence[Scores]) -> str:
    sizes = ", ".join(str(n) for n, s in zip(SIZES, scores, strict=True) if not s[BLIND].terms)
    return sizes and (
        f"With {sizes} runs, none of the first three terms lowers it on our design, which is not "
        "the paper's. No term is kept, so the two models are the same."
    )


def _losses(by_size: Sequence[Sequence[Scores]], best: Mask) -> str:
    remarks = []
    for at in np.flatnonzero(~best).tolist():
        aee = protocol.gather(by_size[at], "aee")
        rival = min(aee[ORDINARY], aee[BASELINE], key=np.mean)
        gaps, terms = aee[BLIND] - rival, np.mean([len(s[BLIND].terms) for s in by_size[at]])
        remarks.append(
            f"With {SIZES[at]} runs, blind keeps {terms:.1f} terms on average. Its AEE is "
            f"{aee[BLIND].mean():.3g} against {rival.mean():.3g}, a gap of "
            f"{gaps.mean() / gaps.std(ddof=1) * np.sqrt(len(gaps)):.1f} standard errors on "
            f"{len(gaps):,} designs."
        )
    if not best[0]:
        remarks.append("The paper itself finds blind worse on its maximin design of 10 runs.")
    return " ".join(remarks)


def _on_maximin(n: int, seed: int) -> Scores:
    problem = kb.problem("branin")
    test = designed(problem, "factorial", GRID_POINTS)
    return protocol.compare(designed(problem, "lhd", n, seed), test)


def _on_random(n: int, count: int, seed: int) -> list[Scores]:
    problem, rng = kb.problem("branin"), stream(seed, "branin_random", n)
    test = designed(problem, "factorial", GRID_POINTS)
    found = (protocol.compare(problem.observe(rng.random((n, 2))), test) for _ in range(count))
    # At the paper's count, every design's errors on the grid would take over a gigabyte.
    return [{m: s._replace(errors=np.empty(0)) for m, s in scores.items()} for scores in found]


def _means(by_size: Sequence[Sequence[Scores]], measure: str) -> dict[str, Array]:
    gathered = [protocol.gather(scores, measure) for scores in by_size]
    return {method: np.array([values[method].mean() for values in gathered]) for method in METHODS}


def _shares(replicates: Sequence[Scores], terms: Sequence[str]) -> Array:
    return np.mean([[term in scores[BLIND].terms for term in terms] for scores in replicates], 0)


def _small_difference(aee: dict[str, Array]) -> Check:
    ratio = float(np.exp(np.log(aee[BLIND] / aee[ORDINARY]).mean()))
    rule = "AEE of blind over ordinary, as a geometric mean over the sizes."
    return Check("The difference in AEE is small", "0.5 to 2", ratio, 0.5 <= ratio <= 2, rule)
