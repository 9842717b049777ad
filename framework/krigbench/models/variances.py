"""Giving a fitted model the variance of a plugin."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from krigbench.data.errors import InputError
from krigbench.gp.revised import Revised, unrevised
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.threads import threads_for
from krigbench.models.model import Model
from krigbench.plugin import registry


def with_variance(model: Model, variance: registry.Choice, seed: int = 0, n_jobs: int = 1) -> Model:
    """In place of any that it has."""
    return model._with_parts([_revised(part, variance, seed, n_jobs) for part in model.parts])


def _revised(model: Model, variance: registry.Choice, seed: int, n_jobs: int) -> Model:
    plugin, plain = registry.create("variance", variance), unrevised(model.surrogate)
    revised: Surrogate = plain
    described = registry.describe("variance", plugin)
    if described != {"name": "classic"} and np.ptp(model.runs.y) > 0:
        with threads_for(len(model.runs.y)):
            revised = plugin(replace(model._as_fit(), seed=seed, n_jobs=n_jobs))
    if revised is not plain:
        if not (isinstance(revised, Revised) and revised.plain is plain):
            raise InputError(
                "A variance must return fit.surrogate, or a krigbench.plugin.Revised of it; "
                f"got {type(revised).__name__}."
            )
        revised = replace(revised, choice={"variance": described, "seed": seed})
    if revised is model.surrogate:
        return model
    changed = replace(model, surrogate=revised)
    changed._held_out.update(model._held_out)
    return changed


def variance_name(model: Model) -> str:
    if (choice := model._variance_choice) is None:
        return "classic"
    described = choice["variance"]
    return str(described["name"]) if isinstance(described, Mapping) else "custom"
