"""What `auto` chose, in plain words."""

from collections.abc import Sequence

import numpy as np

from krigbench import Runs
from krigbench.plugin import Array, Latent, Process, describe, listing
from krigbench_plugins.predictors.auto.portfolio import Portfolio, beyond_reach

_KERNELS = {"gaussian": "Gaussian", "matern52": "Matérn 5/2", "matern32": "Matérn 3/2"}


def account(members: Sequence[Process], weights: Array, tried: int) -> tuple[str, ...]:
    shown = [f"{w:.0%}: {_describe(m)}." for m, w in zip(members, weights, strict=True) if w >= 0.1]
    opening = (
        f"auto tried {tried} models and averages {len(members)}. θ and the trend are those of "
        "the first; the weights of 10% or more follow."
    )
    return opening, *shown


def shortcuts(portfolio: Portfolio, runs: Runs) -> list[str]:
    """What the size of the data changed."""
    notes, chosen_on = [], len(portfolio.runs.y)
    if chosen_on < len(runs.y):
        notes.append(f"To save time, the models were chosen on {chosen_on} of the runs.")
    if beyond := beyond_reach(runs):
        notes.append(f"Not tried with this number of runs and inputs: {listing(beyond)}.")
    return notes


def _describe(member: Process) -> str:
    values, names = member.values, np.array(member.runs.names)[member.runs.coding.varying]
    kernel = (describe("kernel", member.kernel) or {})["name"]
    parts = [f"a {_KERNELS[kernel]} kernel for {member.response.label(member.runs.target)}"]
    if "warp" in values and (bent := np.abs(values["warp"]) > 0.3).any():
        parts.append(f"{listing(names[bent].tolist(), 5)} warped")
    if "directions" in values:
        parts.append("learnt directions")
    if "additive_weight" in values:
        parts.append("a separate effect for each input")
    if isinstance(member.covariance, Latent):
        parts.append("labels placed on a scale")
    if len(values["theta"]) > len(names):
        parts.append("a θ for each label")
    if member.terms:
        parts.append(f"a trend in {listing(member.facts().terms, 5)}")
    if member.latent_noise > 1e-6:
        parts.append("noise")
    if member.prior or member.further:
        parts.append("θ held back by a prior")
    return "; ".join(parts)
