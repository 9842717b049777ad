"""The protocol of Couckuyt et al. (2012): three models, compared by their mean absolute error."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import krigbench as kb
from krigbench.plugin import Array, Observations, Plot, Table, Text
from krigbench_experiments._datasets import errors
from krigbench_experiments._figures import Panel, draw, error_densities
from krigbench_experiments._optima import MOST_THETA

METHODS = BLIND, ORDINARY, BASELINE = "blind", "ordinary", "DACE-style"
SIZES = range(10, 201, 10)
THETA_BOUNDS = (0.01, MOST_THETA)
SETTINGS = Text(
    "The paper leaves its settings open, so these are from the script for its examples in the "
    "authors' toolbox, ooDACE 1.4. Inputs are standardised, θ lies in [0.01, 4], and every CVPE is "
    "the toolbox's approximation (selection.stop=approximate_cvpe). θ comes from the default "
    "global search unless stated. The DACE-style baseline is ordinary kriging with a "
    "re-implemented pattern search, not the DACE toolbox."
)


class Score(NamedTuple):
    aee: float
    cvpe: float
    terms: tuple[str, ...]
    errors: Array


Scores = Mapping[str, Score]  # by method


def fit(runs: Observations, predictor: str, **options: object) -> kb.Model:
    settings = {"scaling": "standard", "theta_bounds": THETA_BOUNDS, **options}
    return kb.fit(runs.X, runs.y, {"name": predictor, **settings})


def selection(name: str = "bayes", **options: object) -> dict[str, object]:
    return {"name": name, "stop": "approximate_cvpe", **options}


def cvpe(model: kb.Model) -> float:
    """The toolbox's, from a selection at the model's θ that has only its terms to take."""
    count = len(model.terms)
    forced = selection(candidates=model.terms, patience=count + 1, reestimate="never")
    again = fit(Observations(model.X, model.y), "blind", theta=model.theta, selection=forced)
    return again.facts.path[-1].score


def compare(
    runs: Observations, test: Observations, reestimate: str = "each", **options: object
) -> Scores:
    models = {
        BLIND: fit(runs, "blind", selection=selection(reestimate=reestimate), **options),
        ORDINARY: fit(runs, "ok", **options),
        BASELINE: fit(runs, "ok", optimizer="pattern", **options),
    }
    return {method: _score(model, errors(model, test)) for method, model in models.items()}


def _score(model: kb.Model, errors: Array) -> Score:
    return Score(float(np.abs(errors).mean()), cvpe(model), model.terms, errors)


def gather(scores: Sequence[Scores], measure: str) -> dict[str, Array]:
    return {method: np.array([getattr(s[method], measure) for s in scores]) for method in METHODS}


def table(cases: Mapping[str, Scores], caption: str) -> Table:
    rows = [
        (case, method, s.aee, f"{1 - s.aee / scores[BASELINE].aee:.0%}", s.cvpe, len(s.terms))
        for case, scores in cases.items()
        for method, s in scores.items()
    ]
    return Table(("Runs", "Model", "AEE", "Gain on the baseline", "CVPE", "Terms"), rows, caption)


def densities(cases: Mapping[str, Scores], caption: str) -> Plot:
    panels = [
        error_densities({method: score.errors for method, score in scores.items()}, case)
        for case, scores in cases.items()
    ]
    return draw("error_densities", caption, *panels)


def against_size(
    sizes: Sequence[int], cvpe: Mapping[str, Array], aee: Mapping[str, Array], caption: str
) -> Plot:
    panels = [
        Panel(sizes, lines, "runs", label, marker="o", logarithmic="y")
        for label, lines in (("CVPE", cvpe), ("AEE", aee))
    ]
    return draw("error_against_n", caption, *panels)
