import tracemalloc

import numpy as np
import pytest

import krigbench as kb

F1_POINTS = np.linspace(0, 10, 13)[[1, 2, 3, 6]]


def paper_model(name, theta):
    problem = kb.problem(name)
    X = np.linspace(*problem.bounds[0], 4)
    bounds = np.array([0.01, 1000]) / np.ptp(X) ** 2
    return kb.fit(X, problem(X), scaling="none", theta=theta, theta_bounds=bounds)


def runs(n=14, noise=0.0):
    rng = np.random.default_rng(n)
    X = kb.design("lhs", n, 2) * [4, 100] + [1, -50]
    y = 9 + np.sin(1.5 * X[:, 0]) + X[:, 0] + np.cos(X[:, 1] / 17)
    return X, y + noise * rng.standard_normal(n), rng.random((6, 2)) * [4, 100] + [1, -50]


def gaussian(A, B, theta):
    return np.exp(-((A[:, None] - B) ** 2) @ theta)


@pytest.mark.parametrize(
    ("name", "theta", "expected"),
    [
        ("f1", 1.08, (1.05, 1.14, 1.19)),
        ("f2", 21.1043, (1.7, 2.8, 4.1)),
        ("f3", 27.0005, (1.05, 1.14, 1.20)),
    ],
)
def test_ratio_to_the_classic_variance_matches_a_dense_recomputation(name, theta, expected):
    model = paper_model(name, theta)
    T = np.delete(np.linspace(*model.bounds[0], 13), [0, 4, 8, 12])
    ratio = kb.bootstrap(model, 24_000).variance(T) / model.variance(T)
    assert ratio.min() == pytest.approx(expected[0], rel=0.01)
    # Nearer the runs, it matters which θ is taken where the likelihood is flat to rounding.
    assert (ratio.mean(), ratio.max()) == pytest.approx(expected[1:], rel=0.07)


def test_f2_matches_the_papers_algorithm_with_theta_from_a_grid():
    model = paper_model("f2", 21.1043)
    X, T = model.X, np.delete(np.linspace(0.1, 0.9, 13), [0, 4, 8, 12])[:, None]
    covariance = model.sigma2 * gaussian(np.r_[X, T], np.r_[X, T], model.theta)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(13), covariance, 24_000)
    y, best, predicted = draws[:, :4], np.full(24_000, np.inf), np.zeros((24_000, 9))
    for theta in np.geomspace(0.01, 1000, 100)[:, None] / 0.8**2:
        inverse = np.linalg.inv(gaussian(X, X, theta))
        mean = (y @ inverse.sum(axis=0) / inverse.sum())[:, None]
        alpha = (y - mean) @ inverse
        value = 4 * np.log((alpha * (y - mean)).sum(axis=1)) - np.linalg.slogdet(inverse)[1]
        lower = value < best - 1e-14  # a tie goes to the smaller θ
        predicted[lower] = (mean + alpha @ gaussian(X, T, theta))[lower]
        best = np.minimum(best, value)
    variance = kb.bootstrap(model, 24_000).variance(T)
    assert variance == pytest.approx(((predicted - draws[:, 4:]) ** 2).mean(axis=0), rel=0.06)


@pytest.mark.parametrize(
    ("predictor", "options"),
    [("ok", {}), ("lk", {}), ("uk", {}), ("ulk", {}), ("sk", {"mean": 11.0})],
)
def test_variance_equals_a_loop_of_fits_with_dense_conditioning(predictor, options):
    X, y, T = runs()
    options = {**options, "scaling": "none"}
    model = kb.fit(X, y, predictor, **options)
    result = kb.bootstrap(model, 12)
    slopes = model.coefficients[1:] if model.terms else np.zeros(2)

    def trend(A):
        centred = 2 * (A - X.min(axis=0)) / np.ptp(X, axis=0) - 1
        return model.coefficients[0] + np.sqrt(1.5) * centred @ slopes

    r = gaussian(X, T, model.theta)
    weights = np.linalg.solve(gaussian(X, X, model.theta) + 1e-12 * np.eye(len(X)), r)
    errors = [
        kb.fit(X, drawn, predictor, theta=theta, **options).predict(T)
        - (trend(T) + (drawn - trend(X)) @ weights)
        for drawn, theta in zip(result.y, result.theta, strict=True)
    ]
    expected = model.sigma2 * (1 - (r * weights).sum(axis=0)) + np.mean(np.square(errors), axis=0)
    assert result.variance(T) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("predictor", "options"),
    [
        ("ok", {}),
        ("ok", {"kernel": "matern52", "objective": "reml"}),
        ("ok", {"kernel": "cubic"}),
        ("ok", {"transform": "log"}),
        ("ok", {"theta_bounds": (0.5, 2)}),
        ("uk", {"kernel": "power_exponential", "objective": "reml"}),
        ("sk", {"mean": 11.0, "kernel": "exponential"}),
    ],
)
def test_batched_refits_reach_the_objective_of_a_single_fit(predictor, options):
    X, y, _ = runs()
    result = kb.bootstrap(kb.fit(X, y, predictor, **options), 12)
    excess = [
        kb.fit(X, drawn, predictor, theta=theta, **options).objective
        - kb.fit(X, drawn, predictor, **options).objective
        for drawn, theta in zip(result.y, result.theta, strict=True)
    ]
    assert np.sort(excess)[-2] < 0.02


def test_a_given_theta_is_estimated_again_within_the_bounds():
    X, y, _ = runs()
    theta = kb.bootstrap(kb.fit(X, y, theta=5, theta_bounds=(2, 9)), 200).theta
    assert (theta.min(), theta.max()) == pytest.approx((2, 9))
    assert len(np.unique(theta)) > 100


EVERY_KIND = [
    ("ok", {}),
    ("lk", {"kernel": "cubic"}),
    ("uk", {"objective": "reml"}),
    ("ulk", {}),
    ("sk", {}),
    ("blind", {}),
    ("intrinsic", {}),
    ("ok", {"noise": 0.01}),
    ("lk", {"noise": "estimate"}),
    ("ok", {"transform": "boxcox"}),
    ("sk", {"transform": "log", "noise": np.linspace(0, 0.02, 14)}),
    ("ok", {"warp": True}),
    ("ok", {"additive": True}),
    ("ok", {"objective": "loo"}),
    ("ok", {"prior": True}),
]


@pytest.mark.parametrize(("predictor", "options"), EVERY_KIND)
def test_without_reestimation_it_returns_the_classic_variance(predictor, options):
    X, y, T = runs()
    model = kb.fit(X, y, predictor, **options)
    T = np.vstack([T, [7, 90]])  # far out, the error of the trend is most of the variance
    result = kb.bootstrap(model, 3000, reestimate=False)
    lower, upper = result.band(T, 0.9999)
    classic = model.variance(T)
    assert result.variance(T) == pytest.approx(classic, rel=0.1)
    assert (lower <= classic * (1 + 1e-3)).all()
    assert (upper >= classic * (1 - 1e-3)).all()


@pytest.mark.parametrize(("predictor", "options"), EVERY_KIND)
def test_every_kind_of_model_keeps_its_mean_and_is_refitted(predictor, options):
    X, y, T = runs()
    model = kb.fit(X, y, predictor, **options)
    result = kb.bootstrap(model, 3)
    forecast = result.forecast(T)
    assert forecast.mean == pytest.approx(model.predict(T))
    assert ((forecast.lower < forecast.mean) & (forecast.mean < forecast.upper)).all()
    assert not np.allclose(result.theta, model.theta, atol=0)
    assert model.noise or result.variance(X).max() < 1e-5 * y.var()


@pytest.mark.parametrize("noise", [0.04, "estimate"])
def test_the_fallback_makes_the_same_fits_as_a_user_would(noise):
    X, y, T = runs(noise=0.2)
    model = kb.fit(X, y, noise=noise, scaling="none")
    result = kb.bootstrap(model, 4)
    R = gaussian(X, X, model.theta) + model.noise / model.sigma2 * np.eye(len(X))
    r, mean = gaussian(X, T, model.theta), model.coefficients[0]
    weights = np.linalg.solve(R, r)
    fits = [kb.fit(X, drawn, noise=noise, scaling="none").predict(T) for drawn in result.y]
    errors = fits - (mean + (result.y - mean) @ weights)
    expected = model.sigma2 * (1 - (r * weights).sum(axis=0)) + (errors**2).mean(axis=0)
    assert result.variance(T) == pytest.approx(expected, rel=0.02)
    assert result.variance(T, noise=True) == pytest.approx(result.variance(T) + model.noise)


@pytest.mark.parametrize("algorithm", ["fixed", "extend", "pointwise"])
def test_the_papers_algorithms_agree_with_the_analytic_one_but_are_noisier(algorithm):
    model = paper_model("f1", 1.08)
    smooth, drawn = (kb.bootstrap(model, 8000, algorithm=name) for name in ("analytic", algorithm))
    drawn.variance([0.7, 5.1])
    lower, upper = drawn.band(F1_POINTS, 0.999)
    assert ((lower < smooth.variance(F1_POINTS)) & (smooth.variance(F1_POINTS) < upper)).all()
    assert (upper - lower > 1.2 * np.ptp(smooth.band(F1_POINTS, 0.999), axis=0)).all()


def test_only_extend_ties_later_points_to_earlier_ones():
    model, first = paper_model("f1", 1.08), np.array([1.0, 5.0, 8.0])

    def jump(algorithm):
        result = kb.bootstrap(model, 50, algorithm=algorithm)
        before = result.variance(first)
        after = result.variance(first[::-1] + 1e-4)[::-1]
        assert result.variance(first) == pytest.approx(before)
        return np.abs(after / before - 1).max()

    assert jump("extend") < 1e-3
    assert min(jump("fixed"), jump("pointwise")) > 0.02


@pytest.mark.parametrize("algorithm", ["analytic", "pointwise"])
def test_a_point_does_not_depend_on_the_others(algorithm):
    result = kb.bootstrap(paper_model("f1", 1.08), 500, algorithm=algorithm)
    T = np.linspace(0.1, 9.9, 300)
    assert result.variance(T)[[7, 290]] == pytest.approx(result.variance(T[[7, 290]]))


@pytest.mark.parametrize("algorithm", ["analytic", "fixed", "extend", "pointwise"])
def test_dense_repeated_training_and_no_points(algorithm):
    model = paper_model("f2", 21.1043)
    result = kb.bootstrap(model, 50, algorithm=algorithm)
    for count in (100, 301):
        T = np.r_[model.X[:, 0], 0.5, 0.5, np.linspace(0.1, 0.9, count)]
        variance = result.variance(T)
        assert variance[:4].max() < 1e-6
        assert variance[4] == pytest.approx(variance[5])
        assert np.isfinite(variance).all()
    assert result.variance(np.empty((0, 1))).shape == (0,)


def test_the_band_covers_the_limit_at_its_level():
    model = paper_model("f1", 1.08)
    truth = model.variance([5.0])[0]
    bands = [
        kb.bootstrap(model, 400, seed, algorithm="fixed", reestimate=False).band([5.0], 0.8)
        for seed in range(200)
    ]
    assert 0.72 < np.mean([lower[0] < truth < upper[0] for lower, upper in bands]) < 0.88


@pytest.mark.parametrize(("options", "replicates"), [({}, 700), ({"objective": "loo"}, 18)])
def test_workers_give_the_same_numbers(options, replicates):
    X, y, T = runs()
    model = kb.fit(X, y, **options)
    serial, parallel = (kb.bootstrap(model, replicates, n_jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(serial.variance(T), parallel.variance(T))
    assert not np.array_equal(serial.y[:2], kb.bootstrap(model, 2, seed=1).y)


@pytest.mark.parametrize("algorithm", ["analytic", "extend"])
def test_memory_stays_below_replicates_times_points(algorithm):
    result = kb.bootstrap(paper_model("f1", 1.08), 12_000, algorithm=algorithm)
    tracemalloc.start()
    result.variance(np.linspace(0, 10, 300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12_000 * 300 * 8 / 3


def test_units_and_a_constant_input_change_nothing():
    X, y, T = runs()
    expected = kb.bootstrap(kb.fit(X, y, theta=3), 40).variance(T)
    moved = kb.fit(np.insert(X * 1e6, 1, 7, axis=1), y * 1e-9, theta=3)
    found = kb.bootstrap(moved, 40).variance(np.insert(T * 1e6, 1, 7, axis=1))
    assert found * 1e18 == pytest.approx(expected, rel=1e-3)


def test_a_constant_model_has_no_variance():
    result = kb.bootstrap(kb.fit([0, 1, 2], [5, 5, 5]))
    assert not np.any([result.variance([0.5]), *result.band([0.5])])
    assert np.array_equal(result.interval([0.5]), [[5], [5]])


def test_another_kind_of_surrogate_is_refused_with_a_remedy():
    class Flat(kb.Surrogate):
        def forecast(self, U, level, noise):
            return kb.Forecast.normal(np.zeros(len(U)), np.ones(len(U)), level)

    with pytest.raises(kb.Infeasible, match="variance=classic"):
        kb.bootstrap(kb.fit([0, 1, 2], [1, 3, 2], lambda runs: Flat()))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replicates": 1}, "2 or more"),
        ({"replicates": 10.5}, "whole number"),
        ({"replicates": 10**10}, "Use at most"),
        ({"seed": None}, "seed must be"),
        ({"algorithm": "fix"}, "Did you mean 'fixed'"),
        ({"reestimate": "no"}, "True or False"),
        ({"n_jobs": 0}, "-1 for all"),
        ({"model": "model.npz"}, "kb.load"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(kb.InputError, match=message):
        kb.bootstrap(**{"model": paper_model("f1", 1.08), **arguments})


def test_bad_points_and_levels_are_named():
    result = kb.bootstrap(paper_model("f1", 1.08), 5, algorithm="fixed")
    with pytest.raises(kb.InputError, match="level"):
        result.band([1.0], 95)
    with pytest.raises(kb.InputError, match="NaN"):
        result.variance([np.nan])
    with pytest.raises(kb.InputError, match="fewer points"):
        result.variance(np.linspace(0, 10, 10_001))
