"""Sweeps on real worker processes and a real MLflow store."""

import os
import shutil
import signal
import subprocess
import sys
import urllib.request
from contextlib import ExitStack, suppress

import pytest

from conftest import free_port, logged_runs, read_csv, wait_for

QUICK = ("problem=branin", "design=lhs", "n=10", "test.size=200")
SWEEP = ("-m", "predictor=ok,blind", *QUICK, "replicates=3")
PLUGINS = """
import os, time
from pathlib import Path
import krigbench as kb
from krigbench import registry

def ordinary(runs):
    return registry.create("predictor", "ok")(runs)

@kb.register("predictor", "raises")
def raises(runs):
    raise RuntimeError("no <b>luck</b>")

@kb.register("predictor", "hangs")
def hangs(runs):
    time.sleep(600)

@kb.register("predictor", "crashes")
def crashes(runs):
    os.kill(os.getpid(), 9)

@kb.register("predictor", "gated")
def gated(runs, *, seed: int = 0, folder: str = "."):
    "Marks its start, and from seed 3 on waits until the file `open` exists."
    with Path(folder, "started").open("a") as file:
        file.write(f"{seed} {os.getppid()}\\n")
    while seed >= 3 and not Path(folder, "open").exists():
        time.sleep(0.02)
    return ordinary(runs)
"""


@pytest.fixture
def workspace(tmp_path, empty_store):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins/mine.py").write_text(PLUGINS)
    shutil.copy(empty_store, tmp_path)
    return tmp_path


def numbers(folder):
    keys = ("predictor", "seed", "status", "aee", "rmspe", "cvpe", "crps", "terms")
    return sorted(tuple(row[key] for key in keys) for row in read_csv(folder / "results.csv"))


def started(folder):
    path = folder / "started"
    return (
        [tuple(map(int, line.split())) for line in path.read_text().splitlines()]
        if path.exists()
        else []
    )


def assert_logged_once(uri, count):
    _, (parent,), trials = logged_runs(uri)
    assert len({run.data.tags["krigbench.trial"] for run in trials}) == len(trials) == count
    assert {run.info.status for run in [parent, *trials]} == {"FINISHED"}
    assert {run.data.tags["mlflow.parentRunId"] for run in trials} == {parent.info.run_id}


def test_the_numbers_depend_on_no_worker_count_order_or_launcher(cli, shell, tmp_path):
    printed = cli(*SWEEP, "n_jobs=1", "out=one")
    assert "blind" in printed and "baseline" in printed
    cli("-m", "seed=range(3)", *QUICK, "predictor=blind,ok", "n_jobs=2", "out=two")
    expected = numbers(tmp_path / "one")
    assert len(expected) == 6 and numbers(tmp_path / "two") == expected
    cli("predictor=blind", *QUICK, "seed=2", "out=alone")
    assert numbers(tmp_path / "alone")[0] in expected
    for launcher in ("joblib", "submitit_local"):
        shell.run(*SWEEP, f"hydra/launcher={launcher}", f"out={launcher}", "tracking.enabled=false")
        assert numbers(tmp_path / launcher) == expected


def test_an_option_goes_to_the_predictors_that_take_it(cli):
    cli("-m", "predictor=glob([ok,uk])", "trend=linear,quadratic", *QUICK, "n_jobs=1", "out=o")
    methods = sorted(row["method"] for row in read_csv("o/results.csv"))
    assert methods == ["ok", "uk", "uk trend=quadratic"]


def test_designs_are_compared_when_nothing_else_differs(cli):
    printed = cli(
        "-m", "problem=branin", "design=lhs,sobol", "n=8", "replicates=2", "baseline=sobol"
    )
    assert "sobol" in printed.partition("baseline")[0][-80:]


def test_faults_are_recorded_and_the_rest_finish(shell, workspace):
    predictors = "predictor=raises,hangs,crashes,uk,ok"
    words = ("problem=branin", "design=lhs,oa", "n=5", "trend=quadratic", "timeout=4")
    shell.run("-m", predictors, *words, "plugin_dir=plugins", "out=o", status=1)
    rows = read_csv(workspace / "o/results.csv")
    assert {row["status"] for row in rows if row["design"] == "oa"} == {"skipped"}
    found = {row["predictor"]: row for row in rows if row["design"] == "lhs"}
    for name, status, cause in [
        ("raises", "failed", "RuntimeError: no <b>luck</b>"),
        ("hangs", "failed", "time limit of 4 s"),
        ("crashes", "failed", "SIGKILL"),
        ("uk", "skipped", "6 coefficients"),
        ("ok", "ok", ""),
    ]:
        assert found[name]["status"] == status and cause in found[name]["reason"]
    assert "no &lt;b&gt;luck" in (workspace / "o/report.html").read_text()
    statuses = [run.info.status for run in logged_runs(workspace)[2]]
    assert sorted(statuses) == ["FAILED"] * 3 + ["FINISHED"] * 7


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_resume_does_only_what_is_missing(shell, workspace, stop):
    words = ("predictor=gated", *QUICK, "replicates=6", "n_jobs=1", "plugin_dir=plugins", "out=o")
    process = shell.start(*words)

    def three_are_logged():
        with suppress(AttributeError):  # no experiment yet
            return [run.info.status for run in logged_runs(workspace)[2]] == ["FINISHED"] * 3

    wait_for(three_are_logged)
    assert "Another run" in shell.run(*words, "resume=true", status=2)
    if stop != signal.SIGKILL:
        os.killpg(process.pid, stop)
        assert "resume=true" in shell.finish(process, status=130)
        assert [run.info.status for run in logged_runs(workspace)[1]] == ["KILLED"]
    else:
        process.kill()
        process.communicate(timeout=60)  # which ends only when no worker holds the pipe
        client, _, trials = logged_runs(workspace)
        client.update_run(trials[0].info.run_id, status="RUNNING")  # as if cut off mid-way
        with (workspace / "o/journal.jsonl").open("a") as journal:
            journal.write('\n{"status": "o')
    (workspace / "open").touch()
    shell.run(*words, "resume=true")
    assert sorted(seed for seed, _ in started(workspace) if seed != 3) == [0, 1, 2, 4, 5]
    assert [row["seed"] for row in read_csv(workspace / "o/results.csv")] == list("012345")
    assert_logged_once(workspace, 6)


def test_two_sweeps_share_a_new_store_and_one_report_covers_both(shell, cli, tmp_path):
    # Without pgrep, as in a slim container, loky needs psutil to end its workers.
    first = shell.start(*SWEEP, "n_jobs=1", "out=a", PATH="")
    second = shell.start(*SWEEP, "n_jobs=1", "seed=3", "tracking.trials=false", "out=b")
    shell.finish(first)
    shell.finish(second)
    _, parents, trials = logged_runs(tmp_path)
    assert [run.info.status for run in parents] == ["FINISHED"] * 2 and len(trials) == 6
    shell.run("task=report", "out=both")
    assert numbers(tmp_path / "both") == sorted(numbers(tmp_path / "a") + numbers(tmp_path / "b"))
    cli("task=report", "results=a", "out=again")
    assert (tmp_path / "again/report.html").read_text() == (tmp_path / "a/report.html").read_text()


def serve(stack, folder, *words):
    """A server of this test's own, stopped with all its children at the end."""
    folder.mkdir()
    log = stack.enter_context((folder / "log").open("w"))
    process = subprocess.Popen(
        [sys.executable, "-m", *words], cwd=folder, stdout=log, stderr=log, start_new_session=True
    )

    def stop():
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    stack.callback(stop)
    return process


def test_a_tracking_server_that_was_down_gets_everything_on_resume(shell, tmp_path, empty_store):
    port = free_port()
    uri = f"http://127.0.0.1:{port}"
    assert "resume=true" in shell.run(*SWEEP, "out=o", status=1, MLFLOW_TRACKING_URI=uri)
    before = (tmp_path / "o/results.csv").read_text()
    shutil.copy(empty_store, tmp_path / "server.db")

    def is_up():
        with suppress(OSError):
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"{uri}/health"
            )

    with ExitStack() as stack:
        store = ("--backend-store-uri", f"sqlite:///{tmp_path}/server.db")
        where = ("--host", "127.0.0.1", "--port", str(port), "--workers", "1")
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false"
        )
        serve(stack, tmp_path / "server", "mlflow", "server", *store, *where)
        wait_for(is_up)
        shell.run(*SWEEP, "out=o", "resume=true", MLFLOW_TRACKING_URI=uri)
        assert_logged_once(uri, 6)
        client, (parent,), _ = logged_runs(uri)
        assert "report.html" in {file.path for file in client.list_artifacts(parent.info.run_id)}
    assert (tmp_path / "o/results.csv").read_text() == before


def test_dask_survives_a_killed_worker_and_gives_the_same_numbers(shell, cli, workspace):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        serve(stack, workspace / "s", "dask", "scheduler", "--port", str(port), *local)
        options = ("--nthreads", "1", "--no-nanny", *local)
        workers = [serve(stack, workspace / k, "dask", "worker", address, *options) for k in "ab"]
        words = ("predictor=gated", f"predictor.folder={workspace}", *QUICK, "replicates=6")
        backend = ("backend=dask", f"backend.address={address}", "backend.wait=120")
        process = shell.start(
            *words, *backend, "plugin_dir=plugins", "out=o", "tracking.enabled=false"
        )
        wait_for(lambda: any(seed >= 3 for seed, _ in started(workspace)))
        shutil.rmtree(workspace / "plugins")  # the workers have only what was sent to them
        busy = next(worker for seed, worker in started(workspace) if seed >= 3)
        next(worker for worker in workers if worker.pid == busy).kill()
        wait_for(lambda: len({entry for entry in started(workspace) if entry[0] >= 3}) > 1)
        (workspace / "open").touch()
        shell.finish(process)
        (workspace / "open").unlink()
        (workspace / "started").unlink()
        (workspace / "plugins").mkdir()
        (workspace / "plugins/mine.py").write_text(PLUGINS)
        rest = ("backend.wait=2", "seed=3", "plugin_dir=plugins", "tracking.enabled=false")
        process = shell.start(*words, *backend, *rest)
        wait_for(lambda: started(workspace))
        for worker in workers:
            worker.kill()
        printed = shell.finish(process, status=1)
        assert "No Dask worker is left" in printed and "resume=true" in printed
    cli("predictor=ok", *QUICK, "replicates=6", "out=local")
    assert [row[1:] for row in numbers(workspace / "o")] == [
        row[1:] for row in numbers(workspace / "local")
    ]


def test_a_missing_scheduler_is_bad_input(cli):
    backend = ("backend=dask", f"backend.address=tcp://127.0.0.1:{free_port()}", "backend.wait=1")
    assert "dask scheduler" in cli(*SWEEP, *backend, status=2)
