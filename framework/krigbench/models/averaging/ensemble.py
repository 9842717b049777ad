"""An average of processes, each with its variance widened for what it leaves out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.data.arrays import Array, Indices
from krigbench.data.runs import Runs
from krigbench.gp.posterior import Posterior
from krigbench.gp.process import Process
from krigbench.gp.surrogate import Facts, Warm
from krigbench.gp.transform import spread
from krigbench.models.averaging.average import Average
from krigbench.models.averaging.inflation import LocalInflation, Unseen

_ROUNDING = 1e-22  # a variance on the scale of z, for a trend that fits exactly
_ARITHMETIC = 1e-16  # and for the digits that a nearly singular R loses


@dataclass(frozen=True, eq=False)
class Ensemble(Average):
    """A model average of processes. θ, σ² and the trend are reported from the first, the heaviest.

    `doubts` are the variance weights, and `wary` asks for local inflation.
    """

    members: tuple[Process, ...]
    inflation: Array  # of each member's variance, for its parameters having been estimated
    # Without repeats, noise cannot be told from detail finer than the runs, which is real error.
    noise_included: bool
    notes: tuple[str, ...] = ()
    wary: bool | LocalInflation = False
    unseen: Unseen | None = None

    def updated(self, runs: Runs, estimate: Warm) -> "Ensemble":
        """`refit`, by its first name."""
        return self.refit(runs, estimate) or self

    def widened(
        self, columns: Indices, bulges: Array, spacings: Array, interactions: float
    ) -> "Ensemble":
        """With more variance between the levels of these inputs. See `Unseen`."""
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
        super().verify()
        if self.inflation.shape != self.weights.shape or not (self.inflation >= 0).all():
            raise ValueError("its members' weights are impossible")

    @property
    def _support(self) -> tuple[float, float]:
        lows, highs = np.transpose([member.response.support for member in self.members])
        return lows.min(), highs.max()

    def _beliefs(self, U: Array, noise: bool) -> tuple[Posterior, ...]:
        return tuple(belief for belief, _ in self._inflated(U, noise))

    def _covariances(self, A: Array, B: Array) -> Iterator[Array]:
        def stretches(U: Array) -> list[Array]:
            return [np.sqrt(belief.variance / plain) for belief, plain in self._inflated(U, False)]

        same_point, left = cdist(A, B, "chebyshev") == 0, stretches(A)
        for member, a, b in zip(self.members, left, left if A is B else stretches(B), strict=True):
            yield (
                a[:, None] * (member.latent_covariance(A, B) + self._white(member) * same_point) * b
            )

    def _left_out(self) -> tuple[Array, Array]:
        errors = np.array([member.leave_one_out()[0] for member in self.members])
        sds = [np.sqrt(m.latent_loo[1]) / m.response.slope(m.runs.y) for m in self.members]
        return errors, np.sqrt(self.inflation)[:, None] * sds

    def _white(self, member: Process) -> float:
        """The variance that no two points share, on the scale of z."""
        jitter = member.sigma2 * member.solution.jitter
        return member.latent_noise * self.noise_included + jitter + _ROUNDING

    def _inflated(self, U: Array, noise: bool) -> list[tuple[Posterior, Array]]:
        """Each member's belief, with its plain latent variance."""
        first, found = self.members[0], []
        local = LocalInflation() if self.wary is True else self.wary
        rough = local.roughness(first, self._squared_scores, U) if local else 1.0
        unseen = self.unseen.variance(first.runs.unit, U) if self.unseen else 0.0
        for member, inflation in zip(self.members, self.inflation, strict=True):
            mean, plain = member.latent_moments(U)
            plain += self._white(member)
            variance = inflation * plain
            if local:
                variance = variance * rough * local.remoteness(member, plain) + _ARITHMETIC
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
