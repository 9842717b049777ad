"""task=predict: a saved model's forecasts at the points of a table."""

import numpy as np

from krigbench.bench.output.folder import output_folder, remove
from krigbench.bench.plan.settings import Command
from krigbench.cli.sheets import apart, reading_options, show_first_rows
from krigbench.data.errors import listing
from krigbench.data.preparing import level_of
from krigbench.models.export import covered
from krigbench.models.loading import load
from krigbench.models.model import Model, check_level
from krigbench.models.variances import variance_name, with_variance
from krigbench.report import terminal
from krigbench.report.scores import scored
from krigbench.report.wording import counted
from krigbench.tables import read_points, write_csv

_STATED = ("mean", "sd", "lower", "upper")
_SCORES = "prediction_scores.csv"


def run_predict(command: Command) -> int:
    cell, interval = command.cells[0], command.settings.interval
    check_level(interval.level)
    model = load(command.require("model", "DIR/model.npz"))
    path = command.require("points", "new.csv")
    points = read_points(
        path, model.names, model.runs.levels, model.responses, **reading_options(command)
    )
    with output_folder(command, ["predictions.csv", _SCORES]) as folder:
        if "variance" in command.given or cell["variance"]["name"] != "classic":
            model = with_variance(model, cell["variance"], cell["seed"], command.settings.n_jobs)
        forecast = model.forecast(points.X, interval.level, interval.noise)
        low, high = covered(model).T
        beyond = (low > points.X) | (high < points.X)
        stated = [forecast.mean, forecast.sd, forecast.lower, forecast.upper]
        # With several responses, each has its four columns, as in "mass mean".
        prefixes = [f"{name} " for name in model.runs.targets] or [""]
        added = [*(prefix + word for prefix in prefixes for word in _STATED), "outside"]
        by_response = np.reshape(stated, (len(_STATED), len(points.X), -1)).transpose(2, 0, 1)
        columns = [*by_response.reshape(-1, len(points.X)), beyond.any(axis=1)]
        crashing = model.crash_probability(points.X)
        if model.runs.failed is not None:
            added, columns = [*added, "crash_probability"], [*columns, crashing]
        computed = zip(*(column.tolist() for column in columns), strict=True)
        rows = [given + more for given, more in zip(points.rows, computed, strict=True)]
        header = [*apart(points.names, added), *added]
        write_csv(folder / "predictions.csv", header, rows)
        scores, score_lines = scored(model, points.X, points.observed)
        if scores:
            write_csv(folder / _SCORES, list(scores[0]), [list(row.values()) for row in scores])
        else:
            remove(folder, [_SCORES])  # those of an earlier file
        show_first_rows(header, rows, "Predictions")
        intervals = f"{100 * interval.level:g}%, {_noise_words(model, interval.noise)}"
        intervals += f"; {variance_name(model)} variance"
        blank = np.isnan(forecast.variance).all()
        terminal.show_lines(
            [
                *(("Data", note) for note in points.notes),
                ("Predicted", f"{model.runs.target} at {counted(len(points.X), 'point')}"),
                *_fidelity_line(model),
                ("Intervals", "blank: this predictor gives no variance" if blank else intervals),
                *_outside_line(model, beyond),
                *_crash_line(crashing),
                *score_lines,
                ("File", str(folder / "predictions.csv")),
                *[("Scores", str(folder / _SCORES))] * bool(scores),
            ]
        )
    return 0


def _fidelity_line(model: Model) -> list[tuple[str, str]]:
    runs = model.parts[0].runs
    return [("Fidelity", f"{level_of(runs)}, the highest, at every point")] if runs.cheaper else []


def _noise_words(model: Model, noise: bool) -> str:
    if not np.any(model.noise):
        return "for a response without noise"
    if noise or model.facts.noise_included:
        return "for a new run, noise included"
    return "for the function itself, noise left out; interval.noise=true includes it"


def _crash_line(chances: np.ndarray) -> list[tuple[str, str]]:
    count = int((chances > 0.5).sum())
    text = f"a run would probably fail at {counted(count, 'point')}; see crash_probability"
    return [("Crashes", text)] if count else []


def _outside_line(model: Model, beyond: np.ndarray) -> list[tuple[str, str]]:
    count = int(beyond.any(axis=1).sum())
    names = listing(model.names[j] for j in np.flatnonzero(beyond.any(axis=0)))
    text = f"{counted(count, 'point')} beyond the training range of {names}; see the column outside"
    return [("Outside", text)] if count else []
