"""task=fetch: build a problem and fit nothing, so that whatever it downloads is cached."""

from krigbench.bench.plan.settings import Command
from krigbench.bench.plan.trials import checked_problem
from krigbench.data.errors import contained
from krigbench.plugin.problems import problems
from krigbench.report import terminal


def run_fetch(command: Command) -> int:
    for cell in command.cells:
        if cell["problem"]["name"] == "borehole" and "problem" not in command.given:
            cell = {**cell, "problem": {**cell["problem"], "name": "published"}}
        spec = checked_problem(cell)
        with contained(f"The problem {spec['name']}"):
            found = problems(spec)
        notes = dict.fromkeys(note for problem in found for note in problem.notes)
        ready = f"problem={spec['name']} now runs without a network."
        terminal.show_lines([*(("Data", note) for note in notes), ("Ready", ready)])
    return 0
