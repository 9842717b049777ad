"""What was written against an earlier release, or stored by it, still works."""

import gzip
import inspect
import json
import pkgutil
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigbench as kb
from conftest import ROOT, logged_runs, read_csv

RELEASED = ROOT / "tests" / "released"
SECOND = RELEASED / "1dd651d"
FORMAT_2 = json.loads((SECOND / "models/expected.json").read_text())
SWEEP = [
    "-m",
    "predictor=ok,uk",
    "problem=branin",
    "n=5,12",
    "trend=quadratic",
    "replicates=2",
    "test.size=200",
    "out=sweep",
]


def flat(value):
    return [leaf for item in value for leaf in flat(item)] if isinstance(value, list) else [value]


@pytest.mark.parametrize("release", [RELEASED, SECOND], ids=["9626a90", "1dd651d"])
def test_a_program_that_uses_every_public_name(release):
    ran = subprocess.run([sys.executable, release / "program.py"], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    found, expected = json.loads(ran.stdout), json.loads((release / "program.json").read_text())
    assert found.keys() == expected.keys()
    if release == SECOND:  # the expected error's range was too narrow, and has been widened
        assert found["trust"][1] < expected["trust"][1] < expected["trust"][2] < found["trust"][2]
        found["trust"][1:3] = expected["trust"][1:3]
    for key, value in expected.items():
        if any(isinstance(leaf, float) for leaf in flat(value)):
            assert_allclose(flat(found[key]), flat(value), rtol=2e-3, atol=2e-3, err_msg=key)
        else:
            assert found[key] == value, key


def test_a_plugin_of_each_kind_on_the_command_line(shell, tmp_path):
    common = (f"plugin_dir={RELEASED / 'mine'}", "tracking.enabled=false")
    methods = ("-m", "predictor=nearest,selecting", "kernel=cauchy", "optimizer=scan")
    shell.run(*common, *methods, "problem=bowl", "design=scattered", "backend=single", "out=o")
    rows = read_csv(tmp_path / "o/results.csv")
    assert [row["status"] for row in rows] == ["ok", "ok"]
    assert all(abs(float(row["bias"])) <= float(row["aee"]) for row in rows)
    shell.run(*common, "study=squares", "n_jobs=1", "out=s")
    assert read_csv(tmp_path / "s/checks.csv")[0]["verdict"] == "holds"


def test_a_sweep_gives_the_same_columns_and_errors(cli, tmp_path):
    cli(*SWEEP)
    rows, before = (read_csv(folder / "sweep/results.csv") for folder in (tmp_path, RELEASED))
    assert before[0].keys() <= rows[0].keys()
    assert list(before[0])[:11] == list(rows[0])[:11]
    for row, old in zip(rows, before, strict=True):
        for key in ("method", "setting", "n", "seed", "status", "trial"):
            assert row[key] == old[key]
        if old["status"] == "ok":
            assert float(row["rmspe"]) == pytest.approx(float(old["rmspe"]), rel=0.01)


def test_journals_resume_without_repeating_a_trial(cli, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    own_function = [
        "-m",
        "predictor=ok,lk",
        "problem=function",
        "problem.function=examples/cantilever.py:deflection",
        "problem.bounds=length:1:3,depth:0.05:0.2,load:500:2000",
        "n=12",
        "test.size=50",
        "out=own_function",
    ]
    for name, command in (("sweep", SWEEP), ("own_function", own_function)):
        shutil.copytree(RELEASED / name, tmp_path / name)
        assert "0 trials left" in cli(*command, "resume=true")
        rows, before = (read_csv(folder / name / "results.csv") for folder in (tmp_path, RELEASED))
        assert [row["fit_seconds"] for row in rows] == [row["fit_seconds"] for row in before]


def test_a_results_folder_is_reported_again(cli, tmp_path):
    assert "uk trend=quadratic" in cli("task=report", f"results={RELEASED / 'sweep'}", "out=again")
    assert (tmp_path / "again/report.html").is_file()


def test_an_mlflow_store_is_read_resumed_and_served(shell, tmp_path):
    pytest.importorskip("mlflow", "3.18")  # which wrote the store; no older MLflow can open it
    import mlflow

    dump = gzip.decompress((RELEASED / "mlflow.sql.gz").read_bytes()).decode()
    with closing(sqlite3.connect(tmp_path / "mlflow.db")) as database:
        database.executescript(dump.replace("{folder}", str(tmp_path)))
    for folder in ("mlruns", "sweep"):
        shutil.copytree(RELEASED / folder, tmp_path / folder)
    shell.run("task=report", "out=all")
    stored = {row["trial"]: row["rmspe"] for row in read_csv(tmp_path / "all/results.csv")}
    assert len(stored) == 9
    for row in read_csv(RELEASED / "sweep/results.csv"):
        assert stored[row["trial"]] == row["rmspe"]
    shell.run(*SWEEP, "resume=true")
    _, parents, trials = logged_runs(tmp_path)
    assert (len(parents), len(trials)) == (1, 9)
    (served,) = (tmp_path / "mlruns").glob("*/artifacts/model")
    at_first_run = mlflow.pyfunc.load_model(served).predict(np.array([[1.696, 0.05, 1348]]))
    assert_allclose(at_first_run, 26.889, rtol=1e-4)


def test_every_name_still_takes_its_arguments():
    for name, arguments in json.loads((SECOND / "interface.json").read_text()).items():
        package = "krigbench.plugin" if name.startswith("krigbench.plugin.") else "krigbench"
        found = pkgutil.resolve_name(name.replace(f"{package}.", f"{package}:", 1))
        if arguments is None:
            continue
        signature, by_place = inspect.signature(found), [a for a in arguments if a[0] != "*"]
        assert list(signature.parameters)[: len(by_place)] == [a.strip("=") for a in by_place], name
        signature.bind(*by_place, **{a.strip("*="): 0 for a in arguments if a[0] == "*"})
        signature.bind(**{a.strip("*"): 0 for a in arguments if a[-1] != "="})


@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_files_forecast_what_they_did(name, tmp_path):
    expected = FORMAT_2[name]
    kb.load(SECOND / "models" / f"{name}.npz").save(tmp_path / "model.npz")
    for model in map(kb.load, (SECOND / "models" / f"{name}.npz", tmp_path)):
        found, (mean, sd, *ends) = model.forecast(expected["points"]), expected["forecast"]
        assert_allclose(found.mean, mean, rtol=1e-5)
        assert_allclose(found.sd, sd, rtol=0.02, atol=1e-5)
        assert_allclose([found.lower, found.upper], ends, rtol=1e-3)
        assert_allclose(model.cvpe, expected["cvpe"], rtol=0.02, atol=1e-5)
        assert list(model.notes) == expected["notes"]


def test_the_second_releases_sweep_and_campaign_resume(cli, tmp_path):
    for name in ("sweep", "optimize"):
        shutil.copytree(SECOND / name, tmp_path / name)
    axes = ("predictor=ok,auto", "problem=branin,oscillation", "variance=classic,calibrated")
    assert "0 trials left" in cli("-m", *axes, "n=10", "test.size=100", "out=sweep", "resume=true")
    cli("task=optimize", "problem=gramacy", "budget=10", "out=optimize", "resume=true")
    for table, more in (("sweep/results.csv", 0), ("optimize/runs.csv", 1)):
        rows, before = read_csv(tmp_path / table), read_csv(SECOND / table)
        assert len(rows) == len(before) + more
        for row, old in zip(rows, before, strict=False):
            assert {key: row[key] for key in old} == old
