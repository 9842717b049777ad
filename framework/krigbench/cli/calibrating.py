"""task=calibrate: a saved model's unknown inputs from measurements, or a sweep of test problems."""

import time
import uuid
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from krigbench.analysis.calibration.calibration import Calibration, calibrate
from krigbench.analysis.calibration.measurements import Errors, Sheet
from krigbench.bench.markup import markdown
from krigbench.bench.output import results
from krigbench.bench.output.folder import output_folder, remove
from krigbench.bench.output.provenance import command_line
from krigbench.bench.plan.calibrations import read_methods
from krigbench.bench.plan.settings import Command
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.sweep_log import provenance_tags
from krigbench.bench.tracking.tracker import Tracker
from krigbench.cli.fitting import run_fit
from krigbench.cli.sheets import READING_KEYS, reading_options
from krigbench.data.distributions import Distribution
from krigbench.data.errors import InputError, listing
from krigbench.data.scatter import scattered
from krigbench.data.space import Space
from krigbench.models.loading import load
from krigbench.plugin.blocks import Text
from krigbench.report import calibration as wording
from krigbench.report import terminal
from krigbench.report.narration import finish_logging
from krigbench.report.publishing import publish
from krigbench.tables import read_points, write_csv
from krigbench.tables.distributions import read_distributions

_RUNS = "next_runs.csv"
_FILES = ("report.html", *wording.TABLES, _RUNS)
_SUGGESTED = 5


@dataclass(frozen=True)
class MeasuredKeys:
    file: str | None
    sd: Any
    ignore: str | None


def run_calibrate(command: Command) -> int:
    cell, settings = command.cells[0], command.settings
    keys, sweeps = command.read("measured", MeasuredKeys), command.multirun or cell["cases"]
    if not (settings.model or keys.file) and (sweeps or "problem" in command.given):
        return run_fit(command)
    if sweeps or cell["replicates"] > 1:
        raise InputError(
            "Your own measurements are calibrated once. Leave out -m and replicates, which compare "
            "methods on problems whose truth is known."
        )
    model = load(command.require("model", "DIR/model.npz"))
    if settings.out and Path(settings.out, results.NAME).is_file():
        raise InputError(
            f"{settings.out} holds a fit, whose report this one would replace. Choose another out, "
            f"such as out={Path(settings.out, 'calibrated')}."
        )
    space, reading, notes = model.runs.space, reading_options(command), list[str]()
    sheet, sd, priors = read_measured(command, space, notes, reading)
    ((sampler, options),) = read_methods([cell])
    points = None
    if settings.points:
        controls = sheet.controls_among(space)
        if not controls:
            raise InputError("The measurements hold no control to vary. Leave points out.")
        points = read_points(settings.points, controls, space.levels, **reading).X
    tracking, began = settings.tracking, time.time()
    with (
        output_folder(command, _FILES) as folder,
        closing(Tracker(Place.of(tracking.experiment) if tracking.enabled else None)) as tracker,
    ):
        found = calibrate(model, sheet, sd, priors, seed=cell["seed"], sampler=sampler, **options)
        asked = "suggest.k" in command.given
        count = settings.suggest.k if asked else _SUGGESTED
        runs = found.suggest(count) if asked or found.needs_runs else None
        remove(folder, [_RUNS])  # an earlier command's
        frames = wording.frames(found, points) | ({} if runs is None else {_RUNS: runs})
        for name, frame in frames.items():
            write_csv(folder / name, list(frame), frame.astype(object).to_numpy().tolist())
        publish(folder, wording.title(found), wording.page(found, runs), settings.plot_format)
        terminal.show_lines([*found.lines, *(("Data", note) for note in notes)])
        terminal.show_blocks([wording.unknowns(found), *wording.next_runs(runs)])
        written = [name for name in _FILES if (folder / name).exists()]
        terminal.show_lines([("Files", f"{folder}: {listing(written)}")])
        given = {"model": settings.model, "measured": keys.file, "measured.sd": keys.sd}
        given |= {"priors": cell["priors"], "sampler": sampler["name"], "seed": cell["seed"]}
        _log(tracker, command, found, given | cell["calibrate"], folder.resolve(), began)
        terminal.show_lines(tracker.directions)
    if tracker.fault:
        terminal.warn(f"MLflow logging failed: {tracker.fault}")
    return int(bool(tracker.fault))


def read_measured(
    command: Command, space: Space, notes: list[str], reading: dict[str, Any]
) -> tuple[Sheet, Errors, list[Distribution] | None]:
    """The measurements, their errors and the priors."""
    keys, priors = command.read("measured", MeasuredKeys), command.read("priors", str | None)
    if not keys.file:
        raise InputError(f"task={command.task} needs measured, as in measured=tests.csv.")
    ignored = [name.strip() for name in (keys.ignore or "").split(",") if name.strip()]
    sd = keys.sd
    if isinstance(sd, str) and ":" in sd:
        sd = {name.strip(): value for name, _, value in (x.rpartition(":") for x in sd.split(","))}
    laws = read_distributions(priors, space, notes, **reading) if priors else None
    return Sheet.read(keys.file, space, ignored, **reading), sd, laws


def campaign_measurements(
    command: Command, inputs: Mapping[str, Any] | Space, notes: list[str], table: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of a `Campaign` that calibrates."""
    if any(key.startswith(("calibrate", "sampler")) for key in command.given):
        raise InputError(
            "A campaign keeps the usual sampler and calibrate options. To change them, fit its "
            "runs.csv afterwards and use task=calibrate."
        )
    reading = {key: table[key] for key in READING_KEYS if key in table}
    found = read_measured(command, scattered(inputs)[0], notes, reading)
    return dict(zip(("measured", "sd", "priors"), found, strict=True))


def _log(
    tracker: Tracker,
    command: Command,
    found: Calibration,
    parameters: dict[str, Any],
    folder: Path,
    began: float,
) -> None:
    given = {key: value for key, value in parameters.items() if value is not None}
    opening = uuid.uuid4().hex, False, provenance_tags(command)
    tracker.send("begin", *opening, f"calibrate: {given['measured']}", given, (), began)
    metrics: dict[str, float] = {
        f"{column}.{row['unknown']}": row[column]
        for row in found.summary.to_dict("records")
        for column in ("median", "lower", "upper")
        if np.isfinite(row[column])
    }
    metrics |= {name: int(getattr(found, name)) for name in ("converged", "fits", "needs_runs")}
    metrics |= {"chi_squared": found.reading.misfit.squares}
    note = markdown([*map(Text, found.notes), Text(command_line(command), code=True)])
    tracker.send("log_files", folder, _FILES[1:])
    tracker.send("end", "FINISHED", metrics, folder, note)
    finish_logging(tracker)
