"""study=NAME: run it, set its values beside the published ones, and log it."""

import time
import traceback
import uuid
from collections import Counter
from contextlib import closing
from pathlib import Path

from krigbench.bench.markup import markdown
from krigbench.bench.output.folder import output_folder, remove
from krigbench.bench.plan.defaults import shipped_defaults
from krigbench.bench.plan.settings import Command, Tracking
from krigbench.bench.plan.trials import Cell, checked_spec
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.sweep_log import provenance_tags
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials.trial import Spec
from krigbench.data.errors import InputError, explain, wants_tracebacks
from krigbench.plugin import registry
from krigbench.plugin.blocks import Block, Heading, Table, Text
from krigbench.plugin.studies import Context, Findings
from krigbench.report import terminal
from krigbench.report.narration import finish_logging
from krigbench.report.publishing import publish
from krigbench.tables import write_csv

FILES = (
    "report.html",
    "checks.csv",
    "plots/*.png",
    "tables/*.md",
    "tables/*.tex",
    "studies/*/report.html",
    "studies/*/plots/*.png",
)


def run_studies(command: Command) -> int:
    settings = command.settings
    jobs = [(spec, cell) for cell in command.cells for spec in _specs(cell)]
    data_dir = Path(settings.data_dir) if settings.data_dir else None
    with (
        output_folder(command, FILES) as folder,
        closing(Tracker(_place(settings.tracking))) as tracker,
    ):
        tracker.send("begin", uuid.uuid4().hex, False, provenance_tags(command))
        overview, blocks, checks, failed = [], list[Block](), [], False
        for number, (spec, cell) in enumerate(jobs, start=1):
            name, began = spec["name"], time.perf_counter()
            terminal.show_lines([("Study", name)])
            findings: Findings | Exception
            try:
                context = Context(cell["seed"], settings.n_jobs, data_dir)
                findings = registry.create("study", spec)(context)
            except Exception as error:
                if len(jobs) == 1 and isinstance(error, InputError):
                    raise
                if wants_tracebacks():
                    traceback.print_exc()
                findings = error
            if number == 1:  # only now, so that bad input leaves an earlier report as it was
                remove(folder, FILES)
            if isinstance(findings, Exception):
                failed, cause = True, explain(findings)
                terminal.show_lines([("Failed", cause)])
                overview.append([name, *[None] * 5])
                blocks += [Heading(name), Text(f"This study failed: {cause}")]
                continue
            seconds = time.perf_counter() - began
            own = folder if len(jobs) == 1 else folder / "studies" / f"{number}_{name}"
            publish(own, findings.title, [findings.table, *findings.blocks], settings.plot_format)
            _record(findings, spec, cell["seed"], seconds, own, tracker)
            verdicts = Counter(check.holds for check in findings.checks)
            counts = verdicts[True], findings.holding_one_sided, verdicts[False], verdicts[None]
            overview.append([name, *counts, round(seconds)])
            blocks += [Heading(findings.title), findings.table, *findings.blocks]
            checks += [[name, *row] for row in findings.table.rows]
        if len(jobs) > 1 or failed:
            header = (
                "Study",
                "Holds",
                "Of these one-sided",
                "Differs",
                "Not comparable",
                "Seconds",
            )
            table = Table(header, overview)
            terminal.show_blocks([table])
            publish(folder, "Studies", [table, *blocks], settings.plot_format)
        write_csv(
            folder / "checks.csv",
            ("study", "claim", "expected", "ours", "verdict", "remark"),
            checks,
        )
        terminal.show_lines([("Report", str(folder / "report.html"))])
        finish_logging(tracker)
        terminal.show_lines(tracker.directions)
        if tracker.fault:
            terminal.warn(f"MLflow logging failed: {tracker.fault}")
    return int(failed or bool(tracker.fault))


def _specs(cell: Cell) -> list[Spec]:
    """A study may stand for several: its `members` are then run in turn."""
    if not (cell.get("study") or {}).get("name"):
        raise InputError("Name a study, as in study=sealing. task=list shows them.")
    spec = checked_spec("study", cell["study"])
    plugin = registry.create("study", spec)
    return plugin.members() if hasattr(plugin, "members") else [spec]


def _record(
    findings: Findings, spec: Spec, seed: int, seconds: float, folder: Path, tracker: Tracker
) -> None:
    table = findings.table
    rows = [
        (*row[:3], f"{row[3]}{', one-sided' * mark}")
        for row, mark in zip(table.rows, findings.one_sided, strict=True)
    ]
    terminal.show_blocks([Table(table.header[:4], rows, findings.title)])
    differing = (check for check in findings.checks if check.holds is False and check.remark)
    terminal.show_lines(("Differs", f"{check.claim}. {check.remark}") for check in differing)
    counts = {**Counter(check.verdict for check in findings.checks), "seconds": seconds}
    options = {f"study.{key}": value for key, value in spec.items() if key != "name"}
    parameters = {"study": spec["name"], "seed": seed, **options}
    description = markdown([Heading(findings.title), table])
    tracker.send("log_study", parameters, counts, description, folder.resolve())


def _place(settings: Tracking) -> Place | None:
    """Studies keep out of the trials' experiment, unless the user has named one."""
    usual = settings.experiment == shipped_defaults()["tracking"]["experiment"]
    return Place.of(settings.experiment + "-studies" * usual) if settings.enabled else None
