"""task=optimize with real programs, workers and kills."""

import json
import os
import shutil
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest

from bench.test_sweeps import serve
from conftest import free_port, logged_runs, read_csv, wait_for
from krigbench.bench.workers.dispatch import Workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the programs are shell scripts")

AIM = ("task=optimize", "inputs=a:0:1,b:0:1", "goals=y:min", "out=o")
QUICK = (*AIM, "acquisition=random", "simulator.command=./solve {a} {b} {run}")
# Run 2 holds its worker until the file "open" exists.
GATED = """echo $3 >> ../../../started
if [ $3 = 2 ] && [ ! -e ../../../open ]; then sleep 600 & echo $! > ../../../child; wait; fi
echo y = $1"""
FUNCTION = """
import os, subprocess
from beside import OFFSET

def solve(a, n, alloy, folder):
    print("given", repr(n), repr(alloy))
    if folder.name in ("0002", "0003", "0004"):
        (folder / "child").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
    if folder.name == "0002":
        raise ValueError("no mesh")
    if folder.name == "0003":
        os._exit(7)
    if folder.name == "0004":
        subprocess.run(["sleep", "600"])
    return {"y": a + n + OFFSET, "z": a * n}
"""


def script(folder, text):
    (folder / "solve").write_text(f"#!/bin/sh\n{text}\n")
    (folder / "solve").chmod(0o755)


def started(folder):
    path = folder / "started"
    return sorted(map(int, path.read_text().split())) if path.exists() else []


def is_gone(path):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(path.read_text())).status() == psutil.STATUS_ZOMBIE
    return True


def rows_so_far(folder):
    return len(read_csv(folder / "o/runs.csv")) if (folder / "o/runs.csv").exists() else 0


def test_it_finds_a_constrained_optimum_and_logs_it(shell, tmp_path, empty_store):
    shutil.copy(empty_store, tmp_path)
    formulas = r'print "y =", (a - 0.3)^2 + (b - 0.6)^2; print "g =", a + b'
    script(tmp_path, f"awk -v a=$1 -v b=$2 'BEGIN {{ if (a > 0.85) exit 1; {formulas} }}'")
    words = ("constraints=g<=0.7", "predictor=ok", "simulator.command=./solve {a} {b}")
    printed = shell.run(*AIM, *words, "budget=14")
    rows, (best,) = read_csv(tmp_path / "o/runs.csv"), read_csv(tmp_path / "o/best.csv")
    assert [row["run"] for row in rows] == [str(k) for k in range(1, 15)]
    for row in rows:
        a, b = float(row["a"]), float(row["b"])
        kind = "failed" if a > 0.85 else "ok" if float(row["g"]) <= 0.7 else "infeasible"
        assert row["status"] == kind
        assert a > 0.85 or float(row["y"]) == pytest.approx((a - 0.3) ** 2 + (b - 0.6) ** 2, 1e-5)
    assert best == min((row for row in rows if row["status"] == "ok"), key=lambda r: float(r["y"]))
    assert float(best["y"]) == pytest.approx(0.02, abs=0.003) and f"(run {best['run']})" in printed
    page = (tmp_path / "o/report.html").read_text()
    assert all(part in page for part in ("Best design", "Convergence", "Where runs failed"))
    client, (parent,), _ = logged_runs(tmp_path)
    assert parent.info.status == "FINISHED" and parent.data.metrics["best.y"] == float(best["y"])
    assert len(client.get_metric_history(parent.info.run_id, "input.a")) == 14
    assert {"runs.csv", "report.html"} <= {
        f.path for f in client.list_artifacts(parent.info.run_id)
    }


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_free_worker_goes_on_and_a_resume_repeats_no_finished_run(shell, cli, tmp_path, stop):
    script(tmp_path, GATED)
    process = shell.start(*QUICK, "budget=5", "n_jobs=2", "tracking.enabled=false")
    child = tmp_path / "child"
    wait_for(lambda: rows_so_far(tmp_path) == 4 and child.exists() and child.read_text())
    os.killpg(process.pid, stop)
    printed = shell.finish(process, status=130 if stop == signal.SIGINT else -stop)
    assert stop == signal.SIGKILL or "4 of 5 runs are on disk" in printed
    wait_for(lambda: is_gone(child))
    before = read_csv(tmp_path / "o/runs.csv")
    held = json.loads((tmp_path / "o/runs/0002/inputs.json").read_text())
    # As if the last result had been half written.
    journal = tmp_path / "o/journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-30])
    (tmp_path / "open").touch()
    assert "resume=true" in cli(*QUICK, "budget=5", status=2)
    assert "goals y:min, not y:max" in cli(
        *(word.replace("y:min", "y:max") for word in QUICK), "budget=5", "resume=true", status=2
    )
    cli(*QUICK, "budget=7", "resume=true")
    after = read_csv(tmp_path / "o/runs.csv")
    assert started(tmp_path) == [1, 2, 2, 3, 4, 5, 6, 7]
    assert all(row in after for row in before) and float(after[1]["a"]) == held["a"]
    assert len({(row["a"], row["b"]) for row in after}) == 7


def test_a_broken_command_stops_early_and_its_runs_do_not_count(cli, tmp_path):
    script(tmp_path, "echo $3 >> ../../../started; echo no licence >&2; exit 1")
    words = (*QUICK, "budget=9", "simulator.patience=2")
    assert "stderr.log: no licence" in cli(*words, status=2)
    assert started(tmp_path) == [1, 2]
    cli(*words[:-1], "simulator.patience=3", "resume=true", status=2)
    assert started(tmp_path) == [1, 2, 3]
    script(tmp_path, "echo y = $1")
    cli(*words, "resume=true")
    assert [row["status"] for row in read_csv(tmp_path / "o/runs.csv")] == ["ok"] * 9


def test_a_function_may_raise_crash_or_hang(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "sim").mkdir()
    (tmp_path / "sim/mine.py").write_text(FUNCTION)
    (tmp_path / "sim/beside.py").write_text("OFFSET = 10")
    (tmp_path / "old.csv").write_text(
        "alloy,n,a,y,z\n1,2,0.5,12.5,1\n2,3,0.1,,\n2,1,0.2,11.2,0.2\n"
    )
    cli(
        *("task=optimize", "inputs=a:0.01:1:log,n:1:4:int,alloy:1/2", "goals=y:min,z:max"),
        *("rules=a*n<=2", "simulator.function=sim/mine.py:solve", "problem.train=old.csv"),
        *("acquisition=random", "budget=7", "timeout=5", "out=o"),
    )
    rows = read_csv(tmp_path / "o/runs.csv")
    assert [(row["run"], row["alloy"], row["y"]) for row in rows[:3]] == [
        ("", "1", "12.5"),
        ("", "2", "11.2"),
        ("", "2", ""),
    ]
    for row, reason in zip(rows[4:], ("no mesh", "process died", "time limit"), strict=False):
        assert reason in row["reason"]
        wait_for(lambda row=row: is_gone(tmp_path / f"o/runs/000{row['run']}/child"))
    given = f"given {rows[5]['n']} '{rows[5]['alloy']}'\n"
    assert (tmp_path / "o/runs/0003/stdout.log").read_text() == given
    assert len(rows) == 10 and all(float(row["a"]) * int(row["n"]) <= 2 for row in rows)
    costs = {(float(row["y"]), -float(row["z"])) for row in rows if row["y"]}
    front = [c for c in costs if not any(o != c and o[0] <= c[0] and o[1] <= c[1] for o in costs)]
    best = read_csv(tmp_path / "o/best.csv")
    assert [(float(row["y"]), -float(row["z"])) for row in best] == sorted(front)
    assert (tmp_path / "o/plots/pareto_front.png").exists()


def test_a_test_problem_stands_in_and_overwrite_starts_anew(cli, tmp_path):
    words = ("task=optimize", "problem=gramacy", "acquisition=random", "out=o")
    assert "Regret" in cli(*words, "budget=4")
    cli(*words, "budget=3", "seed=1", "overwrite=true")
    assert len(read_csv(tmp_path / "o/runs.csv")) == len(os.listdir(tmp_path / "o/runs")) == 3


def test_a_journal_of_format_1_resumes_and_a_newer_one_is_refused(cli, tmp_path):
    script(tmp_path, "exit 1")
    identity = {"inputs": "a:0:1,b:0:1", "goals": "y:min", "constraints": "", "rules": ""}
    identity["simulator"] = "./solve {a} {b} {run}"
    events = [{"event": "setup", "ledger": 1, "identity": identity, "code": "", "afresh": False}]
    for k in (1, 2):
        result = {"responses": {"y": k}, "reason": "", "seconds": 1, "finished": 1e9}
        events += [{"event": "asked", "number": k, "point": {"a": k / 4, "b": 0.5}}]
        events += [{"event": "finished", "number": k, **result}]
    text = "\n".join(json.dumps(event | {"trial": str(k)}) for k, event in enumerate(events))
    (tmp_path / "o").mkdir()
    (tmp_path / "o/journal.jsonl").write_text(text.replace('"ledger": 1', '"ledger": 2'))
    assert "newer krigbench" in cli(*QUICK, "budget=2", "resume=true", status=2)
    (tmp_path / "o/journal.jsonl").write_text(text)
    assert "y = 1 at a = 0.25, b = 0.5 (run 1)" in cli(*QUICK, "budget=2", "resume=true")


def test_runs_that_end_together_are_each_shown_with_their_own_result(cli, tmp_path, monkeypatch):
    collect = Workers.collect

    def when_all_have_ended(workers):
        calls = []
        while workers.busy:
            calls += collect(workers)
        return calls

    monkeypatch.setattr(Workers, "collect", when_all_have_ended)
    script(tmp_path, "echo y = $3")
    printed = cli(*QUICK, "budget=5", "n_jobs=2")
    assert [run for run in range(1, 6) if f"Run {run} y = {run} at" not in printed] == []


def test_dask_workers_make_runs_side_by_side(cli, tmp_path):
    pytest.importorskip("distributed")
    # Run 1 cannot end until run 3 has begun.
    script(tmp_path, "while [ $3 = 1 ] && [ ! -e ../0003 ]; do sleep 0.1; done; echo y = $1")
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        serve(stack, tmp_path / "s", "dask", "scheduler", "--port", str(port), *local)
        options = ("--nthreads", "2", "--no-nanny", *local)
        serve(stack, tmp_path / "w", "dask", "worker", address, *options)
        backend = ("backend=dask", f"backend.address={address}", "backend.wait=120")
        assert "2 at a time" in cli(*QUICK, *backend, "budget=3", "n_jobs=8", "timeout=100")
    assert [row["y"] == row["a"] for row in read_csv(tmp_path / "o/runs.csv")] == [True] * 3


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["budget=5"], "nothing to run"),
        (["simulator.command=./solve {a} {b}"], "needs budget"),
        (["budget=5", "simulator.command=./solve {a} {b}", "rules=a+b>=3"], "a+b>=3"),
        (["budget=5", "simulator.command=./solve {a} {b}", "problem=branin"], "Beside a simulator"),
        (["budget=5", "simulator.function=os.path:relpath_"], "relpath"),
        (["budget=5", "simulator.function=os:getcwd"], "a parameter for each of a, b"),
    ],
)
def test_mistakes_are_refused_with_nothing_written(cli, tmp_path, monkeypatch, words, said):
    monkeypatch.setattr(sys, "path", [*sys.path])
    script(tmp_path, "true")
    assert said in cli(*AIM, *words, status=2)
    assert not Path("o").exists()
