"""The tuned predictor against a search by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigbench as kb

X, T = kb.design("lhs", 14, 2), kb.design("lhs", 5, 2, seed=1)
Y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.2 * np.random.default_rng(0).normal(size=len(X))


@pytest.mark.parametrize(
    ("fixed", "option", "values"),
    [({}, "theta", [0.05, 3, 300]), ({"theta": 3}, "noise", [0, 0.04, 50])],
)
def test_it_is_the_candidate_that_predicts_left_out_runs_best(fixed, option, values, tmp_path):
    def error(options):
        fits = (kb.fit(np.delete(X, at, 0), np.delete(Y, at), **options) for at in range(len(X)))
        return np.linalg.norm([fit.predict(X)[at] for at, fit in enumerate(fits)] - Y)

    best = min((fixed | {option: value} for value in values), key=error)
    model = kb.fit(X, Y, "tuned", base={"name": "ok", **fixed}, grid={option: values}, folds=14)
    assert f"chose {option}={best[option]}, of 3" in " ".join(model.notes)
    model.save(tmp_path / "model.npz")
    for same in (model, kb.load(tmp_path)):
        assert_allclose(same.forecast(T), kb.fit(X, Y, **best).forecast(T), rtol=1e-6)


def test_candidates_that_cannot_be_fitted_are_named_and_passed_over():
    grid = {"trend": ["quadratic", "linear"]}
    model = kb.fit(X[:6], Y[:6], "tuned", base="uk", grid=grid)
    assert "could not be fitted: trend=quadratic" in " ".join(model.notes)
    with pytest.raises(kb.Infeasible, match="rbf cannot use the runs' gradients"):
        kb.fit(X, Y, "tuned", grid={"name": ["rbf"]}, gradients=X)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"grid": {"kernl": ["gaussian"]}}, "Did you mean 'kernel'"),
        ({"grid": {"kernel": "gaussian"}}, "a list of values"),
        ({"grid": {}}, "a list of values"),
        ({"base": "rbf"}, "Say which options"),
        ({"base": "okk"}, "Did you mean 'ok'"),
        ({"folds": 1}, "folds"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(kb.InputError, match=said):
        kb.fit(X, Y, "tuned", **options)
