import copy
import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import krigbench as kb
from krigbench.sklearn import KrigingRegressor

X = np.random.default_rng(0).random((24, 2))
Y = 3 + np.sin(5 * X[:, 0]) + 2 * X[:, 1]
POINTS = np.random.default_rng(1).random((30, 2))


@parametrize_with_checks([KrigingRegressor()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_parameters_reach_the_fit():
    shared = {"kernel": "matern52", "objective": "reml"}
    estimator = KrigingRegressor("sk", y_transform="log", options={"mean": 4.0}, **shared)
    expected = kb.fit(X, Y, "sk", transform="log", mean=4.0, **shared)
    mean, sd = estimator.fit(X, Y).predict(POINTS, return_std=True)
    np.testing.assert_allclose(mean, expected.predict(POINTS), rtol=1e-12)
    np.testing.assert_allclose(sd**2, expected.variance(POINTS), rtol=1e-9)


def test_an_option_that_the_predictor_lacks_is_refused():
    with pytest.raises(kb.InputError, match="trend"):
        KrigingRegressor("ok", trend="linear").fit(X, Y)


def test_grid_search_over_a_pipeline_prefers_the_smooth_kernel():
    grid = {"krigingregressor__kernel": ["exponential", "gaussian"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), KrigingRegressor()), grid, cv=KFold(3))
    search.fit(X, Y)
    assert search.best_params_ == {"krigingregressor__kernel": "gaussian"}
    assert search.best_score_ > 0.99


def test_column_names_pass_through_a_pipeline_to_the_terms():
    frame = pd.DataFrame(X, columns=["load", "speed"])
    scaler = StandardScaler().set_output(transform="pandas")
    pipeline = make_pipeline(scaler, KrigingRegressor("uk", trend=["speed_l"])).fit(frame, Y)
    assert pipeline[-1].model_.terms == ("speed_l",)
    np.testing.assert_allclose(pipeline.predict(frame), Y, atol=1e-4)
    with pytest.raises(ValueError, match="feature names"):
        pipeline[-1].predict(frame[["speed", "load"]])


def test_noise_is_estimated_only_when_repeats_disagree_and_it_was_left_open():
    twice, noisy = np.vstack([X, X]), np.r_[Y - 0.1, Y + 0.1]
    assert KrigingRegressor().fit(twice, np.r_[Y, Y]).model_.noise == 0
    assert KrigingRegressor().fit(twice, noisy).model_.noise == pytest.approx(2 * 0.1**2)
    for settled in (KrigingRegressor(noise=0), KrigingRegressor({"name": "ok", "noise": 0})):
        with pytest.raises(kb.InputError, match="noise=estimate"):
            settled.fit(twice, noisy)


@pytest.mark.parametrize("predictor", ["ok", "uk", "lk", "blind", "sk", "ulk", "intrinsic"])
def test_copies_predict_the_same(predictor):
    fitted = KrigingRegressor(predictor).fit(X, Y)
    for twin in (pickle.loads(pickle.dumps(fitted)), copy.deepcopy(fitted)):
        np.testing.assert_array_equal(twin.predict(POINTS, True), fitted.predict(POINTS, True))


def test_without_scikit_learn_the_import_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "krigbench.sklearn")
    with pytest.raises(ImportError, match=r"pip install .scikit-learn"):
        importlib.import_module("krigbench.sklearn")
