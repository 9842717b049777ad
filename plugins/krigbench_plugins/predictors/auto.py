"""The data choose the kernel, transform, warp, additive part, trend and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from krigbench import Runs, register
from krigbench.plugin import Ensemble, Noise, Process, describe, listing
from krigbench_plugins.predictors._portfolio import Portfolio, carry_over
from krigbench_plugins.predictors._weighing import inflation, weigh

Ingredient = Literal["transform", "warp", "additive", "prior", "noise", "kernel", "trend"]

SCREENED_RUNS = 250  # more runs than this choose their members on a subsample
CARRIED_OVER = 2
_KERNELS = {"gaussian": "Gaussian", "matern52": "Matérn 5/2", "matern32": "Matérn 3/2"}


@register("predictor", "auto")
@dataclass(frozen=True, kw_only=True)
class Auto:
    """A portfolio of kriging models, averaged by how well each predicts. It needs no settings."""

    noise: Noise | None = None  # None lets the data decide
    without: Sequence[Ingredient] = ()
    outliers: Literal["set_aside", "keep"] = "set_aside"

    chooses_scales = True

    @property
    def sets_aside(self) -> bool:
        """noise=0 is the user's word that every run is exact."""
        return self.outliers == "set_aside" and not np.all(self.noise == 0)

    def __call__(self, runs: Runs) -> Ensemble:
        noise = "estimate" if self.noise is None and runs.has_repeats else self.noise
        if runs.noise is not None:
            noise = 0.0  # the runs carry their own
        size = max(SCREENED_RUNS, 5 * len(runs.active))
        screened = runs.thin(size) if len(runs.y) > size else runs
        tried = Portfolio(screened, noise, self.without).fit_all()
        members, weights, doubts = weigh(tried)
        if screened is not runs:
            # The cautious members win on few runs, and need not on many.
            boldest = weigh([member for member in tried if not member.prior])[0][0]
            chosen = dict.fromkeys([boldest, *members])
            refitted = [carry_over(member, runs) for member in list(chosen)[:CARRIED_OVER]]
            # The plain model too, since all runs may resolve detail that the subsample cannot.
            members, weights, doubts = weigh([*refitted, carry_over(tried[0], runs, afresh=True)])
        return Ensemble(
            tuple(members),
            weights,
            doubts,
            np.array([inflation(member) for member in members]),
            noise_included=noise is None,
            notes=_account(members, weights, len(tried)),
        )


def _account(members: Sequence[Process], weights: np.ndarray, tried: int) -> tuple[str, ...]:
    shown = [f"{w:.0%}: {_describe(m)}." for m, w in zip(members, weights, strict=True) if w >= 0.1]
    opening = (
        f"auto tried {tried} models and averages {len(members)}. θ and the trend are those of "
        "the first; the weights of 10% or more follow."
    )
    return opening, *shown


def _describe(member: Process) -> str:
    values, names = member.values, np.array(member.runs.active_names)
    kernel = (describe("kernel", member.kernel) or {})["name"]
    parts = [f"a {_KERNELS[kernel]} kernel for {member.response.label(member.runs.target)}"]
    if "warp" in values and (bent := np.abs(values["warp"]) > 0.3).any():
        parts.append(f"{listing(names[bent].tolist(), 5)} warped")
    if "additive_weight" in values:
        parts.append("a separate effect for each input")
    if member.terms:
        parts.append(f"a trend in {listing(member.facts().terms, 5)}")
    if member.latent_noise > 1e-6:
        parts.append("noise")
    if member.prior:
        parts.append("θ held back by a prior")
    return "; ".join(parts)
