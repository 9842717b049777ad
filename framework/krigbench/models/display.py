"""A fitted model as a notebook shows it."""

from collections.abc import Sequence
from html import escape

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.data.runs import Runs


def model_html(
    name: str,
    runs: Runs,
    cvpe: Array | float,
    noise: Array | float,
    terms: Sequence[str],
    notes: Sequence[str],
) -> str:
    ranges = zip(runs.names, runs.bounds, strict=True)
    inputs = (
        f"{input_name} ({listing(labels, 4)})"
        if (labels := runs.levels.get(input_name))
        else f"{input_name} ({low:.4g} to {high:.4g})"
        for input_name, (low, high) in ranges
    )
    cvpe, noise = np.atleast_1d(cvpe), np.atleast_1d(noise)
    error = f"{listing(f'{each:.3g}' for each in cvpe)}, which is optimistic: the fit saw every run"
    error += "" if runs.targets else ". model.expected_error() allows for that."
    lines = [
        ("Inputs", listing(inputs)),
        ("Trend terms", listing(terms)),
        ("Noise variance", listing(f"{each:.3g}" for each in noise) if noise.any() else ""),
        ("Leave-one-out error", error if np.isfinite(cvpe).all() else ""),
        *(("Note", note) for note in notes),
    ]
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in lines
        if text
    )
    title = escape(f"{name} model of {runs.target}, from {len(runs.y):,} runs")
    # The classes keep Jupyter from reading a name such as $x$ as a formula.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<caption {left}><b>{title}</b></caption>{rows}</table>"
    )
