"""A weighted average of fitted processes, whose disagreement counts as uncertainty."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array, Indices
from krigbench.data.runs import Runs
from krigbench.gp.posterior import Forecast, Posterior
from krigbench.gp.process import Process
from krigbench.gp.state import storable
from krigbench.gp.surrogate import Facts, Surrogate
from krigbench.gp.transform import spread
from krigbench.models.averaging.inflation import Unseen, remoteness, roughness

MAX_MEMBERS = 32
# The members were fitted to the same runs and err alike, so their spread understates the error.
DISAGREEMENT = 1.5
_ROUNDING = 1e-22  # a variance on the scale of z, for a trend that fits exactly
_ARITHMETIC = 1e-16  # and for the digits that a nearly singular R loses


@dataclass(frozen=True, eq=False)
class Pooled(Posterior):
    """Each quantile pools the members' distances to theirs, so that skew survives."""

    parts: tuple[Posterior, ...]
    weights: Array
    doubts: Array
    support: tuple[float, float]  # bounds that no member lets y pass

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.weights @ [part.mean for part in self.parts]

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self.doubts @ [part.variance for part in self.parts] + self._disagreement

    @cached_property
    def _disagreement(self) -> Array:
        return DISAGREEMENT * self.doubts @ [(part.mean - self.mean) ** 2 for part in self.parts]

    def at(self, scores: Array) -> Array:
        squared = scores**2 * self._disagreement
        for doubt, part in zip(self.doubts, self.parts, strict=True):
            squared += doubt * (part.at(scores) - part.mean) ** 2
        return (self.mean + np.sign(scores) * np.sqrt(squared)).clip(*self.support)


@storable("ensemble")
@dataclass(frozen=True, eq=False)
class Ensemble(Surrogate):
    """The members come by falling weight. θ, σ² and the trend are reported from the first."""

    members: tuple[Process, ...]
    weights: Array
    # The weights of the variances. They are flatter, since the choice of model is uncertain too.
    doubts: Array
    inflation: Array  # of each member's variance, for its parameters having been estimated
    # Without repeats, noise cannot be told from detail finer than the runs, which is real error.
    noise_included: bool
    notes: tuple[str, ...] = ()
    wary: bool = False  # of rough places, and of points more remote than any run
    unseen: Unseen | None = None

    def mean(self, U: Array) -> Array:
        return self.weights @ [member.mean(U) for member in self.members]

    def gradient(self, U: Array) -> Array:
        return np.tensordot(self.weights, [member.gradient(U) for member in self.members], 1)

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.posterior(U, noise).forecast(level)

    def posterior(self, U: Array, noise: bool) -> Posterior:
        parts = tuple(part for part, _ in self._member_posteriors(U, noise))
        lows, highs = np.transpose([member.response.support for member in self.members])
        return Pooled(parts, self.weights, self.doubts, (lows.min(), highs.max()))

    def error_covariance(self, A: Array, B: Array) -> Array:
        (offsets_a, stretch_a), (offsets_b, stretch_b) = map(self._offsets_and_stretches, (A, B))
        covariance = (DISAGREEMENT * self.doubts * offsets_a.T) @ offsets_b
        same_point = cdist(A, B, "chebyshev") == 0
        for at, member in enumerate(self.members):
            latent = member.latent_covariance(A, B)
            latent += self._white(member) * same_point
            latent *= np.outer(self.doubts[at] * stretch_a[at], stretch_b[at])
            covariance += latent
        return covariance

    def leave_one_out(self) -> tuple[Array, Array]:
        errors = np.array([member.leave_one_out()[0] for member in self.members])
        sds = [np.sqrt(m.latent_loo[1]) / m.response.slope(m.runs.y) for m in self.members]
        pooled = self.weights @ errors
        unit = np.max(sds)  # keeps the squares in range
        variance = (self.doubts * self.inflation) @ (np.array(sds) / unit) ** 2
        variance += DISAGREEMENT * self.doubts @ ((errors - pooled) / unit) ** 2
        return pooled, pooled / unit / np.sqrt(variance)

    def updated(self, runs: Runs, estimate: Callable[[Process], Process]) -> "Ensemble":
        return replace(self, members=tuple(each.updated(runs, estimate) for each in self.members))

    def widened(
        self, columns: Indices, bulges: Array, spacings: Array, interactions: float
    ) -> "Ensemble":
        """With doubts about what lies between the levels of these inputs. See `Unseen`."""
        return replace(self, unseen=Unseen(columns, bulges, spacings, interactions))

    def facts(self) -> Facts:
        runs = self.members[0].runs
        # In y's units, since the members' transforms differ.
        noises = [
            np.mean((np.sqrt(member.sigma2 * member.nugget) / member.response.slope(runs.y)) ** 2)
            for member in self.members
        ]
        noise = float(self.weights @ noises)
        negligible = self.noise_included and np.sqrt(noise) < 1e-3 * spread(runs.y)
        return replace(
            self.members[0].facts(),
            noise=0.0 if negligible else noise,
            noise_in_y=True,
            noise_included=self.noise_included,
            notes=self.notes,
        )

    def verify(self) -> None:
        count = len(self.members)
        if not 0 < count <= MAX_MEMBERS:
            raise ValueError(f"it has {count} members, and a model has at most {MAX_MEMBERS}")
        for numbers in (self.weights, self.doubts, self.inflation):
            if numbers.shape != (count,) or not (numbers >= 0).all():
                raise ValueError("its members' weights are impossible")

    def _offsets_and_stretches(self, U: Array) -> tuple[Array, list[Array]]:
        """Each member's prediction less the ensemble's, and its sd over the plain latent one."""
        parts = self._member_posteriors(U, False)
        means = np.array([part.mean for part, _ in parts])
        return means - self.weights @ means, [np.sqrt(p.variance / plain) for p, plain in parts]

    def _white(self, member: Process) -> float:
        """The variance that no two points share, on the scale of z."""
        jitter = member.sigma2 * member.solution.jitter
        return member.latent_noise * self.noise_included + jitter + _ROUNDING

    def _member_posteriors(self, U: Array, noise: bool) -> list[tuple[Posterior, Array]]:
        """Each with its plain latent variance."""
        first, found = self.members[0], []
        local = roughness(first, self._squared_scores, U) if self.wary else 1.0
        unseen = self.unseen.variance(first.runs.unit, U) if self.unseen else 0.0
        for member, inflation in zip(self.members, self.inflation, strict=True):
            mean, plain = member.latent_moments(U)
            plain += self._white(member)
            variance = inflation * plain
            if self.wary:
                variance = variance * local * remoteness(member, plain) + _ARITHMETIC
            variance += unseen
            if noise and not self.noise_included:
                variance += member.latent_noise_at(U)
            found.append((member.to_posterior(mean, variance), plain))
        return found

    @cached_property
    def _squared_scores(self) -> Array:
        """How hard each run is to predict from the others; 1 on average."""
        scores = np.array([m.latent_loo[0] ** 2 / m.latent_loo[1] for m in self.members])
        scores = np.nan_to_num(scores, posinf=0) + 1e-300
        return self.weights @ (scores / scores.mean(axis=1, keepdims=True))
