"""A weighted average of fitted processes, whose disagreement counts as uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.gp.process import Process
from krigbench.gp.response import spread
from krigbench.gp.sensitivity import total_sobol_indices
from krigbench.gp.surrogate import Facts, Forecast, Surrogate

# The members were fitted to the same runs and err alike, so their spread understates the error.
DISAGREEMENT = 1.5
_ROUNDING = 1e-22  # a variance on the scale of z, for a trend that fits exactly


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

    def mean(self, U: Array) -> Array:
        return self.weights @ [member.mean(U) for member in self.members]

    def gradient(self, U: Array) -> Array:
        return np.tensordot(self.weights, [member.gradient(U) for member in self.members], 1)

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        """Each side of the interval pools that side of the members', so that skew survives."""
        parts = [self._member_forecast(at, U, level, noise)[0] for at in range(len(self.members))]
        means, variances, lowers, uppers = np.swapaxes(parts, 0, 1)
        mean = self.weights @ means
        disagreement = DISAGREEMENT * self.doubts @ (means - mean) ** 2
        below, above = (
            np.sqrt(self.doubts @ (ends - means) ** 2 + ndtri(0.5 + level / 2) ** 2 * disagreement)
            for ends in (lowers, uppers)
        )
        return Forecast(mean, self.doubts @ variances + disagreement, mean - below, mean + above)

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

    def facts(self) -> Facts:
        runs = self.members[0].runs
        # In y's units, since the members' transforms differ.
        noises = [
            np.mean((np.sqrt(member.sigma2 * member.nugget) / member.response.slope(runs.y)) ** 2)
            for member in self.members
        ]
        noise = float(self.weights @ noises)
        negligible = self.noise_included and np.sqrt(noise) < 1e-3 * spread(runs.y)
        shares = total_sobol_indices(self.mean, len(runs.active))
        ranked = (f"{runs.active_names[j]} {shares[j]:.1%}" for j in np.argsort(-shares))
        ranking = "Inputs by total Sobol index (their share of the variance, with interactions)"
        return replace(
            self.members[0].facts(),
            noise=0.0 if negligible else noise,
            noise_in_y=True,
            noise_included=self.noise_included,
            notes=(*self.notes, f"{ranking}: {listing(ranked, 12)}."),
        )

    def _offsets_and_stretches(self, U: Array) -> tuple[Array, list[Array]]:
        """For each member: its prediction less the ensemble's, and its `_member_forecast` ratio."""
        parts = [self._member_forecast(at, U, 0.5, False) for at in range(len(self.members))]
        means = np.array([forecast.mean for forecast, _ in parts])
        return means - self.weights @ means, [stretch for _, stretch in parts]

    def _white(self, member: Process) -> float:
        """The variance that no two points share, on the scale of z."""
        jitter = member.sigma2 * member.factorisation[1]
        return member.latent_noise * self.noise_included + jitter + _ROUNDING

    def _member_forecast(
        self, at: int, U: Array, level: float, noise: bool
    ) -> tuple[Forecast, Array]:
        """Also the ratio of its standard deviation to the plain one on the scale of z."""
        member = self.members[at]
        mean, variance = member.latent_moments(U)
        variance += self._white(member)
        extra = noise and not self.noise_included
        forecast = member.to_forecast(mean, self.inflation[at] * variance, level, extra)
        return forecast, forecast.sd / np.sqrt(variance)
