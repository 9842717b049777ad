"""What a user must know before relying on a propagation."""

from collections.abc import Iterable, Sequence

import numpy as np

from krigbench.analysis.failure import CRASH, Failure, chance_in_words, estimate_in_words
from krigbench.analysis.quantities import Quantity
from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.gp.transform import spread
from krigbench.models.expected import FAIR, ROUGH
from krigbench.models.model import Model

_MUCH_OUTSIDE = 0.01  # of the sample; tails and limits are decided by as little as this


def poor_models(quantities: Iterable[Quantity]) -> list[str]:
    """The verdict on each model that is worse than fair."""
    models, notes = {m.runs.target: m for each in quantities for m in each.models}, []
    for name, model in models.items():
        if not np.ptp(model.y):
            continue
        # The noise of single runs is no error of the function that is propagated.
        error = np.sqrt(max(model.expected_error().value ** 2 - model.noise, 0))
        if (share := error / spread(model.y)) > FAIR:
            verdict = "poor: do not rely on" if share > ROUGH else "rough: take only trends from"
            notes.append(
                f"The model of {name} is {verdict} these figures. Its error is about {share:.0%} "
                "of the response's spread. Add runs, or try another predictor."
            )
    return notes


def about_crashes(model: Model, X: Array, failures: Sequence[Failure], counted: bool) -> list[str]:
    if (failed := model.runs.failed) is None or not len(failed):
        return []
    opening = f"{len(failed)} of the runs failed, and"
    rest = "The other figures take the model's guess where a run would crash."
    if not counted:
        chance = chance_in_words(float(np.mean(model.crash_probability(X))))
        return [f"{opening} about {chance} of the scatter may crash. That is not counted. {rest}"]
    (crash,) = (each for each in failures if each.name == CRASH)
    return [
        f"{opening} the chance of a crash is {estimate_in_words(crash.chance)}. It counts as a "
        f"failure unless crashes=ignore. {rest}"
    ]


def outside_the_runs(model: Model, X: Array, failures: Sequence[Failure]) -> list[str]:
    beyond, ends, notes = beyond_the_runs(model, X), model.bounds, []
    if (share := beyond.any(axis=1).mean()) >= _MUCH_OUTSIDE:
        shares = beyond.mean(axis=0)
        culprits = (
            f"{model.names[j]} ({shares[j]:.1%} beyond {ends[j, 0]:.4g} to {ends[j, 1]:.4g})"
            for j in np.argsort(-shares)[: np.count_nonzero(shares)]
        )
        notes.append(
            f"{share:.0%} of the distribution lies outside the runs, where the model guesses and "
            f"its ranges may be too narrow: {listing(culprits)}. Add runs there."
        )
    # A rare failure is decided in a tail that the plain sample never reaches.
    for each in failures[:-1]:
        if each.point is not None and (far := beyond_the_runs(model, each.point[None])[0]).any():
            place = listing(f"{model.names[j]} = {each.point[j]:.4g}" for j in np.flatnonzero(far))
            notes.append(
                f"The likeliest point with {each.name} lies outside the runs, at {place}, so its "
                "chance rests on a guess. Add runs there."
            )
    return notes


def beyond_the_runs(model: Model, X: Array) -> np.ndarray:
    """For each point and input. The usual gap between two runs' values is allowed for."""
    logged = [each.kind == "log" for each in model.runs.space.inputs]
    X, (low, high) = (np.where(logged, np.log(A.clip(1e-300)), A) for A in (X, model.bounds.T))
    slack = (high - low) / len(model.y)
    return (low - slack > X) | (high + slack < X)
