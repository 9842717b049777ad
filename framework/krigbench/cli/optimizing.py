"""task=optimize: one campaign that drives a simulator, or a sweep of campaigns."""

from krigbench.bench.settings import Command
from krigbench.cli.fitting import run_fit


def run_optimize(command: Command) -> int:
    return run_fit(command)
