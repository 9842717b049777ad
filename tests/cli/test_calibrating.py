"""task=calibrate, alone and as a sweep."""

import pandas as pd
import pytest

import krigbench as kb
from conftest import ROOT, logged_runs, read_csv
from krigbench.cli import main
from krigbench.tables.distributions import read_distributions


def test_a_calibration_is_written_and_logged(tmp_path, monkeypatch, empty_store):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mlflow.db").write_bytes(empty_store.read_bytes())
    runs = pd.read_csv(ROOT / "examples/clamp_runs.csv")
    kb.fit(runs.iloc[:, :-1], runs[["deflection"]], transform="log").save("model.npz")
    tests = pd.read_csv(ROOT / "examples/clamp_tests.csv").assign(who="<b>")
    tests.to_csv("my tests.csv", sep=";", decimal=",", index=False)
    words = ["task=calibrate", "model=model.npz", "measured.sd=deflection:0.03", "out=found"]
    words += ["measured=my tests.csv", "measured.ignore=who", "priors=shear:80", "suggest.k=2"]
    assert main([*words, "calibrate.draws=400"]) == 0
    young, clamp = read_csv("found/summary.csv")
    assert float(young["lower"]) < 200 < float(young["upper"]) < 220
    assert float(clamp["lower"]) < 150 < float(clamp["upper"]) < 220
    assert len(read_csv("found/draws.csv")) == 400 and len(read_csv("found/next_runs.csv")) == 2
    assert "pin down young" in (tmp_path / "found/report.html").read_text()
    model = kb.load(tmp_path)
    laws = read_distributions("found/draws.csv,length:0.95,load:280", model.runs.space)
    mean = kb.propagate(model, laws, points=256).summary.value[0]
    points = pd.read_csv("found/draws.csv").assign(length=0.95, load=280)
    assert mean == pytest.approx(model.predict(points).mean(), abs=0.02)
    client, (run,), _ = logged_runs(tmp_path)
    assert run.data.metrics["median.young"] == pytest.approx(float(young["median"]))
    assert {"draws.csv", "report.html"} <= {f.path for f in client.list_artifacts(run.info.run_id)}


def test_measurements_need_their_task(cli):
    assert "Add task=calibrate" in cli("measured=tests.csv", status=2)


def test_samplers_are_swept_and_ranked(tmp_path):
    frame = kb.sweep(
        task="calibrate",
        problem="branin",
        predictor="ok",
        n=30,
        sampler=["smc", {"name": "metropolis", "burn_in": 1, "thin": 1}],
        calibrate={"draws": 200},
        n_jobs=1,
        out=tmp_path,
        tracking={"enabled": False},
    ).set_index("sampler")
    assert frame.data.nunique() == 1 and frame.converged["smc"] == 1
    assert frame.unknowns_error["smc"] < min(0.03, frame.unknowns_error["metropolis"])
    assert "unknowns_error" in (tmp_path / "report.html").read_text()
