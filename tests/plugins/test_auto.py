"""`auto` and its ingredients, on functions whose structure is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import krigbench as kb
from krigbench.plugin import create

U, POINTS = kb.design("lhs", 30, 3), kb.design("lhs", 1000, 3, seed=1)


def power_law(U):
    a, b, c = (0.2 + U).T
    return a**2 * np.sqrt(c) / b


def separate(U):
    return np.sin(6 * U[:, 0]) + np.cos(5 * U[:, 1]) + np.sin(4 * U[:, 2])


def error(model, function):
    return np.std(model.predict(POINTS) - function(POINTS)) / function(POINTS).std()


@pytest.fixture(scope="module")
def model():
    return kb.fit(U, power_law(U), "auto")


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda U: np.exp(3 * U[:, 0] * U[:, 1] + U[:, 2]), {"transform": "log"}),
        (lambda U: 1 / (0.3 + U.sum(axis=1)), {"transform": "boxcox"}),
        (lambda U: -7 - np.exp(3 * U[:, 0] + 2 * U[:, 1] * U[:, 2]), {"transform": "shifted_log"}),
        (lambda U: np.log(0.05 + U).prod(axis=1), {"warp": True}),
        (separate, {"additive": True}),
    ],
)
def test_each_ingredient_helps_where_it_should_and_auto_finds_it(function, options):
    plain = error(kb.fit(U, function(U)), function)
    assert error(kb.fit(U, function(U), **options), function) < 0.6 * plain
    assert error(kb.fit(U, function(U), "auto"), function) < 0.6 * plain


def test_the_prior_keeps_theta_off_its_bounds_on_few_runs():
    runs = kb.problem("piston_slap").train
    assert kb.fit(runs.X, runs.y).theta.min() < 1e-6
    assert kb.fit(runs.X, runs.y, prior=True).theta.min() > 1e-2


def test_auto_says_what_it_chose(model):
    account = " ".join(model.notes)
    assert "warped" in account and ("boxcox(y" in account or "log(y" in account)
    x1, x2, x3 = model.sensitivities().total.value[:3]
    assert x1 > x3 < x2


def test_intervals_cover_on_problems_outside_the_development_set():
    covered = []
    for seed in range(6):
        weights, centre = np.random.default_rng(seed).random((2, 3))

        def function(U, weights=weights, centre=centre):
            return np.cos(4 * U @ weights) / (1 + 3 * ((U - centre) ** 2).sum(axis=1))

        lower, upper = kb.fit(U, function(U), "auto").interval(POINTS)
        covered.append(np.mean((lower <= function(POINTS)) & (function(POINTS) <= upper)))
    assert min(covered) > 0.8 and 0.9 < np.mean(covered) < 0.998


def test_draws_gradients_and_suggestions_agree_with_the_forecast(model):
    points = POINTS[:5]
    forecast, draws = model.forecast(points), model.sample(points, 20_000)
    assert_allclose(draws.std(axis=0), forecast.sd, rtol=0.05)
    assert (np.abs(draws.mean(axis=0) - forecast.mean) < 0.05 * forecast.sd).all()
    steps = 1e-3 * np.eye(3)
    slopes = [(model.predict(points + h) - model.predict(points - h)) / 2e-3 for h in steps]
    assert_allclose(model.gradient(points), np.transpose(slopes), rtol=2e-3, atol=1e-3)
    assert kb.suggest(model, 2).sd[0] >= np.quantile(
        model.forecast(POINTS.clip(*model.bounds.T)).sd, 0.99
    )
    with pytest.raises(kb.Infeasible):
        kb.bootstrap(model)


def test_auto_finds_noise_and_says_whether_intervals_hold_it():
    points = kb.design("lhs", 80, 1)
    y = np.sin(5 * points[:, 0]) + np.random.default_rng(0).normal(0, 0.2, 80)
    unsure, told = kb.fit(points, y, "auto"), kb.fit(points, y, "auto", noise="estimate")
    for fitted in (unsure, told):
        assert 0.02 < fitted.noise < 0.07
        assert np.std(fitted.predict(points) - np.sin(5 * points[:, 0])) < 0.1
    assert unsure.variance([0.5]) > unsure.noise > told.variance([0.5])
    assert told.variance([0.5], noise=True) > told.noise


def test_far_from_the_data_nothing_is_wild():
    y = 1 / (0.05 + U.sum(axis=1)) ** 4
    forecast = kb.fit(U, y, "auto").forecast(3 * POINTS - 1)
    assert np.isfinite(forecast).all() and np.abs(forecast.mean).max() < 100 * y.max()


def test_many_runs_get_the_cheaper_portfolio():
    points = kb.design("lhs", 400, 3)
    fitted = kb.fit(points, power_law(points), "auto")
    assert len(fitted.surrogate.members) <= 3 and len(fitted.loo_errors) == 400
    assert error(fitted, power_law) < error(kb.fit(points, power_law(points)), power_law)


@pytest.mark.parametrize(
    ("n", "function"),
    [
        (40, lambda U: np.maximum(U[:, 0] - 0.7, 0) + 1e-12),
        (40, lambda U: np.maximum(U[:, 0] - 0.7, 0) + 1e-12 * (1 + U[:, 1])),
        (700, lambda U: np.sin(35 * U[:, 0]) * np.sin(35 * U[:, 1])),
    ],
)
def test_auto_keeps_up_with_ok_on_floors_and_on_fine_detail(n, function):
    points = kb.design("random", n, 2)
    errors = [
        np.std(kb.fit(points, function(points), name).predict(POINTS[:, :2]) - function(POINTS))
        for name in ("auto", "ok")
    ]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.parametrize("n", [2, 3, 5, 8])
def test_very_few_runs(n):
    fitted = kb.fit(U[:n], separate(U[:n]), "auto")
    assert np.isfinite(fitted.forecast(POINTS)).all() and error(fitted, separate) < 2


@pytest.mark.parametrize("shape", [-1.5, 0.0, 0.4, 2.0])
@pytest.mark.parametrize("name", ["boxcox", "shifted_log"])
def test_transforms_invert_and_have_the_stated_slopes(name, shape):
    y = np.array([0.5, 1.0, 3.0, 9.0])
    transform = create("transform", name)
    response = transform.response({transform.parameters[0].name: np.array([shape])}, y)
    z = response.forward(y)
    assert_allclose(response.inverse(z), y)
    assert_allclose(response.slope(y) * response.inverse_slope(z), 1)
    beyond = np.array([z[-1] + 5, z[-1] + 50, z[0] - 0.01])
    by_steps = (response.inverse(beyond + 1e-6) - response.inverse(beyond - 1e-6)) / 2e-6
    assert_allclose(response.inverse_slope(beyond), by_steps, rtol=1e-4, atol=1e-8)


def test_coefficients_are_on_the_scale_that_the_label_names():
    y = 3 + np.exp(2 * U[:, 0])
    fitted = kb.fit(U, y, "uk", transform="shifted_log", theta=50)
    shift = float(fitted.facts.response.removeprefix("log(y − ").removesuffix(")"))
    direct = kb.fit(U, np.log(y - shift), "uk", theta=50)
    assert_allclose(fitted.coefficients, direct.coefficients, atol=1e-4)
    logged = kb.fit(U, y, "uk", transform="log", theta=50)
    assert_allclose(
        logged.coefficients, kb.fit(U, special.boxcox(y, 0), "uk", theta=50).coefficients, atol=1e-9
    )


def test_the_warp_is_a_logarithm_also_a_little_beyond_the_data():
    u = np.linspace(-0.05, 1.5, 9)[:, None]
    warp = create("warp", "logarithmic")
    warped = warp.apply({"warp": np.log([5.0])}, u)
    assert np.corrcoef(warped[:, 0], np.log(1 + 4 * u[:, 0]))[0, 1] > 1 - 1e-12
    assert (np.diff(warp.apply({"warp": np.array([5.0])}, 40 * u - 20)[:, 0]) > 0).all()


@pytest.mark.parametrize("kernel", ["matern32", "matern52"])
def test_radial_kernels_agree_with_scikit_learn(kernel):
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    theta, y = np.array([1.0, 3.0, 0.5]), separate(U)
    options = {"kernel": {"name": kernel, "radial": True}, "theta": theta, "scaling": "none"}
    ours = kb.fit(U, y, "sk", mean=0, **options)
    matern = kernels.Matern(theta**-0.5, nu=int(kernel[-2]) / 2)
    peer = GaussianProcessRegressor(matern, alpha=1e-13, optimizer=None).fit(U, y)
    assert_allclose(ours.predict(POINTS), peer.predict(POINTS), atol=1e-8)
