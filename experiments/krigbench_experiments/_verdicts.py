"""Rules for comparing a printed value with ours. Each states its tolerance in the remark."""

from collections.abc import Iterable, Sequence

import numpy as np

from krigbench.plugin import Array, Check, Mask, root_mean_square

# A likelihood ratio of 1.005: no data could tell two such values of θ apart.
SAME_OBJECTIVE = 0.01


def numbers(values: Iterable[float], digits: int = 3) -> str:
    return " ".join(f"{value:.{digits}g}" for value in values)


def trend(terms: Sequence[str]) -> str:
    return ", ".join(terms) or "none"


def as_printed(claim: str, printed: str, ours: float | Array, remark: str = "") -> Check:
    """`printed` holds one number or several. Papers both round and truncate the last digit."""
    words, values = printed.split(), np.atleast_1d(ours)
    units = [10.0 ** -len(word.partition(".")[2]) for word in words]
    holds = len(words) == len(values) and np.all(np.abs(np.array(words, float) - values) <= units)
    rule = f"To one unit of the last printed digit. {remark}".strip()
    return Check(claim, printed, numbers(values, 5 if len(values) == 1 else 3), bool(holds), rule)


def same_terms(claim: str, printed: Sequence[str], ours: Sequence[str], remark: str = "") -> Check:
    shared = f"In common: {len(set(printed) & set(ours))}."
    holds = tuple(printed) == tuple(ours)
    remark = "" if holds else f"{shared} {remark}".strip()
    return Check(claim, trend(printed), trend(ours), holds, remark)


def sampled_rmspe(
    claim: str, printed: float, errors: Array, points: int, remark: str = ""
) -> Check:
    """For an RMSPE that the paper took on so many random points, and we on far more."""
    ours = root_mean_square(errors)
    margin = np.std(errors**2) / (ours * np.sqrt(points))
    rule = f"Within ±{margin:.2g}, two standard errors of an RMSPE on {points:,} points. {remark}"
    return Check(claim, printed, ours, bool(abs(ours - printed) <= margin), rule.strip())


def same_optimum(claim: str, at_printed: float, at_ours: float, remark: str) -> Check:
    """It fails if the paper's θ is the worse, and also if our search missed what theirs found."""
    gap = at_printed - at_ours
    return Check(claim, f"0 ± {SAME_OBJECTIVE:g}", gap, bool(abs(gap) <= SAME_OBJECTIVE), remark)


def smaller(claim: str, low: float, high: float, remark: str = "") -> Check:
    """A claim in words that one quantity is below another."""
    return Check(claim, "yes", f"{low:.4g} against {high:.4g}", bool(low < high), remark)


def everywhere(claim: str, holds: Mask, cases: str, remark: str = "") -> Check:
    return Check(
        claim, "always", f"{holds.sum()} of {holds.size} {cases}", bool(holds.all()), remark
    )
