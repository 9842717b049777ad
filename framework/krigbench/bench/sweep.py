"""A sweep from plan to table. The command line, `krigbench.sweep` and the studies all run this."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from krigbench.bench.comparison import check_metric
from krigbench.bench.output import evaluations, journal, predictions, results
from krigbench.bench.output.contents import FILES, FOLDERS
from krigbench.bench.output.evaluations import Evaluations
from krigbench.bench.output.folder import final, output_folder, replace_earlier
from krigbench.bench.output.journal import Journal
from krigbench.bench.output.resuming import Fingerprints
from krigbench.bench.plan import labels
from krigbench.bench.plan.calibrations import plan_calibrations
from krigbench.bench.plan.grid import with_cases
from krigbench.bench.plan.remarks import check_baseline, notes_on
from krigbench.bench.plan.settings import Command, Settings
from krigbench.bench.plan.strategies import plan_campaigns
from krigbench.bench.plan.trials import checked_spec, plan_trials
from krigbench.bench.schedule import Execution, Results, run_here, run_on_workers
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.sweep_log import SweepLog
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials.trial import Keep, Result, Row, Trial
from krigbench.bench.workers.payload import Payload, foreign_plugins
from krigbench.data.errors import InputError, Interrupted
from krigbench.data.files import CannotWrite
from krigbench.models.loading import load
from krigbench.models.model import Model
from krigbench.models.several import joined
from krigbench.plugin import registry
from krigbench.plugin.scoring import Outcome

# Writes the report of one model into a folder.
Describe = Callable[[Model, Row, Outcome | None, Path], None]


@contextmanager
def open_sweep(command: Command, describe: Describe) -> Iterator["Sweep"]:
    """A checked plan with its folder and its MLflow run. However it ends, it can be resumed."""
    check_metric(command.settings.rank_by)
    by_job = with_cases(command.cells)
    command = replace(
        command,
        cells=[cell for job in by_job for cell in job],
        multirun=command.multirun or bool(command.cells[0]["cases"]),
    )
    check = partial(_check_comparison, command.settings)
    if command.task == "optimize":
        planned = iter(plan_campaigns(command.cells, check))
    elif command.task == "calibrate":
        planned = iter(plan_calibrations(command.cells, check))
    else:
        planned = iter(plan_trials(command.cells, command.multirun, check))
    jobs = [[trial for _ in job for trial in next(planned)] for job in by_job]
    tracking = command.settings.tracking
    with (
        output_folder(command, FILES, journal.NAME) as folder,
        closing(Tracker(Place.of(tracking.experiment) if tracking.enabled else None)) as tracker,
    ):
        sweep = Sweep(command, jobs, folder, tracker, describe)
        try:
            yield sweep
            sweep.replace_earlier()
        except (KeyboardInterrupt, Interrupted, CannotWrite) as stop:
            sweep.abandon("FAILED" if isinstance(stop, CannotWrite) else "KILLED")
            raise type(stop)(f"{stop} {sweep.how_to_resume}".strip()) from None
        except BaseException as error:
            sweep.abandon("FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        finally:
            sweep.tidy()


def _check_comparison(settings: Settings, trials: list[Trial]) -> None:
    """So that a mistyped baseline, factor or name is refused before any work."""
    if not (settings.factor or settings.names):
        return check_baseline(settings.baseline, trials)
    from krigbench.bench.comparison.standings import Comparison

    rows = [labels.parameters(trial) for trial in trials]
    Comparison(rows, None, settings.baseline, settings.factor, settings.names)
    return None


class Sweep:
    """A result goes to the journal first, and only then to MLflow."""

    def __init__(
        self,
        command: Command,
        jobs: list[list[Trial]],
        folder: Path,
        tracker: Tracker,
        describe: Describe,
    ) -> None:
        self.command, self.jobs, self.folder, self.tracker = command, jobs, folder, tracker
        self.settings, self.describe = command.settings, describe
        self.trials = {trial.key: trial for job in jobs for trial in job}
        self.alone = len(self.trials) == 1
        # Several targets of one table are several single runs, with nothing to compare.
        self.compares = not self.alone and (command.multirun or command.cells[0]["replicates"] > 1)
        self.compares |= command.task in ("optimize", "calibrate")
        one_problem = len({trial.source.spec["name"] for trial in self.trials.values()}) == 1
        self.of_responses = one_problem and not (self.alone or self.compares)
        self.keeps_models = not self.compares or self.settings.tracking.artifacts
        self.methods = list(dict.fromkeys(map(labels.method_label, self.trials.values())))
        self.journal = Journal(folder, fresh=not self.settings.resume)
        self.log = SweepLog(tracker, command, [*self.trials.values()], self.result)
        self.table, self.replaces = folder / results.NAME, final(folder) != folder
        self.statuses = Counter[str]()
        self.raised = False  # whether a trial of this command has a traceback to show
        self.faults: list[str] = []  # of the sweep itself, not of its trials
        self._started, self._next_table = False, 0.0
        self._how = Execution(
            checked_spec("backend", self.settings.backend),
            self.settings.n_jobs,
            self.settings.timeout,
            Keep(self.keeps_models, self.settings.keep_predictions),
            Evaluations(folder.resolve() / evaluations.FOLDER, afresh=self.settings.overwrite),
        )
        if self.journal.done.keys() - self.trials.keys():
            raise InputError(
                f"{folder} holds results of another command, or of data that has changed since. "
                "Repeat that command to resume it, or choose another out."
            )
        self._fingerprints = Fingerprints(self.trials.values(), folder)
        done = [self.trials[key] for key in self.journal.done]
        doubts = self._fingerprints.check_resumes(done) if done else []
        changes = self._fingerprints.check_repeats(command.repeats) if command.repeats else []
        self._doubts = [*(("Resuming", d) for d in doubts), *(("Repeating", c) for c in changes)]
        self._fingerprints.check_travels()
        self._later = self._scored_later(folder)

    @property
    def missing(self) -> list[Trial]:
        return [trial for key, trial in self.trials.items() if key not in self.journal.done]

    @property
    def how_to_resume(self) -> str:
        return (
            f"{len(self.journal.done):,} of {len(self.trials):,} trials are on disk. "
            f'Repeat the command with resume=true "out={final(self.folder)}" to do the rest.'
        )

    @property
    def notes(self) -> list[tuple[str, str]]:
        """What the user should know before the trials run, each under a heading."""
        return self._doubts + notes_on(self.trials.values(), self.command.given)

    def run(self, watch: Callable[[Trial, Result], None]) -> None:
        """Run what is missing. `watch` sees each result just before it is stored."""
        missing = self.missing
        if self.journal.done or self.command.launch:
            self._start()
        if self.command.launch and missing:
            self._launch(missing)
        else:
            with closing(self._execute(missing)) as finished:
                for trial, result in finished:
                    if self.alone and result.refusal:
                        raise result.refusal
                    self._start()
                    watch(trial, result)
                    self._record(trial, result)
        self._write_last_table()
        self._join_models()
        self._count()

    def rows(self) -> Iterator[Row]:
        for key, trial in self.trials.items():
            if key in self.journal.done:
                yield labels.parameters(trial) | self.result(key)

    def result(self, key: str) -> Row:
        row = self.journal.row(key) | self._later.get(key, {})
        return row | self._fingerprints.column(self.trials[key])

    def abandon(self, status: str) -> None:
        if self._started:
            with suppress(InputError, OSError):  # which may be why the sweep stops
                self.journal.read()
                self._write_last_table()
            self.tracker.abandon(status)

    def tidy(self) -> None:
        with suppress(OSError):
            self._how.evaluations.tidy(drop_earlier=self.settings.overwrite and self._started)

    def replace_earlier(self) -> None:
        """With overwrite, once the files are whole. Nothing but failures replaces nothing."""
        if not self.replaces:
            return
        self.replaces = False
        if not self.statuses["ok"]:
            self.faults.append(f"No trial worked, so {final(self.folder)} keeps its earlier files.")
            return
        self.tidy()
        self.table.unlink()
        self.folder = replace_earlier(self.folder, [*FILES, *FOLDERS], journal.NAME)
        self.table, self.journal = self.folder / results.NAME, Journal(self.folder)
        self._write_last_table()

    def model_folder(self, trial: Trial) -> Path | None:
        if self.alone or not self.keeps_models:
            return self.folder.resolve() if self.alone else None
        name = trial.key
        if not self.compares:
            place = list(self.trials.values()).index(trial) + 1
            name = f"{place}_{re.sub(r'[^0-9A-Za-z]+', '_', trial.source.problem.target)[:60]}"
        return self.folder.resolve() / "models" / name

    def _scored_later(self, folder: Path) -> dict[str, Row]:
        """By the metrics that have been written since the finished trials ran."""
        metrics = {name for name, each in registry.plugins("metric").items() if not each.missing}
        return {
            key: predictions.score_again(
                folder, key, sorted(metrics - self.journal.row(key).keys())
            )
            for key in (self.journal.done if (folder / predictions.FOLDER).is_dir() else ())
        }

    def _execute(self, missing: list[Trial]) -> Results:
        # A user's own code might take the process down, and then nobody could record that.
        trusted = not foreign_plugins() and self._how.time_limit is None
        if self.alone and missing and trusted and self._how.backend["name"] == "joblib":
            return run_here(missing, self._how)
        return run_on_workers(missing, self._how, one_thread=not self.alone)

    def _launch(self, missing: list[Trial]) -> None:
        assert self.command.launch
        wanted = set(missing)
        job = partial(
            _job,
            [[trial for trial in job if trial in wanted] for job in self.jobs],
            replace(self._how, n_jobs=1),
            self.folder.resolve(),
            {trial.key: self.model_folder(trial) for trial in missing},
            Payload.pack(),
            self.describe,
        )
        self.command.launch(job, self.folder / "jobs")
        self.journal.read()
        if self.missing:
            raise Interrupted("Some of the launcher's jobs did not finish.")
        for trial in missing:
            self._log(trial)

    def _start(self) -> None:
        """Put off until there is a result, so that bad input leaves everything as it was."""
        if self._started:
            return
        self._fingerprints.write()
        self.journal.begin()
        self._started = True
        self.log.begin(self.journal.sweep, self.methods)
        for key in self.journal.done:
            self._log(self.trials[key])

    def _record(self, trial: Trial, result: Result) -> None:
        _keep(trial, result, self.folder, self.model_folder(trial), self.describe)
        self.journal.add(trial.key, result.row)
        self.raised |= bool(result.traceback and not result.refusal)
        began = time.monotonic()
        if began > self._next_table:
            with suppress(InputError):  # open in a spreadsheet, and perhaps closed by the end
                results.write_results(self.folder, self.rows)
            # Rewriting the table may take a fiftieth of the sweep's time, however long it grows.
            self._next_table = began + max(1.0, 50 * (time.monotonic() - began))
        self._log(trial, result.model)

    def _log(self, trial: Trial, model: Model | None = None) -> None:
        self.log.add(trial, self.model_folder(trial), model)

    def _join_models(self) -> None:
        """The targets of one table also make one model, in one file."""
        if not self.of_responses:
            return
        files = [Path(str(self.model_folder(trial)), "model.npz") for trial in self.trials.values()]
        if all(file.is_file() for file in files):
            joined([load(file, strict=False) for file in files]).save(self.folder / "model.npz")

    def _count(self) -> None:
        spoilt = Counter[str]()
        for row in map(self.result, self.journal.done):
            self.statuses[row["status"]] += 1
            if row["status"] == "ok" and row.get("reason"):
                spoilt[row["reason"]] += 1
        if spoilt:
            self.faults.append(
                f"In {spoilt.total():,} of {len(self.trials):,} trials a metric is blank, and the "
                f"column reason says why. Most often, {spoilt.most_common(1)[0][0]}."
            )

    def _write_last_table(self) -> None:
        try:
            results.write_results(self.folder, self.rows)
        except InputError:
            self.table = self.folder / f"results_{time.strftime('%Y-%m-%d_%H-%M-%S')}.csv"
            results.write_results(self.folder, self.rows, self.table.name)
            self.faults.append(
                f"{self.folder / results.NAME} cannot be replaced, so it is out of date, and the "
                f"results are in {self.table.name} beside it. Close the program that has it open; "
                "the same command with resume=true then writes it again."
            )


def _keep(trial: Trial, result: Result, out: Path, folder: Path | None, describe: Describe) -> None:
    if isinstance(result.refusal, CannotWrite):
        raise result.refusal
    if result.predictions:
        predictions.keep(out, trial.key, result.predictions)
    if folder and result.model:
        if result.model.predictor:  # a file could not find a nameless one again
            result.model.save(folder / "model.npz")
        row = labels.parameters(trial) | result.row | {"data_notes": trial.source.problem.notes}
        describe(result.model, row, result.outcome, folder)


def _job(
    jobs: list[list[Trial]],
    how: Execution,
    folder: Path,
    model_folders: dict[str, Path | None],
    payload: Payload,
    describe: Describe,
    number: int,
) -> None:
    """One job of a Hydra launcher. It has a journal of its own, which the parent reads."""
    payload.unpack()
    own = Journal(folder / "jobs" / str(number))
    for trial, result in run_on_workers(jobs[number], how):
        _keep(trial, result, folder, model_folders[trial.key], describe)
        own.add(trial.key, result.row)
