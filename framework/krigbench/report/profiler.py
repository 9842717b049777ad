"""The profiler: the exported JavaScript, with controls and live plots around it."""

import base64
from importlib import resources

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.gp.formula import NoFormula, Routine
from krigbench.models.export import checked_formula, render
from krigbench.models.export.checking import TOLERANCE, computed, spreads, trial_points
from krigbench.models.export.description import bounds
from krigbench.models.export.languages import LANGUAGES, script_text
from krigbench.models.export.program import Program
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Live, Text
from krigbench.report.influence import drawn_space

# Beyond these a slider lags, or the page grows by more than about half a megabyte.
MOST_RUNS, MOST_INPUTS, MOST_NUMBERS = 500, 20, 50_000
_CHECKED_POINTS = 2
_OF_THE_WIDTH = 0.05  # by which rounding may move the interval of a nearly singular fit
_JAVASCRIPT = LANGUAGES["javascript"]
_SCRIPTS = ("algebra", "scales", "canvas", "controls", "limits", "contour", "crashes", "profiler")
_ABOUT_CONTOUR = (
    "On the contour, a white dot is a run. It fades with its distance from the held values."
)


def profiler_blocks(model: Model) -> list[Block]:
    varying = model.runs.coding.varying
    if len(model.y) > MOST_RUNS or len(varying) > MOST_INPUTS:
        return _fixed(f"it takes at most {MOST_RUNS} runs and {MOST_INPUTS} inputs")
    try:
        means = checked_formula(model, _CHECKED_POINTS)[0]
    except Infeasible:
        return _fixed("this model cannot be exported")
    intervals = _intervals(model)
    programs = [Program(routine, _JAVASCRIPT) for routine in (means, intervals) if routine]
    tables = {t.tobytes(): t for program in programs for t in program.tables.values()}
    if sum(table.size for table in tables.values()) > MOST_NUMBERS:
        return _fixed(f"it takes a model of at most {MOST_NUMBERS:,} numbers")
    places = {key: at for at, key in enumerate(tables)}
    scopes = [_scope(program, places) for program in programs]
    script = "\n".join(
        [
            '(() => {\n"use strict";',
            f"const NUMBERS = {script_text([base64.b64encode(key).decode() for key in tables])};",
            f"const MODEL = {script_text(_outline(model, bool(intervals)))};",
            f"const evaluate = (() => {{\n{scopes[0]}\nreturn evaluate;\n}})();",
            f"const bounds = (() => {{\n{scopes[1]}\nreturn bounds;\n}})();"
            if intervals
            else "const bounds = () => [];",
            *(_script(name) for name in _SCRIPTS),
            "})();",
        ]
    )
    caption = (
        "Move an input, or click on a plot. Each curve varies one input and holds the others. "
        + (
            "The bands are the 95% intervals that task=predict gives. "
            if intervals
            else "This model's intervals cannot be computed in a page, so none are drawn. "
        )
        + "Type limits to shade where they are met. "
        + _ABOUT_CONTOUR * (len(varying) > 1)
    )
    return [Live("profiler", script, caption.strip())] if len(varying) else []


def _script(name: str) -> str:
    return resources.files(__package__).joinpath("scripts", f"{name}.js").read_text("utf-8")


def _fixed(reason: str) -> list[Block]:
    return [Text(f"There is no live profiler, since {reason}. Use the fixed plots instead.")]


def _intervals(model: Model) -> Routine | None:
    """None unless the formula gives the model's own intervals."""
    exact = {id(part) for part in model.parts if not np.ptp(part.y)}
    try:
        routine = bounds(model, lambda part: id(part) not in exact)
    except NoFormula:
        return None
    X = trial_points(model, _CHECKED_POINTS)
    expected = np.reshape(model.interval(X), (2, len(X), -1))
    found = computed(routine, X).reshape(len(X), 2, -1).swapaxes(0, 1)
    allowed = TOLERANCE * spreads(model) + _OF_THE_WIDTH * (expected[1] - expected[0])
    close = (np.abs(found - expected) <= allowed) | (expected[0] == expected[1])
    return routine if close.all() else None


def _scope(program: Program, places: dict[bytes, int]) -> str:
    constants = [
        f"const {name} = unpacked(NUMBERS[{places[table.tobytes()]}], {_columns(table)});"
        for name, table in program.tables.items()
    ]
    constants += [f"const {name} = cholesky({how});" for name, (_, how) in program.factors.items()]
    return render("functions.js.jinja", program, constants=constants)


def _columns(table: Array) -> int:
    return table.shape[1] if table.ndim == 2 else 0


def _outline(model: Model, intervals: bool) -> dict[str, object]:
    runs, Y = model.runs, model.y.reshape(len(model.y), -1)
    axes = drawn_space(model)
    inputs = [
        vars(axis)
        | {"varies": j in runs.coding.varying}
        | {"whole": each.kind == "int", "positive": each.kind == "log" and not each.inferred}
        for j, (axis, each) in enumerate(zip(axes.inputs, runs.space.inputs, strict=True))
    ]
    return {
        "inputs": inputs,
        "responses": model.responses,
        "curve": runs.curve,
        "crashes": model._crashes and model._crashes.outline(),
        "ranges": np.transpose([np.nanmin(Y, axis=0), np.nanmax(Y, axis=0)]).tolist(),
        "intervals": intervals,
        "constant": (np.nanmin(Y, axis=0) == np.nanmax(Y, axis=0)).tolist(),
        "runs": axes.to_unit(runs.X).round(4).tolist(),
    }
