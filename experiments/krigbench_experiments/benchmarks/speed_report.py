"""The time and memory of a report on very many trials."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Table, stream
from krigbench_experiments.benchmarks._timing import machine

if TYPE_CHECKING:
    import pandas as pd

SHAPES = ((10, 100), (50, 2), (4, 5000))  # methods and replicates; settings make up the rest
FAILING = 0.01
MOST_SECONDS, MOST_MEGABYTES = 60, 1000
_POLL_SECONDS = 0.01


@kb.register("study", "speed_report")
def speed_report(context: Context, *, trials: int = 100_000) -> Findings:
    """task=report on made-up trials, whose rows are those of a real sweep with other scores."""
    checks, rows = [], []
    with tempfile.TemporaryDirectory() as scratch:
        real = kb.sweep(
            predictor="blind", replicates=4, n_jobs=1, out=scratch, tracking={"enabled": False}
        )
        for methods, replicates in SHAPES:
            shape = (methods, max(1, trials // (methods * replicates)), min(replicates, trials))
            folder = Path(scratch, f"{methods}_methods")
            folder.mkdir()
            _made_up(real, shape, context.seed).to_csv(folder / "results.csv", index=False)
            seconds, cpu_seconds, megabytes = _measure(folder)
            name = "{} methods × {:,} settings × {:,} replicates".format(*shape)
            checks += [
                Check.at_most(f"{name}: CPU seconds", MOST_SECONDS, cpu_seconds),
                Check.at_most(f"{name}: peak memory, MB", MOST_MEGABYTES, megabytes),
            ]
            page = (folder / "report.html").stat().st_size / 1e6
            rows.append((name, seconds, cpu_seconds, megabytes, page))
    table = Table(("Trials", "Seconds", "CPU seconds", "Peak memory, MB", "Page, MB"), rows)
    return Findings("A large report", checks, [table, machine("pandas")], source="Target")


def _made_up(real: "pd.DataFrame", shape: tuple[int, int, int], seed: int) -> "pd.DataFrame":
    generator = stream(seed, "speed_report")
    method, setting, replicate = np.indices(shape).reshape(3, -1)
    frame = real.iloc[generator.integers(len(real), size=len(method))].assign(
        method=np.char.add("method", method.astype(str)),
        setting=np.char.add("problem", (setting // 4).astype(str)),
        n=20 * 2 ** (setting % 4),
        seed=replicate,
        rmspe=generator.lognormal(method / shape[0]),
        status=np.where(generator.random(len(method)) < FAILING, "failed", "ok"),
        trial=np.char.add("t", np.arange(len(method)).astype(str)),
        data=np.char.add("d", (setting * shape[2] + replicate).astype(str)),
    )
    frame["training_set"] = frame["data"]
    # Text that differs in every row, as real lists do, is what takes the memory.
    for column in ("error_quantiles", "theta_hat", "cvpe_path"):
        lasts = generator.random(len(frame))
        frame[column] = [f"{a[:-1]},{b:.4g}]" for a, b in zip(frame[column], lasts, strict=True)]
    return frame


def _measure(folder: Path) -> tuple[float, float, float]:
    import psutil

    command = [sys.executable, "-m", "krigbench", "task=report", f"out={folder}"]
    began, cpu_seconds, peak = time.perf_counter(), 0.0, 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                cpu_seconds = sum(process.cpu_times()[:2])
                peak = max(peak, process.memory_info().rss)
            time.sleep(_POLL_SECONDS)
    if process.returncode:
        raise RuntimeError(f"task=report ended with status {process.returncode}")
    return time.perf_counter() - began, cpu_seconds, peak / 1e6
