"""task=fit: one run, or a sweep of trials."""

from krigbench.bench.plan.settings import Command
from krigbench.data.errors import InputError
from krigbench.report import terminal
from krigbench.report.narration import run_and_report


def run_fit(command: Command) -> int:
    sweep = run_and_report(command, terminal.show_lines, with_scores=True)
    if not sweep.compares and sweep.statuses["skipped"] == len(sweep.trials):
        raise InputError(f"No response was fitted. {next(sweep.rows())['reason']}")
    return int(bool(sweep.statuses["failed"] or sweep.faults))
