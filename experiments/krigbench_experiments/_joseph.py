"""The settings and printed trends of Joseph, Hung and Sudjianto (2008)."""

import krigbench as kb
from krigbench.plugin import Observations

SEALING_TERMS = ("x1_l*x6_l", "x1_l", "x6_l", "x1_q*x6_l", "x1_q", "x2_l*x6_q")
SLAP_TERMS = ("x1_l", "x1_l*x6_l", "x1_q*x6_l")
THETA_BOUNDS = (0.01, 4.0)


def fit(runs: Observations, predictor: str, **options: object) -> kb.Model:
    choice = {"name": predictor, **options}
    return kb.fit(runs.X, runs.y, choice, scaling="levels", theta_bounds=THETA_BOUNDS)


def entering(model: kb.Model) -> list[str]:
    """The terms in the order that they were tried, those that were refused included."""
    return [step.change for step in model.facts.path[1:]]
