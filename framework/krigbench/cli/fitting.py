"""task=fit: one run, or a sweep of trials."""

import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from krigbench.bench import journal, labels, results
from krigbench.bench.folder import output_folder, remove
from krigbench.bench.journal import Journal
from krigbench.bench.plan import checked_spec, plan_trials
from krigbench.bench.schedule import Execution, Results, run_here, run_on_workers
from krigbench.bench.settings import Command
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials import Result, Row, Trial
from krigbench.cli import terminal
from krigbench.cli.logbook import finish_logging, mlflow_line, tracking
from krigbench.cli.reporting import compare, describe_run, score_lines
from krigbench.data.errors import InputError, Interrupted, listing, unknown
from krigbench.plugin import registry
from krigbench.report.wording import counted, model_lines

_OF_A_MODEL = ("report.html", "model.npz", "plots/*.png")
FILES = (
    results.NAME,
    journal.NAME,
    *_OF_A_MODEL,
    *(f"models/*/{pattern}" for pattern in _OF_A_MODEL),
    f"jobs/*/{journal.NAME}",
)


def run_fit(command: Command) -> int:
    settings = command.settings
    by_cell = plan_trials(command.cells, comparing=command.multirun)
    backend = checked_spec("backend", settings.backend)
    with (
        output_folder(command, FILES, journal.NAME) as folder,
        tracking(settings.tracking) as tracker,
    ):
        sweep = _Sweep(command, by_cell, folder, tracker)
        how = Execution(backend, settings.n_jobs, settings.timeout, sweep.keeps_models)
        try:
            sweep.run(how)
            return sweep.finish()
        except (KeyboardInterrupt, Interrupted) as stop:
            sweep.abandon()
            raise type(stop)(f"{stop} {sweep.how_to_resume}".strip()) from None


class _Sweep:
    """A result goes to the journal first, and only then to MLflow."""

    def __init__(
        self, command: Command, by_cell: list[list[Trial]], folder: Path, tracker: Tracker
    ) -> None:
        self.command, self.by_cell, self.folder, self.tracker = command, by_cell, folder, tracker
        self.settings = command.settings
        self.trials = {trial.key: trial for cell in by_cell for trial in cell}
        self.alone = len(self.trials) == 1
        # Several targets of one table are several single runs, with nothing to compare.
        self.compares = not self.alone and (command.multirun or command.cells[0]["replicates"] > 1)
        self.keeps_models = not self.compares or self.settings.tracking.artifacts
        self.methods = list(dict.fromkeys(map(labels.method_label, self.trials.values())))
        self.journal = Journal(folder, fresh=not self.settings.resume)
        self.started, self.next_table = False, 0.0
        if self.journal.done.keys() - self.trials.keys():
            raise InputError(
                f"{folder} holds results of another command, or of data that has changed since. "
                "Repeat that command to resume it, or choose another out."
            )
        designs = {trial.design["name"] for trial in self.trials.values() if trial.design}
        baseline = self.settings.baseline
        if baseline is not None and baseline not in (*self.methods, *designs):
            raise unknown("baseline", baseline, self.methods)

    @property
    def how_to_resume(self) -> str:
        return (
            f"{len(self.journal.done)} of {counted(len(self.trials), 'trial')} are on disk. "
            f'Repeat the command with resume=true "out={self.folder}" to do the rest.'
        )

    def run(self, how: Execution) -> None:
        missing = [trial for key, trial in self.trials.items() if key not in self.journal.done]
        terminal.show_lines(self._opening(len(missing)))
        if self.journal.done or self.command.launch:
            self._start()
        if self.command.launch and missing:
            self._launch(how, missing)
            return
        done = len(self.trials) - len(missing)
        with (
            terminal.Progress("Trials", len(self.trials), done) as progress,
            closing(self._execute(missing, how)) as finished,
        ):
            for trial, result in finished:
                if self.alone and result.refusal:
                    raise result.refusal
                self._record(trial, result)
                progress.advance()

    def finish(self) -> int:
        self._write_table()
        rows = [results.for_comparison(row) for row in self._rows()]
        if self.compares or not (self.alone and rows[0]["status"] == "ok"):
            compare(rows, self.folder, self.settings.baseline, show=self.compares)
        files = [
            name
            for name in ("results.csv", "report.html", "model.npz", "models")
            if (self.folder / name).exists()
        ]
        terminal.show_lines(
            [("Files", f"{self.folder}: {listing(files)}"), *mlflow_line(self.tracker)]
        )
        counts = Counter(row["status"] for row in rows)
        self.tracker.send("end", "FINISHED", {"trials": len(rows), **counts}, self.folder)
        finish_logging(self.tracker)
        if self.tracker.fault:
            terminal.warn(f"MLflow logging failed: {self.tracker.fault}\n{self.how_to_resume}")
        return int(bool(counts["failed"] or self.tracker.fault))

    def abandon(self) -> None:
        if self.started:
            self.journal.read()
            self._write_table()
            self.tracker.drop_backlog()
            self.tracker.send("end", "KILLED", {}, None)
            with suppress(KeyboardInterrupt):
                finish_logging(self.tracker)

    def _opening(self, missing: int) -> list[tuple[str, str]]:
        first = next(iter(self.trials.values()))
        title = labels.run_name(labels.parameters(first))
        lines = [("Run", title) if self.alone else ("Trials", f"{len(self.trials):,}")]
        if missing < len(self.trials):
            lines.append(("Resuming", f"{counted(missing, 'trial')} left"))
        sources = dict.fromkeys(trial.source for trial in self.trials.values())
        notes = dict.fromkeys(note for source in sources for note in source.problem.notes)
        if self.command.given & {"n", "design"} and not any(t.design for t in self.trials.values()):
            notes["The problem brings its own runs, so n and design do not apply."] = None
        if "folds" in self.command.given and not any(t.folds for t in self.trials.values()):
            notes["No trial uses folds: they are for runs without a test set."] = None
        return lines + [("Data", note) for note in notes]

    def _execute(self, missing: list[Trial], how: Execution) -> Results:
        # A user's own code might take the process down, and then nobody could record that.
        trusted = not registry.user_sources and how.time_limit is None
        if self.alone and missing and trusted and how.backend["name"] == "joblib":
            return run_here(missing[0])
        return run_on_workers(missing, how, one_thread=not self.alone)

    def _launch(self, how: Execution, missing: list[Trial]) -> None:
        assert self.command.launch
        wanted = set(missing)
        cells = [[trial for trial in cell if trial in wanted] for cell in self.by_cell]
        keep = {trial.key: self._model_folder(trial) for trial in missing}
        job = partial(
            _job,
            cells,
            replace(how, n_jobs=1),
            self.folder.resolve(),
            keep,
            dict(registry.user_sources),
        )
        self.command.launch(job, self.folder / "jobs")
        self.journal.read()
        if any(trial.key not in self.journal.done for trial in missing):
            raise Interrupted("Some of the launcher's jobs did not finish.")
        for trial in missing:
            self._log(trial)

    def _start(self) -> None:
        """Put off until there is a result, so that bad input leaves everything as it was."""
        if self.started:
            return
        if self.settings.overwrite:
            remove(self.folder, FILES)
        self.journal.begin()
        self.started = True
        problems = dict.fromkeys(trial.source.spec["name"] for trial in self.trials.values())
        name = f"sweep: {listing(self.methods, 5)} on {listing(problems, 5)}"
        self.tracker.send(
            "begin",
            self.journal.sweep,
            self.settings.resume,
            self.command.text,
            None if self.alone else name,
        )
        for key in self.journal.done:
            self._log(self.trials[key])

    def _record(self, trial: Trial, result: Result) -> None:
        self._start()
        if not self.compares:
            terminal.show_lines(model_lines(result.model) if result.model else [])
            terminal.show_lines(score_lines(labels.parameters(trial) | result.row))
            if result.model and not self.alone:
                terminal.show_lines([("Model", str(self._model_folder(trial)))])
        _keep(trial, result, self._model_folder(trial))
        self.journal.add(trial.key, result.row)
        if time.monotonic() > self.next_table:
            self._write_table()
        self._log(trial)

    def _log(self, trial: Trial) -> None:
        if self.alone or self.settings.tracking.trials:
            folder = self.folder if self.alone else self._model_folder(trial)
            result = self.journal.row(trial.key)
            self.tracker.send("log_trial", labels.parameters(trial), result, folder)

    def _model_folder(self, trial: Trial) -> Path | None:
        if self.alone or not self.keeps_models:
            return self.folder.resolve() if self.alone else None
        name = trial.key
        if not self.compares:
            place = list(self.trials.values()).index(trial) + 1
            name = f"{place}_{re.sub(r'[^0-9A-Za-z]+', '_', trial.source.problem.target)[:60]}"
        return self.folder.resolve() / "models" / name

    def _rows(self) -> Iterator[Row]:
        for key, trial in self.trials.items():
            if key in self.journal.done:
                yield labels.parameters(trial) | self.journal.row(key)

    def _write_table(self) -> None:
        began = time.monotonic()
        results.write_results(self.folder, self._rows)
        # Rewriting the whole table may take a fiftieth of the sweep's time, however long it grows.
        self.next_table = began + max(1.0, 50 * (time.monotonic() - began))


def _keep(trial: Trial, result: Result, folder: Path | None) -> None:
    if folder and result.model:
        result.model.save(folder / "model.npz")
        describe_run(result.model, labels.parameters(trial) | result.row, result.outcome, folder)


def _job(
    cells: Sequence[Sequence[Trial]],
    how: Execution,
    folder: Path,
    model_folders: dict[str, Path | None],
    sources: dict[str, bytes],
    number: int,
) -> None:
    """One cell under a Hydra launcher. It has a journal of its own, which the parent reads."""
    registry.load_sources(sources)
    own = Journal(folder / "jobs" / str(number))
    for trial, result in run_on_workers(cells[number], how):
        _keep(trial, result, model_folders[trial.key])
        own.add(trial.key, result.row)
