"""From a user's runs to a model: one response, several, or a curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from krigbench.data.arrays import Points, match_columns
from krigbench.data.frames import order_notes, typed
from krigbench.data.preparing import (
    all_fidelities,
    checked_runs,
    highest_fidelity,
    noise_variances,
    with_extras,
)
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations, Origins, Runs
from krigbench.data.space import Kind
from krigbench.models.fitting.assembly import assemble, fit_runs
from krigbench.models.fitting.responses import Responses
from krigbench.models.folds import Fitting
from krigbench.models.model import Model
from krigbench.models.predictor import contracted
from krigbench.models.variances import with_variance
from krigbench.plugin import registry
from krigbench.plugin.capabilities import check_takes

MOST_SEPARATE = 20  # more responses than this are taken for a curve

Value = TypeVar("Value")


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
    responses, and NaN marks a missing value. A run with no value at all has failed. More than 20
    responses are modelled as one curve, by principal components, unless `curve` says otherwise.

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
    directions    0; 1 or 2 learns that many oblique directions along which the response varies
    labels        "exchangeable" (one θ), "separate" (a θ for each), "latent" (a position for each)
    prior         False; True puts a weak prior on θ
    theta         None to estimate it, a number, or one for each input
    theta_bounds  None, or (low, high)
    scaling       the units of θ: "unit", "levels", "standard", "none"
    objective     "ml", "reml", "loo"
    optimizer     "staged", "multistart", "sqp", "memetic", "pattern"
    solver        None to choose by size, "dense" (exact) or "vecchia" (for many runs)
    support       None; "positive", "negative" or (low, high) keeps predictions, intervals and draws
                  within those bounds. With several responses, it may be a mapping by name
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

    def unless_own(name: str, value: Value | None) -> Value | None:
        """A plugin's own option comes before an argument that was added to `fit` later."""
        if name not in own or value is None:
            return value
        options[name] = value
        return None

    kinds, curve = unless_own("kinds", kinds), unless_own("curve", curve)
    fidelity, gradients = unless_own("fidelity", fidelity), unless_own("gradients", gradients)
    variance = unless_own("variance", variance)
    plugin = registry.create("predictor", predictor, **options)
    variance = registry.create("variance", "classic" if variance is None else variance)
    notes = order_notes(X, y=y, noise=options.get("noise"), fidelity=fidelity, gradients=gradients)
    X, names, levels, kinds = typed(X, kinds)
    runs = checked_runs(X, y, names)
    runs = replace(runs, levels=levels, kinds=kinds, notes=(*runs.notes, *notes))
    if runs.targets:
        runs = replace(runs, curve=len(runs.targets) > MOST_SEPARATE if curve is None else curve)
    runs = with_extras(runs, fidelity, gradients)
    return with_variance(fit_checked(plugin, runs), variance, cast(int, seed))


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
    failed = sample.failed if sample.failed is not None and len(sample.failed) else None
    return fit_checked(plugin, replace(runs, failed=failed), sample.noise, sample.lines)


def fit_again(plugin: Fitting, runs: Runs) -> Model:
    """For the runs of a model file."""
    if runs.targets:
        whole = all_fidelities(runs)
        return replace(fit_checked(plugin, whole, whole.noise), runs=runs)
    return fit_runs(plugin, runs)


def fit_checked(
    plugin: Fitting, runs: Runs, noise: Points = None, lines: Sequence[int] | None = None
) -> Model:
    """`noise` is each run's, if the predictor's own option does not hold."""
    check_takes(plugin, runs)
    noise = contracted(plugin).noise if noise is None else noise
    if noise is not None and not isinstance(noise, str):
        runs = replace(runs, noise=noise_variances(noise, len(runs.y)))
    crashed = np.isnan(runs.y).reshape(len(runs.y), -1).all(axis=1)
    if crashed.any():
        rows = Origins(np.where(crashed, 0, -1), lines).name(0)
        note = f"Counted as failed, since there is no response: {rows}."
        runs = replace(runs.with_failed(runs.X[crashed]), notes=(*runs.notes, note))
    if isinstance(stated := contracted(plugin).support, Mapping) and runs.targets:
        match_columns(list(stated), runs.targets)
    responses = Responses(plugin, runs, noise, lines)
    described = registry.describe("predictor", plugin)
    if runs.targets:
        runs, parts = responses.as_curve() if runs.curve else responses.singly()
        model = assemble(highest_fidelity(runs), parts, described)
    else:
        model = fit_runs(plugin, responses.alone(runs.y, runs.target))
    return model if described else replace(model, plugin=plugin)
