"""Choosing runs one after another, each as if the earlier ones had come out as predicted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from krigbench.acquire.learning import check_variance
from krigbench.acquire.optimizer import maximise
from krigbench.acquire.outlook import Outlook
from krigbench.acquire.region import Region
from krigbench.acquire.ridge import predicted_optima
from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.limits import check_count
from krigbench.data.objectives import Aims, undominated
from krigbench.gp.posterior import Posterior
from krigbench.gp.threads import threads_for
from krigbench.models.crashes import Crashes
from krigbench.models.model import Model
from krigbench.plugin import registry
from krigbench.plugin.acquisition import Acquisition, Merit, Situation

LARGEST_BATCH = 200
# Runs stay this share of a grid's spacing away from pending ones, and from noisy ones.
_LEAST_GAP = 0.1
_CROWDED = 1e15  # what a point within that gap loses in log merit, so that it is the last resort
# A model promises much where it never gets an answer, so a lower chance of one counts steeply.
_LEAST_CHANCE, _STEEPNESS = 0.4, 200.0
_SAFE_CHANCE = 0.9  # the same for a run that explores
_BOUND = 0.97  # the quantile, over the safe region, above which such a run's gain counts no more
_EDGE_GAIN = 5.0  # a run that may crash must promise this many times what another must
_SAMPLE = 256
_CANDIDATES_PER_INPUT, _MOST_CANDIDATES = 192, 2048
_PAST_THE_FACES = 0.15  # of each range
_ROUNDING_LOSS = 0.01  # in log merit
_CENTRES, _AROUND_THEM = 4, 256  # the best runs that get candidates of their own, and how many
_CHOICES = 12  # of a design's point that is to fill a hole


class Pick(NamedTuple):
    x: Array
    gain: float = np.nan  # by the acquisition, given the picks before it; NaN in a design
    explores: bool = False  # the models promised nothing, so it tests them instead
    pays: bool = True


@dataclass(frozen=True, eq=False)
class Picker:
    region: Region
    aims: Aims
    X: Array  # every finished run
    Y: Array  # (n, responses), with NaN where a run failed
    models: Mapping[str, Model] = field(default_factory=dict)
    noisy: bool = False  # whether the same run may give another answer
    beliefs: Mapping[str, Callable[[Array], Posterior]] = field(default_factory=dict)
    settled: float = 0.02  # the search ends this near the highest log merit
    seed: int = 0

    def pick(
        self, acquisition: Acquisition, k: int, pending: Array, rng: np.random.Generator
    ) -> list[Pick]:
        """Fewer than k if the region runs out."""
        picks: list[Pick] = []
        spacing = (len(self.X) + len(pending) + k) ** (-1 / self.region.dimension)
        with threads_for(len(self.X)):
            while len(picks) < k and (found := self._next(acquisition, pending, spacing, rng)):
                picks.append(found)
                pending = np.vstack([pending, found.x])
        return picks

    def fill(self, k: int, design: Array, pending: Array, rng: np.random.Generator) -> list[Pick]:
        """Without models: the design's points, and where they will not do, others in the holes."""
        region, picks = self.region, []
        for _ in range(k):
            taken = np.vstack([self.X, pending])
            choices = design[region.distance(design, taken) >= region.resolution]
            is_planned = len(choices) > 0
            if not is_planned:
                everywhere = region.sample(_SAMPLE, rng) if region.listed is None else region.listed
                choices = rng.permutation(self._fresh(everywhere, pending))
                choices = choices[: _CHOICES * region.dimension]
            if not len(choices):
                break
            room = np.log(region.distance(choices, taken) + region.resolution)
            if not is_planned:
                room = self._likeness(choices, taken) if region.rules else room
                room += self._log_chance(choices, _SAFE_CHANCE)
            near = region.roundings(choices[room.argmax()], rng)
            picks.append(Pick(near[0]))
            pending = np.vstack([pending, near[0]])
        return picks

    def _likeness(self, X: Array, taken: Array) -> Array:
        """How much each point would bring the runs' spread nearer to that of the whole region.

        This is the energy distance. The points furthest from the runs would all lie on its faces.
        """
        points, runs, pool = map(self.region.space.coordinates, (X, taken, self.region.pool[:512]))
        return np.asarray(
            cdist(points, runs).sum(1) - (len(runs) + 1) * cdist(points, pool).mean(1)
        )

    def predicted(self, X: Array) -> Array:
        """Shape (m, responses)."""
        return np.column_stack([self.models[name].predict(X) for name in self.aims.responses])

    def posterior(self, name: str, X: Array) -> Posterior:
        return self.beliefs.get(name, self.models[name].posterior)(X)

    @cached_property
    def worked(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.Y).all(axis=1))

    @cached_property
    def rivals(self) -> tuple[np.ndarray, Array]:
        """The rows of the feasible runs within the region, and their costs."""
        rows = np.flatnonzero(self.worked & self.region.holds(self.X))
        # Predictions, since noise would flatter the best of the readings.
        smoothed = self.predicted(self.X[rows]) if self.models else self.Y[rows]
        met = self.aims.met(smoothed if self.noisy else self.Y[rows])
        return rows[met], self.aims.costs(smoothed[met])

    @cached_property
    def outlook(self) -> Outlook:
        crashes = self._crashes if self.aims.crashes_fail else None
        return Outlook(self.region, self.aims, self.models, crashes, self.seed)

    def _next(
        self, acquisition: Acquisition, pending: Array, spacing: float, rng: np.random.Generator
    ) -> Pick | None:
        candidates = self._fresh(self._candidates(spacing, rng), pending)
        if not len(candidates):
            return None
        situation = self._situation(pending, self.region.sample(_SAMPLE, rng))
        if isinstance(answer := acquisition(situation, rng), np.ndarray):
            return Pick(self._allowed(answer, candidates, pending, rng))
        merit = _checked(answer)

        def highest(
            merit: Merit, least_chance: float = _LEAST_CHANCE, explores: bool = False
        ) -> Array:
            if (explores or merit.apart) and self._crashes:
                merit, least_chance = self._bounded(merit, situation.sample), _SAFE_CHANCE
            return self._highest(merit, candidates, pending, spacing, least_chance, rng)

        def is_worth(x: Array, gain: float) -> bool:
            is_safe = self._log_chance(x[None], 0.0)[0] >= np.log(_SAFE_CHANCE)
            return bool(gain >= merit.worthwhile * (1 if is_safe else _EDGE_GAIN))

        if merit.favoured:
            x = highest(Merit(merit.favoured))
            if is_worth(x, gain := self._gain(merit, x)):
                return Pick(x, gain)
        x = highest(merit)
        if not is_worth(x, gain := self._gain(merit, x)) and self._crashes:
            x = highest(merit, _SAFE_CHANCE)
            gain = self._gain(merit, x)
        pays, explores = gain >= merit.worthwhile, gain < merit.negligible
        if explores:
            doubtful = _checked(acquisition(replace(situation, doubting=True), rng))
            x = highest(doubtful, explores=True)
            gain = self._gain(merit, x)
        return Pick(x, gain if gain >= merit.negligible else 0.0, explores, pays)

    def _bounded(self, merit: Merit, sample: Array) -> Merit:
        """A pole beside a crash has a variance that would outgrow any chance of crashing."""
        safe = sample[self._log_chance(sample, 0.0) >= np.log(_SAFE_CHANCE)]
        if merit.among is not None:
            return merit
        most = np.nanquantile(
            merit.log_gain(safe if len(safe) > 8 else sample), _BOUND, method="lower"
        )
        return merit._replace(log_gain=lambda X: np.minimum(merit.log_gain(X), most))

    def _allowed(self, x: Array, others: Array, pending: Array, rng: np.random.Generator) -> Array:
        """The point, rounded and moved onto the rules; if it has been run, the nearest other."""
        region = self.region
        if x.shape != region.low.shape or not np.isfinite(x).all():
            raise InputError(f"An acquisition's point needs a number for each input; got {x}.")
        placed = region.place(region.space.to_unit(x.clip(region.low, region.high)[None]))
        for choices in (placed, others[np.argsort(region.distance(others, placed))]):
            for choice in choices[region.obeys(choices)]:
                if len(near := self._fresh(region.roundings(choice, rng), pending)):
                    return np.asarray(near[0])
        return np.asarray(others[0])

    def _gain(self, merit: Merit, x: Array) -> float:
        return float(np.exp(merit.log_gain(x[None])[0]))

    def _highest(
        self,
        merit: Merit,
        X: Array,
        pending: Array,
        spacing: float,
        least_chance: float,
        rng: np.random.Generator,
    ) -> Array:
        region = self.region

        def height(X: Array) -> Array:
            found = np.asarray(merit.log_gain(X), float)
            if found.shape != (len(X),):
                raise InputError(
                    f"An acquisition must give one number for each of {len(X)} points; it gave "
                    f"shape {found.shape}."
                )
            found = np.nan_to_num(found, nan=-_CROWDED / 2).clip(-_CROWDED / 2, _CROWDED)
            crowding = np.vstack([pending, self.X]) if self.noisy or merit.apart else pending
            found -= _CROWDED * (region.distance(X, crowding) < _LEAST_GAP * spacing)
            allowed = self._is_fresh(X, pending) & region.obeys(X)
            found += self._log_chance(X, least_chance) if self.models else 0
            return np.where(allowed, found, -np.inf)

        if merit.among is not None:
            given = self._within(np.asarray(merit.among, float))
            if (heights := height(given)).max() > -np.inf:
                return np.asarray(region.roundings(given[heights.argmax()], rng)[0])
        widths = np.minimum(region.distance(X, np.vstack([self.X, pending])), spacing / 2) / 2
        # The chance of a crash is too rough a figure to be worth an exact search.
        settled = max(self.settled, 0.02 * (least_chance >= _SAFE_CHANCE))
        x = maximise(height, region, X, height(X), widths, settled, rng)
        near = region.roundings(x, rng)
        heights = height(near)
        # The plain rounding, unless it falls off a ridge.
        good = heights >= heights.max() - _ROUNDING_LOSS
        return near[good.argmax()] if heights.max() > -np.inf else x

    def _within(self, X: Array) -> Array:
        """Only an input that scatters may leave its range."""
        region, scatter = self.region, self.aims.scatter
        placed = region.place(region.space.to_unit(X.clip(region.low, region.high)))
        return np.where(scatter.chosen, placed, X) if scatter else placed

    def _situation(self, pending: Array, sample: Array) -> Situation:
        costs, hoped = self.rivals[1], pending[self.region.holds(pending)]
        if not self.region.holds(self.X[self.worked]).any():
            hoped = np.vstack([hoped, sample])  # the run to beat is then the best predicted one
        if self.models:
            expected = self.predicted(hoped)
            costs = np.vstack([costs, self.aims.costs(expected[self.aims.met(expected)])])
        taken = np.vstack([self.X, pending])
        hole = max(self.region.distance(sample, taken).max(), self.region.resolution)
        return Situation(
            self.region.space,
            self.X,
            self.Y,
            self.aims,
            self.models,
            costs[undominated(costs)],
            pending,
            sample,
            self._scales,
            lambda X: self.region.distance(X, taken) / hole,
            beliefs=self.beliefs,
            crash_chance=self._crash_chance,
            scattered=self.outlook.scattered,
        )

    @cached_property
    def _scales(self) -> dict[str, float]:
        scales = {}
        for name, model in self.models.items():
            check_variance(model)
            typical = model.predict(self.region.pool[:_SAMPLE])
            sign = self.aims.goals.get(name, 1)
            reach = np.median(sign * typical) - np.min(sign * np.r_[typical, model.y])
            scales[name] = float(max(reach, 1e-6 * np.ptp(model.y)) or 1)
        return scales

    def _candidates(self, spacing: float, rng: np.random.Generator) -> Array:
        region, d = self.region, len(self.region.low)
        if region.listed is not None:
            return region.listed
        count = min(_CANDIDATES_PER_INPUT * (int(region.free.sum()) + 1), _MOST_CANDIDATES)
        # Points past the faces are moved onto them, where the variance tends to peak.
        U = rng.uniform(-_PAST_THE_FACES, 1 + _PAST_THE_FACES, (count, d))
        rows, costs = self.rivals
        if len(rows) and self.aims.goals:
            order = np.argsort(costs[:, 0], kind="stable")
            best = rows[undominated(costs)] if costs.shape[1] > 1 else rows[order[:_CENTRES]]
            centres = region.space.to_unit(self.X[rng.choice(best, _AROUND_THEM)])
            radii = spacing * np.exp(rng.uniform(-7, 0, (_AROUND_THEM, 1)))
            U = np.vstack([U, centres + radii * rng.standard_normal(centres.shape)])
        X = np.vstack([region.place(U), self._predicted_optima])
        X = X[region.obeys(X)]
        # Those that rules have moved lie on their edges, and the pool's lie within.
        return np.vstack([X, rng.permutation(region.pool)[: count // 2]]) if region.rules else X

    @cached_property
    def _predicted_optima(self) -> Array:
        (rows, costs), aims = self.rivals, self.aims
        applies = self.models and len(aims.goals) == 1 and aims.limits and not aims.scatter
        if not (applies and len(rows) and self.region.continuous.any()):
            return self.X[:0]
        best = self.X[rows[costs.argmin()]]
        return predicted_optima(self.region, aims, self.models, self._scales, best)

    def _fresh(self, X: Array, pending: Array) -> Array:
        X = X[self._is_fresh(X, pending)]
        if self.region.listed is None or len(X) <= 2 * _MOST_CANDIDATES:
            return X
        return X[np.random.default_rng(len(X)).choice(len(X), 2 * _MOST_CANDIDATES, replace=False)]

    def _is_fresh(self, X: Array, pending: Array) -> np.ndarray:
        spent = self.X[~self.worked] if self.noisy else np.vstack([self.X, pending])
        return self.region.distance(X, spent) >= self.region.resolution

    @cached_property
    def _crashes(self) -> Crashes | None:
        if self.worked.all() or not self.worked.any():
            return None
        return Crashes(self.region.space, self.X, self.worked, self.Y[self.worked])

    def _crash_chance(self, X: Array) -> Array:
        crashes = self.outlook.crashes
        return 1 - crashes.chance(X) if crashes else np.zeros(len(X))

    def _log_chance(self, X: Array, least: float) -> Array:
        if self._crashes is None:
            return np.zeros(len(X))
        chance = np.log(self._crashes.chance(X) + 1e-300)
        return chance + _STEEPNESS * np.minimum(chance - np.log(least + 1e-300), 0)


def check_batch(k: int) -> None:
    check_count("k", k)
    if k > LARGEST_BATCH:
        raise InputError(
            f"k={k:,} is above the limit of {LARGEST_BATCH}. Make that many runs and refit, "
            "or plan a larger batch with task=design."
        )


def choose_acquisition(choice: registry.Choice, aims: Aims) -> Acquisition:
    acquisition: Acquisition = registry.create("acquisition", choice or "auto")
    if stands_for := getattr(acquisition, "stands_for", None):
        acquisition = registry.create("acquisition", stands_for(aims))
    if check := getattr(acquisition, "check", None):
        check(aims)
    return acquisition


def _checked(merit: Merit | Array | Callable[[Array], Array]) -> Merit:
    if isinstance(merit, Merit):
        return merit
    if not callable(merit):
        raise InputError(f"An acquisition must return a Merit or a function; got {merit!r}.")
    return Merit(merit)
