"""When to stop a campaign, in a sentence. Each rule gives None while more runs may pay."""

from collections.abc import Sequence

from krigbench.analysis.failure import estimate_in_words
from krigbench.analysis.sensitivity import Estimate
from krigbench.data.scatter import RAREST

PATIENCE = 3  # runs in a row must have promised little
NARROW = 1.2  # the ratio of an interval's ends
EXHAUSTED = "Every point that the ranges and rules allow has been run, or is pending."
HOPELESS = (
    "No run has kept the limits, and the models expect that none will. Loosen a limit, or widen "
    "the ranges."
)
TOO_RISKY = (
    "The models expect that no design is within the risk. Allow more risk, loosen a limit, or "
    "widen the ranges."
)
_UNSEEN = "A narrow feature that no run has touched could still be missed."


def when_idle(paying: Sequence[bool]) -> str | None:
    """`paying` says of each pick whether the models expected much of it."""
    if len(paying) < PATIENCE or any(paying[-PATIENCE:]):
        return None
    return (
        f"More runs are unlikely to pay: the models expect next to nothing of the last {PATIENCE} "
        f"picks. {_UNSEEN}"
    )


def when_known(failure: Estimate, risk: float | None) -> str | None:
    _, lower, upper = map(float, failure)
    if upper <= max(NARROW * lower, RAREST):
        verdict = "The interval is narrow, so more runs are unlikely to pay."
    elif risk and not lower / NARROW <= risk <= upper * NARROW:
        verdict = f"That is clearly {'within' if upper < risk else 'above'} the risk."
    else:
        return None
    return f"The chance of failure is {estimate_in_words(failure)}. {verdict} {_UNSEEN}"
