"""An engineer's loop on the command line: plan, fit, predict, suggest."""

import numpy as np
import pytest
from scipy.stats import norm

import krigbench as kb
from conftest import read_csv
from krigbench.tables import write_csv

NAMES = ["Température (°C)", "lift, max", "=cost ${x} $a_$"]


def response(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] ** 2


@pytest.fixture
def runs(tmp_path):
    X = kb.design("lhs", 15, 2)
    write_csv(tmp_path / "runs (1).csv", NAMES, np.column_stack([X, response(X)]))
    return X


def test_from_a_plan_to_the_next_runs(cli):
    cli("task=design", "inputs=Température (°C):20:80,load:1:5", "n=12", "out=plan")
    plan = read_csv("plan/design.csv")
    X = np.array([[float(row["Température (°C)"]), float(row["load"])] for row in plan])
    np.testing.assert_allclose(np.sort(X[:, 0]), np.linspace(20, 80, 12), atol=1e-4)
    y = X[:, 0] / X[:, 1]
    write_csv(
        "done.csv", plan[0], [[*list(row.values())[:-1], v] for row, v in zip(plan, y, strict=True)]
    )

    assert "Left out 'run'" in cli("problem=table", "problem.train=done.csv", "out=fit")
    model = kb.fit(X, y)
    write_csv("new.csv", ["LOAD ", "mean", "température (°c)"], [[2, "a", 90], [3, "=1+1", 50]])
    printed = cli(
        "task=predict", "model=fit/model.npz", "points=new.csv", "interval.level=0.9", "out=fit"
    )
    assert "1 point beyond the training range of Température" in printed
    rows = read_csv("fit/predictions.csv")
    assert list(rows[0])[1:] == [
        "mean_1",
        "température (°c)",
        "mean",
        "sd",
        "lower",
        "upper",
        "outside",
    ]
    assert [(row["mean_1"], row["outside"]) for row in rows] == [("a", "true"), ("'=1+1", "false")]
    mean, sd, upper = (
        np.array([float(row[key]) for row in rows]) for key in ("mean", "sd", "upper")
    )
    np.testing.assert_allclose(mean, model.predict([[90, 2], [50, 3]]), rtol=1e-6)
    np.testing.assert_allclose(upper - mean, norm.ppf(0.95) * sd)
    assert "already holds" in cli(
        "task=predict", "model=fit", "points=new.csv", "out=fit", status=2
    )

    cli("task=suggest", "model=fit", "suggest.k=3", "suggest.rule=improvement", "out=fit")
    suggested = [
        [float(row[name]) for name in ("Température (°C)", "load")]
        for row in read_csv("fit/suggestions.csv")
    ]
    np.testing.assert_allclose(suggested, kb.suggest(kb.load("fit"), 3, rule="improvement").X)


@pytest.mark.parametrize("quote", ["", '"'])
def test_names_stay_text(cli, runs, quote):
    words = [
        f"problem.{key}={quote}{value}{quote}"
        for key, value in (("train", "runs (1).csv"), ("target", NAMES[2]))
    ]
    cli("problem=table", *words, "predictor=uk", "trend=[Température (°C)_l]", "out=résultat #1")
    model = kb.load("résultat #1")
    assert model.names == tuple(NAMES[:2]) and model.terms == ("Température (°C)_l",)
    assert read_csv("résultat #1/results.csv")[0]["target"] == "'" + NAMES[2]


def test_several_targets_give_a_model_each(cli, runs, tmp_path):
    y = response(runs)
    write_csv("two.csv", ["a", "b", "../lift", "drag"], np.column_stack([runs, y, -2 * y]))
    cli(
        "problem=table", "problem.train=two.csv", "problem.target=../lift,drag", "n_jobs=1", "out=o"
    )
    lift, drag = map(kb.load, sorted((tmp_path / "o/models").iterdir()))
    assert lift.names == drag.names == ("a", "b")
    np.testing.assert_allclose(drag.predict([0.3, 0.4]), -2 * lift.predict([0.3, 0.4]), rtol=1e-4)


def test_cross_validation_repeats_the_whole_fit(cli, runs):
    table = ("problem=table", "problem.train=runs (1).csv", "n_jobs=1")
    cli("-m", "predictor=ok,blind", *table, "out=five")
    assert {row["scored_on"] for row in read_csv("five/results.csv")} == {"5-fold"}
    cli("predictor=blind", *table, "folds=15", "out=all")
    y, rest = response(runs), ~np.eye(15, dtype=bool)
    errors = [y[i] - kb.fit(runs[rest[i]], y[rest[i]], "blind").predict(runs[i]) for i in range(15)]
    assert float(read_csv("all/results.csv")[0]["aee"]) == pytest.approx(np.abs(errors).mean())


def test_a_large_table_is_split_by_a_design(cli):
    X = kb.design("random", 300, 2)
    write_csv("many.csv", "aby", np.column_stack([X, response(X)]))
    cli(
        "problem=table",
        "problem.train=many.csv",
        "problem.subsample=true",
        "design=factorial",
        "n=9",
        "out=o",
    )
    model = kb.load("o")
    unit = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    nearest = [
        np.linalg.norm(unit - point, axis=1).argmin() for point in kb.design("factorial", 9, 2)
    ]
    np.testing.assert_array_equal(model.X, X[sorted(nearest)])
    rest = np.delete(X, nearest, axis=0)
    expected = np.abs(model.predict(rest) - response(rest)).mean()
    assert float(read_csv("o/results.csv")[0]["aee"]) == pytest.approx(expected)


def test_clashing_rows_are_named_by_their_lines(cli):
    write_csv("clash.csv", "ay", [[0, 1], [0.5, 2], [1, 0], [0.5, 3], [0.2, 1]])
    table = ("problem=table", "problem.train=clash.csv")
    printed = cli(*table, status=2)
    assert "Rows 3 and 5" in printed and "noise=estimate" in printed
    assert "interval.noise=true" in cli(*table, "noise=estimate")


def test_a_users_function_is_a_problem(cli, tmp_path):
    (tmp_path / "beam.py").write_text("def sag(x):\n    return x[0] ** 2 / x[1]\n")
    words = ("problem=function", "problem.bounds=span:1:2,depth:3:4", "n=20")
    assert "'sag'" in cli(*words, "problem.function=beam.py:sagg", status=2)
    cli(*words, "problem.function=beam.py:sag", "out=o")
    assert kb.load("o").predict([1.5, 3.5]) == pytest.approx(1.5**2 / 3.5, rel=1e-3)


def test_tables_of_one_name_stay_apart(cli, runs):
    for folder, sign in (("a", 1), ("b", -1)):
        write_csv(f"{folder}/t.csv", "pqy", np.column_stack([runs, sign * response(runs)]))
    cli("-m", "problem=table", "problem.train=a/t.csv,b/t.csv", "folds=3,4", "n_jobs=1", "out=o")
    assert len({row["setting"] for row in read_csv("o/results.csv")}) == 4


def test_no_input_is_overwritten_and_no_edited_table_resumed(cli, runs, tmp_path, monkeypatch):
    def save(noise):
        write_csv("results.csv", "pqvy", np.column_stack([runs, [noise] * 15, response(runs)]))

    save(0.01)
    table = ("problem=table", "problem.train=results.csv", "problem.noise=v")
    assert "your own results.csv" in cli(*table, "out=.", "overwrite=true", status=2)
    assert "given twice" in cli(*table, "noise=0.1", status=2)
    monkeypatch.setenv("HOME", str(tmp_path))
    cli(*table, "out=~/o")
    save(5)
    assert "has changed" in cli(*table, "out=o", "resume=true", status=2)
