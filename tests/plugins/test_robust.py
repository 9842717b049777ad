"""The jointly robust prior and Student-t predictions, against dense algebra and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import krigbench as kb

X = kb.design("lhs", 9, 2)
X = (X - X.min(axis=0)) / np.ptp(X, axis=0)
Y = np.sin(5 * X[:, 0]) + X[:, 1] ** 2
POINTS = kb.design("lhs", 6, 2, seed=1)


def matern(A, B, rates):
    r = np.sqrt(5) * rates * np.abs(A[:, None] - B)
    return ((1 + r + r**2 / 3) * np.exp(-r)).prod(axis=2)


def by_hand(rates, nugget=0.0):
    """−log posterior, and the predictions' centres and scales."""
    n, d = X.shape
    inverse = np.linalg.inv(matern(X, X, rates) + nugget * np.eye(n))
    mean = inverse.sum(axis=0) @ Y / inverse.sum()
    squares = (Y - mean) @ inverse @ (Y - mean)
    likelihood = np.linalg.slogdet(inverse)[1] - np.log(inverse.sum()) - (n - 1) * np.log(squares)
    t = n ** (-1 / d) * rates.sum() + nugget
    prior = 0.2 * np.log(t) - n ** (-1 / d) * (0.2 + d) * t
    r = matern(POINTS, X, rates)
    left = 1 - (r @ inverse * r).sum(axis=1) + (1 - r @ inverse.sum(axis=0)) ** 2 / inverse.sum()
    return (
        -likelihood / 2 - prior,
        mean + r @ inverse @ (Y - mean),
        (squares / (n - 1) * left) ** 0.5,
    )


@pytest.fixture(scope="module")
def model():
    return kb.fit(X, Y, "robust")


def test_theta_is_the_posterior_mode(model):
    best = optimize.minimize(lambda x: by_hand(np.exp(x))[0], [0, 0], method="Nelder-Mead")
    assert_allclose(np.sqrt(model.theta), np.exp(best.x), rtol=2e-3)


def test_the_nugget_shares_the_prior():
    fitted = kb.fit(X, Y, "robust", noise="estimate")
    best = optimize.minimize(
        lambda x: by_hand(np.exp(x[:2]), np.exp(x[2]))[0], [0, 0, -5], method="Nelder-Mead"
    )
    assert by_hand(np.sqrt(fitted.theta), fitted.noise / fitted.sigma2)[0] < best.fun + 1e-3


def test_predictions_follow_students_t(model, tmp_path):
    _, centre, scale = by_hand(np.sqrt(model.theta))
    expected = stats.t(8, centre, scale)
    model.save(tmp_path / "model.npz")
    for fitted in (model, kb.load(tmp_path / "model.npz")):
        assert_allclose(fitted.interval(POINTS, 0.99), expected.interval(0.99), rtol=1e-6)
        assert_allclose(fitted.variance(POINTS), expected.var(), rtol=1e-6)
    y = centre + scale * np.linspace(-9, 4, 6)
    assert_allclose(model.posterior(POINTS).log_probability(y), expected.logcdf(y), rtol=1e-6)
    draws = model.sample(POINTS, 40_000)
    assert_allclose(np.mean(draws > expected.ppf(0.99), axis=0), 0.01, atol=0.002)


def test_a_linear_input_on_a_grid_does_not_blow_the_intervals_up():
    grid = np.stack(np.meshgrid(*[[0, 0.5, 1]] * 3), -1).reshape(-1, 3)
    y = (1 + 2 * grid[:, 0]) ** 3 / (1 + 3 * grid[:, 1]) ** 3 * (1 + 3 * grid[:, 2])
    assert kb.fit(grid, y, "robust").forecast([0.25, 0.25, 0.25]).sd < 5 * y.std()
