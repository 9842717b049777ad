"""Calibrations of test problems as the trials of a sweep, scored against the true unknowns."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from krigbench.analysis.calibration.calibration import DRAWS, calibrate, check_options
from krigbench.analysis.calibration.field_tests import staged
from krigbench.analysis.calibration.measurements import Measurements
from krigbench.bench.plan.trials import Cell, _Specs, plan_trials
from krigbench.bench.trials import fingerprints, flaws
from krigbench.bench.trials.trial import Drawn, Result, Row, Spec, Trial, digest
from krigbench.bench.workers.dispatch import Failure
from krigbench.data.errors import InputError, unknown
from krigbench.gp.posterior import Forecast
from krigbench.models.fitting.fit import fit_sample
from krigbench.models.variances import with_variance
from krigbench.plugin.scoring import Outcome, score

_USUAL = {"discrepancy": "auto", "draws": DRAWS}


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationTrial(Trial):
    sampler: Spec
    options: Spec  # of `calibrate`, where they are not the usual ones

    @cached_property
    def key(self) -> str:
        return digest(self.data_key, self.predictor, self.variance, self.sampler, self.options)


def read_methods(cells: Sequence[Cell]) -> list[tuple[Spec, Spec]]:
    """Each cell's sampler, and its unusual options of `calibrate`, all checked."""
    specs, found = _Specs(), list[tuple[Spec, Spec]]()
    for cell in cells:
        if not isinstance(given := cell["calibrate"], dict):
            raise InputError("calibrate has options, such as calibrate.draws. Set those.")
        for key in given.keys() - _USUAL:
            raise unknown("option of calibrate:", key, _USUAL)
        check_options(**given)
        sampler = specs.of("sampler", {"name": "smc", **(cell.get("sampler") or {})})
        found.append((sampler, {k: v for k, v in given.items() if v != _USUAL[k]}))
    specs.refuse_unused()
    return found


def plan_calibrations(
    cells: Sequence[Cell], check: Callable[[list[Trial]], None]
) -> list[list[Trial]]:
    """As `plan_trials`."""
    for key in ("folds", "priors", *flaws.KEYS):
        if any(cell[key] is not None for cell in cells):
            raise InputError(f"A sweep of calibrations takes no {key}. Leave it out.")
    methods, planned = read_methods(cells), list[list[Trial]]([] for _ in cells)
    for method in {digest(each): each for each in methods}.values():
        own = [at for at, each in enumerate(methods) if each == method]
        fits = plan_trials([cells[at] for at in own], True, lambda trials: None)
        for at, trials in zip(own, fits, strict=True):
            planned[at] = [_calibrating(trial, *method) for trial in trials]
    check([trials[0] for trials in planned if trials])
    return planned


def run_calibration(trial: CalibrationTrial, drawn: Drawn | None = None) -> Result:
    """It never raises: a fault becomes the result's status and reason."""
    try:
        return Result(_run(trial, drawn) | {"machine": fingerprints.of_machine()})
    except (Exception, SystemExit) as error:
        return Result.of_failure(Failure.of(error))


def _calibrating(trial: Trial, sampler: Spec, options: Spec) -> CalibrationTrial:
    shared: dict[str, Any] = {each.name: getattr(trial, each.name) for each in fields(trial)}
    shared["test"] = None
    return CalibrationTrial(**shared, sampler=sampler, options=options)


def _run(trial: CalibrationTrial, drawn: Drawn | None) -> Row:
    problem, seed = trial.source.problem, trial.seed
    test = staged(problem, seed)
    assert drawn
    runs = drawn.runs or problem.observe(drawn.points)
    runs = problem.enrich(runs, seed) if problem.enrich else runs
    began = time.perf_counter()
    model = with_variance(fit_sample(problem, runs, trial.predictor), trial.variance, seed)
    fitted = time.perf_counter()
    # In the problem's space, so that the priors span the ranges that the truth is drawn from.
    measured = Measurements.of(test.measured, problem.space, model.responses, test.sd)
    found = calibrate(model, measured, seed=seed, sampler=trial.sampler, **trial.options)
    seconds = time.perf_counter() - fitted
    forecast = found.forecast(test.points[:, measured.controls])
    reading, errors = found.reading, []
    truth = np.array([test.truth[each.name] for each in reading.inputs])
    for each, x, true in zip(reading.inputs, reading.X.T, truth, strict=True):
        # The CRPS of the draws, from their distances to the truth and to one another.
        u, true = each.to_unit(x), each.to_unit(true)
        gaps = np.abs([u - true, u - np.roll(u, 1)])
        to_truth, among = (gaps > 0 if each.levels else gaps).mean(axis=1)
        errors.append(max(to_truth - among / 2, 0))
    lower, upper = reading.intervals
    return {
        "status": "ok",
        "scored_on": "the truth",
        "fit_seconds": fitted - began,
        "calibrate_seconds": seconds,
        "unknowns_error": float(np.mean(errors)),
        "unknowns_coverage95": float(np.mean((lower <= truth) & (truth <= upper))),
        "unknowns_width": float(reading.widths.mean()),
        "converged": int(found.converged),
        "fits": int(found.fits),
        "effective_draws": found.posterior.effective,
        **score(Outcome(test.reality.ravel(), Forecast(*map(np.ravel, forecast))), {}),
        "data": fingerprints.of_data(fingerprints.of_sample(runs), truth.tolist()),
    }
