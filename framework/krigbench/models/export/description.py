"""A whole model as one formula of the point in the user's units, which every language writes."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from krigbench.data.coding import Coding
from krigbench.gp.formula import Formula, NoFormula, Routine, Traced, traced
from krigbench.gp.posterior import LEVEL, Posterior
from krigbench.models.model import Model


def predictions(model: Model) -> Routine:
    """To a vector of the responses."""
    parts, basis = model.parts, model.basis

    def body(x: Traced) -> Traced:
        means = Formula.stack(_each(parts, x, _mean), "scores" if basis else "y")
        return _vector(model._kept(basis.expand(means))) if basis else means

    note = "The responses at a point of numbers. u is that point on the unit cube of the runs."
    return Routine.of("evaluate", note, body, len(model.names), "x")


def bounds(model: Model, check: Callable[[Model], bool]) -> Routine:
    """To the responses' lower 95% bounds, then the upper. They are NaN where `check` fails."""
    parts, basis = model.parts, model.basis
    score = ndtri(0.5 + LEVEL / 2)

    def belief(part: Model, u: Traced) -> Posterior | None:
        if not check(part):
            return None
        return part._kept_belief(traced("its intervals", part.surrogate.posterior, u, False))

    def body(x: Traced) -> Traced:
        beliefs = _each(parts, x, belief)
        if basis and all(beliefs):
            means = Formula.stack([each.mean for each in beliefs])
            whole = basis.posterior(means, Formula.stack([each.variance for each in beliefs]))
            sides = [_vector(model._kept(whole.at(side * score))) for side in (-1, 1)]
            return Formula.stack([side[k] for side in sides for k in range(len(model.responses))])
        beliefs = [None] * len(model.responses) if basis else beliefs
        ends = [each.at(side * score) if each else np.nan for side in (-1, 1) for each in beliefs]
        return Formula.stack(ends)

    def named(x: Traced) -> Traced:
        return traced("its intervals", body, x)

    return Routine.of("bounds", "The 95 percent intervals.", named, len(model.names), "x")


def _mean(part: Model, u: Traced) -> Traced:
    name = (part.predictor or {}).get("name", type(part.surrogate).__name__)
    mean = Formula.of(traced(f"the predictor {name}", part.surrogate.formula, u))
    if mean.shape not in ((), (1,)):
        raise NoFormula(f"the predictor {name}")
    return part._kept(mean.sum())


def _each(parts: list[Model], x: Traced, state: Callable[[Model, Traced], Traced]) -> list[Traced]:
    return [state(part, _on_the_cube(part.runs.coding, x)) for part in parts]


def _on_the_cube(coding: Coding, x: Traced) -> Traced:
    columns = []
    for j, group in zip(coding.varying, coding.groups, strict=True):
        if len(group) > 1:
            columns += [x[j] == position for position in range(len(group))]
        else:
            (at,) = group
            value = x[j]
            if knee := coding.knees[at]:
                held = np.maximum(value, knee)
                value = np.log(held) + (value / held - 1)
            elif coding.logarithmic[at]:
                value = np.log(value)
            columns.append((value - coding.ends[0, at]) / coding.span[at])
    return Formula.stack(columns, "u")


def _vector(formula: Traced) -> Traced:
    return Formula.of(formula, "y") if formula.shape else Formula.stack([formula], "y")
