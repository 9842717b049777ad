import shutil
import subprocess
import sys

import numpy as np
import pytest

import krigbench as kb
from conftest import ROOT, logged_runs, read_csv
from krigbench.bench.trials import samples

QUICK = ("problem=branin", "design=lhs", "n=12", "test.size=200")
FIRST_COLUMNS = "predictor problem design n seed status aee rmspe cvpe coverage95 fit_seconds"


def test_the_main_job(shell, tmp_path):
    import mlflow.pyfunc

    printed = shell.run("predictor=blind", "problem=borehole", "design=lhd", "n=200")
    for word in ("Trend y =", "θ", "CVPE", "AEE", "RMSPE", "outputs", "mlflow ui"):
        assert word in printed
    (folder,) = (tmp_path / "outputs").iterdir()
    (row,) = read_csv(folder / "results.csv")
    assert list(row)[:11] == FIRST_COLUMNS.split()
    assert float(row["aee"]) <= 0.08 and float(row["rmspe"]) <= 0.12
    assert "<img" in (folder / "report.html").read_text()

    model = kb.load(folder / "model.npz")
    points = samples.scoring_points({"name": "random", "size": 5000}, 8, 0)
    test = kb.problem("borehole").observe(points)
    assert np.abs(model.predict(test.X) - test.y).mean() == pytest.approx(float(row["aee"]))

    client, parents, (run,) = logged_runs(tmp_path)
    assert not parents and run.info.status == "FINISHED"
    assert run.info.run_name == "blind · borehole, lhd · n=200 seed=0"
    assert run.data.params["selection.patience"] == "3" and run.data.params["n"] == "200"
    assert run.data.metrics["rmspe"] == float(row["rmspe"])
    assert run.data.tags["version.numpy"] == np.__version__
    path = sorted(client.get_metric_history(run.info.run_id, "cvpe_path"), key=lambda m: m.step)
    assert [step.value for step in path] == [step.cvpe for step in model.facts.path]
    assert client.list_artifacts(run.info.run_id, "plots")
    served = mlflow.pyfunc.load_model(f"{run.info.artifact_uri}/model")
    np.testing.assert_allclose(served.predict(test.X[:5]), model.predict(test.X[:5]))


def test_the_logging_process_can_start_before_scipy_and_needs_no_model():
    check = (
        "import sys, krigbench.cli, krigbench.bench.tracking.process;"
        "assert 'scipy' not in sys.modules;"
        "import krigbench.bench.tracking.store, krigbench.bench.tracking.packaging;"
        "assert 'krigbench.gp' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_listing_shows_options_without_importing_mlflow():
    check = "import sys; from krigbench.cli import main; main(); assert 'mlflow' not in sys.modules"
    done = subprocess.run(
        [sys.executable, "-c", check, "task=list"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for text in ("blind", "selection.patience=3", "matern52", "borehole", "crps", "sealing"):
        assert text in done.stdout
    assert "Failed to import" not in done.stdout


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("predictor=blnd", "'blind'"),
        ("predicter=ok", "'predictor'"),
        ("+predicter=ok", "'predictor'"),
        ("kernel=matern", "'matern52'"),
        ("predictor=blind selection.patiense=2", "'patience'"),
        ("problem=table problem.trian=runs.csv", "'train'"),
        ("task=predcit", "'predict'"),
        ("study=seeling", "'sealing'"),
        ("test=gird", "'grid'"),
        ("test.sise=5", "'size'"),
        ("tracking.trails=false", "'trials'"),
        ("variance.replicats=5", "'replicates'"),
        ("variance.replicates=5", "variance=bootstrap"),
        ("hydra.run.dir=here out=there", "Leave one out"),
        ("+experiment=nothing", "Unknown experiment"),
        ("task=list kind=kernal", "'kernel'"),
        ("trend=linear", "only of uk, ulk"),
        ("objective=mle", "'ml' or 'reml' or 'loo'"),
        ("design=oa n=200", "nearest possible"),
        ("predictor=uk trend=quadratic n=20", "45 coefficients"),
        ("predictor=ok,lk", "Add -m"),
        ("n=ten", "whole number"),
        ("n=1", "at least 2 runs"),
        ("n=2000000", "limit of 1,000,000"),
        ("replicates=0", "1 or more"),
        ("replicates=100000000", "1,000,000 trials"),
        ("-m seed=range(2000) replicates=1000", "1,000,000 trials"),
        ("n_jobs=0", "-1 for all cores"),
        ("timeout=-1", "above 0"),
        ("resume=true", "needs the out="),
        ("blind", "key=value"),
        ("n=${nowhere}", "nowhere"),
        ("-m n_jobs=1,2", "one value"),
        ("-m seed=range(10000000)", "1,000,000 trials"),
        ("-m predictor=ok,lk baseline=okk", "'ok'"),
        ("-m predictor=glob(zz*)", "matches nothing"),
        ("+predictor._target_=os.getcwd", "Unknown option"),
        ("problem=welch test=grid", "test=random"),
        ("task=predict", "needs model"),
        ("task=design", "needs inputs"),
        ("task=report results=nowhere", "Cannot read results"),
        ("plugin_dir=nowhere", "does not exist"),
        ("--config-dir nowhere", "does not exist"),
        ("--config-name nothing", "nothing"),
    ],
)
def test_bad_input_is_refused_with_a_remedy_and_leaves_nothing(cli, tmp_path, words, advice):
    assert advice in cli(*words.split(), status=2)
    assert not list(tmp_path.glob("outputs/*"))


def test_the_papers_settings_reach_the_fit(cli):
    cli("predictor=blind", "problem=sealing", "scaling=levels", "theta_bounds=[0.01,4]", "out=o")
    (row,) = read_csv("o/results.csv")
    assert kb.load("o").terms[:3] == ("x1_l*x6_l", "x1_l", "x6_l")
    assert float(row["cvpe"]) == pytest.approx(0.2564, abs=1e-3)
    assert row["aee"] == row["rmspe"] == row["coverage95"] == row["design"] == ""


def test_a_grid_test_set_is_the_full_factorial(cli):
    cli("design=table27", "n=27", "test=grid", "out=o")
    grid = kb.problem("borehole").observe(kb.design("factorial", 3**8, 8))
    expected = np.abs(kb.load("o").predict(grid.X) - grid.y).mean()
    assert float(read_csv("o/results.csv")[0]["aee"]) == pytest.approx(expected)


def test_the_bootstrap_variance_changes_only_the_intervals(cli):
    cli("-m", *QUICK, "variance=classic,bootstrap", "variance.replicates=50", "n_jobs=1", "out=o")
    classic, bootstrap = read_csv("o/results.csv")
    assert classic["rmspe"] == bootstrap["rmspe"]
    assert float(bootstrap["coverage50"]) > float(classic["coverage50"])


def test_an_existing_out_is_replaced_only_on_request(cli, tmp_path):
    cli(*QUICK, "out=o")
    first = (tmp_path / "o/results.csv").read_bytes()
    assert "overwrite=true" in cli(*QUICK, "seed=1", "out=o", status=2)
    assert "another command" in cli(*QUICK, "seed=1", "out=o", "resume=true", status=2)
    cli("design=oa", "n=201", "out=o", "overwrite=true", status=2)
    assert (tmp_path / "o/results.csv").read_bytes() == first
    cli(*QUICK, "seed=1", "out=o", "overwrite=true")
    assert [row["seed"] for row in read_csv("o/results.csv")] == ["1"]


def test_overwrite_spares_the_users_own_files(cli, tmp_path):
    own = [tmp_path / "plots/mine.png", tmp_path / "models/old/notes.txt"]
    for path in own:
        path.parent.mkdir(parents=True)
        path.touch()
    assert "mine.png" in cli(*QUICK, "out=.", "overwrite=true", status=2)
    own.pop(0).unlink()
    cli(*QUICK, "out=.")
    cli(*QUICK, "out=.", "overwrite=true")
    assert own[0].exists()


def test_cfg_shows_the_composed_config(cli):
    shown = cli("--cfg", "job", "predictor=blind", "selection=lasso", "selection.patience=5")
    assert "predictor: name: blind" in shown and "selection: name: lasso patience: 5" in shown


def test_a_users_config_folder(cli, tmp_path):
    (tmp_path / "mine/predictor").mkdir(parents=True)
    (tmp_path / "mine/predictor/rough.yaml").write_text("name: ok\nkernel: matern32\n")
    (tmp_path / "mine/small.yaml").write_text(
        "defaults: [config, {override problem: branin}, _self_]\n"
        "design: lhs\nseed: ${n}\nn_jobs: 1\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {n: '8,9'}}}\n"
    )
    cli("--config-dir", "mine", "--config-name", "small", "-m", "predictor=rough,lk", "out=o")
    found = {(r["method"], r["design"], r["n"], r["seed"]) for r in read_csv("o/results.csv")}
    assert found == {(m, "lhs", n, n) for m in ("ok kernel=matern32", "lk") for n in "89"}


def test_a_study_writes_its_verdicts_and_is_logged(shell, tmp_path, empty_store):
    from mlflow import MlflowClient

    shutil.copy(empty_store, tmp_path)
    shell.run("study=sealing", "out=o")
    checks = read_csv(tmp_path / "o/checks.csv")
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    (run,) = client.search_runs([client.get_experiment_by_name("krigbench-studies").experiment_id])
    assert run.data.metrics.keys() <= {"holds", "differs", "not comparable", "seconds"}
    assert "CVPE" in run.data.tags["mlflow.note.content"]
    assert run.info.run_name == "study sealing" and run.info.status == "FINISHED"
    assert run.data.metrics["holds"] == sum(check["verdict"] == "holds" for check in checks) > 5
    assert "<img" in (tmp_path / "o/report.html").read_text()


def test_a_refused_study_leaves_the_earlier_report(cli, tmp_path):
    cli("study=piston_slap", "out=o")
    before = (tmp_path / "o/report.html").read_bytes()
    (tmp_path / "piston_slap_test.csv").write_text("a,y\n1,2\n3,5\n2,1\n")
    again = ("study=piston_slap", "data_dir=.", "out=o", "overwrite=true")
    assert "6 inputs" in cli(*again, status=2)
    assert (tmp_path / "o/report.html").read_bytes() == before


def test_a_wheel_runs_the_main_job_from_any_folder(tmp_path):
    from hatchling.builders.wheel import WheelBuilder

    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    shutil.unpack_archive(wheel, tmp_path / "site", "zip")
    packages = {path.name for path in (tmp_path / "site").iterdir()}
    assert all(name.startswith("krigbench") for name in packages)
    program = (
        "import sys; sys.path.insert(0, 'site'); import krigbench.cli as cli;"
        "assert 'site' in cli.__file__; sys.exit(cli.main())"
    )
    words = ["predictor=blind", "problem=piston_slap", "tracking.enabled=false", "out=o"]
    subprocess.run([sys.executable, "-c", program, *words], cwd=tmp_path, check=True)
    subprocess.run([sys.executable, "-c", program, "task=examples"], cwd=tmp_path, check=True)
    assert (tmp_path / "examples/runs.csv").read_bytes() == (
        ROOT / "examples/runs.csv"
    ).read_bytes()
    assert (tmp_path / "o/report.html").exists()


def test_the_examples_never_replace_a_file(cli, tmp_path):
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples/runs.csv").write_text("mine")
    assert "as they were in examples: runs.csv" in cli("task=examples")
    assert (tmp_path / "examples/runs.csv").read_text() == "mine"
    assert (tmp_path / "examples/cantilever.py").is_file()
