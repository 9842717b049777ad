"""A fitted model in the user's units, and `fit`, which makes one."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from krigbench.data.arrays import Array, Points
from krigbench.data.errors import InputError
from krigbench.data.limits import check_count, check_joint
from krigbench.data.observations import Observations
from krigbench.data.problem import Problem
from krigbench.data.runs import Runs, prepare_runs
from krigbench.data.seeds import stream
from krigbench.gp.gls import root_mean_square
from krigbench.gp.posterior import Joined, Posterior
from krigbench.gp.surrogate import Constant, Facts, Forecast, Surrogate
from krigbench.gp.threads import one_thread, threads_for
from krigbench.models import archive
from krigbench.models.display import model_html
from krigbench.models.format2 import is_storable
from krigbench.models.outliers import account_for, find_wrong_runs
from krigbench.models.scales import with_likeliest_scales
from krigbench.plugin import registry

_LEAST_BLOCK, _LARGEST_BLOCK, _CACHED_ENTRIES = 256, 4096, 2**18
_PROBES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable. Points are arrays of shape (m, d), or data frames matched by column name."""

    runs: Runs
    surrogate: Surrogate
    predictor: Mapping[str, Any] | None  # its name and options; None for an unregistered one

    def predict(self, points: Points) -> Array:
        return self._in_blocks(points, self.surrogate.mean)

    def variance(self, points: Points, noise: bool = False) -> Array:
        """The expected squared error. With `noise`, that of a new noisy run."""
        return self._in_blocks(points, lambda U: self.surrogate.forecast(U, 0.95, noise).variance)

    def interval(
        self, points: Points, level: float = 0.95, noise: bool = False
    ) -> tuple[Array, Array]:
        """(lower, upper) for the function itself or, with `noise`, for a new noisy run."""
        return self.forecast(points, level, noise)[2:]

    def forecast(self, points: Points, level: float = 0.95, noise: bool = False) -> Forecast:
        """`mean`, `variance`, `sd`, `lower` and `upper` in one pass."""
        check_level(level)
        return Forecast(
            *self._in_blocks(points, lambda U: self.surrogate.forecast(U, level, noise), (4,))
        )

    def posterior(self, points: Points, noise: bool = False) -> Posterior:
        """The distribution at each point: its quantiles, probabilities and expected gains."""
        X = self._points(points)
        places = [np.arange(len(X))[block] for block in self._blocks(len(X))]
        with threads_for(len(self.runs.y)):
            parts = [self.surrogate.posterior(self.runs.to_unit(X[at]), noise) for at in places]
        return parts[0] if len(parts) == 1 else Joined(parts, places)

    def gradient(self, points: Points) -> Array:
        runs = self.runs

        def by_input(U: Array) -> Array:
            gradient = np.zeros((len(runs.names), len(U)))
            gradient[runs.active] = (self.surrogate.gradient(U) * runs.unit_slope(U)).T
            return gradient

        return self._in_blocks(points, by_input, (len(runs.names),)).T

    def sample(self, points: Points, size: int = 1, seed: int = 0) -> Array:
        """Joint draws of the function given the runs, shape (size, m)."""
        check_count("size", size)
        X = self._points(points)
        check_joint(len(X))
        if not len(X):
            return np.empty((size, 0))
        with threads_for(max(len(X), len(self.y))):
            return self.surrogate.sample(self.runs.to_unit(X), size, stream(seed, "sample"))

    def save(self, path: str | os.PathLike[str]) -> None:
        whole = is_storable(self.surrogate)
        surrogate, predictions = (self.surrogate, None) if whole else (None, probe(self))
        archive.write(archive.Stored(self.runs, surrogate, self.predictor, predictions), path)

    @property
    def names(self) -> tuple[str, ...]:
        return self.runs.names

    @property
    def bounds(self) -> Array:
        """The range of each input in the training data, shape (d, 2)."""
        return self.runs.bounds.copy()

    @property
    def X(self) -> Array:
        """The training inputs, with repeats merged and without the `outliers`."""
        return self.runs.X.copy()

    @property
    def y(self) -> Array:
        return self.runs.y.copy()

    @property
    def outliers(self) -> list[int]:
        """The positions, in the X that was given, of the runs that were set aside as wrong."""
        return list(self.runs.outliers)

    @property
    def theta(self) -> Array:
        """One per input, in the units of `scaling`; 0 for a constant input."""
        theta = np.zeros(len(self.names))
        theta[self.runs.active] = np.nan if self.facts.theta is None else self.facts.theta
        return theta

    @property
    def sigma2(self) -> float:
        return float(self.facts.sigma2)

    @property
    def noise(self) -> float:
        """The noise variance, given or estimated; its mean if it differs by row."""
        return self.facts.noise

    @property
    def terms(self) -> tuple[str, ...]:
        return self.facts.terms

    @property
    def coefficients(self) -> Array:
        return self.facts.coefficients.copy()

    @property
    def objective(self) -> float:
        """The value that estimation reached, such as n·log σ̂² + log|R|."""
        return self.facts.objective

    @property
    def loo_errors(self) -> Array:
        """y minus the prediction without that run. θ and the terms stay as they were chosen."""
        return self._loo[0].copy()

    @property
    def cvpe(self) -> float:
        return root_mean_square(self._loo[0])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, and what the predictor chose, in plain words."""
        return self.runs.notes + self.facts.notes

    def __repr__(self) -> str:
        name = (self.predictor or {}).get("name", "custom")
        return f"<krigbench model {name}: {len(self.y)} runs of {len(self.names)} inputs>"

    def _repr_html_(self) -> str:
        return model_html(self)

    @cached_property
    def facts(self) -> Facts:
        return self.surrogate.facts()

    @cached_property
    def _loo(self) -> tuple[Array, Array]:
        with threads_for(len(self.y)):
            return self.surrogate.leave_one_out() or (np.full(len(self.y), np.nan),) * 2

    def _points(self, points: Points) -> Array:
        return self.runs.space.encode(points, by_name=self.runs.named)

    def _in_blocks(
        self,
        points: Points,
        compute: Callable[[Array], Array | Forecast],
        leading: tuple[int, ...] = (),
    ) -> Array:
        """`compute` on the unit cube, a cache-sized block of points at a time."""
        X = self._points(points)
        result = np.empty((*leading, len(X)))
        with threads_for(len(self.runs.y)):
            for block in self._blocks(len(X)):
                result[..., block] = compute(self.runs.to_unit(X[block]))
        return result

    def _blocks(self, count: int) -> list[slice]:
        step = min(max(_LEAST_BLOCK, _CACHED_ENTRIES // len(self.runs.y)), _LARGEST_BLOCK)
        return [slice(start, start + step) for start in range(0, count, step)]


def fit(X: Points, y: Points, predictor: registry.Choice = "ok", **options: object) -> Model:
    """Fit a predictor to runs in the user's units: a row of X and a value of y for each run.

    `predictor` is `auto`, which needs no options; `ok` (ordinary kriging), `uk` (universal), `lk`
    (limit), `blind`, `sk` (simple), `ulk` or `intrinsic`; or any other that `task=list` shows.

    Options of the kriging predictors, with the default first:

    kernel        "gaussian", "matern52", "matern32", "exponential", "power_exponential", "cubic"
    noise         0 to interpolate, a variance, one for each run, or "estimate"
    transform     of the response: "none", "log", "boxcox", "shifted_log"
    warp          False; True, or a warp's name, estimates a rising map of each input
    additive      False; True adds a one-dimensional kernel for each input
    prior         False; True puts a weak prior on θ
    theta         None to estimate it, a number, or one for each input
    theta_bounds  None, or (low, high)
    scaling       the units of θ: "unit", "levels", "standard", "none"
    objective     "ml", "reml", "loo"
    optimizer     "staged", "multistart", "sqp", "memetic", "pattern"
    solver        None to choose by size, or "dense"
    seed          0, for the optimizers and selections that draw numbers
    trend         of uk and ulk: "linear", "pure_quadratic", "quadratic", or a list of terms
    selection     of blind: "bayes", "stepwise", "lasso"
    mean          of sk: the known mean; by default the average of y
    exponent      of intrinsic: 1.5
    without       of auto: ingredients to leave out, such as ["warp"]
    outliers      of auto: "set_aside" leaves out runs that are plainly wrong; "keep" only warns

    A plugin with options of its own is a mapping: `selection={"name": "bayes", "patience": 5}`.
    """
    if isinstance(predictor, str) and "seed" not in registry.find("predictor", predictor).options:
        options.pop("seed", None)  # it draws nothing, so any seed will do
    plugin = registry.create("predictor", predictor, **options)
    return fit_runs(plugin, prepare_runs(X, y, getattr(plugin, "noise", 0)))


def fit_sample(problem: Problem, sample: Observations, predictor: registry.Choice) -> Model:
    """`fit` for a problem's runs, with its names, its rows' numbers and its noise column."""
    plugin = registry.create("predictor", predictor)
    noise = getattr(plugin, "noise", 0) if sample.noise is None else sample.noise
    runs = prepare_runs(sample.X, sample.y, noise, sample.lines, problem.names)
    return fit_runs(plugin, replace(runs, target=problem.target, levels=problem.levels))


def fit_runs(plugin: Callable[[Runs], Surrogate], runs: Runs) -> Model:
    """Runs that come from a user are also checked for wrong ones; those from a file have been."""
    if runs.origins is None or np.ptp(runs.y) == 0:
        return _fit_as_given(plugin, runs)
    if getattr(plugin, "chooses_scales", False):
        runs = with_likeliest_scales(runs)
    model = _fit_as_given(plugin, runs)
    with threads_for(len(runs.y)):
        findings = find_wrong_runs(runs, model._loo)
    if not findings:
        return model
    checked = account_for(runs, findings, getattr(plugin, "sets_aside", False))
    return _fit_as_given(plugin, checked) if checked.outliers else replace(model, runs=checked)


def _fit_as_given(plugin: Callable[[Runs], Surrogate], runs: Runs) -> Model:
    with threads_for(len(runs.y)):
        constant = np.ptp(runs.y) == 0
        surrogate = Constant(runs.y[0], runs.unit.shape) if constant else plugin(runs)
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"A predictor must return a krigbench.Surrogate; got {surrogate!r}.")
    return assemble(runs, surrogate, registry.describe("predictor", plugin))


def assemble(runs: Runs, surrogate: Surrogate, predictor: Mapping[str, Any] | None) -> Model:
    model = Model(runs, surrogate, predictor)
    # Factorising on one thread gives a loaded model the same rounding as the saved one.
    with one_thread():
        model.predict(runs.X[:1])
    return model


def probe(model: Model) -> Array:
    """Predictions at points that mix the runs' inputs, where models that interpolate differ."""
    X = model.runs.X
    rows = (
        np.arange(_PROBES)[:, None] * (np.arange(X.shape[1]) + 1) + np.arange(X.shape[1])
    ) % len(X)
    mixed = np.take_along_axis(X, rows, 0)
    discrete = [each.discrete for each in model.runs.space.inputs]
    return model.predict(np.where(discrete, mixed, (2 * mixed + mixed[::-1]) / 3))


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
