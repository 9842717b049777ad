"""The named experiments, flaws that are added on purpose, and a folder of simulators."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krigbench as kb
from conftest import ROOT, read_csv
from krigbench.bench.plan.grid import with_cases
from krigbench.bench.plan.keywords import command_of, with_experiment
from krigbench.bench.plan.registrations import Registrations
from krigbench.bench.plan.strategies import plan_campaigns
from krigbench.bench.plan.trials import plan_trials
from krigbench.bench.trials.flaws import Flaws
from krigbench.plugin import Observations, registry, stream

NAMES = sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml"))


def planned(**keys):
    with Registrations() as registrations:
        cells = command_of(with_experiment(keys), registrations).cells
        cells = [cell for job in with_cases(cells) for cell in job]
        if cells[0]["task"] == "optimize":
            return [trial for trials in plan_campaigns(cells, lambda _: None) for trial in trials]
        return [
            trial for trials in plan_trials(cells, True, lambda first: None) for trial in trials
        ]


@pytest.fixture
def folder(tmp_path):
    X = np.random.default_rng(0).uniform(5, 9, (45, 2))
    table = pd.DataFrame({"y": 3 * X[:, 0], "b": X[:, 1], "a": X[:, 0], "z": X.prod(axis=1)})
    table.assign(third=1.0).to_csv(tmp_path / "beam.csv", index=False)
    table[:12].to_csv(tmp_path / "short.csv", index=False)
    entry = {"kind": "numeric", "inputs": ["a", "b"]}
    index = [
        {**entry, "name": "beam", "responses": ["y", "z", "third"]},
        {**entry, "name": "short", "responses": ["z"]},
        {**entry, "name": "absent", "responses": ["y"], "kind": "other"},
    ]
    (tmp_path / "index.json").write_text(json.dumps(index))
    return tmp_path


@pytest.mark.parametrize("name", NAMES)
def test_every_experiment_plans_and_its_fixed_designs_exist(name, folder):
    if "name: uqtestfuns" in (ROOT / f"conf/experiment/{name}.yaml").read_text(encoding="utf-8"):
        pytest.importorskip("uqtestfuns")
    if name == "campaign_peers":
        for peer in ("egobox", "optuna", "botorch"):
            if registry.find("acquisition", peer).missing:
                pytest.skip(f"{peer} is not installed")
    trials = planned(experiment=name, replicates=1, data_dir=folder)
    assert len(trials) > 10
    for trial in trials:
        if trial.design and trial.design["name"] not in ("lhd", "maxpro"):
            d = len(trial.source.problem.names)
            assert len(np.unique(kb.design(trial.design, trial.n, d), axis=0)) == trial.n


def test_functions_has_thirty_that_need_no_package_and_takes_a_method_of_ones_own():
    trials = planned(experiment="functions", predictor="lk", replicates=1)
    assert {trial.predictor["name"] for trial in trials} == {"lk"}
    assert len({trial.source.key for trial in trials}) >= 30
    assert "uqtestfuns" not in {trial.source.spec["name"] for trial in trials}


def test_python_and_the_command_line_read_an_experiment_alike(cli, tmp_path):
    cli("+experiment=noisy", "predictor=ok", "replicates=1", "add_noise=0.1", "n_jobs=1", "out=o")
    trials = planned(experiment="noisy", predictor="ok", replicates=1, add_noise=0.1)
    rows = read_csv(tmp_path / "o/results.csv")
    assert [row["trial"] for row in rows] == [trial.key for trial in trials]
    assert {(row["status"], row["add_noise"]) for row in rows} == {("ok", "0.1")}


def test_added_noise_is_scored_against_the_truth_with_the_functions_own_interval(cli, tmp_path):
    cli("problem=forrester", "design=lhs", "n=60", "add_noise=0.2", "noise=estimate", "out=o")
    model, problem = kb.load(tmp_path / "o"), kb.problem("forrester")
    test = problem.observe(stream(0, "test", 1).random((5000, 1)))
    assert np.std(model.y - problem(model.X)) == pytest.approx(0.2 * test.y.std(), rel=0.25)
    (row,) = read_csv(tmp_path / "o/results.csv")
    mean, _, lower, upper = model.forecast(test.X, noise=False)
    assert float(row["aee"]) == pytest.approx(np.abs(mean - test.y).mean())
    misses = np.maximum(lower - test.y, 0) + np.maximum(test.y - upper, 0)
    assert float(row["interval_score"]) == pytest.approx(np.mean(upper - lower + 40 * misses))


def test_noise_depends_on_the_seed_alone():
    runs = Observations(np.zeros((5, 1)), np.arange(5.0))
    first, again, other = (Flaws(0.1).applied(runs, runs, seed).y for seed in (0, 0, 1))
    assert first.tolist() == again.tolist() != other.tolist()
    assert runs.y.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("spoil", "value"), [("tenfold", 50), ("zero", 0), ("code", -999)])
def test_the_run_two_thirds_up_is_spoilt(spoil, value):
    runs = Observations(np.zeros((6, 1)), np.array([3.0, 5, 1, 6, 2, 4]))
    assert Flaws(spoil=spoil).applied(runs, runs, 0).y.tolist() == [3, value, 1, 6, 2, 4]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"add_noise": -1}, "0 or more"),
        ({"spoil": "ten"}, "tenfold"),
        ({"add_noise": 0.1, "problem": "sealing"}, "table of runs"),
        ({"spoil": "zero", "design": "sequential"}, "true values"),
        ({"design": {"name": "lhs", "edges": 3}}, "from 0 to 1"),
        ({"experiment": "quik"}, "quick"),
        ({"experiment": "simulators", "problem.half": "first"}, "data_dir=FOLDER"),
    ],
)
def test_bad_keys_are_refused_before_any_work(keys, message):
    with pytest.raises(kb.InputError, match=message):
        planned(**keys)


def test_simulators_are_split_by_the_seed_and_scaled_by_the_whole_file(folder):
    trials = planned(experiment="simulators", predictor="ok", data_dir=folder)
    sizes = {trial.source.problem.title: trial.n for trial in trials}
    assert sizes == {"beam:y": 20, "beam:z": 20, "short:z": 8}
    table, drawn = pd.read_csv(folder / "beam.csv"), trials[1].source.problem
    unit = ((table - table.min()) / (table.max() - table.min()))[["a", "b"]].to_numpy()
    rows = np.random.default_rng(1).permutation(45)
    for sample, part in ((drawn.train, rows[:20]), (drawn.test, rows[20:])):
        assert_allclose(sample.X, unit[part], atol=1e-12)
        assert_allclose(sample.y, table["y"][part])


@pytest.mark.parametrize(
    ("filename", "text", "message"),
    [
        ("index.json", "{", "index.json"),
        ("index.json", '[{"name": "beam"}]', "has no 'kind'"),
        ("index.json", "[]", "lists no simulator"),
        ("short.csv", "a,b,z\n1,2,3\n4,5,\n2,2,2\n", "drop the row"),
        ("short.csv", "a,b,w\n1,2,3\n4,5,6\n", "'z'"),
    ],
)
def test_a_faulty_folder_of_simulators_is_refused(folder, filename, text, message):
    (folder / filename).write_text(text)
    with pytest.raises(kb.InputError, match=message):
        planned(experiment="simulators", data_dir=folder)


def test_a_method_without_a_variance_stays_blank_on_the_command_line(cli, tmp_path):
    cli("predictor=rbf", "problem=branin", "design=lhs", "out=o")
    (row,) = read_csv(tmp_path / "o/results.csv")
    assert row["rmspe"] and row["coverage95"] == row["interval_score"] == row["crps"] == ""
    assert "outside their interval" not in (tmp_path / "o/report.html").read_text(encoding="utf-8")
    (tmp_path / "new.csv").write_text("x1,x2\n1,2\n")
    assert "no variance" in cli("task=predict", "model=o", "points=new.csv", "out=p")
    (row,) = read_csv(tmp_path / "p/predictions.csv")
    assert row["mean"] and row["sd"] == row["lower"] == row["upper"] == ""


def test_edges_reach_a_plan_from_the_command_line(cli, tmp_path):
    cli("task=design", "inputs=a:0:4", "n=4", "design=equidistant", "design.edges=1", "out=o")
    assert [float(row["a"]) for row in read_csv(tmp_path / "o/design.csv")] == [0, 1, 3, 4]
