"""Fitting the recipes to a set of runs."""

import threading
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from krigbench import Kriging, Runs
from krigbench.plugin import (
    Array,
    Latent,
    Noise,
    Process,
    Search,
    create,
    root_mean_square,
    side_by_side,
    stream,
)
from krigbench_plugins.optimizers.descent import descend
from krigbench_plugins.predictors._jointly_robust import JointlyRobust
from krigbench_plugins.predictors.auto.levels import is_coarse, one_at_a_time
from krigbench_plugins.predictors.auto.recipes import (
    BENT,
    CHAINS,
    PLAIN,
    WITH_LABELS,
    Recipe,
)
from krigbench_plugins.predictors.auto.tapered import Tapered
from krigbench_plugins.predictors.auto.weighing import score

MOST_FLEXIBLE_INPUTS = 50
LEAST_FLEXIBLE_RUNS = 6
# A power above this is no evidence of a floor at zero, yet Box-Cox would impose one.
_HIGHEST_POWER = 0.6
# Few levels cannot check a warp, so it may only be the logarithm of up to a tenfold rise.
_COARSE_BENDS = (0.0, 2.3)
_MOST_RESTARTS, _NOISY = 3, 0.1
_RUNS_FOR_DIRECTIONS = (4, 6)  # for each input: with fewer, one or two fit chance
# In deviance. A member without a prior gains much from its last steps, and directions nothing.
_FINE, _CLOSE, _LOOSE = 0.01, 0.1, 0.3
_SURE = 0.2  # a leave-one-out error, over the spread of z
_NEARLY_FULL_BEND = 4.5
_FIRST_NOISE = 0.1  # of the parent's leave-one-out variance
_COLD = {"name": "staged", "effort": 0.3, "tolerance": 0.01}


def warm(search: Search, rng: np.random.Generator, tolerance: float = _FINE) -> Array:
    """Where R is nearly singular, rounding can end a descent early, so it is taken up again."""
    best = descend(search, search.revive(search.start, 1e-2), tolerance)
    for _ in range(_MOST_RESTARTS):
        if search.rounding < _NOISY * tolerance:
            break
        last, best = best, descend(search, best.x, tolerance, newton=False)
        if last.value - best.value < 10 * tolerance:
            break
    return best.x


class Portfolio:
    """`noise` is the user's word on it, which holds for every member; None lets them differ."""

    def __init__(self, runs: Runs, noise: Noise | None, without: Collection[str]) -> None:
        self.runs, self.noise, self.without = runs, noise, {*without, *beyond_reach(runs)}
        self.coarse = is_coarse(runs)
        if len(runs.coding.varying) == 1:
            self.without |= {"additive", "directions"}
        if noise is not None:
            self.without.add("noise")
        enough = _telling_runs(runs) >= np.multiply(_RUNS_FOR_DIRECTIONS, len(runs.coding.varying))
        self._most_directions = int(enough.sum())
        self._fitted: dict[tuple[Recipe, str], Process] = {}
        self._turns: dict[tuple[Recipe, str], threading.RLock] = {}

    def fit_all(self) -> list[Process]:
        chains = [*CHAINS]
        chains += [WITH_LABELS] * bool(self.runs.coding.labelled.any())
        # The longest line of descent first, and beside it those that do not wait for it.
        order = [chains[0][-1], *(recipe for chain in chains[::-1] for recipe in chain)]
        if _one_parent_each(order, self._within_reach):
            side_by_side(self.fit, order, len(self.runs.y))
        members = [self.fit(recipe) for chain in chains for recipe in chain]
        return list(dict.fromkeys(members)) + self._with_trend()

    def fit(self, recipe: Recipe, transform: str | None = None) -> Process:
        recipe = self._within_reach(recipe)
        scale = (transform or self._transform) if recipe.transform else "none"
        if (recipe, scale) not in self._fitted:
            parent = self.fit(recipe.parent, transform) if recipe.parent else None
            with self._turns.setdefault((recipe, scale), threading.RLock()):
                if (recipe, scale) not in self._fitted:  # `without` can make it its own parent
                    self._fitted[recipe, scale] = self._estimate(recipe, scale, parent)
        return self._fitted[recipe, scale]

    def _within_reach(self, recipe: Recipe) -> Recipe:
        fewer = min(recipe.directions, self._most_directions)
        return replace(recipe, directions=fewer).without(self.without)  # type: ignore[arg-type]

    @cached_property
    def _transform(self) -> str:
        """The dear members get only the transform that serves a cheap one best."""
        if not self.runs.admits_logarithm:
            return "shifted_log"
        if self.coarse and one_at_a_time(self.runs):
            return "log"  # no run shows whether effects add or multiply, so both stay in play
        power = self.fit(BENT, "boxcox")
        if power.values["lambda"][0] > _HIGHEST_POWER:
            return "shifted_log"
        return "boxcox" if score(power) < score(self.fit(BENT, "shifted_log")) else "shifted_log"

    def _estimate(self, recipe: Recipe, scale: str, parent: Process | None) -> Process:
        radial = {} if recipe.kernel == "gaussian" else {"radial": recipe.radial}
        own_noise: Noise = "estimate" if recipe.noise else 0.0
        warp = Tapered(_COARSE_BENDS) if self.coarse else Tapered()
        tolerance = _LOOSE if recipe.directions else _CLOSE if recipe.prior else _FINE
        options = Kriging(
            kernel={"name": recipe.kernel, **radial},
            transform={"name": scale, "far": True} if recipe.transform else scale,
            warp=warp if recipe.warp else False,
            additive=recipe.additive,
            labels=recipe.labels,
            directions=recipe.directions,
            prior=recipe.prior == "alike",
            noise=own_noise if self.noise is None else self.noise,
            objective="reml",
            optimizer=partial(warm, tolerance=tolerance) if parent else _COLD,
        )
        further = (JointlyRobust.of(self.runs),) if recipe.prior == "robust" else ()
        draft = options.draft(self.runs, further=further)
        member = options.estimate(_started(draft, parent) if parent else draft, bool(parent))
        return tamed_if_unsure(member) if recipe.transform else member

    def _with_trend(self) -> list[Process]:
        if "trend" in self.without:
            return []
        refit = partial(Kriging(optimizer=warm).estimate, warm=True)
        blind = create("selection", "bayes")(self.fit(PLAIN), refit, stream(0))
        return [blind] if blind.terms else []


def _telling_runs(runs: Runs) -> int:
    """Where most runs share one value of a continuous input, only the others show a direction."""
    counts = (np.unique_counts(u).counts for u in runs.unit.T[~runs.coding.labelled])
    n, most = len(runs.y), max((each.max() for each in counts if len(each) != 2), default=1)
    return int(n - most + 1) if 2 * most > n else n


def tamed_if_unsure(member: Process) -> Process:
    """Only a member that predicts its runs well may predict far beyond the largest of them."""
    checked = len(member.z) > sum(len(member.values[name]) for name in member.estimated)
    # A logarithm that bends as far as it may is pulling a floor apart, and shows no growth.
    checked &= abs(member.values.get("bend", [0])[0]) < _NEARLY_FULL_BEND
    if checked and root_mean_square(member.latent_loo[0]) < _SURE:
        return member
    return replace(member, transform=replace(member.transform, far=False))  # type: ignore[type-var]


def _started(draft: Process, parent: Process) -> Process:
    if len(draft.values["theta"]) > len(parent.values["theta"]):
        per_input = [each.name for each in parent.parameters if each.per_input]
        wider = {name: parent.by_column(parent.values[name]) for name in per_input}
        parent = replace(parent, values={**parent.values, **wider})
    simpler = dict(parent.values)
    found = simpler.pop("directions", np.empty(0))
    draft = draft.started_from(replace(parent, values=simpler))
    if len(found):  # any further direction starts beside those
        both = np.r_[found, draft.values["directions"][len(found) :]]
        draft = replace(draft, values={**draft.values, "directions": both})
    if "noise" in draft.values and "noise" not in parent.values:
        # More than the parent's own errors would undo all that it has found.
        most = _FIRST_NOISE * parent.latent_loo[1].mean() / parent.sigma2
        noise = np.minimum(draft.values["noise"], most)
        draft = replace(draft, values={**draft.values, "noise": noise})
    if isinstance(draft.covariance, Latent) and not isinstance(parent.covariance, Latent):
        placed = draft.covariance.placed(draft.values, parent.runs.unit, parent.latent_mean)
        return replace(draft, values=placed)
    return draft


def _one_parent_each(recipes: list[Recipe], reduced: Callable[[Recipe], Recipe]) -> bool:
    """If `without` makes two recipes one, the order of fitting decides where that one starts."""
    parents: dict[Recipe, Recipe | None] = {}
    for ancestor in recipes:
        recipe: Recipe | None = ancestor
        while recipe:
            own, parent = reduced(recipe), recipe.parent and reduced(recipe.parent)
            if parent != own and parents.setdefault(own, parent) != parent:
                return False
            recipe = recipe.parent
    return True


def beyond_reach(runs: Runs) -> list[str]:
    """The ingredients that these runs cannot estimate."""
    n, d = len(runs.y), len(runs.coding.varying)
    beyond = ["warp", "additive", "directions"] * (d > MOST_FLEXIBLE_INPUTS or n < d + 4)
    return beyond + ["transform", "noise", "trend"] * (n < LEAST_FLEXIBLE_RUNS)
