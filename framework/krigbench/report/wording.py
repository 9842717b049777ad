"""A fitted model in words, for the terminal and for its report."""

import numpy as np

from krigbench.data.errors import listing
from krigbench.models.model import Model

MOST_LISTED = 10


def number(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, with an exponent only where it saves room."""
    return f"{float(f'{value:.{digits}g}'):g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def trend_equation(model: Model, most: int | None = None, digits: int = 3) -> str:
    """Such as `y = 93.4 + 60.1·rw_l`, cut after `most` terms; "" without coefficients."""
    coefficients = model.coefficients
    if not len(coefficients):
        return ""
    parts = [
        f"{'−' if value < 0 else '+'} {number(abs(value), digits)}·{term}"
        for value, term in zip(coefficients[1:], model.terms, strict=False)
    ]
    if most is not None and len(parts) > most:
        parts[most:] = [f"+ … ({counted(len(parts) - most, 'more term')})"]
    constant = f"{'−' if coefficients[0] < 0 else ''}{number(abs(coefficients[0]), digits)}"
    return " ".join([model.facts.response or model.runs.target, "=", constant, *parts])


def model_lines(model: Model) -> list[tuple[str, str]]:
    """The label and text of each line of a summary. What a model lacks gets no line."""
    runs, facts = model.runs, model.facts
    scale = f", of {facts.response}" if facts.response else ""
    rule = "include it" if facts.noise_included else "leave it out unless interval.noise=true"
    noise = f"variance {number(model.noise)}{scale * (not facts.noise_in_y)}; intervals {rule}"
    lines = [
        ("Inputs", listing((runs.names[j] for j in runs.coding.varying), MOST_LISTED)),
        ("Target", f"{runs.target}, from {counted(len(runs.y), 'run')}"),
        ("Trend", trend_equation(model, MOST_LISTED)),
        ("θ", _theta(model)),
        ("σ²", f"{number(model.sigma2)}{scale}" if np.isfinite(model.sigma2) else ""),
        ("Noise", noise if model.noise > 0 else ""),
        ("CVPE", _cvpe(model)),
        *(("Note", note) for note in facts.notes),
    ]
    return [(label, text) for label, text in lines if text]


def _theta(model: Model) -> str:
    theta, names = model.facts.theta, model.runs.active_names
    if theta is None or not np.any(theta > 0):
        return ""
    if model.runs.coding.labelled.any() and (model.theta[model.runs.active] == theta).all():
        varying = model.runs.coding.varying  # an input's labels share one
        theta, names = model.theta[varying], [model.names[j] for j in varying]
    many = len(names) > MOST_LISTED
    order = np.argsort(-theta, kind="stable") if many else range(len(names))
    pairs = listing((f"{names[j]} {number(theta[j])}" for j in order), MOST_LISTED)
    return f"largest first: {pairs}" if many else pairs


def _cvpe(model: Model) -> str:
    if np.isnan(model.cvpe):
        return ""
    if np.isinf(model.cvpe):
        return "undefined: the trend cannot be estimated once a certain run is left out"
    chosen = "θ and the selected terms" if model.facts.path and model.terms else "θ"
    return f"{number(model.cvpe)} (leave-one-out; optimistic, because {chosen} saw all runs)"
