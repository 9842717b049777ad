"""Several responses in one model, and curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from conftest import read_csv

X, POINTS = kb.design("lhd", 20, 2), kb.design("lhs", 50, 2, seed=1)
SPILL = kb.problem("spill", columns=60)
RUNS, TEST = (SPILL.observe(kb.design(name, n, 4)) for name, n in (("lhd", 40), ("lhs", 100)))


def responses(U):
    a, b = U.T
    return pd.DataFrame({"mass": 1e6 * (a + b * b), "stress": np.sin(4 * a) * b, "one": 1.0})


def error(model, test=TEST):
    return np.sqrt(np.mean((model.predict(test.X) - test.y) ** 2) / test.y.var(axis=0).mean())


@pytest.mark.parametrize("predictor", ["ok", "rbf"])
def test_each_response_is_as_if_fitted_alone(predictor, tmp_path):
    Y = responses(X)
    Y.loc[[2, 7], "stress"] = np.nan
    kb.fit(X, Y, predictor).save(tmp_path / "model.npz")
    model = kb.load(tmp_path)
    assert model.responses == ("mass", "stress", "one") and model.predict(POINTS).shape == (50, 3)
    for j, name in enumerate(Y):
        alone = model[name.upper()]
        assert len(alone.y) == Y[name].count()
        assert_allclose(np.array(model.forecast(POINTS, 0.8))[..., j], alone.forecast(POINTS, 0.8))
        assert_allclose(model.gradient(POINTS)[:, j], alone.gradient(POINTS))
        assert_allclose(model.cvpe[j], alone.cvpe)
    assert_allclose(model["mass"].predict(POINTS), kb.fit(X, Y.mass, predictor).predict(POINTS))


def test_a_wrong_value_is_named_by_its_own_row():
    Y = np.column_stack([3 + X[:, 0] + X[:, 1] ** 2, 5 + np.sin(3 * X[:, 0]) + X[:, 1]])
    Y[1, 1], Y[12, 1] = np.nan, -999
    assert kb.fit(X, Y, "auto").outliers == [12]


@pytest.mark.parametrize("predictor", ["ok", "auto"])
def test_a_curve(predictor, tmp_path):
    model = kb.fit(RUNS.X, RUNS.y, predictor)
    forecast = model.forecast(TEST.X)
    for j in (15, 45):
        alone = kb.fit(RUNS.X, RUNS.y[:, j], predictor).predict(TEST.X)
        assert np.std(forecast.mean[:, j] - TEST.y[:, j]) < 2.5 * np.std(alone - TEST.y[:, j])
    covered = np.mean((forecast.lower <= TEST.y) & (TEST.y <= forecast.upper))
    assert covered > (0.9 if predictor == "auto" else 0.6)
    model.save(tmp_path / "model.npz")
    assert_allclose(kb.load(tmp_path).forecast(TEST.X), forecast)
    assert_allclose(model[30].forecast(TEST.X), np.array(forecast)[..., 30])
    assert model[30].cvpe == pytest.approx(model.cvpe[30])
    step = np.array([0, 0, 1e-4, 0])
    slope = (model.predict(TEST.X + step) - model.predict(TEST.X - step)) / 2e-4
    assert_allclose(model.gradient(TEST.X)[:, :, 2], slope, atol=0.01 * np.abs(slope).max())
    draws = model.sample(TEST.X[:3], 2000)
    assert_allclose(draws.std(axis=0)[:, 20:], forecast.sd[:3, 20:], rtol=0.25)


def test_a_curve_estimates_few_components():
    calls = []
    ordinary = kb.Kriging()
    kb.fit(RUNS.X, RUNS.y, lambda runs: calls.append(1) or ordinary.estimate(ordinary.draft(runs)))
    assert 2 <= len(calls) <= 6


def test_what_components_leave_out_is_in_the_variance():
    rng = np.random.default_rng(0)
    Y = np.outer(X[:, 0], np.linspace(1, 2, 200)) + 0.1 * rng.standard_normal((20, 200))
    sd = kb.fit(X, Y - 1, noise="estimate").forecast(POINTS, noise=True).sd
    assert np.median(sd) == pytest.approx(0.1, rel=0.2)


def test_a_curve_with_gaps_and_a_crashed_run():
    Y = RUNS.y.copy()
    Y[3, 40:], Y[9, 10:20], Y[5] = np.nan, np.nan, np.nan
    assert error(kb.fit(RUNS.X, Y)) < 2 * error(kb.fit(RUNS.X, RUNS.y))
    Y[20] = np.nan
    without = kb.fit(RUNS.X, Y, "auto")
    Y[20] = -999
    model = kb.fit(RUNS.X, Y, "auto")
    assert model.outliers == [20] and error(model) == pytest.approx(error(without), rel=0.05)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda Y: kb.fit(X, Y.assign(mass=np.nan)), "mass has fewer than 2"),
        (lambda Y: kb.fit(X, Y.assign(mass=np.inf)), "infinity"),
        (lambda Y: kb.fit(X, Y, transform="log"), "stress: transform"),
        (lambda Y: kb.fit(X, Y, curve=True, transform="log"), "curve=False"),
        (lambda Y: kb.bootstrap(kb.fit(X, Y)), "takes one response"),
        (lambda Y: kb.fit(X, Y)["cost"], "'cost' is missing"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(kb.InputError, match=cause):
        call(responses(X) - 0.5)


def test_a_tables_targets_make_one_file_beside_their_folders(cli, tmp_path):
    table = pd.concat([pd.DataFrame(X, columns=["a", "b"]), responses(X)], axis=1)
    table.drop(columns="one").to_csv(tmp_path / "runs.csv", index=False)
    cli(
        "problem=table", "problem.train=runs.csv", "problem.target=mass,stress", "n_jobs=1", "out=o"
    )
    model = kb.load(tmp_path / "o")
    assert_allclose(model.y, table[["mass", "stress"]])
    assert_array_equal(model.predict(POINTS)[:, 1], kb.load("o/models/2_stress").predict(POINTS))


def test_a_tables_curve_is_one_trial(cli, tmp_path):
    table = pd.DataFrame(np.hstack([RUNS.X, RUNS.y]), columns=[*SPILL.names, *SPILL.targets])
    table.iloc[4, 50:] = np.nan
    table.to_csv(tmp_path / "runs.csv", index=False)
    said = cli(
        "problem=table", "problem.train=runs.csv", "problem.curve=t1..t60", "folds=3", "out=o"
    )
    assert "60 responses, from 40 runs" in said
    (row,) = read_csv(tmp_path / "o/results.csv")
    assert 0 < float(row["nrmspe"]) < 0.3 and error(kb.load("o")) < 0.15
    cli("task=predict", "model=o", "points=runs.csv", "out=o")
    first = read_csv(tmp_path / "o/predictions.csv")[0]
    assert float(first["t7 upper"]) == pytest.approx(kb.load("o").interval(RUNS.X[0])[1][0, 6])
