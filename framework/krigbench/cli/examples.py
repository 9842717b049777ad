"""task=examples: the manual's example files, for those who have no checkout."""

import shutil
from pathlib import Path

from krigbench.bench.defaults import shipped_folder
from krigbench.bench.settings import Command
from krigbench.cli import terminal
from krigbench.data.errors import listing


def run_examples(command: Command) -> int:
    folder = Path(command.settings.out or "examples")
    folder.mkdir(parents=True, exist_ok=True)
    shipped = sorted(shipped_folder("examples", "runs.csv").glob("*.*"))
    kept = [file.name for file in shipped if (folder / file.name).exists()]
    copied = [file for file in shipped if file.name not in kept]
    for file in copied:
        shutil.copy(file, folder)
    lines = {
        "Copied": copied and f"to {folder}: {listing(file.name for file in copied)}",
        "Kept": kept and f"as they were in {folder}: {listing(kept)}",
        "Next": f"predictor=auto problem=table problem.train={folder / 'runs.csv'}",
    }
    terminal.show_lines((label, str(text)) for label, text in lines.items() if text)
    return 0
