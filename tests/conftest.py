import csv
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from krigbench.cli import main
from krigbench.plugin import registry

ROOT = Path(__file__).parents[1]
# A session or a console of its own. The children of a background job would ignore Ctrl-C.
APART = (
    {"creationflags": subprocess.CREATE_NO_WINDOW}
    if sys.platform == "win32"
    else {
        "start_new_session": True,
        "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    }
)
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
# No test may reach the published simulators' addresses, or depend on a cache of them.
os.environ["KRIGBENCH_MIRROR"] = str(ROOT / "tests" / "no mirror")
os.environ["KRIGBENCH_DATA_CACHE"] = str(Path(tempfile.gettempdir(), f"krigbench-{os.getpid()}"))


@pytest.fixture(autouse=True)
def no_tracking_uri_is_left():
    """MLflow sets the variable for the whole process when it is told of a store."""
    yield
    os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """The command line in this process and in an empty folder, without MLflow."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        found = main([*words, "tracking.enabled=false"])
        printed = capfd.readouterr()
        assert found == status, printed.err
        assert "Traceback" not in printed.err
        return " ".join((printed.out + printed.err).split())

    return run


@pytest.fixture
def own_plugins(monkeypatch):
    """What the test registers is forgotten afterwards."""
    copies = {kind: registry.plugins(kind) for kind in registry.PACKAGES.keys() - {"study"}}
    monkeypatch.setattr(registry, "_plugins", registry._plugins | copies)
    monkeypatch.setattr(registry, "user_sources", {})
    monkeypatch.setattr(registry, "broken", {})


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    from krigbench.bench.tracking.client import connect
    from krigbench.bench.tracking.tracker import Place

    path = tmp_path_factory.mktemp("store") / "mlflow.db"
    connect(Place("Default", f"sqlite:///{path}"), create=True)
    return path


@pytest.fixture
def shell(tmp_path):
    """run.py as a process of its own."""
    started = []

    def start(*words, **environment):
        process = subprocess.Popen(
            [sys.executable, ROOT / "run.py", *words],
            cwd=tmp_path,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            **APART,
        )
        started.append(process)
        return process

    def finish(process, status=0):
        printed = process.communicate(timeout=240)[0]
        assert process.returncode == status, printed
        assert "Traceback" not in printed
        return " ".join(printed.split())

    def run(*words, status=0, **environment):
        return finish(start(*words, **environment), status)

    yield SimpleNamespace(start=start, finish=finish, run=run)
    for process in started:
        process.kill()
        process.wait()


def read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def logged_runs(uri):
    """The client, the parent runs and the trials' runs."""
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{uri}/mlflow.db" if isinstance(uri, Path) else uri)
    runs = client.search_runs([client.get_experiment_by_name("krigbench").experiment_id])
    trials = [run for run in runs if "krigbench.trial" in run.data.tags]
    return client, [run for run in runs if run not in trials], trials
