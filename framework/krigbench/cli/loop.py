"""An engineer's loop around the fit: plan runs, predict at new points, choose the next runs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from krigbench.acquire.suggest import suggest
from krigbench.bench.folder import output_folder
from krigbench.bench.plan import RUNS_PER_INPUT, checked_spec
from krigbench.bench.settings import Command
from krigbench.bench.trials import forecaster
from krigbench.cli import terminal
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.problem import Problem
from krigbench.data.space import Input, Space
from krigbench.data.tables import read_points, read_ranges, write_csv
from krigbench.data.tables.numerals import is_word
from krigbench.models.model import Model, check_level
from krigbench.models.storage import load
from krigbench.plugin import designs
from krigbench.plugin.blocks import Table
from krigbench.plugin.problems import problem
from krigbench.report.wording import counted

_READING_KEYS = ("encoding", "delimiter", "decimal", "header", "sheet")
_SHOWN_ROWS = 10


def run_design(command: Command) -> int:
    cell = command.cells[0]
    notes: list[str] = []
    if command.settings.inputs is None and "problem" in command.given:
        planned = problem(checked_spec("problem", cell["problem"]))
    else:
        given = command.require("inputs", "temp:20:80,load:1:5")
        typed = Space.of(read_ranges(given, notes, **_reading(command)))
        planned = Problem(typed.names, typed.bounds, levels=typed.levels, kinds=typed.kinds)
    space = planned.space
    d = len(space.names)
    n = cell["n"] or RUNS_PER_INPUT * d
    spec = checked_spec("design", cell["design"])
    with output_folder(command, ["design.csv"]) as folder:
        X = space.from_unit(designs.design(spec, n, d, cell["seed"], planned))
        header = [*_apart(["run"], space.names), *space.names, *_apart(["y"], space.names)]
        rows = [[run, *point, None] for run, point in enumerate(_tidy(X, space), start=1)]
        write_csv(folder / "design.csv", header, rows)
        terminal.show_lines(
            [
                *(("Data", note) for note in notes),
                ("Design", f"{spec['name']}: {counted(n, 'run')} of {listing(space.names)}"),
                ("File", str(folder / "design.csv")),
                ("Next", f"fill in {header[-1]}, then fit with {_fitting_keys(space)}"),
            ]
        )
    return 0


def run_predict(command: Command) -> int:
    cell, interval = command.cells[0], command.settings.interval
    check_level(interval.level)
    model = load(command.require("model", "DIR/model.npz"))
    path = command.require("points", "new.csv")
    points = read_points(path, model.names, model.runs.levels, **_reading(command))
    with output_folder(command, ["predictions.csv"]) as folder:
        chosen = forecaster(model, cell["variance"], cell["seed"], command.settings.n_jobs)
        forecast = chosen.forecast(points.X, interval.level, interval.noise)
        low, high = model.bounds.T
        slack = 1e-9 * (high - low)
        beyond = (low - slack > points.X) | (high + slack < points.X)
        added = ["mean", "sd", "lower", "upper", "outside"]
        columns = [forecast.mean, forecast.sd, forecast.lower, forecast.upper, beyond.any(axis=1)]
        computed = zip(*(column.tolist() for column in columns), strict=True)
        rows = (given + more for given, more in zip(points.rows, computed, strict=True))
        write_csv(folder / "predictions.csv", [*_apart(points.names, added), *added], rows)
        intervals = f"{100 * interval.level:g}%, {_noise_words(model, interval.noise)}"
        blank = np.isnan(forecast.variance).all()
        terminal.show_lines(
            [
                *(("Data", note) for note in points.notes),
                ("Predicted", f"{model.runs.target} at {counted(len(points.X), 'point')}"),
                ("Intervals", "blank: this predictor gives no variance" if blank else intervals),
                *_outside_line(model, beyond),
                ("File", str(folder / "predictions.csv")),
            ]
        )
    return 0


def run_suggest(command: Command) -> int:
    cell, settings = command.cells[0], command.settings
    model = load(command.require("model", "DIR/model.npz"))
    notes: list[str] = []
    bounds = read_ranges(settings.inputs, notes, **_reading(command)) if settings.inputs else None
    terminal.show_lines([("Data", note) for note in notes])
    wanted, variance = settings.suggest, cell["variance"]
    with output_folder(command, ["suggestions.csv"]) as folder:
        options: dict[str, Any] = {"rule": wanted.rule, "goal": wanted.goal, "bounds": bounds}
        options |= {"replicates": variance["replicates"]} if "replicates" in variance else {}
        found = suggest(model, wanted.k, variance=variance["name"], seed=cell["seed"], **options)
        added = [
            "mean",
            "sd",
            "expected_improvement" if wanted.rule == "improvement" else "variance",
        ]
        words = [model.runs.levels.get(name) for name in model.names]
        rows = [
            [*(pair[round(x)] if pair else x for pair, x in zip(words, point, strict=True)), *more]
            for point, *more in zip(
                found.X.tolist(), found.mean, found.sd, found.score, strict=True
            )
        ]
        header = [*model.names, *_apart(added, model.names)]
        write_csv(folder / "suggestions.csv", header, rows)
        if len(header) <= _SHOWN_ROWS + 2:
            terminal.show_blocks([Table(header, rows[:_SHOWN_ROWS], "The next runs to make")])
        terminal.show_lines(
            [("File", f"{folder / 'suggestions.csv'}: {counted(len(rows), 'run')}")]
        )
    return 0


def _reading(command: Command) -> dict[str, Any]:
    """The table problem's options for ambiguous files serve these files too."""
    given = {key: value for key, value in command.cells[0]["problem"].items() if key != "name"}
    for key in given:
        if key not in _READING_KEYS:
            raise unknown(f"option of problem for task={command.task}:", key, _READING_KEYS)
    if not isinstance(given.get("header"), int | None):
        raise InputError("problem.header must be true, false or a row number.")
    return given


def _tidy(X: Array, space: Space) -> list[tuple[float | str, ...]]:
    """Rounded to a millionth of each range or finer, so that a person can type them."""
    columns = [each.decode(_rounded(x, each)) for each, x in zip(space.inputs, X.T, strict=True)]
    return list(zip(*columns, strict=True))


def _rounded(x: Array, each: Input) -> Array:
    span = each.high - each.low or 1.0
    scales = np.minimum(x, span) if each.kind == "log" else np.full(len(x), span)
    digits = 6 - np.floor(np.log10(scales)).astype(int)
    return np.clip(list(map(round, x.tolist(), digits.tolist())), each.low, each.high)


def _fitting_keys(space: Space) -> str:
    """With the kinds that the table's cells will not show."""
    declared = {
        "labels": [each.name for each in space.inputs if not all(map(is_word, each.levels))],
        "log": [each.name for each in space.inputs if each.kind == "log"],
        "integers": [each.name for each in space.inputs if each.kind == "int"],
    }
    keys = [f"problem.{key}={','.join(names)}" for key, names in declared.items() if names]
    words = ["problem=table", "problem.train=FILE", *keys]
    return " ".join(f'"{word}"' if re.search(r"[^\w.,=-]", word) else word for word in words)


def _apart(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """The names, numbered where they would clash with the taken ones."""
    used, result = {fold_name(name) for name in (*names, *taken)}, []
    for name in names:
        if fold_name(name) in map(fold_name, taken):
            name = next(
                f"{name}_{k}"
                for k in range(1, len(used) + 2)
                if fold_name(f"{name}_{k}") not in used
            )
        result.append(name)
    return result


def _noise_words(model: Model, noise: bool) -> str:
    if not model.noise:
        return "for a response without noise"
    if noise or model.facts.noise_included:
        return "for a new run, noise included"
    return "for the function itself, noise left out; interval.noise=true includes it"


def _outside_line(model: Model, beyond: np.ndarray) -> list[tuple[str, str]]:
    count = int(beyond.any(axis=1).sum())
    names = listing(model.names[j] for j in np.flatnonzero(beyond.any(axis=0)))
    text = f"{counted(count, 'point')} beyond the training range of {names}; see the last column"
    return [("Outside", text)] if count else []
