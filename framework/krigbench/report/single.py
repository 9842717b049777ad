"""The report of one fitted model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from krigbench.bench.comparison.metrics import own_metrics
from krigbench.bench.trials.trial import Row
from krigbench.data.arrays import Array
from krigbench.gp.surrogate import Forecast
from krigbench.models.model import Model
from krigbench.plugin import registry
from krigbench.plugin.blocks import Block, Heading, Plot, Table, Text, format_cell
from krigbench.plugin.scoring import Outcome
from krigbench.report.curves import curve_lines, curve_plots
from krigbench.report.direction import direction_blocks
from krigbench.report.figures import COLOURS, GUIDE, finish, fixed_panels, short
from krigbench.report.influence import effect_blocks, sensitivity_blocks
from krigbench.report.profiler import profiler_blocks
from krigbench.report.verdict import curve_verdict, verdict_lines
from krigbench.report.wording import counted, model_lines, number, trend_equation

MOST_POINTS = 2000
SCORES = {
    "aee": ("AEE", "mean absolute error"),
    "rmspe": ("RMSPE", "root mean squared error"),
    "nrmspe": ("Normalised RMSPE", "RMSPE relative to the spread of the response"),
    "q2": ("Q²", "share of the variance that is predicted; 1 is perfect"),
    "max_error": ("Largest error", "in absolute value"),
    "coverage95": ("95% coverage", "share of points inside their 95% interval"),
    "classic_coverage95": ("… if classic", "with variance=classic"),
    "calibrated_coverage95": ("… if calibrated", "with variance=calibrated"),
    "interval_score": ("Interval score", "width, plus a penalty for each miss; lower is better"),
    "crps": ("CRPS", "error of the whole predictive distribution; lower is better"),
    "expected_error": ("Expected error", "RMSPE at new points, estimated from the runs alone"),
    "held_out_coverage95": ("Held-out coverage", "of the runs, by the classic 95% intervals"),
    "cvpe": ("CVPE", "leave-one-out error on the training runs; optimistic"),
    "fit_seconds": ("Fit time", "seconds"),
    "predict_seconds": ("Prediction time", "seconds"),
}
TERM_KEY = (
    "With an input's range mapped to t in [−1, 1], _l is its linear effect √1.5·t, _q its "
    "quadratic effect (3t² − 2)/√2 and _c its cubic one; * joins the factors of an interaction. "
    "The prediction is this trend plus the kriging correction."
)
DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4, "markeredgewidth": 0}


def run_blocks(model: Model, row: Row, tested: tuple[Array, Forecast] | None = None) -> list[Block]:
    """`row` holds the run's results, and `tested` the test responses with their forecast."""
    if model.runs.targets:
        (_, verdict), *reasons = curve_verdict(model, row)
        return [
            Text(verdict, lead=True),
            Table((), [*reasons, *curve_lines(model)]),
            Heading("Profiler"),
            *profiler_blocks(model),
            Heading("Errors"),
            *_scores(row),
            *curve_plots(model, tested),
        ]
    (_, verdict), *reasons = verdict_lines(model, row, tested and Outcome(*tested))
    read = [("Data", note) for note in row.get("data_notes", ())]
    sections: dict[str, list[Block]] = {
        "Verdict": [Text(verdict, lead=True), Table((), [*reasons[:-1], *read, reasons[-1]])],
        "Profiler": profiler_blocks(model),
        "Scores": _scores(row),
        "Sensitivities": sensitivity_blocks(model),
        "Main direction": direction_blocks(model),
        "Main effects": effect_blocks(model),
        "Test set": [] if tested is None else [_test_plot(model, *tested)],
        "Leave-one-out": _leave_one_out(model),
        "Model": [Table((), model_lines(model))],
        "Trend": _trend(model),
        "Selection path": _selection_path(model),
    }
    return [block for title, part in sections.items() if part for block in (Heading(title), *part)]


def _scores(row: Row) -> list[Block]:
    own = {name: (name, registry.find("metric", name).summary) for name in own_metrics()}
    lines = [
        [name, number(row[key], 6 if key == "q2" else 3), meaning]
        for key, (name, meaning) in (SCORES | own).items()
        if format_cell(row.get(key))
    ]
    scored_on = format_cell(row.get("scored_on"))
    caption = f"Scored on: {scored_on}" if scored_on else "There is no test set."
    return [Table(["Score", "Value", "Meaning"], lines, caption)] if lines else []


def _trend(model: Model) -> list[Block]:
    equation = trend_equation(model, digits=6)
    key = TERM_KEY if model.terms else "The trend is a constant; kriging supplies all variation."
    return [Text(equation, code=True), Text(key)] if equation else []


def _leave_one_out(model: Model) -> list[Block]:
    errors, standardised = model._loo
    known = np.isfinite(errors) & np.isfinite(standardised)
    if not known.any():
        return []
    observed, target = model.y[known], short(model.runs.target, 24)
    predicted, residuals = observed - errors[known], standardised[known]
    outside = np.abs(residuals) > 3
    figure, (left, right) = fixed_panels(2, 2)
    _against_observed(left, observed, predicted, target)
    for level in (-3, 0, 3):
        right.axhline(level, **GUIDE)
    for chosen, colour in ((~outside, COLOURS[0]), (outside, COLOURS[1])):
        right.plot(predicted[chosen], residuals[chosen], color=colour, alpha=0.7, **DOTS)
    right.set(xlabel=f"predicted {target}", ylabel="standardised residual")
    caption = (
        "Each run predicted from the others, with θ and the terms as chosen on all runs. "
        "A residual is the error over its predicted standard deviation, and should rarely lie "
        f"beyond ±3. Here {outside.sum()} of {len(residuals)} do."
    )
    if not known.all():
        needed = counted(len(known) - len(observed), "run")
        caption += f" Not shown: {needed} that the trend cannot do without."
    return [finish("leave_one_out", figure, caption)]


def _selection_path(model: Model) -> list[Block]:
    path = model.facts.path
    if len(path) < 2:
        return []
    cvpe = np.array([step.cvpe for step in path])
    figure, (panel,) = fixed_panels(1, 1)
    panel.plot(cvpe, color=COLOURS[0], marker="o", markersize=4)
    for at in np.flatnonzero([step.chosen for step in path]):
        panel.plot(at, cvpe[at], "o", color=COLOURS[1], markersize=11, fillstyle="none", mew=2)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="step", ylabel="CVPE")
    panel.margins(0.08)
    caption = (
        "The ring marks the trend that was kept. The model's own CVPE differs from it if θ was "
        "estimated again afterwards."
    )
    lines = [
        [at, step.change or "(constant)", step.size, step.cvpe, step.r2, "kept" * step.chosen]
        for at, step in enumerate(path)
    ]
    header = ["Step", "Change", "Terms", "CVPE", "R²", ""]
    about_r2 = (
        "R² is the share of the variation that the trend explains alone. It can be negative, since "
        "the coefficients are chosen to work together with the kriging correction."
    )
    return [finish("selection_path", figure, caption), Table(header, lines, about_r2)]


def _test_plot(model: Model, observed: Array, forecast: Forecast) -> Plot:
    errors, target = observed - forecast.mean, short(model.runs.target, 24)
    missed = (observed < forecast.lower) | (observed > forecast.upper)
    shown = np.arange(len(errors))
    caption = counted(len(errors), "test point")
    if not np.isnan(forecast.variance).all():
        caption += f"; {missed.sum():,} outside their interval"
    caption += " (orange)." if missed.any() else "."
    if len(errors) > MOST_POINTS:
        # Evenly through the sorted errors, so that the extremes are among those drawn.
        shown = np.argsort(errors)[np.linspace(0, len(errors) - 1, MOST_POINTS).astype(int)]
        caption += f" {MOST_POINTS:,} are drawn, the largest error among them."
    figure, (left, right) = fixed_panels(2, 2)
    _against_observed(left, observed[shown], forecast.mean[shown], target)
    right.axhline(0, **GUIDE)
    for chosen, colour in ((shown[~missed[shown]], COLOURS[0]), (shown[missed[shown]], COLOURS[1])):
        right.plot(forecast.mean[chosen], errors[chosen], color=colour, alpha=0.55, **DOTS)
    right.set(xlabel=f"predicted {target}", ylabel="observed − predicted")
    return finish("test_set", figure, caption)


def _against_observed(panel: Axes, observed: Array, predicted: Array, target: str) -> None:
    ends = [observed.min(), observed.max()]
    panel.plot(ends, ends, **GUIDE)
    panel.plot(observed, predicted, color=COLOURS[0], alpha=0.7, **DOTS)
    panel.set(xlabel=f"observed {target}", ylabel=f"predicted {target}")
