"""task=optimize: one campaign that drives a simulator, or a sweep of campaigns."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from krigbench.acquire.regret import LEAST_REGRET, regret
from krigbench.acquire.simulators.program import Program
from krigbench.acquire.simulators.running import INPUTS
from krigbench.bench.driving.drive import Drive
from krigbench.bench.driving.history import History
from krigbench.bench.driving.ledger import RUN_FOLDERS, RUNS, Ledger, Run
from krigbench.bench.output import journal
from krigbench.bench.output.folder import final, output_folder, remove, replace_earlier
from krigbench.bench.plan.settings import Command
from krigbench.bench.plan.trials import checked_spec
from krigbench.bench.tracking.campaign_log import CampaignLog
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.workers.dispatch import open_workers
from krigbench.cli.assignment import Assignment, read_assignment
from krigbench.cli.fitting import run_fit
from krigbench.cli.sheets import apart
from krigbench.data.errors import InputError, Interrupted, listing
from krigbench.data.files import CannotWrite
from krigbench.plugin.blocks import Text
from krigbench.report import campaign as wording
from krigbench.report import campaign_outlook, terminal
from krigbench.report.campaign_plots import NAMES as PLOTS
from krigbench.report.narration import finish_logging
from krigbench.report.publishing import publish
from krigbench.report.wording import counted
from krigbench.tables import write_csv

_TABLES = _RUNS, _BEST = "runs.csv", "best.csv"
_OF_THE_END = (
    _BEST,
    *campaign_outlook.FILES,
    "report.html",
    *(
        f"plots/{name}.{kind}"
        for name in (*PLOTS, *campaign_outlook.PLOTS)
        for kind in ("png", "pdf", "svg")
    ),
)
_FILES = (_RUNS, journal.NAME, *_OF_THE_END)
_RUN_INPUTS = f"{RUN_FOLDERS}/{INPUTS}"  # which tells a run's folder from one of the user's
# Unless the user sets n_jobs, the budget takes this many rounds or more: runs that are made side by
# side cannot learn from each other.
_LEAST_ROUNDS = 10
_GROWTH = 1.15  # of the runs, between two estimates of the chance of failure


def run_optimize(command: Command) -> int:
    cell, tracking = command.cells[0], command.settings.tracking
    if command.multirun or cell["replicates"] > 1 or cell["cases"]:
        return run_fit(command)
    job = read_assignment(command)
    with (
        output_folder(command, [*_FILES, RUN_FOLDERS], journal.NAME) as folder,
        closing(Tracker(Place.of(tracking.experiment) if tracking.enabled else None)) as tracker,
    ):
        ledger = Ledger(folder, command.settings.resume, job.terms)
        drive = Drive(job.campaign, job.simulator, ledger, job.budget)
        drive.restore()
        log = CampaignLog(tracker, command)
        try:
            _make_runs(command, job, drive, log)
            _conclude(command, job, ledger, log)
            finish_logging(tracker)
        except (KeyboardInterrupt, Interrupted, CannotWrite) as stop:
            tracker.abandon("FAILED" if isinstance(stop, CannotWrite) else "KILLED")
            raise type(stop)(f"{stop} {_how_to_resume(drive)}".strip()) from None
        except Exception:
            tracker.abandon("FAILED")
            raise
        terminal.show_lines(tracker.directions)
    if tracker.fault:
        terminal.warn(f"MLflow logging failed: {tracker.fault}\n{_how_to_resume(drive)}")
    return int(bool(tracker.fault))


def _make_runs(command: Command, job: Assignment, drive: Drive, log: CampaignLog) -> None:
    settings, ledger, most = command.settings, drive.ledger, _most_at_once(command, job)
    backend = checked_spec("backend", settings.backend)

    # Runs that end together are all journalled before the campaign is told of the first.
    told = list(ledger.runs)
    done = job.costly_runs - drive.left

    def record() -> History:
        history = History.of(job.campaign, told, ledger.estimates)
        with suppress(InputError):  # open in a spreadsheet, and perhaps closed by the end
            _write(ledger.folder / _RUNS, history, history.in_order)
        log.catch_up(history)
        return history

    def watch(run: Run) -> None:
        nonlocal done
        told.append(run)
        is_due = len(told) >= _GROWTH * max(ledger.estimates, default=0) or not drive.left
        chance = job.campaign.failure if is_due and job.campaign.is_tested else None
        if chance and math.isfinite(chance.value):
            ledger.estimate(len(told), list(map(float, chance)))
        terminal.show_lines([(f"Run {run.number}", wording.latest_run(record()))])
        if done < job.costly_runs - drive.left:
            done += 1
            progress.advance()

    # A program is given its time limit, so that it is asked to end before it is killed.
    time_limit = None if isinstance(job.simulator, Program) else settings.timeout
    with open_workers(backend, settings.n_jobs, time_limit, one_thread=False) as workers:
        remove(ledger.folder, _OF_THE_END)  # which would be out of date if this command stopped
        ledger.begin()
        keys = {**job.terms.identity, **vars(job.strategy), "budget": job.budget}
        keys |= {
            key: command.cells[0][key] for key in ("risk", "tolerances", "correlations", "costs")
        }
        keys |= {"seed": command.cells[0]["seed"], "timeout": settings.timeout}
        log.begin(ledger.journal.sweep, job.simulator.title, keys)
        terminal.show_lines(_opening(job, drive, record(), min(workers.at_once, most)))
        with terminal.Progress("Runs", job.costly_runs, done) as progress:
            drive.run(workers, most, watch)


def _most_at_once(command: Command, job: Assignment) -> int:
    if (n_jobs := command.settings.n_jobs) > 0 or "n_jobs" in command.given:
        return n_jobs if n_jobs > 0 else job.budget
    return 1 if job.problem else max(job.costly_runs // _LEAST_ROUNDS, 1)


def _opening(job: Assignment, drive: Drive, history: History, width: int) -> list[tuple[str, str]]:
    simulator, ledger = job.simulator, drive.ledger
    shown = " ".join(simulator.words) if isinstance(simulator, Program) else simulator.title
    lines = [("Data", note) for note in job.notes]
    lines += [("Simulator", shown), ("Aim", wording.aims_in_words(history.aims))]
    if history.told:
        failed = int(history.failed[: history.told].sum())
        lines.append(("Table", f"{counted(history.told, 'run')} to start from, {failed} failed"))
    if ledger.runs:
        lines.append(("Resuming", f"{counted(len(ledger.runs), 'run')} on disk"))
    lines += [("Resuming", note) for note in ledger.notes]
    if drive.left:
        worth = "the cost of " * bool(job.campaign.costs)
        plan = f"{worth}{counted(drive.left, 'run')}, {min(width, drive.left)} at a time"
        lines.append(("Plan", f"{plan}, in {ledger.folder / RUNS}"))
    return lines


def _conclude(command: Command, job: Assignment, ledger: Ledger, log: CampaignLog) -> None:
    campaign, folder = job.campaign, ledger.folder
    history, found = (
        History.of(campaign, ledger.runs, ledger.estimates),
        campaign_outlook.Findings(campaign),
    )
    best: list[int] = [] if found.designs else campaign.best.index.tolist()
    lines = wording.findings(history, best, job.terms.patience)
    # Under scatter, which single runs kept the limits is beside the point.
    lines = [*found.lines(), *lines[bool(campaign.aims.scatter or campaign.aims.measured) :]]
    lines += [("Data", note) for note in campaign.notes]
    if job.problem and job.scored:
        left = regret(job.problem, history.X)[-1]
        amount = f"{left:.2g}" + " or less" * bool(left <= LEAST_REGRET)
        lines.append(("Regret", f"{amount}, where 0 is the known optimum and 1 a typical point."))
    lines.append(("Advice", campaign.advice or wording.GO_ON))
    title = f"Campaign: {wording.aims_in_words(history.aims)}"
    page = wording.page(history, best, lines, [*found.tables(), *found.plots(history)])
    publish(folder, title, page, command.settings.plot_format)
    tables = [*found.tables(), *wording.best_table(history, best, brief=True)]
    terminal.show_blocks([Text(""), *tables])
    terminal.show_lines(lines)
    _write(folder / _RUNS, history, history.in_order)
    _write(folder / _BEST, history, best)
    frames = found.frames() | ({_BEST: campaign.best} if found.designs else {})
    for name, frame in frames.items():
        write_csv(folder / name, list(frame), frame.astype(object).to_numpy().tolist())
    files = list(dict.fromkeys([*_TABLES, *frames]))
    made = [f"{RUNS}/{path.parent.name}/" for path in final(folder).glob(_RUN_INPUTS)]
    folder = replace_earlier(folder, [*_FILES, *made], journal.NAME)
    terminal.show_lines([("Files", f"{folder}: {listing([*files, 'report.html', RUNS])}")])
    log.end(history, folder, files, [*(Text(text) for _, text in lines), *tables], found.figures())


def _write(path: Path, history: History, rows: Sequence[int]) -> None:
    own = [*history.space.names, *history.aims.responses]
    run, *remarks = apart(
        ["run", "status", "reason", *["fidelity"] * bool(history.fidelities)], own
    )
    write_csv(path, [run, *own, *remarks], map(history.line, rows))


def _how_to_resume(drive: Drive) -> str:
    return (
        f"{len(drive.ledger.runs):,}{'' if drive.campaign.costs else f' of {drive.budget:,}'} runs "
        "are on disk. Repeat the command "
        f'with resume=true "out={final(drive.ledger.folder)}" to do the rest.'
    )
