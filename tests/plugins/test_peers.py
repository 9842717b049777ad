"""The set-up of the one peer that every install has."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigbench as kb

PROBLEM = kb.problem("branin")
RUNS = PROBLEM.observe(kb.design("lhs", 20, 2))
TEST = PROBLEM.observe(np.random.default_rng(0).random((300, 2)))


def test_the_search_of_scikit_learn_does_not_collapse_to_the_mean():
    for seed in range(4):
        model = kb.fit(RUNS.X, RUNS.y, "sklearn", seed=seed)
        assert np.std(model.predict(TEST.X) - TEST.y) < 0.25 * TEST.y.std()


def test_its_noise_is_counted_once():
    rng = np.random.default_rng(0)
    X = rng.random((80, 1))
    model = kb.fit(X, 3 * X[:, 0] + rng.normal(0, 0.2, 80), {"name": "sklearn", "noisy": True})
    exact, noisy = (model.forecast([[0.5]], noise=noise).sd[0] for noise in (False, True))
    assert exact < 0.08 and noisy == pytest.approx(0.2, rel=0.25)


def test_a_model_that_was_saved_under_the_former_bounds_opens_as_it_was(tmp_path):
    choices = ({"name": "sklearn", "bounded": bounded} for bounded in (False, True))
    former, now = (kb.fit(RUNS.X, RUNS.y, choice) for choice in choices)
    assert np.std(former.predict(TEST.X) - now.predict(TEST.X)) > 0.5 * TEST.y.std()
    for model in (former, now):
        replace(model, predictor={"name": "sklearn"}).save(tmp_path / "model.npz")
        assert_allclose(kb.load(tmp_path).predict(TEST.X), model.predict(TEST.X), atol=1e-6)
