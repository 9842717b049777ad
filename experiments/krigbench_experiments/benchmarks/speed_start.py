"""The main command's time, against that of importing the libraries that it stands on."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Table, check_count
from krigbench_experiments.benchmarks._timing import machine, race
from krigbench_experiments.benchmarks.speed_sweep import MAIN

# SciPy's top package loads next to nothing, so the parts that a fit needs are named.
IMPORTS = "import numpy, scipy.linalg, scipy.optimize, scipy.spatial, pandas, hydra, mlflow"
MOST = 1.25


@kb.register("study", "speed_start")
def speed_start(context: Context, *, rounds: int = 5) -> Findings:
    """The whole main command, with its report and MLflow run, once caches and store exist."""
    check_count("study.rounds", rounds)
    environment = {**os.environ, "MLFLOW_DISABLE_TELEMETRY": "true"}
    environment.pop("MLFLOW_TRACKING_URI", None)
    with tempfile.TemporaryDirectory() as scratch:
        run = partial(subprocess.run, cwd=scratch, env=environment, check=True, capture_output=True)
        words = (["-m", "krigbench", *MAIN.split()], ["-c", IMPORTS])
        commands = [partial(run, [sys.executable, *each]) for each in words]
        commands[0]()
        (ours, imports), _ = race(*commands, rounds=rounds)
    table = Table(("Command", "Median seconds"), [(MAIN, ours), (IMPORTS, imports)])
    check = Check.at_most("the main command's time ÷ that of the imports", MOST, ours / imports)
    return Findings("Starting up", [check], [table, machine("mlflow")], source="Target")
