"""The columns that say how far one model can be trusted. They take about one more fit."""

import numpy as np
from scipy.special import ndtri

from krigbench.data.errors import InputError
from krigbench.data.observations import Observations
from krigbench.gp.posterior import LEVEL
from krigbench.models.model import Model
from krigbench.models.variances import with_variance
from krigbench.plugin.scoring import Outcome


def assessment(
    model: Model, test: Observations | None, noisy: bool, at_any_cost: bool
) -> dict[str, float]:
    """Of a model with its predictor's own variance. Empty if folds are dear or impossible."""
    fit = model._as_fit()
    cheap = fit.starts_warm or bool(fit.found)
    if model.runs.targets or np.ptp(model.runs.y) == 0 or not (cheap or at_any_cost):
        return {}
    try:
        expected = model.expected_error()
    except InputError:
        return {}
    names = ("expected_error", "expected_error_lower", "expected_error_upper")
    columns = dict(zip(names, expected, strict=True))
    if len(scores := (scores := fit.held_out().scores)[np.isfinite(scores)]):
        columns["held_out_coverage95"] = float(np.mean(np.abs(scores) <= ndtri(0.5 + LEVEL / 2)))
    if test:
        for name in ("classic", "calibrated"):
            belief = with_variance(model, name).posterior(test.X, noisy)
            columns[f"{name}_coverage95"] = Outcome.of(test.y, belief).coverage(LEVEL)
    return columns
