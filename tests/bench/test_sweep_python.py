"""`kb.sweep`: its arguments, and a whole sweep from a user's script."""

import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import krigbench as kb
from conftest import logged_runs
from krigbench.bench.plan import labels
from krigbench.bench.plan.grid import with_cases
from krigbench.bench.plan.keywords import command_of
from krigbench.bench.plan.registrations import Registrations
from krigbench.bench.plan.trials import plan_trials
from krigbench.cli.hydra_app import read_command

SCRIPT = """
import threading
import numpy as np
import krigbench as kb

@kb.register("metric", "bias")
def bias(outcome):
    return outcome.errors.mean()

@kb.register("kernel", "rational")
class Rational(kb.Kernel):
    def log_correlation(self, s):
        return -np.log1p(s)

    def log_slope(self, s):
        return -1 / (1 + s)

def mine(runs):
    return kb.registry.create("predictor", "ok", kernel="rational")(runs)

def wave(X):
    return np.sin(5 * X[:, 0]) + X[:, 1]

def work():
    frame = kb.sweep(
        predictor=[mine, {"name": "ok", "kernel": "rational"}],
        problem=["branin", kb.Problem.from_function(wave, {"a": (0, 1), "b": (0, 2)})],
        design="lhs", n=10, test={"size": 50}, n_jobs=1, out="o",
    )
    frame.to_pickle("frame.pickle")

thread = threading.Thread(target=work)
thread.start()
thread.join()
"""


def trials_of(command):
    cells = [cell for job in with_cases(command.cells) for cell in job]
    return [trial for cell in plan_trials(cells, True, lambda first: None) for trial in cell]


def planned(*columns, **keys):
    with Registrations() as registrations:
        rows = [labels.parameters(trial) for trial in trials_of(command_of(keys, registrations))]
    return [tuple(row.get(column) for column in columns) for row in rows]


def test_a_script_without_a_guard_sweeps_its_own_plugins_from_a_thread(tmp_path, empty_store):
    shutil.copy(empty_store, tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    ran = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == "" and "Traceback" not in ran.stderr, ran.stderr
    assert "Files" not in ran.stderr  # the script named the folder itself
    frame = pd.read_pickle(tmp_path / "frame.pickle")
    assert list(frame) == list(pd.read_csv(tmp_path / "o/results.csv"))
    assert list(frame["status"]) == ["ok"] * 4 and frame["bias"].notna().all()
    errors = frame.pivot(index="problem", columns="method", values="rmspe")
    assert list(errors.index) == ["branin", "wave"]
    assert list(errors["mine"]) == list(errors["ok kernel=rational"])
    assert list(frame.groupby("problem")["data"].nunique()) == [1, 1]
    assert frame["data"].nunique() == 2
    assert (tmp_path / frame.attrs["out"] / "report.html").is_file()
    _, (parent,), trials = logged_runs(tmp_path)
    assert parent.info.status == "FINISHED" and len(trials) == 4


def test_a_list_is_an_axis_and_a_tuple_one_value():
    assert planned("n", "theta_bounds", n=range(8, 10), theta_bounds=(0.1, 4)) == [
        (8, [0.1, 4]),
        (9, [0.1, 4]),
    ]
    predictors = ["ok", {"name": "uk", "trend": ["linear", "quadratic"]}]
    assert planned("method", predictor=predictors) == [("ok",), ("uk",), ("uk trend=quadratic",)]
    dotted = {"test.size": 99, "test": "grid", "design.centred": [False, True]}
    assert planned("test", "test.size", "design.centred", **dotted) == [
        ("grid", 99, False),
        ("grid", 99, True),
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"predictor": ["ok", "blind"], "problem": "branin", "n": [12, 20], "replicates": 2},
        {"predictor": ["lk", {"name": "uk", "trend": ("x1l", "x2l")}], "test": {"size": 30}},
        {"cases": [{"problem": "branin", "n": [8, 9]}, {"test": "grid"}], "seed": 3},
    ],
)
def test_the_recorded_command_asks_for_the_same_trials(keys):
    command = command_of(keys, Registrations())
    typed = read_command(shlex.split(command.text))
    assert {t.key for t in trials_of(typed)} == {t.key for t in trials_of(command)}
    assert typed.settings == command.settings


def test_cases_are_crossed_with_the_other_axes_and_keep_their_options():
    cases = [
        {"problem": "branin", "n": [8, 9]},
        {"problem": {"name": "piston"}, "design": "lhs", "test": "grid"},
    ]
    columns = ("predictor", "problem", "design", "n", "test", "test.size")
    assert planned(*columns, predictor=["ok", "lk"], cases=cases, test={"size": 200}) == [
        (predictor, *case, 200)
        for predictor in ("ok", "lk")
        for case in [
            ("branin", "lhd", 8, "random"),
            ("branin", "lhd", 9, "random"),
            ("piston", "lhs", 70, "grid"),
        ]
    ]


def test_objects_get_names_of_their_own_and_give_them_back():
    @dataclass(frozen=True)
    class Near:
        k: int = 1

        def __call__(self, runs): ...

    def blind(runs, *, depth: int = 1): ...

    before = set(kb.registry.plugins("predictor"))
    predictors = [
        kb.registry.create("predictor", "uk", kernel=kb.registry.create("kernel", "matern52")),
        Near(),
        Near(3),
        blind,
        partial(blind, depth=2),
        Ridge(alpha=2),
        lambda runs: None,
        lambda runs: None,
    ]
    assert [method for (method,) in planned("method", predictor=predictors)] == [
        "uk kernel=matern52",
        "Near",
        "Near k=3",
        "blind_2",
        "blind_2 depth=2",
        "Ridge(alpha=2)",
        "lambda",
        "lambda_2",
    ]
    assert set(kb.registry.plugins("predictor")) == before
    functions = {"name": "function", "function": [np.sum, np.prod], "bounds": {"a": (0, 1)}}
    assert planned("problem.function", problem=functions) == [("sum",), ("prod",)]


def test_a_sequential_design_is_told_of_the_noise():
    assert planned("design.predictor", design="sequential", noise=0.1) == [
        ({"name": "ok", "noise": 0.1},)
    ]
    settings = planned("setting", design="sequential", noise=[0.1, 0.2])
    assert settings[0] == settings[1]  # so that the two methods stay paired


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"predictors": "ok"}, "Did you mean 'predictor'"),
        ({"n": []}, "empty list"),
        ({"timeout": [1, 2]}, "one value"),
        ({"task": "design"}, "fit, optimize or calibrate"),
        ({"model": "m.npz"}, "no key of a sweep"),
        ({"n.size": 3, "n": 5}, "has no options"),
        ({"variance.replicates": 20}, "bootstrap"),
        ({"problem": lambda x: 0}, "ranges"),
        ({"problem": "branin", "problem.noise": 0.1}, "add_noise"),
        ({"rank_by": "rmse"}, "Did you mean 'rmspe'"),
        ({"predictor": ["ok", "lk"], "baseline": "lhd", "replicates": 500_000}, "baseline"),
        ({"seed": range(2000), "replicates": 600}, "1,200,000 trials"),
        ({"cases": [{}, {"n": 9}], "replicates": 600_000}, "1,200,000 trials"),
        ({"cases": {"n": 9}}, "list of mappings"),
        ({"cases": [{"out": "x"}]}, "outside the cases"),
        ({"cases": [{"n": 9}], "n": [5, 6]}, "Every case sets n"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(keys, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(kb.InputError, match=advice):
        kb.sweep(**keys)
    assert not list(tmp_path.iterdir())
