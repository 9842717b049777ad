"""A fitted model as a notebook shows it."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from krigbench.data.errors import listing

if TYPE_CHECKING:
    from krigbench.models.model import Model


def model_html(model: Model) -> str:
    name = (model.predictor or {}).get("name", "custom")
    ranges = zip(model.names, model.bounds, strict=True)
    inputs = (
        f"{input_name} ({listing(labels, 4)})"
        if (labels := model.runs.levels.get(input_name))
        else f"{input_name} ({low:.4g} to {high:.4g})"
        for input_name, (low, high) in ranges
    )
    cvpe, noise = np.atleast_1d(model.cvpe), np.atleast_1d(model.noise)
    error = f"{listing(f'{each:.3g}' for each in cvpe)}, which is optimistic: the fit saw every run"
    error += "" if model.runs.targets else ". model.expected_error() allows for that."
    lines = [
        ("Inputs", listing(inputs)),
        ("Trend terms", listing(model.terms)),
        ("Noise variance", listing(f"{each:.3g}" for each in noise) if noise.any() else ""),
        ("Leave-one-out error", error if np.isfinite(cvpe).all() else ""),
        *(("Note", note) for note in model.notes),
    ]
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in lines
        if text
    )
    title = escape(f"{name} model of {model.runs.target}, from {len(model.y):,} runs")
    # The classes keep Jupyter from reading a name such as $x$ as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {left}><b>{title}</b></caption>{rows}</table>"
    )
