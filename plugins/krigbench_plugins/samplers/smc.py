"""Sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), tempered from prior to posterior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from krigbench import register
from krigbench.plugin import Array, LogLikelihood, check_count
from krigbench_plugins.samplers._mixture import Outline

_LEAST_PARTICLES, _PER_PARAMETER = 100, 15
_MOST_TEMPERATURES, _IN_EFFECT = 60, 0.5
_RISES = np.geomspace(1e-14, 1, 200)[:, None]  # shares of the way that is left
# The correlation with their start at which particles have moved enough: on the way, for a draw,
# and on a cheap stand-in.
_ON_THE_WAY, _FOR_A_DRAW, _ON_A_STAND_IN = 0.45, 0.35, 0.25
_WORTH_A_STAND_IN = 3  # moves
_TRUSTED = 0.25  # the least share of a stand-in's journeys that must be accepted
_ACCEPTANCE, _LONGEST_STEP = 0.35, 0.95


@register("sampler", "smc")
@dataclass(frozen=True, kw_only=True)
class Tempered:
    """The default: tempered sequential Monte Carlo, which finds several modes and weighs them."""

    moves: int = 30  # at most, at each temperature

    def __post_init__(self) -> None:
        check_count("sampler.moves", self.moves)

    def __call__(
        self, log_likelihood: LogLikelihood, size: int, count: int, rng: np.random.Generator
    ) -> Array:
        x = rng.standard_normal((max(count // 2, _LEAST_PARTICLES, _PER_PARAMETER * size), size))
        particles = _Particles(log_likelihood, x, log_likelihood(x), rng)
        for left in reversed(range(_MOST_TEMPERATURES)):
            particles.reweigh(all_the_way=not left)
            particles.move(self.moves, _ON_THE_WAY)
            if particles.heat == 1:
                break
        draws: list[Array] = []
        while len(draws) * len(x) < count:
            particles.move(self.moves, _FOR_A_DRAW)
            draws.append(particles.x.copy())
        return rng.permutation(np.vstack(draws))[:count]


@dataclass
class _Particles:
    log_likelihood: LogLikelihood
    x: Array
    logs: Array
    rng: np.random.Generator
    heat: float = 0.0
    step: float = 0.7
    fresh: float = 0.9  # the share of proposals that start afresh, and so may change mode
    slow: bool = False  # whether the last walk took many moves

    def reweigh(self, all_the_way: bool) -> None:
        """Raise the heat as far as leaves a share of the particles in effect, and resample."""
        n, left = len(self.x), 1 - self.heat
        effective = 1 / (softmax(left * _RISES * self.logs, axis=1) ** 2).sum(axis=1)
        share = 1.0 if all_the_way else _RISES[max(np.sum(effective >= _IN_EFFECT * n) - 1, 0), 0]
        marks = (self.rng.random() + np.arange(n)) / n
        kept = np.searchsorted(softmax(left * share * self.logs).cumsum()[:-1], marks)
        self.x, self.logs = self.x[kept], self.logs[kept]
        self.heat = 1.0 if share == 1 else self.heat + left * share

    def move(self, most: int, enough: float) -> None:
        """Until the particles have forgotten where they were."""
        # An outline fitted to a particle itself would hold it back, so each half has the other's.
        outlines = [Outline.around(half, self.rng) for half in np.array_split(self.x, 2)[::-1]]
        memory, near = np.ones(len(self.x)), getattr(self.log_likelihood, "near", None)
        for _ in range(most if near and self.slow else 0):
            if not (near and (cheap := near(self.x))):
                break
            accepted = self._journey(cheap, outlines, memory, 2 * most)
            if accepted < _TRUSTED or memory.mean() < enough:
                break
        if memory.mean() >= enough:
            self._walk(outlines, memory, most, enough)

    def _journey(
        self, cheap: LogLikelihood, outlines: list[Outline], memory: Array, most: int
    ) -> float:
        """A walk on a stand-in, whose end the true likelihood accepts or refuses (Liu 2001)."""
        away = replace(self, log_likelihood=cheap, x=self.x.copy(), logs=cheap(self.x))
        error, kept = self.logs - away.logs, np.ones(len(memory))
        away._walk(outlines, kept, most, _ON_A_STAND_IN)
        found = self.log_likelihood(away.x)
        taken = self.heat * (found - away.logs - error) > -self.rng.exponential(size=len(found))
        self.x[taken], self.logs[taken] = away.x[taken], found[taken]
        self.step, self.fresh, self.slow = away.step, away.fresh, away.slow
        memory[taken] *= kept[taken]
        return float(taken.mean())

    def _walk(self, outlines: list[Outline], memory: Array, most: int, enough: float) -> None:
        """Metropolis steps, some of them short and some afresh."""
        x, rng, n = self.x, self.rng, len(self.x)
        for count in range(1, most + 1):
            fresh = rng.random(n) < self.fresh
            steps, new, gain = np.where(fresh, 1, self.step), np.empty_like(x), np.empty(n)
            for half, outline in zip(np.array_split(np.arange(n), 2), outlines, strict=True):
                new[half], gain[half] = outline.propose(x[half], steps[half], rng)
            found, possible = self.logs.copy(), np.isfinite(gain)
            if possible.any():
                found[possible] = self.log_likelihood(new[possible])
            taken = gain + self.heat * (found - self.logs) > -rng.exponential(size=n)
            x[taken], self.logs[taken] = new[taken], found[taken]
            memory[taken] *= np.sqrt(1 - steps[taken] ** 2)
            near, far = ((taken[at].sum() + _ACCEPTANCE) / (at.sum() + 1) for at in (~fresh, fresh))
            self.step = min(self.step * np.exp(near - _ACCEPTANCE), _LONGEST_STEP)
            self.fresh = float(np.clip(far / (far + near * self.step**2 / 2), 0.1, 0.9))
            self.slow = count >= _WORTH_A_STAND_IN
            if memory.mean() < enough:
                break
