"""From a user's runs to a model: one response, several, or a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from krigbench.data.arrays import Array, Points
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.extras import all_fidelities, highest_fidelity, level_of, with_extras
from krigbench.data.frames import typed
from krigbench.data.observations import Observations
from krigbench.data.origins import Origins
from krigbench.data.preparing import checked_runs, cleaned_runs, noise_variances
from krigbench.data.problem import Problem
from krigbench.data.runs import Runs
from krigbench.data.space import Kind
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.gp.threads import one_thread, threads_for
from krigbench.models.borrowing import with_borrowing
from krigbench.models.components import fit_components
from krigbench.models.model import Model
from krigbench.models.outliers import account_for, find_wrong_runs, with_cheaper_checked
from krigbench.models.scales import with_likeliest_scales
from krigbench.models.scout import MOST_RUNS, scout
from krigbench.models.several import Parts, SeveralModel
from krigbench.models.variances import with_variance
from krigbench.plugin import registry
from krigbench.plugin.repeating import Predictor, call_predictor
from krigbench.plugin.taking import check_takes

MOST_SEPARATE = 20  # more responses than this are taken for a curve
_LEAST_SHARE = 0.01  # of a curve's spread: a mean that varies less says nothing about it


def fit(
    X: Points,
    y: Points,
    predictor: registry.Choice = "ok",
    *,
    kinds: Mapping[str, Kind] | None = None,
    curve: bool | None = None,
    fidelity: Points | None = None,
    gradients: Points | None = None,
    variance: registry.Choice = None,
    **options: object,
) -> Model:
    """Fit a predictor to runs in the user's units: a row of X and a value of y for each run.

    A data frame's text and Categorical columns are labels. `kinds` declares others by name, as
    "log", "int" or "label". With a column of y for each response, results get a last axis of
    responses, and NaN marks a missing value. More than 20 responses are modelled as one curve, by
    principal components, unless `curve` says otherwise.

    `fidelity` is a whole number for each run; the highest is predicted, with help from the others.
    `gradients` has X's shape, or (n, k, d) for k responses, with NaN where one is unknown.

    `variance` is "classic", the predictor's own; "calibrated", scaled to cover held-out runs; or
    "bootstrap". The model keeps it, and its predictions are the same with each.

    `predictor` is `auto`, which needs no options; `ok` (ordinary kriging), `uk` (universal), `lk`
    (limit), `blind`, `sk` (simple), `ulk` or `intrinsic`; or any other that `task=list` shows.

    Options of the kriging predictors, with the default first:

    kernel        "gaussian", "matern52", "matern32", "exponential", "power_exponential", "cubic"
    noise         0 to interpolate, a variance, one for each run, or "estimate"
    transform     of the response: "none", "log", "boxcox", "shifted_log"
    warp          False; True, or a warp's name, estimates a rising map of each input
    additive      False; True adds a one-dimensional kernel for each input
    labels        "exchangeable" (one θ), "separate" (a θ for each), "latent" (a position for each)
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
    seed = options.get("seed", 0)
    own = registry.find("predictor", predictor).options if isinstance(predictor, str) else {}
    if isinstance(predictor, str) and "seed" not in own:
        options.pop("seed", None)  # it draws nothing, so any seed will do
    # A plugin's own option comes before an argument that was added to this function later.
    if "kinds" in own and kinds is not None:
        options["kinds"], kinds = kinds, None
    if "curve" in own and curve is not None:
        options["curve"], curve = curve, None
    if "fidelity" in own and fidelity is not None:
        options["fidelity"], fidelity = fidelity, None
    if "gradients" in own and gradients is not None:
        options["gradients"], gradients = gradients, None
    if "variance" in own and variance is not None:
        options["variance"], variance = variance, None
    plugin = registry.create("predictor", predictor, **options)
    variance = registry.create("variance", "classic" if variance is None else variance)
    X, names, levels, kinds = typed(X, kinds)
    runs = replace(checked_runs(X, y, names), levels=levels, kinds=kinds)
    if runs.targets:
        runs = replace(runs, curve=len(runs.targets) > MOST_SEPARATE if curve is None else curve)
    runs = with_extras(runs, fidelity, gradients)
    model = _fit_checked(plugin, runs, getattr(plugin, "noise", 0), None)
    return with_variance(model, variance, cast(int, seed), predictor=plugin)


def fit_sample(problem: Problem, sample: Observations, predictor: registry.Choice) -> Model:
    """`fit` for a problem's runs, with its names, its rows' numbers and its noise column."""
    plugin = registry.create("predictor", predictor)
    runs = replace(
        checked_runs(sample.X, sample.y, problem.names),
        target=problem.target,
        targets=problem.targets,
        curve=bool(problem.targets),
        levels=problem.levels,
        kinds=problem.kinds,
    )
    runs = with_extras(runs, sample.fidelity, sample.gradients)
    noise = getattr(plugin, "noise", 0) if sample.noise is None else sample.noise
    return _fit_checked(plugin, runs, noise, sample.lines)


def fit_again(plugin: Predictor, runs: Runs) -> Model:
    """For the runs of a model file."""
    if runs.targets:
        whole = all_fidelities(runs)
        noise = getattr(plugin, "noise", 0) if whole.noise is None else whole.noise
        return replace(_fit_checked(plugin, whole, noise, None), runs=runs)
    return _fit_as_given(plugin, runs)


def _fit_checked(
    plugin: Predictor, runs: Runs, noise: Points, lines: Sequence[int] | None
) -> Model:
    check_takes(plugin, runs)
    if not runs.targets:
        return fit_runs(plugin, cleaned_runs(runs, noise, lines))
    if noise is not None and not isinstance(noise, str):
        runs = replace(runs, noise=noise_variances(noise, len(runs.y)))
    responses = _Responses(plugin, runs, noise, lines)
    runs, parts = responses.as_curve() if runs.curve else (runs, responses.singly())
    return assemble(highest_fidelity(runs), parts, registry.describe("predictor", plugin))


@dataclass(frozen=True)
class _Responses:
    plugin: Predictor
    runs: Runs
    noise: Points
    lines: Sequence[int] | None

    def singly(self) -> Parts:
        """Each response uses the runs that have a value for it."""
        models = []
        for name, y in zip(self.runs.targets, self.runs.y.T, strict=True):
            try:
                models.append(fit_runs(self.plugin, self._alone(y, name)))
            except InputError as error:
                raise type(error)(f"{name}: {error}") from None
        # Predictors that keep to the model that the user stated do not borrow.
        if getattr(self.plugin, "chooses_scales", False) and self.runs.fidelity is None:
            models = with_borrowing(models, self.runs.y, partial(_fit_as_given, self.plugin))
        return Parts(tuple(m.runs for m in models), tuple(m.surrogate for m in models))

    def as_curve(self) -> tuple[Runs, Parts]:
        if getattr(self.plugin, "transform", "none") != "none":
            raise Infeasible(
                "A curve's components have both signs, and it chooses a logarithm by itself. "
                "Leave transform out, or model each response alone with curve=False."
            )
        if self.runs.gradients is not None:
            raise Infeasible(
                "A curve's components cannot be fitted to gradients. Leave the gradients out, or "
                "model each response alone: curve=False, or problem.target for a table."
            )
        Y = self.runs.y
        rows = ~np.isnan(Y).all(axis=1)
        level = self._screened(np.nanmean(Y, axis=0), rows)
        rows[list(level.outliers)] = False
        whole = replace(self.runs, kinds=level.kinds, outliers=level.outliers)
        curves = replace(self, runs=whole)

        def fit_scores(scores: Array, name: str) -> Model:
            y = np.full(len(Y), np.nan)
            y[rows] = scores
            return _fit_as_given(self.plugin, curves._alone(y, name))

        kept = whole.take(np.flatnonzero(rows))
        parts, account = fit_components(kept, fit_scores)
        gaps = int(np.isnan(kept.y).sum())
        filled = [f"Filled in {gaps:,} missing values from the other runs' curves."] * bool(gaps)
        return replace(kept, notes=(account, *filled, *level.notes)), parts

    def _screened(self, usual: Array, rows: np.ndarray) -> Runs:
        """Scales are chosen, and wrong runs are found, on each curve's mean."""
        Y = np.where(np.isnan(self.runs.y), usual, self.runs.y)
        means = np.where(rows, Y.mean(axis=1), np.nan)
        runs = replace(self, noise=None)._alone(means, "the curve's mean")
        if len(runs.y) > MOST_RUNS or runs.y.std() <= _LEAST_SHARE * Y[rows].std(axis=0).mean():
            return runs
        with one_thread():
            if getattr(self.plugin, "chooses_scales", False):
                runs = with_likeliest_scales(runs)
            findings = find_wrong_runs(runs, scout(runs).leave_one_out())
        return account_for(runs, findings, getattr(self.plugin, "sets_aside", False))

    def _alone(self, y: Array, name: str) -> Runs:
        known = np.flatnonzero(~np.isnan(y))
        runs = replace(self.runs, y=y, target=name, targets=(), curve=False)
        if runs.gradients is not None:
            runs = replace(runs, gradients=runs.gradients[:, self.runs.targets.index(name)])
        runs = runs.take(known)
        if self.runs.fidelity is not None and level_of(runs) < level_of(self.runs):
            raise InputError(f"No run of the highest fidelity has a value for {name}. Add some.")
        lines = [self.lines[row] if self.lines else row for row in known.tolist()]
        runs = cleaned_runs(runs, self.noise if runs.noise is None else runs.noise, lines)
        assert runs.origins is not None
        places = np.full(len(y), -1)
        places[known] = runs.origins.runs
        return replace(runs, origins=Origins(places, self.lines))


def fit_runs(plugin: Predictor, runs: Runs) -> Model:
    """Runs that come from a user are also checked for wrong ones; those from a file have been."""
    if runs.origins is None or np.ptp(runs.y) == 0:
        return _fit_as_given(plugin, runs)
    if getattr(plugin, "chooses_scales", False):
        runs = with_likeliest_scales(runs)
    if runs.cheaper:
        with one_thread():
            runs = with_cheaper_checked(runs, getattr(plugin, "sets_aside", False))
    model = _fit_as_given(plugin, runs)
    with threads_for(len(runs.y)):
        findings = find_wrong_runs(runs, model._loo)
    if not findings:
        return model
    checked = account_for(runs, findings, getattr(plugin, "sets_aside", False))
    return _fit_as_given(plugin, checked) if checked.outliers else replace(model, runs=checked)


def _fit_as_given(plugin: Predictor, runs: Runs) -> Model:
    with threads_for(len(runs.y)):
        constant = np.ptp(runs.y) == 0
        surrogate = (
            Constant(runs.y[0], runs.unit.shape) if constant else call_predictor(plugin, runs)
        )
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"A predictor must return a krigbench.Surrogate; got {surrogate!r}.")
    return assemble(runs, surrogate, registry.describe("predictor", plugin))


def assemble(
    runs: Runs, surrogate: Surrogate | Parts, predictor: Mapping[str, Any] | None
) -> Model:
    if isinstance(surrogate, Parts):
        model: Model = SeveralModel(runs, surrogate, predictor)
    else:
        model = Model(runs, surrogate, predictor)
    # Factorising on one thread gives a loaded model the same rounding as the saved one.
    with one_thread():
        model.predict(runs.X[:1])
    return model
