"""Posteriors against closed forms and simulation, and points that carry names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import krigbench as kb
from krigbench.gp.posterior import Normal, Posterior
from krigbench.plugin import score

X, POINTS = kb.design("lhd", 12, 2), kb.design("lhs", 6, 2, seed=1)
Y = np.exp(3 * np.sin(5 * X[:, 0]) + 2 * X[:, 1])


class LogNormal(Posterior):
    def __init__(self, mu, sd):
        self.mu, self.sd, self.mean = mu, sd, np.exp(mu)

    def at(self, scores):
        return np.exp(np.minimum(self.mu + self.sd * scores, 700))


def test_a_lognormal_has_its_closed_forms():
    mu, sd = np.array([0.0, 1.0, -2.0, 3.0]), np.array([0.1, 1.0, 1.5, 0.3])
    belief, y, normal = LogNormal(mu, sd), np.array([1.05, 0.4, 2.0, 1.0]), stats.norm
    u, expected = (np.log(y) - mu) / sd, np.exp(mu + sd**2 / 2)
    assert_allclose(belief.score(y), u, atol=1e-3)
    assert_allclose(belief.log_probability(y), normal.logcdf(u), rtol=1e-3)
    below = y * normal.cdf(u) - expected * normal.cdf(u - sd)
    above = expected * normal.sf(u - sd) - y * normal.sf(u)
    assert_allclose(belief.log_gain(y), np.log(below), atol=1e-3)
    assert_allclose(belief.log_gain(y, -1), np.log(above), atol=1e-3)
    tails = normal.cdf(u - sd) + normal.cdf(sd / np.sqrt(2)) - 1
    assert_allclose(belief.crps(y), y * (2 * normal.cdf(u) - 1) - 2 * expected * tails, rtol=0.015)


def test_the_general_gain_is_the_normal_one_also_where_it_underflows():
    belief = Normal(np.array([-300.0, -3, 0, 2, 40, 900]), np.ones(6))
    assert_allclose(Posterior.log_gain(belief, 0.0), belief.log_gain(0.0), rtol=1e-4)


@pytest.mark.parametrize("options", [{}, {"transform": "log"}, {"predictor": "auto"}])
def test_a_models_posterior_agrees_with_its_intervals_and_draws(options):
    model = kb.fit(X, Y, **options)
    belief = model.posterior(POINTS)
    assert_allclose(belief.forecast(0.8), model.forecast(POINTS, 0.8))
    draws, y = belief.draws(100_000, np.random.default_rng(0)), belief.quantile(0.3)
    assert_allclose(np.exp(belief.log_probability(y)), 0.3, atol=1e-3)
    assert_allclose(np.exp(belief.log_gain(y)), np.maximum(y - draws, 0).mean(axis=0), rtol=0.03)
    crps = np.abs(draws - y).mean(axis=0) - np.abs(draws - draws[::-1]).mean(axis=0) / 2
    assert_allclose(belief.crps(y), crps, rtol=0.04)


def test_a_positive_response_cannot_gain_more_than_its_best():
    points = kb.design("lhs", 5000, 2)  # more than one block
    gains = np.exp(kb.fit(X, Y, transform="log").posterior(points).log_gain(Y.min()))
    assert 0 < gains.max() < Y.min()


class Skewed(kb.Surrogate):
    def forecast(self, U, level, noise):
        ends = [np.full(len(U), end) for end in stats.lognorm(1.5).interval(level)]
        return kb.Forecast(np.ones(len(U)), np.ones(len(U)), *ends)


def test_coverage_is_measured_at_each_level():
    truth = stats.lognorm(1.5).ppf((np.arange(1000) + 0.5) / 1000)
    belief = kb.fit(X, Y, lambda runs: Skewed()).posterior(np.zeros((1000, 2)))
    scores = score(kb.Outcome.of(truth, belief))
    for percent in (50, 80, 90, 95, 99):
        assert scores[f"coverage{percent}"] == pytest.approx(percent / 100)


def test_a_sweeps_coverage_is_that_of_the_models_own_intervals(tmp_path):
    options = {"transform": "log", "theta": 30}
    (row,) = kb.sweep(
        problem="branin", n=10, out=tmp_path, **options, **{"tracking.enabled": False}
    ).to_dict("records")
    branin, model = kb.problem("branin"), kb.load(tmp_path)
    test = branin.observe(np.random.default_rng(0).random((20_000, 2)))
    for percent in (50, 80):
        lower, upper = model.interval(test.X, percent / 100)
        inside = np.mean((lower <= test.y) & (test.y <= upper))
        assert row[f"coverage{percent}"] == pytest.approx(inside, abs=0.02)


def test_a_series_or_a_mapping_is_matched_by_name():
    model = kb.fit(pd.DataFrame(X, columns=["a", "b"]), Y)
    expected = model.predict([0.2, 0.9])
    for point in (pd.Series({"b": 0.9, "A": 0.2}), {"b": 0.9, "a": 0.2, "note": "x"}):
        assert_array_equal(model.predict(point), expected)
        assert_array_equal(kb.bootstrap(model, 2).forecast(point).mean, expected)
    assert_array_equal(model.predict(pd.Series([0.2, 0.9])), expected)
    with pytest.raises(kb.InputError, match="'a' is missing"):
        model.predict(pd.Series({"b": 0.9, "c": 0.2}))
    branin = kb.problem("branin")
    assert branin(pd.Series({"x2": 2.275, "x1": np.pi})) == pytest.approx(0.3979, abs=1e-4)


def test_with_one_input_a_series_is_a_column_of_points():
    model = kb.fit(pd.DataFrame({"a": X[:, 0]}), X[:, 0])
    assert_allclose(model.predict(pd.Series({"low": 0.2, "high": 0.9})), [0.2, 0.9], atol=1e-3)
    assert_allclose(model.predict(pd.Series({"y": 5.0, "a": 0.9})), [0.9], atol=1e-3)
