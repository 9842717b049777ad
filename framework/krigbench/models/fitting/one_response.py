"""From cleaned runs of one response to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from krigbench.data.errors import InputError
from krigbench.data.progress import watched
from krigbench.data.runs import Runs
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.gp.threads import one_thread, threads_for
from krigbench.models.model import Model
from krigbench.models.repeats import Predictor, call_predictor
from krigbench.models.screening.outliers import account_for, find_wrong_runs, with_cheaper_checked
from krigbench.models.screening.pilot import with_likeliest_scales
from krigbench.models.several import Parts, SeveralModel
from krigbench.plugin import registry


def fit_runs(plugin: Predictor, runs: Runs) -> Model:
    """Runs that come from a user are also checked for wrong ones; those from a file have been."""
    with watched(runs.target, len(runs.y) + sum(len(each.y) for each in runs.cheaper)):
        return _fit_and_check(plugin, runs)


def _fit_and_check(plugin: Predictor, runs: Runs) -> Model:
    if runs.origins is None or np.ptp(runs.y) == 0:
        return fit_as_given(plugin, runs)
    if getattr(plugin, "chooses_scales", False):
        runs = with_likeliest_scales(runs)
    if runs.cheaper:
        with one_thread():
            runs = with_cheaper_checked(runs, getattr(plugin, "sets_aside", False))
    model = fit_as_given(plugin, runs)
    with threads_for(len(runs.y)):
        findings = find_wrong_runs(runs, model._loo)
    if not findings:
        return model
    checked = account_for(runs, findings, getattr(plugin, "sets_aside", False))
    return fit_as_given(plugin, checked) if checked.outliers else replace(model, runs=checked)


def fit_as_given(plugin: Predictor, runs: Runs) -> Model:
    with threads_for(len(runs.y)), watched(runs.target, len(runs.y)):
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
