"""Methods from outside kriging: any regressor, the baselines, and their blank intervals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import BayesianRidge, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import krigbench as kb
from krigbench.plugin import registry, score

BASELINES = ["polynomial", "rbf", "random_forest", "boosting"]
U, T = kb.design("lhd", 30, 3), kb.design("lhs", 200, 3, seed=1)


def smooth(X):
    return np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2]


def test_a_regressor_sees_the_unit_cube_and_is_left_unfitted():
    ridge = Ridge(alpha=0.3)
    model = kb.fit(5 + 100 * U, smooth(U), ridge)
    assert not hasattr(ridge, "coef_")
    assert_allclose(model.predict(5 + 100 * T), ridge.fit(U, smooth(U)).predict(T))


def test_the_seed_reaches_an_estimator_inside_a_pipeline_unless_it_has_its_own():
    def predictions(seed, own=None):
        pipeline = make_pipeline(StandardScaler(), ExtraTreesRegressor(3, random_state=own))
        return kb.fit(U, smooth(U), pipeline, seed=seed).predict(T)

    assert_array_equal(predictions(1), predictions(1))
    assert not np.allclose(predictions(1), predictions(2))
    assert_array_equal(predictions(2, own=1), predictions(1))


def test_a_registered_regressor_is_saved_with_its_seed(tmp_path, monkeypatch):
    monkeypatch.setitem(registry._plugins, "predictor", registry.plugins("predictor"))
    kb.register("predictor", "extra_trees")(ExtraTreesRegressor(3))
    model = kb.fit(U, smooth(U), "extra_trees", seed=4)
    model.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path).predict(T), model.predict(T))


def test_a_regressors_own_variance_is_used():
    pipeline = make_pipeline(StandardScaler(), BayesianRidge())
    sd = kb.fit(U, smooth(U), pipeline).forecast(T).sd
    assert_allclose(sd, pipeline.fit(U, smooth(U)).predict(T, return_std=True)[1])


def test_a_classifier_is_refused():
    with pytest.raises(kb.InputError, match="classifier"):
        kb.fit(U, smooth(U), LogisticRegression())


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_takes_repeats_and_invents_no_interval(name):
    X = np.vstack([U, U[:5]])
    y = smooth(X) + 0.01 * np.random.default_rng(0).normal(size=len(X))
    scores = score(kb.Outcome(smooth(T), kb.fit(X, y, name).forecast(T)))
    assert scores["nrmspe"] < (0.2 if name in ("polynomial", "rbf") else 0.6)
    blank = ["coverage50", "coverage95", "interval_score", "crps"]
    assert np.isnan([scores[key] for key in blank]).all()


@pytest.mark.parametrize("name", ["polynomial", "rbf"])
@pytest.mark.parametrize(("n", "d"), [(2, 1), (3, 2), (6, 20)])
def test_a_baseline_fits_very_few_runs(name, n, d):
    X = kb.design("lhs", n, d)
    assert np.isfinite(kb.fit(X, X.sum(axis=1), name).predict(X)).all()


def test_polynomial_chaos_recovers_a_sparse_polynomial_among_many_inputs():
    def sparse(X):
        return 3 + X[:, 0] ** 3 - 2 * X[:, 4] * X[:, 7]

    X, points = kb.design("lhs", 50, 8), kb.design("lhs", 50, 8, seed=1)
    assert_allclose(kb.fit(X, sparse(X), "polynomial").predict(points), sparse(points), atol=1e-8)


def test_rbf_passes_through_exact_runs_and_smooths_noisy_ones():
    x = np.linspace(0, 1, 60)
    truth, noise = np.sin(6 * x), np.random.default_rng(0).normal(0, 0.2, 60)
    assert_allclose(kb.fit(x, truth, "rbf").predict(x), truth, atol=1e-4)
    assert np.std(kb.fit(x, truth + noise, "rbf").predict(x) - truth) < 0.7 * noise.std()
