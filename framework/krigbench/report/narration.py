"""Running a sweep with its report, and what is said on the way."""

from collections.abc import Callable, Iterable
from functools import partial

from krigbench.bench.output.folder import final
from krigbench.bench.output.provenance import write_notes
from krigbench.bench.plan import labels
from krigbench.bench.plan.settings import Command
from krigbench.bench.sweep import Sweep, open_sweep
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials.trial import Result, Trial
from krigbench.data.errors import FULL_ERROR, listing, wants_tracebacks
from krigbench.report import terminal
from krigbench.report.curves import curve_lines
from krigbench.report.publishing import (
    describe_responses,
    describe_run,
    describe_sweep,
    score_lines,
)
from krigbench.report.terminal import Progress
from krigbench.report.verdict import curve_verdict, ranking_lines, verdict_lines
from krigbench.report.wording import counted, model_lines

Show = Callable[[Iterable[tuple[str, str]]], None]
_WORTH_A_BAR = 300  # calls to MLflow


def run_and_report(command: Command, show: Show, with_scores: bool) -> Sweep:
    """`with_scores` prints a single run's summary, or a sweep's leaderboard."""
    describe = partial(describe_run, plot_format=command.settings.plot_format)
    with open_sweep(command, describe) as sweep:
        total, done = len(sweep.trials), len(sweep.journal.done)
        notes = [text for label, text in sweep.notes if label == "Data"]
        later = notes if sweep.of_responses and with_scores else []  # below the verdicts
        show([*_opening(sweep), *(line for line in sweep.notes if line[1] not in later)])
        fresh: dict[str, Result] = {}
        with terminal.Progress("Trials", total, done) as progress:

            def watch(trial: Trial, result: Result) -> None:
                if sweep.of_responses:
                    fresh[trial.source.problem.target] = result
                elif with_scores and not sweep.compares:
                    show(_summary(sweep, trial, result))
                progress.advance()

            sweep.run(watch)
        comparison = None
        if not sweep.compares:
            write_notes(sweep.folder, notes)
        if sweep.of_responses:
            describe_responses(sweep.folder, list(sweep.rows()), fresh, with_scores)
        elif sweep.compares or not (sweep.alone and sweep.statuses["ok"]):
            comparison = describe_sweep(sweep.table, sweep.settings, with_scores and sweep.compares)
        if sweep.replaces:
            finish_logging(sweep.tracker)  # which reads the files where they are now
            sweep.replace_earlier()
        written = (sweep.table.name, "report.html", "model.npz", "models")
        files = listing(name for name in written if (sweep.folder / name).exists())
        show([("Files", f"{sweep.folder}: {files}")])
        sweep.log.end(sweep.statuses, sweep.folder, comparison if sweep.compares else None)
        finish_logging(sweep.tracker)
        show(sweep.tracker.directions)
    if sweep.tracker.fault:
        sweep.faults.append(f"MLflow logging failed: {sweep.tracker.fault}\n{sweep.how_to_resume}")
    for fault in sweep.faults:
        terminal.warn(fault)
    if sweep.raised and not wants_tracebacks():
        terminal.warn(f"To see the traceback, run it afresh with the variable {FULL_ERROR}=1.")
    return sweep


def _opening(sweep: Sweep) -> list[tuple[str, str]]:
    title = labels.run_name(labels.parameters(next(iter(sweep.trials.values()))))
    lines = [("Run", title) if sweep.alone else ("Trials", f"{len(sweep.trials):,}")]
    if sweep.journal.done:
        lines.append(("Resuming", f"{counted(len(sweep.missing), 'trial')} left"))
    return lines


def _summary(sweep: Sweep, trial: Trial, result: Result) -> list[tuple[str, str]]:
    model, row = result.model, labels.parameters(trial) | result.row
    lines = score_lines(row)
    if model and model.runs.targets:
        lines = [*curve_verdict(model, row), *lines, *curve_lines(model)]
    elif model:
        verdict = verdict_lines(model, row, result.outcome)
        lines = [*verdict, *lines, *ranking_lines(model), *model_lines(model)]
    if result.model and not sweep.alone:
        lines.append(("Model", str(final(sweep.model_folder(trial) or sweep.folder))))
    return lines


def finish_logging(tracker: Tracker) -> None:
    left = tracker.backlog
    with Progress("Logging", left if left > _WORTH_A_BAR else 1) as progress:
        while left:
            tracker.wait()
            while left > tracker.backlog:
                left -= 1
                progress.advance()
