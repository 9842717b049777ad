"""Labels, whole numbers and log scales, in fits and designs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from conftest import read_csv
from krigbench.data.frames import typed
from krigbench.gp.search import Search

STIFFNESS = {"steel": 3.0, "brass": 1.4, "oak": 0.5, "titanium": 1.7}


def runs(n, seed=0):
    rng = np.random.default_rng(seed)
    alloy = rng.permutation(np.resize(list(STIFFNESS), n))
    frame = pd.DataFrame({"load": rng.uniform(1, 2, n), "alloy": alloy, "gap": rng.random(n)})
    return frame, (frame.load**2 / frame.alloy.map(STIFFNESS) + frame.gap).to_numpy()


(FRAME, Y), (POINTS, TRUTH) = runs(32), runs(200, seed=1)


def error(model, points=POINTS):
    return np.sqrt(np.mean((model.predict(points) - TRUTH) ** 2)) / TRUTH.std()


@pytest.mark.parametrize("predictor", ["ok", "uk", "lk", "blind", "intrinsic", "robust", "auto"])
def test_labels_fit_save_and_load(predictor, tmp_path):
    model = kb.fit(FRAME, Y, predictor)
    assert error(model) < (0.3 if predictor == "intrinsic" else 0.12)
    model.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path).forecast(POINTS), model.forecast(POINTS))
    assert model.theta.shape == (3,) and not model.gradient(POINTS)[:, 1].any()


def test_labels_have_no_order():
    renamed = {"steel": "a", "brass": "z", "oak": "m", "titanium": "b"}
    frame, points = (each.assign(alloy=each.alloy.map(renamed)) for each in (FRAME, POINTS))
    theta = {"theta": [1, 0.3, 0.5]}
    assert_allclose(
        kb.fit(frame, Y, **theta).predict(points), kb.fit(FRAME, Y, **theta).predict(POINTS)
    )


def test_one_correlation_for_each_label_input_by_brute_force():
    def correlation(A, B):
        gaps = [(A[key].to_numpy()[:, None] - B[key].to_numpy()) ** 2 for key in ("load", "gap")]
        differ = A.alloy.to_numpy()[:, None] != B.alloy.to_numpy()
        return np.exp(-4 * gaps[0] - 2 * 0.3 * differ - 5 * gaps[1])

    expected = correlation(POINTS, FRAME) @ np.linalg.solve(correlation(FRAME, FRAME), Y)
    model = kb.fit(FRAME, Y, "sk", mean=0, theta=[4, 0.3, 5], scaling="none")
    assert_allclose(model.predict(POINTS), expected, atol=1e-6)
    assert_allclose(model.theta, [4, 0.3, 5])


@pytest.mark.parametrize("labels", ["exchangeable", "separate", "latent"])
def test_the_likelihood_and_the_prediction_have_the_right_gradients(labels):
    options = kb.Kriging(labels=labels, warp=True, additive=True, kernel="matern32", prior=True)
    model = kb.fit(FRAME, Y, lambda runs: options.draft(runs))
    search = Search(model.surrogate)
    x = search.start + np.random.default_rng(0).uniform(0, 1, len(search.start))
    steps = 1e-5 * np.eye(len(x))
    expected = [(search.value(x + h) - search.value(x - h)) / 2e-5 for h in steps]
    assert_allclose(search.value_and_gradient(x)[1], expected, atol=1e-4)
    moved = model.predict(POINTS.assign(load=POINTS.load + 1e-6)) - model.predict(POINTS)
    assert_allclose(model.gradient(POINTS)[:, 0], moved / 1e-6, atol=1e-3)


def test_blind_kriging_selects_a_contrast():
    y = 5 * (FRAME.alloy == "oak") + 0.1 * np.sin(9 * FRAME.load)
    assert kb.fit(FRAME, y, "blind", theta=3).terms[0] == "alloy[oak]_l"


def test_case_and_spaces_do_not_count_and_strangers_are_refused():
    model = kb.fit(FRAME.assign(alloy=FRAME.alloy.where(FRAME.gap < 0.5, FRAME.alloy + " ")), Y)
    assert model.runs.levels == {"alloy": ("brass", "oak", "steel", "titanium")}
    loud = POINTS.assign(alloy=" " + POINTS.alloy.str.upper())
    assert_array_equal(model.predict(loud), model.predict(POINTS))
    assert model.predict([[1.5, "oak", 0.5]]) == model.predict(np.array([[1.5, 1, 0.5]]))
    for stranger in ("tin", None, 1.5, 7):
        with pytest.raises(kb.InputError, match="known ones are 'brass', 'oak', 'steel', 'tit"):
            model.predict([[1.5, stranger, 0.5]])


def test_numbers_as_labels_are_matched_by_value():
    grades = {"steel": 2, "brass": 0, "oak": 304, "titanium": 1}
    frame, points = (each.assign(alloy=each.alloy.map(grades)) for each in (FRAME, POINTS))
    declared = kb.fit(frame, Y, kinds={"alloy": "label"})
    for model in (declared, kb.fit(frame.astype({"alloy": "category"}), Y)):
        assert error(model, points) == error(model, points.astype(float)) < 0.12
        with pytest.raises(kb.InputError, match="no label '3'"):
            model.predict(points.assign(alloy=3))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ([*FRAME.alloy[:-1], None], "no label in row 31"),
        ([f"run {k}" for k in range(32)], "different label in every row"),
        ([*map(str, FRAME.gap[:-1]), "n/a"], "not a number"),
    ],
)
def test_text_that_is_no_label(column, cause):
    with pytest.raises(kb.InputError, match=cause):
        kb.fit(FRAME.assign(alloy=column), Y)


def test_numbers_in_text_stay_numbers():
    assert not typed(FRAME.drop(columns="alloy").astype(str)).levels


def test_a_declared_log_scale_is_the_fit_to_the_logarithm():
    U = kb.design("lhd", 15, 2)
    X, y = np.column_stack([10 ** (3 * U[:, 0] - 2), U[:, 1]]), np.sin(4 * U[:, 0]) + U[:, 1]
    logged, plain = kb.fit(X, y, kinds={"x1": "log"}, theta=2), kb.fit(U, y, theta=2)
    point, unit = np.array([[0.1, 0.3]]), np.array([[1 / 3, 0.3]])
    assert_allclose(logged.predict(point), plain.predict(unit))
    assert_allclose(logged.gradient(point), plain.gradient(unit) / [0.1 * np.log(1000), 1])
    with pytest.raises(kb.InputError, match="above 0"):
        logged.predict([0, 0.3])


@pytest.mark.parametrize("name", ["lhd", "random", "sobol", "maxpro"])
def test_designs_balance_levels_and_spread_each_one(name):
    ranges = {"a": (0, 1), "alloy": ["p", "q", "r"], "ribs": (2, 7, "int"), "coat": ["y", "n"]}
    problem = kb.Problem.from_function(np.sum, ranges)
    X = pd.DataFrame(problem.from_unit(kb.design(name, 24, 4, 1, problem)), columns=list(ranges))
    assert set(X.alloy.value_counts()) == {8} and set(X.ribs.value_counts()) == {4}
    assert set(X.value_counts(["alloy", "coat"])) == {4}
    assert np.ptp(X.groupby("alloy").a.mean()) < 0.1  # about 0.2 for labels in random order


def test_a_grid_that_would_miss_a_label_is_refused():
    problem = kb.Problem.from_function(np.sum, {"a": (0, 1), "alloy": list("pqrs")})
    with pytest.raises(kb.Infeasible, match="all 4 labels"):
        kb.design("factorial", 9, 2, problem=problem)


def test_from_a_table_to_predictions(cli, tmp_path):
    FRAME.assign(y=Y).to_csv(tmp_path / "runs.csv", index=False)
    POINTS.to_csv(tmp_path / "new.csv", index=False)
    assert "Inputs load, alloy, gap" in cli("problem=table", "problem.train=runs.csv", "out=o")
    cli("task=predict", "model=o", "points=new.csv", "out=o")
    means = [float(row["mean"]) for row in read_csv(tmp_path / "o/predictions.csv")]
    assert np.std(means - TRUTH) < 0.12 * TRUTH.std()


def test_labels_and_several_responses_in_scikit_learn_and_when_served(tmp_path):
    from krigbench import serving
    from krigbench.sklearn import KrigingRegressor

    regressor = KrigingRegressor().fit(FRAME, np.column_stack([Y, -Y]))
    assert regressor.score(POINTS, np.column_stack([TRUTH, -TRUTH])) > 0.98
    regressor.model_.save(tmp_path / "model.npz")
    served = serving._load_pyfunc(tmp_path / "model.npz").predict(POINTS.to_dict("records"))
    assert_allclose(served, regressor.predict(POINTS))
