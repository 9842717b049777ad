"""Repeated runs: their means are kriged, and their scatter gives the noise, point by point.

This is the stochastic kriging of Ankenman, Nelson and Staum (2010). A mean of k runs has a k-th of
their variance, so the fit costs what the distinct points do.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, digamma, polygamma

from krigbench.data.arrays import Array, Indices
from krigbench.data.runs import Runs
from krigbench.gp.posterior import Posterior, Widened
from krigbench.gp.process import Process
from krigbench.gp.revised import Revised
from krigbench.gp.surrogate import Facts, Surrogate, Warm
from krigbench.plugin.kriging import Kriging


@dataclass(frozen=True, eq=False)
class Repeats:
    runs: Runs

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.runs.points)

    @cached_property
    def means(self) -> Runs:
        first = np.unique(self.runs.points, return_index=True)[1]
        y = np.bincount(self.runs.points, self.runs.y) / self.counts
        means = replace(self.runs.take(first), y=y, origins=None)
        if (given := self.runs.gradients) is None:
            return means
        sums, known = np.zeros((2, len(y), given.shape[1]))
        np.add.at(sums, self.runs.points, np.nan_to_num(given))
        np.add.at(known, self.runs.points, np.isfinite(given))
        return replace(means, gradients=sums / np.where(known, known, np.nan))

    @cached_property
    def squares(self) -> Array:
        """Each point's sum of squares about its mean, with counts − 1 degrees of freedom."""
        deviations = self.runs.y - self.means.y[self.runs.points]
        return np.bincount(self.runs.points, deviations**2).astype(float)

    def with_noise(self, scatter: "Scatter") -> Runs:
        return replace(self.means, noise=scatter.variance(self.means.unit) / self.counts)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The variance of one run: `size`, times the exponential of a process if it varies."""

    size: float
    logarithm: Process | None = None

    def variance(self, U: Array) -> Array:
        if self.logarithm is None:
            return np.full(len(U), self.size)
        belief, seen = self.logarithm.posterior(U, False), self.logarithm.runs.y
        return self.size * np.exp((belief.mean + belief.variance / 2).clip(seen.min(), seen.max()))

    def verify(self) -> None:
        if not 0 < self.size < np.inf:
            raise ValueError("its noise is impossible")


@dataclass(frozen=True, eq=False)
class Repeated(Revised):
    """`plain` is fitted to the means."""

    runs: Runs
    scatter: Scatter

    def posterior(self, U: Array, noise: bool) -> Posterior:
        belief = self.plain.posterior(U, False)
        return Widened(belief, np.sqrt(self.scatter.variance(U))) if noise else belief

    def error_covariance(self, A: Array, B: Array) -> Array:
        return self.plain.error_covariance(A, B)

    def leave_one_out(self) -> tuple[Array, Array] | None:
        """A run is left out with its repeats, which would otherwise predict it."""
        if (of_means := self.plain.leave_one_out()) is None:
            return None
        repeats, (errors, scores) = self._repeats, of_means
        noise, point = self.scatter.variance(repeats.means.unit), repeats.runs.points
        usable = np.isfinite(errors) & (scores != 0)
        sd = np.divide(errors, scores, out=np.zeros(len(errors)), where=usable)
        variance = np.maximum(sd**2 - noise / repeats.counts, 0) + noise
        errors = self.runs.y - (repeats.means.y - errors)[point]
        return errors, errors / np.sqrt(variance)[point]

    def refit(self, runs: Runs, warm: Warm) -> Surrogate | None:
        plain = self.plain.refit(Repeats(runs).with_noise(self.scatter), warm)
        return plain and replace(self, plain=plain, runs=runs)

    def facts(self) -> Facts:
        facts, variance = self.plain.facts(), self.scatter.variance(self.runs.unit)
        low, high = np.sqrt([variance.min(), variance.max()])
        noise = (
            f"The noise varies over the inputs: its standard deviation is {low:.3g} to {high:.3g}."
            if self.scatter.logarithm
            else f"Nothing shows that the noise varies: its standard deviation is {low:.3g}."
        )
        count = f"The {len(variance):,} runs lie at {len(self._repeats.counts):,} points"
        return replace(
            facts,
            noise=float(variance.mean()),
            noise_in_y=True,
            noise_included=False,
            notes=(f"{count}, whose means are fitted. {noise}", *facts.notes),
        )

    def run_by_run(self, plain: Process) -> Process:
        """That process of the means, given every run, for what needs them all."""
        process = replace(
            plain, runs=replace(self.runs, noise=self.scatter.variance(self.runs.unit))
        )
        sigma2 = plain.values["sigma2"] * (plain.response.scale / process.response.scale) ** 2
        return replace(process, values={**process.values, "sigma2": sigma2})

    @cached_property
    def _repeats(self) -> Repeats:
        return Repeats(self.runs)


# With fewer spare runs than this, or than half the points, the likelihood of all runs says more
# about the noise than the repeats do, and costs little more.
LEAST_SPARE = 15
LEAST_POINTS = 4
_SIGNIFICANT = 0.01
_MOST_POINTS, _MOST_KRIGED = 400, 1000  # that the noise's own process is fitted to, and rests on
_ROUNDED = 1e-2  # of a typical variance: equal readings do not show that there is none


def fit_to_means(fit: Callable[[Runs], Surrogate], runs: Runs) -> Surrogate:
    """Each fidelity whose repeats measure its noise is given as its means, with known noise."""
    levels = [(level, _measured(level)) for level in runs.by_fidelity]
    if not any(scatter for _, scatter in levels):
        return fit(runs)
    *cheaper, top = (Repeats(each).with_noise(found) if found else each for each, found in levels)
    plain, scatter = fit(replace(top, cheaper=tuple(cheaper))), levels[-1][1]
    return Repeated(plain, runs, scatter) if scatter else plain


def _measured(runs: Runs) -> Scatter | None:
    if runs.noise is not None or not runs.has_repeats:
        return None
    repeats = Repeats(replace(runs, gradients=None))
    points = len(repeats.counts)
    measurable = len(runs.y) - points >= max(LEAST_SPARE, points / 2) and repeats.squares.any()
    varies = points >= LEAST_POINTS and np.ptp(repeats.means.y)
    return fit_scatter(repeats) if measurable and varies else None


def fit_scatter(repeats: Repeats) -> Scatter:
    """Krige the logarithms of the points' variances, if that predicts them better than one does."""
    repeated = np.flatnonzero(repeats.counts > 1)
    freedom, squares = repeats.counts[repeated] - 1, repeats.squares[repeated]
    pooled, variances = Scatter(squares.sum() / freedom.sum()), squares / freedom
    variances = np.maximum(variances, _ROUNDED * np.quantile(variances[variances > 0], 0.1))
    # The logarithm of χ²/ν has this mean and this variance.
    bias, doubt = digamma(freedom / 2) - np.log(freedom / 2), polygamma(1, freedom / 2)
    logs = replace(repeats.means.take(repeated), y=np.log(variances) - bias, noise=doubt)
    if len(repeated) < LEAST_POINTS or np.ptp(logs.y) == 0:
        return pooled
    smooth = Kriging(kernel="matern52", objective="reml", prior=True)
    fewer = logs.thin(_MOST_POINTS)
    kriged = logs.thin(_MOST_KRIGED)
    process = replace(smooth.estimate(smooth.draft(fewer)), runs=kriged)
    flat = replace(process, values={**process.values, "sigma2": np.array([1e-10])})
    # σ² and a common range are about all that the prior leaves free.
    if chdtrc(2, max(flat.objective_value - process.objective_value, 0)) > _SIGNIFICANT:
        return pooled
    shape = Scatter(1.0, process).variance(logs.unit)
    return Scatter((squares / shape).sum() / freedom.sum(), process)
