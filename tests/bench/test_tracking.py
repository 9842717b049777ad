"""What reaches MLflow: on real stores, and on MLflow's own server behind a faulty front."""

import json
import shutil
import sqlite3
import threading
from contextlib import closing
from importlib.resources import files
from urllib.parse import unquote
from wsgiref.simple_server import WSGIRequestHandler, make_server

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from conftest import logged_runs
from krigbench.bench.tracking.client import connect, mlflow
from krigbench.bench.tracking.entries import DataSet, Interface
from krigbench.bench.tracking.packaging import write_models
from krigbench.bench.tracking.place import Place
from krigbench.bench.tracking.reading import read_experiment
from krigbench.bench.tracking.store import Store
from krigbench.cli import main

QUICK = ("design=lhs", "n=10", "test.size=50", "n_jobs=1")
ROW = {"method": "ok", "setting": "branin", "n": 10, "seed": 0}


@pytest.fixture
def here(tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    shutil.copy(empty_store, tmp_path)
    return tmp_path


def log_one(folder, key, parameters=ROW, metrics=None, files=None):
    store = Store(Place("krigbench", f"sqlite:///{folder}/mlflow.db"))
    result = {"trial": key, "finished": 1e9, "status": "ok", **(metrics or {})}
    data = DataSet("branin", "0", "code", "{}", None, None)
    store.connect()
    store.begin("s", False, {})
    store.log_trial(parameters, result, {}, data, files, None)
    return " ".join(store.notices)


def test_grouping_by_method_agrees_with_the_report_as_a_sweep_grows(here, capfd, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")  # the command to paste must stay on one line
    sweep = ("-m", "problem=branin,piston", *QUICK, "out=o")
    assert main([*sweep, "predictor=ok,lk"]) == 0
    assert main([*sweep, "predictor=ok,lk,uk", "resume=true"]) == 0
    client, (parent,), trials = logged_runs(here)
    logged = pd.DataFrame([run.data.metrics | run.data.params for run in trials])
    means = logged.groupby("method")[["rank", "log10_ratio"]].mean()
    reported = kb.compare(pd.read_csv("o/results.csv")).set_index("method").loc[means.index]
    assert len(trials) == 6 and means["rank"].sum() == 6
    np.testing.assert_allclose(means["rank"], reported["mean_rank"])
    np.testing.assert_allclose(10 ** means["log10_ratio"], reported["ratio"])
    on_each = reported.loc[logged["method"], ["mean_rank", "ratio"]]
    np.testing.assert_allclose(logged[["mean_rank", "mean_ratio"]], on_each)

    stated = parent.data.params
    assert (stated["problem"], stated["test.size"]) == ("branin, piston", "50")
    assert (stated["predictor"], stated["predictor.resumed"]) == ("ok, lk", "ok, lk, uk")
    assert "| uk " in parent.data.tags["mlflow.note.content"]
    data = {
        (used.dataset.name, used.dataset.digest) for r in trials for used in r.inputs.dataset_inputs
    }
    assert sorted(name for name, _ in data) == ["branin", "piston"]

    printed = unquote(capfd.readouterr().out)
    assert "mlflow ui --backend-store-uri sqlite:///mlflow.db" in printed
    assert f"http://127.0.0.1:5000/#/experiments/{parent.info.experiment_id}/runs?" in printed
    kind = client.get_experiment(parent.info.experiment_id).tags["mlflow.experimentKind"]
    assert kind == "custom_model_development"
    assert "rank" not in read_experiment(Place.of("krigbench"))[0]


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


class FaultyServer:
    """It refuses every third request, loses two answers, and once goes away for a while."""

    def __init__(self):
        from mlflow.server import app

        self.app, self.requests, self.creations, self.restart = app, 0, 0, False
        self.server = make_server("127.0.0.1", 0, self, handler_class=Quiet)
        self.port, self.stopped = self.server.server_port, threading.Event()

    def __call__(self, request, respond):
        self.requests += 1
        if self.requests % 3 == 0:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("429 Too Many Requests", [])
            return [b"slow down"]
        if request["PATH_INFO"].endswith("runs/create"):
            self.creations += 1
            if self.creations in (1, 3):
                list(self.app(request, lambda *_: None))
                self.restart = self.creations == 3
                respond("502 Bad Gateway", [])
                return [b"lost"]
        return self.app(request, respond)

    def serve(self):
        while not self.stopped.is_set():
            self.server.timeout = 0.05
            self.server.handle_request()
            if self.restart:
                self.restart = False
                self.server.server_close()
                self.stopped.wait(1)
                self.server = make_server("127.0.0.1", self.port, self, handler_class=Quiet)
        self.server.server_close()


def test_logging_outlasts_refusals_lost_answers_and_a_restart(here, shell, monkeypatch):
    monkeypatch.setenv("_MLFLOW_SERVER_FILE_STORE", f"sqlite:///{here}/mlflow.db")
    monkeypatch.setenv("_MLFLOW_SERVER_ARTIFACT_ROOT", (here / "files").as_uri())
    server = FaultyServer()
    thread = threading.Thread(target=server.serve)
    thread.start()
    try:
        uri = f"http://me:secret@127.0.0.1:{server.port}"
        words = ("-m", "predictor=ok,lk", "problem=branin", *QUICK, "replicates=2")
        printed = shell.run(*words, MLFLOW_TRACKING_URI=uri)
    finally:
        server.stopped.set()
        thread.join()
        mlflow.set_tracking_uri(None)  # which the server has set for the whole process
    assert "Trying again" in printed and "secret" not in printed
    assert f"http://127.0.0.1:{server.port}/#/experiments/" in printed
    _, (parent,), trials = logged_runs(here)
    assert len({run.data.tags["krigbench.trial"] for run in trials}) == len(trials) == 4
    assert {run.info.status for run in (parent, *trials)} == {"FINISHED"}
    assert all("rank" in run.data.metrics for run in trials)


def test_names_that_mlflow_refuses_stay_apart_and_come_back(here):
    names = {"predictor.α": 1, "predictor.β": 2, "a%": 3, "a&": 4}
    log_one(here, "t", ROW | names, {"error (%)": 5.0, "error [%]": 6.0})
    (row,) = read_experiment(Place.of("krigbench"))
    assert [row[name] for name in (*names, "error (%)", "error [%]")] == [1, 2, 3, 4, 5, 6]


def test_a_copied_store_keeps_its_artifacts_to_itself(tmp_path, empty_store):
    old, new, out = (tmp_path / name for name in ("old one", "new", "out"))
    for folder in (old, out):
        folder.mkdir()
    shutil.copy(empty_store, old)
    (out / "report.html").write_text("report")
    assert log_one(old, "first", files=out) == ""
    shutil.copytree(old, new)
    assert "copied or moved" in log_one(new, "second", files=out)
    assert [len(list(folder.rglob("report.html"))) for folder in (old, new)] == [1, 2]
    assert all(run.info.artifact_uri.startswith(new.as_uri()) for run in logged_runs(new)[2])


def revision(database):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute("SELECT version_num FROM alembic_version").fetchone()[0]


def test_an_older_store_is_migrated_only_for_writing_and_with_a_backup(here):
    import sqlalchemy
    from alembic import command
    from alembic.config import Config

    log_one(here, "first")
    config = Config()
    config.set_main_option("script_location", str(files("mlflow.store.db_migrations")))
    config.set_main_option("sqlalchemy.url", f"sqlite:///{here}/mlflow.db")
    latest = revision("mlflow.db")
    with sqlalchemy.create_engine(f"sqlite:///{here}/mlflow.db").begin() as connection:
        config.attributes["connection"] = connection
        command.downgrade(config, "-1")
    older = revision("mlflow.db")
    assert [row["trial"] for row in read_experiment(Place.of("krigbench"))] == ["first"]
    assert revision("mlflow.db") == older != latest
    notices = []
    connect(Place.of("krigbench"), True, notices.append)
    (backup,) = here.glob("*.backup")
    assert backup.name in notices[0]
    assert (revision(backup), revision("mlflow.db")) == (older, latest)


@pytest.fixture(scope="module")
def packaged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    runs = pd.DataFrame(kb.design("lhs", 12, 2) * [3, 1000], columns=["depth", "load"])
    model = kb.fit(runs, np.sin(runs["depth"]) * runs["load"], "ok")
    model.save(folder / "model.npz")
    write_models(folder / "model.npz", Interface.of(model), folder)
    return model, folder


RECORDS = [{"load": 500, "depth": 1.5}, {"depth": 2, "load": 20}]


@pytest.mark.parametrize("name", ["model", "strict_model"])
@pytest.mark.parametrize(
    "body",
    [
        {"inputs": RECORDS},
        {"instances": RECORDS},
        {"inputs": {"load": [500, 20], "depth": [1.5, 2]}},
        {"dataframe_records": RECORDS},
        {"dataframe_split": {"columns": ["load", "depth"], "data": [[500, 1.5], [20, 2]]}},
    ],
)
def test_the_scoring_server_takes_every_named_form(packaged, name, body):
    from mlflow.pyfunc.scoring_server import invocations

    model, folder = packaged
    served = mlflow.pyfunc.load_model(folder / name)
    answer = invocations(
        json.dumps(body), "application/json", served, served.metadata.get_input_schema()
    )
    expected = model.predict([[1.5, 500], [2, 20]])
    np.testing.assert_allclose(json.loads(answer.response)["predictions"], expected)


def test_a_logged_model_has_a_signature_and_an_environment(packaged):
    model, folder = packaged
    loose, strict = (mlflow.pyfunc.load_model(folder / name) for name in ("model", "strict_model"))
    assert strict.metadata.get_input_schema().input_names() == ["depth", "load"]
    assert loose.metadata.get_output_schema().inputs[0].shape == (-1,)
    whole_numbers = pd.DataFrame({"Load": [500], "depth": [2]})
    for points in (whole_numbers, np.array([[2, 500]])):
        np.testing.assert_allclose(loose.predict(points), model.predict([[2, 500]]))
    example = strict.metadata.load_input_example(str(folder / "strict_model"))
    np.testing.assert_allclose(strict.predict(example), model.y[:2], rtol=1e-4)
    with open(mlflow.pyfunc.get_model_dependencies(str(folder / "model"))) as listed:
        assert f"numpy=={np.__version__}" in listed.read().splitlines()
