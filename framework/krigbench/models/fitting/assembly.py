"""From cleaned runs of one response to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from krigbench.data.preparing import support_of, within_support
from krigbench.data.progress import watched
from krigbench.data.runs import Runs
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.threads import one_thread, threads_for
from krigbench.models.curves import Column, Parts
from krigbench.models.folds import Fitting
from krigbench.models.model import Model
from krigbench.models.predictor import contracted, fit_any
from krigbench.models.several import ColumnModel, SeveralModel
from krigbench.plugin import registry

_MODELS: dict[type, type[Model]] = {Parts: SeveralModel, Column: ColumnModel}


def fit_runs(plugin: Fitting, runs: Runs, bounded: bool = True) -> Model:
    """Runs with `origins` come from a user, and are prepared and checked first.

    A curve's components are not `bounded` as the curve is.
    """
    count, predictor = sum(len(each.y) for each in (runs, *runs.cheaper)), contracted(plugin)
    with (
        threads_for(max(len(each.y) for each in (runs, *runs.cheaper))),
        watched(runs.target, count),
    ):
        fitted = predictor.staged(runs) if runs.origins else (runs, fit_any(predictor, runs))
    if stated := support_of(predictor.support, runs.target) if bounded else None:
        fitted = within_support(replace(fitted[0], support=stated)), fitted[1]
    return assemble(*fitted, registry.describe("predictor", plugin))


def assemble(
    runs: Runs, surrogate: Surrogate | Parts, predictor: Mapping[str, Any] | None
) -> Model:
    model = _MODELS.get(type(surrogate), Model)(runs, surrogate, predictor)  # type: ignore[arg-type]
    # Factorising on one thread gives a loaded model the same rounding as the saved one.
    with one_thread():
        model.predict(runs.X[:1])
    return model
