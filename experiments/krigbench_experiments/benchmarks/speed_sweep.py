"""What the framework costs around its trials, measured on whole commands."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import krigbench as kb
from krigbench.plugin import Block, Check, Context, Findings, Table, check_count
from krigbench_experiments.benchmarks._stock_sweep import log_run
from krigbench_experiments.benchmarks._timing import machine

if TYPE_CHECKING:
    import pandas as pd

MAIN = "predictor=blind problem=borehole design=lhd n=200"
TINY = "-m problem=branin design=lhs n=12 optimizer=pattern"
GRID = "predictor=ok,uk,lk,blind problem=borehole,branin design=lhd,random n=30,100"
# Targets: two workers' speed-up, our time over bare logging, and growth over ten times the trials
SPEED_UP, OVERHEAD, GROWTH = 1.8, 1.2, 1.25

_OURS = (
    "import resource, krigbench.cli as cli; status = cli.main();"
    "print('Memory', resource.getrusage(resource.RUSAGE_SELF).ru_maxrss); raise SystemExit(status)"
)
_STOCK = "from krigbench_experiments.benchmarks._stock_sweep import main; main()"


@dataclass(frozen=True)
class Run:
    seconds: float
    seen: dict[str, float]  # when each line's first word first appeared
    last_line: str
    folder: Path

    @property
    def rows(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.read_csv(self.folder / "out" / "results.csv")

    @property
    def trial_seconds(self) -> float:
        return float(self.rows[["fit_seconds", "predict_seconds"]].sum(axis=1).mean())


class _Bench:
    """Runs commands in folders of their own, each with a store that exists already."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.new_store = self.run(MAIN, existing_store=False)

    def run(self, words: str, existing_store: bool = True, one_core: bool = False) -> Run:
        program = _STOCK if "hydra/launcher" in words else _OURS
        folder = Path(tempfile.mkdtemp(dir=self.root))
        if existing_store:
            shutil.copy(self.new_store.folder / "mlflow.db", folder)
        pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);" * one_core
        command = [sys.executable, "-c", pin + program, *words.split(), "++out=out"]
        environment = os.environ | {"MLFLOW_TRACKING_URI": "sqlite:///mlflow.db"}
        environment.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        began, seen, line = time.perf_counter(), dict[str, float](), ""
        with subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        ) as process:
            for line in process.stdout or ():
                seen.setdefault(line.partition(" ")[0], time.perf_counter() - began)
        if process.returncode:
            raise RuntimeError(f"{words} ended with status {process.returncode}")
        return Run(time.perf_counter() - began, seen, line, folder)


@kb.register("study", "speed_sweep", requires=("hydra_plugins",), extra="launchers")
def speed_sweep(context: Context, *, trials: int = 300) -> Findings:
    """Parallel speed-up, overhead per trial, and the main command's wall time. Linux only."""
    check_count("study.trials", trials, least=40)
    with tempfile.TemporaryDirectory() as scratch:
        bench = _Bench(Path(scratch))
        breakdown = _main_command(bench)
        checks = [
            *_two_workers(bench, trials),
            *_many_trials(bench, trials // 2),
            _stock_launcher(bench),
        ]
    blocks: list[Block] = [breakdown, machine("mlflow", "hydra-core", "joblib")]
    return Findings("Speed of sweeps", checks, blocks, source="Target")


def _main_command(bench: _Bench) -> Table:
    runs = sorted((bench.run(MAIN) for _ in range(3)), key=lambda run: run.seconds)
    rows = []
    for store, run in (("new", bench.new_store), ("existing", runs[1])):
        row, seen = run.rows.iloc[0], run.seen
        parts = (seen["Run"], row["design_seconds"], row["fit_seconds"], seen["RMSPE"])
        rest = (seen["Files"] - seen["RMSPE"], run.seconds - seen["Files"], run.seconds)
        rows.append((store, *(round(part, 2) for part in (*parts, *rest))))
    header = ("Store", "Imports", "Design", "Fit", "Summary at", "Plots", "Logging", "Total")
    caption = f"Seconds of {MAIN}. Logging is what remains of it after the plots."
    return Table(header, rows, caption)


def _two_workers(bench: _Bench, trials: int) -> list[Check]:
    words = f"-m design=lhs n=600 replicates={trials}"  # a quarter of a second each
    one, two = (bench.run(f"{words} n_jobs={k}") for k in (1, 2))
    remark = (
        f"{trials} trials: {one.seconds:.0f} s against {two.seconds:.0f} s. A trial took "
        f"{one.trial_seconds:.2f} s alone and {two.trial_seconds:.2f} s beside another."
    )
    # One worker leaves a core to MLflow, so its time holds for both.
    unlogged = bench.run(f"{words} n_jobs=2 tracking.trials=false")
    return [
        Check.at_least("Speed-up of two workers", SPEED_UP, one.seconds / two.seconds, remark),
        Check.at_least(
            "The same with tracking.trials=false", SPEED_UP, one.seconds / unlogged.seconds
        ),
    ]


def _many_trials(bench: _Bench, few: int) -> list[Check]:
    many = 10 * few
    # On one core, logging cannot hide behind the trials.
    runs = {k: bench.run(f"{TINY} replicates={k} n_jobs=1", one_core=True) for k in (5, few, many)}
    each = {k: (runs[k].seconds - runs[5].seconds) / (k - 5) for k in (few, many)}
    memory = {k: int(run.last_line.split()[1]) / 1024 for k, run in runs.items()}
    own = each[many] - runs[many].trial_seconds
    bare, without_data = (_bare_logging(runs[few], with_data) for with_data in (True, False))
    return [
        Check.at_most(
            "Own time per replicate ÷ bare MLflow calls",
            OVERHEAD,
            own / bare,
            f"{1000 * own:.1f} ms against {1000 * bare:.1f} ms, or against "
            f"{1000 * without_data:.1f} ms for a run without its data set.",
        ),
        Check.at_most(
            f"Time per trial at {many:,} trials ÷ at {few}",
            GROWTH,
            each[many] / each[few],
            f"{1000 * each[many]:.1f} ms against {1000 * each[few]:.1f} ms.",
        ),
        Check.at_most(
            f"The parent's peak memory at {many:,} trials ÷ at {few}",
            GROWTH,
            memory[many] / memory[few],
            f"{memory[many]:.0f} MB against {memory[few]:.0f} MB.",
        ),
    ]


def _bare_logging(sweep: Run, with_data: bool, repeats: int = 150) -> float:
    """Seconds to log a copy of one of the sweep's runs."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{sweep.folder / 'mlflow.db'}")
    experiment = client.get_experiment_by_name("krigbench").experiment_id
    runs = client.search_runs([experiment], "params.seed = '1' and metrics.n > 0", max_results=1)
    logged = runs[0].data
    inputs = client.get_run(runs[0].info.run_id).inputs.dataset_inputs if with_data else []
    tags = {key: value for key, value in logged.tags.items() if key != "mlflow.runName"}
    began = time.perf_counter()
    for _ in range(repeats):
        log_run(client, logged.params, logged.metrics, tags, inputs)
    return (time.perf_counter() - began) / repeats


def _stock_launcher(bench: _Bench) -> Check:
    ours = bench.run(f"-m {GRID} replicates=4")
    keys = " ".join(f"+{word}" for word in f"{GRID} seed=range(4)".split())
    stock = bench.run(f"-m hydra/launcher=joblib {keys}")
    remark = f"{len(ours.rows)} trials: {ours.seconds:.0f} s against {stock.seconds:.0f} s."
    return Check.at_most(
        "A sweep ÷ the stock joblib launcher", 1, ours.seconds / stock.seconds, remark
    )
