"""What `auto` does with gradients: each ingredient in turn is added to the best model so far.

A run brings d + 1 numbers, so the likelihood can tell what the plain portfolio has to hedge.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from krigbench import Kriging, Runs
from krigbench.plugin import (
    Array,
    Ensemble,
    GradientNoise,
    Noise,
    Process,
    Search,
    create,
    listing,
    root_mean_square,
    shares,
    spread,
    variance_factor,
)
from krigbench_plugins.optimizers.descent import descend
from krigbench_plugins.predictors.auto.portfolio import tamed_if_unsure
from krigbench_plugins.predictors.auto.tapered import Tapered

ESTIMATED_NUMBERS = 500  # more values and derivatives than this choose the members on fewer runs
_FEWEST_RUNS = 8
_REFITTED_NUMBERS = 1200
_LEAST_DOUBT = 0.04
_COST = 2.0  # of a parameter, in deviance: Akaike's
_UNSEEN = 1.45  # a factor on the variance, with which random physical formulas are covered
_NOISY = 0.02  # of the derivatives' size: less is not worth a note
_COLD = {"name": "staged", "effort": 0.15, "tolerance": 0.05}

Options = dict[str, object]


def _warm(search: Search, rng: np.random.Generator) -> Array:
    return descend(search, search.start, 0.05).x


def fit_with_gradients(runs: Runs, noise: Noise | None, without: Collection[str]) -> Ensemble:
    """`noise` is the user's word on the values' noise. The derivatives' own is always tried."""
    screened = _at_most(runs, ESTIMATED_NUMBERS)
    tried = _Chain(screened, noise, without).fit_all()
    members, weights, doubts = _weigh(tried)
    if screened is not runs:
        # More runs may show roughness or noise that the few cannot, so the last model stays too.
        chosen = dict.fromkeys([*members[:2], tried[-1]])
        members, weights, doubts = _weigh([_carried_over(member, runs) for member in chosen])
    inflation = np.array([_inflation(member) for member in members])
    notes = f"auto tried {len(tried)} models and averages {len(members)}.", *_scatter(members[0])
    if screened is not runs:
        notes += (f"To save time, the models were chosen on {len(screened.y)} of the runs.",)
    return Ensemble(tuple(members), weights, doubts, inflation, noise is None, notes)


class _Chain:
    def __init__(self, runs: Runs, noise: Noise | None, without: Collection[str]) -> None:
        self.runs, self.noise, self.without = runs, noise, without
        self.tried: dict[Process, Options] = {}

    def fit_all(self) -> list[Process]:
        runs, rough = self.runs, create("kernel", "matern52", radial=True)
        plain = self._fit(None, {})
        self._fit(None, {"kernel": rough, "inexact": True})
        self._add(plain, inexact=True)
        if self._best is not plain:
            self._add(self._best, inexact=False)
        start, y = self._best, runs.y
        one_sign = runs.admits_logarithm
        self._add(start, warp=True)
        if len(y) > 3:
            self._add(
                self._add(start, transform="boxcox" if one_sign else "shifted_log"), warp=True
            )
        if runs.unit.shape[1] > 1:
            self._add(self._best, additive=True)
        best = self._best
        self._add(best, kernel="gaussian" if self.tried[best].get("kernel") is rough else rough)
        self._add(self._best, inexact=False)
        return [*self.tried, self._add(self._best, inexact=True)]

    @property
    def _best(self) -> Process:
        return min(self.tried, key=_score)

    def _add(self, parent: Process, **more: object) -> Process:
        return self._fit(parent, self.tried[parent] | more)

    def _fit(self, parent: Process | None, options: Options) -> Process:
        plain = {"kernel": "gaussian", "inexact": False}
        options = {k: v for k, v in options.items() if k not in self.without and v != plain.get(k)}
        for member, own in self.tried.items():
            if own == options:
                return member
        chosen = {"prior": "prior" not in self.without, **options}
        inexact, noise = chosen.pop("inexact", False), self.noise
        if chosen.get("warp"):
            chosen["warp"] = Tapered()
        if "transform" in chosen:
            chosen["transform"] = {"name": chosen["transform"], "far": True}
        if noise is None:
            noise = "estimate" if inexact and "noise" not in self.without else 0.0
        optimizer = _warm if parent else _COLD
        settings = Kriging(objective="reml", noise=noise, optimizer=optimizer, **chosen)  # type: ignore[arg-type]
        further = (GradientNoise(self.runs.unit.shape[1]),) if inexact else ()
        draft = settings.draft(self.runs, further=further)
        member = settings.estimate(draft.started_from(parent) if parent else draft, bool(parent))
        member = tamed_if_unsure(member) if "transform" in chosen else member
        self.tried[member] = options
        return member


def _at_most(runs: Runs, numbers: int) -> Runs:
    """Where not every run has derivatives, those that have some come first."""
    n, known = len(runs.y), np.isfinite(runs.unit_gradients)
    size = max(numbers // (1 + runs.differentiated), _FEWEST_RUNS)
    if size >= n:
        return runs
    with_some, bare = (np.flatnonzero(known.any(axis=1) == has) for has in (True, False))
    count = min(len(with_some), max(size // 2, size - len(bare)))
    picked = [
        rows[np.argsort(runs.y[rows])][np.linspace(0, len(rows) - 1, k).round().astype(int)]
        for rows, k in ((with_some, count), (bare, size - count))
    ]
    return runs.take(np.concatenate(picked))


def _carried_over(member: Process, runs: Runs) -> Process:
    transform = member.transform.suited_to(runs.y, runs.target, None)
    draft = replace(member, runs=_at_most(runs, _REFITTED_NUMBERS), transform=transform)

    def briefly(search: Search, rng: np.random.Generator) -> Array:
        return descend(search, search.start, 1e-3 * draft.runs.observations).x

    return replace(Kriging(optimizer=briefly).estimate(draft, True), runs=runs)


def _parameters(member: Process) -> int:
    """The derivatives' noises are tied together by their prior, and count as two."""
    return sum(2 if n == "gradient_noise" else len(member.values[n]) for n in member.estimated)


def _score(member: Process) -> float:
    """An estimate of the log mean squared error at new points, up to a constant."""
    count, unit = member.runs.observations, spread(member.runs.y)
    leave_one_out = 2 * np.log(root_mean_square(member.leave_one_out()[0]) / unit + 1e-14)
    deviance = member.objective_value - 2 * (count - 1) * np.log(unit)
    found = leave_one_out / 4 + 3 / 4 * (deviance + _COST * _parameters(member)) / count
    return float(found) if np.isfinite(found) else np.inf


def _weigh(members: list[Process]) -> tuple[list[Process], Array, Array]:
    members = list(dict.fromkeys(members))
    losses = np.sqrt(members[0].runs.observations) * np.array(list(map(_score, members)))
    kept, weights, doubts = shares(losses, 0.5, _LEAST_DOUBT)
    return [members[at] for at in kept], weights, doubts


def _inflation(member: Process) -> float:
    """Of the variance. Derivatives outnumber values in σ̂², so the values' own errors are asked."""
    errors, variances = member.latent_loo
    surprise = max(variance_factor(errors**2 / variances, cap=100), 1.0)
    return _UNSEEN * surprise * (1 + _parameters(member) / member.runs.observations) ** 3


def _scatter(member: Process) -> list[str]:
    """How far the model departs from the derivatives that were given."""
    runs, given = member.runs, member.runs.unit_gradients
    given_squares = np.nansum(given**2, axis=0)
    misses = np.nansum((member.gradient(runs.unit) - given) ** 2, axis=0)
    # A column of tiny derivatives may be all error without harm.
    shares = np.sqrt(misses / np.maximum(given_squares, 0.01 * given_squares.max() + 1e-300))
    off = [
        f"{runs.active_names[j]} {shares[j]:.0%}" for j in np.argsort(-shares) if shares[j] > _NOISY
    ]
    if not off:
        return []
    note = (
        f"The derivatives were taken as inexact. The model departs from them by: {listing(off, 8)}."
    )
    return [note + " Check their signs and units." * bool(shares.max() > 0.7)]
