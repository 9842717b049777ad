"""The kriging algebra against textbook formulas, written with dense inverses."""

import numpy as np
import pytest
from numpy.linalg import inv, slogdet
from numpy.testing import assert_allclose

import krigbench as kb

RNG = np.random.default_rng(5)
X = RNG.uniform([0, -1, 10], [2, 1, 13], (18, 3))
T = RNG.uniform([0, -1, 10], [2, 1, 13], (7, 3))
Y = 5 + np.sin(2 * X[:, 0]) + X[:, 1] ** 2 + 0.3 * X[:, 0] * (X[:, 2] - 10)
THETA = np.array([0.9, 0.6, 0.25])
FIXED = {"theta": THETA, "scaling": "none"}
KNOWN_MEAN = 5.5
PREDICTORS = {"ok": {}, "sk": {"mean": KNOWN_MEAN}, "uk": {}, "lk": {}, "ulk": {}}


def cubic(r):
    return np.where(r <= 0.5, 1 - 6 * r**2 + 6 * r**3, 2 * np.maximum(1 - r, 0) ** 3)


def matern52(r):
    return (1 + r + r**2 / 3) * np.exp(-r)


KERNELS = {
    "gaussian": lambda h: np.exp(-THETA * h**2),
    "exponential": lambda h: np.exp(-THETA * h),
    "power_exponential": lambda h: np.exp(-THETA * h**1.9),
    "matern32": lambda h: (1 + np.sqrt(3 * THETA) * h) * np.exp(-np.sqrt(3 * THETA) * h),
    "matern52": lambda h: matern52(np.sqrt(5 * THETA) * h),
    "cubic": lambda h: cubic(np.sqrt(THETA) * h),
}


def correlation(A, B, kernel="gaussian"):
    return KERNELS[kernel](np.abs(A[:, None] - B)).prod(axis=2)


def basis(predictor, A):
    """The trend's columns. The linear ones are coded as in Equation 6 of the blind paper."""
    linear = np.sqrt(1.5) * (2 * (A - X.min(axis=0)) / np.ptp(X, axis=0) - 1)
    count = {"sk": 0, "ok": 1, "lk": 1, "uk": 4, "ulk": 4}[predictor]
    return np.column_stack([np.ones(len(A)), linear])[:, :count]


def dense(predictor, A, y, points, kernel="gaussian", nugget=0.0):
    """The predictions, and the covariance of their errors over σ²."""
    R = correlation(A, A, kernel) + nugget * np.eye(len(A))
    r, F, f = correlation(points, A, kernel), basis(predictor, A), basis(predictor, points)
    to_beta = inv(F.T @ inv(R) @ F) @ F.T @ inv(R)
    weights = r @ inv(R)
    if predictor in ("lk", "ulk"):
        weights /= weights.sum(axis=1, keepdims=True)
    weights = weights + (f - weights @ F) @ to_beta
    mean = KNOWN_MEAN * (predictor == "sk")
    errors = correlation(points, points, kernel) - weights @ r.T - r @ weights.T
    return mean + weights @ (y - mean), errors + weights @ R @ weights.T


def estimates(predictor, objective):
    """β̂, σ̂² and the concentrated objective."""
    R, F, y = correlation(X, X), basis(predictor, X), Y - KNOWN_MEAN * (predictor == "sk")
    information = F.T @ inv(R) @ F
    beta = inv(information) @ F.T @ inv(R) @ y
    count = len(y) - F.shape[1] * (objective == "reml")
    sigma2 = (y - F @ beta) @ inv(R) @ (y - F @ beta) / count
    value = count * np.log(sigma2) + slogdet(R)[1]
    return beta, sigma2, value + slogdet(information)[1] * (objective == "reml")


def without_each_run(predict):
    keep = ~np.eye(len(Y), dtype=bool)
    return Y - [predict(X[rows], Y[rows], X[~rows])[0][0] for rows in keep]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("predictor", PREDICTORS)
def test_mean_variance_and_leave_one_out(predictor, kernel):
    model = kb.fit(X, Y, predictor, kernel=kernel, **FIXED, **PREDICTORS[predictor])
    mean, covariance = dense(predictor, X, Y, T, kernel)
    assert_allclose(model.predict(T), mean, rtol=1e-8)
    assert_allclose(model.variance(T), model.sigma2 * covariance.diagonal(), rtol=1e-6)
    errors = without_each_run(lambda *fold: dense(predictor, *fold, kernel))
    assert_allclose(model.loo_errors, errors, atol=1e-7)
    assert model.cvpe == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert_allclose(model.predict(X), Y, atol=1e-8)
    assert model.variance(X).max() < 1e-9 * model.sigma2


@pytest.mark.parametrize("objective", ["ml", "reml"])
@pytest.mark.parametrize("predictor", PREDICTORS)
def test_likelihood_and_its_estimates(predictor, objective):
    model = kb.fit(X, Y, predictor, objective=objective, **FIXED, **PREDICTORS[predictor])
    beta, sigma2, value = estimates(predictor, objective)
    assert_allclose(model.coefficients, [KNOWN_MEAN] if predictor == "sk" else beta, rtol=1e-7)
    assert model.sigma2 == pytest.approx(sigma2)
    assert model.objective == pytest.approx(value)


def test_the_leave_one_out_objective_beats_likelihood_at_its_own_game():
    by_loo, by_ml = (kb.fit(X, Y, objective=name, kernel="matern32") for name in ("loo", "ml"))
    assert by_loo.objective == pytest.approx(len(Y) * np.log(by_loo.cvpe**2))
    assert by_loo.cvpe < by_ml.cvpe


def intrinsic(A, y, points, exponent):
    """Cressie's bordered system: the predictions, their variances over σ², and REML's σ̂²."""

    def gamma(P, Q):
        return ((P[:, None] - Q) ** 2 @ THETA) ** (exponent / 2)

    system = np.block([[gamma(A, A), np.ones((len(A), 1))], [np.ones(len(A)), 0]])
    right = np.column_stack([gamma(points, A), np.ones(len(points))])
    solution = right @ inv(system)
    sigma2 = -y @ inv(system)[:-1, :-1] @ y / (len(y) - 1)
    return solution[:, :-1] @ y, (solution * right).sum(axis=1), sigma2


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.9])
def test_intrinsic_kriging_solves_the_variogram_system(exponent):
    model = kb.fit(X, Y, "intrinsic", exponent=exponent, **FIXED)
    mean, variance, sigma2 = intrinsic(X, Y, T, exponent)
    assert_allclose(model.predict(T), mean, rtol=1e-7)
    assert model.sigma2 == pytest.approx(sigma2, rel=1e-5)
    assert_allclose(model.variance(T), sigma2 * variance, rtol=1e-5)
    errors = without_each_run(lambda *fold: intrinsic(*fold, exponent))
    assert_allclose(model.loo_errors, errors, atol=1e-6)


def test_intrinsic_objective_is_the_likelihood_of_the_increments_up_to_a_constant():
    contrasts = np.diff(np.eye(len(Y)), axis=0)

    def offset(theta):
        K = -contrasts @ ((X[:, None] - X) ** 2 @ theta) ** 0.75 @ contrasts.T
        steps = contrasts @ Y
        value = len(steps) * np.log(steps @ inv(K) @ steps) + slogdet(K)[1]
        return kb.fit(X, Y, "intrinsic", theta=theta, scaling="none").objective - value

    assert offset(THETA) == pytest.approx(offset(np.array([0.1, 3, 1])), abs=1e-6)


@pytest.mark.parametrize(
    ("scaling", "unit"),
    [
        ("none", 1),
        ("unit", np.ptp(X, axis=0)),
        ("levels", np.ptp(X, axis=0) / 2),
        ("standard", X.std(axis=0, ddof=1)),
    ],
)
@pytest.mark.parametrize(("kernel", "power"), [("gaussian", 2), ("exponential", 1)])
def test_scaling_sets_the_units_of_theta(scaling, unit, kernel, power):
    model = kb.fit(X, Y, kernel=kernel, scaling=scaling, theta=THETA * unit**power)
    assert_allclose(model.predict(T), dense("ok", X, Y, T, kernel)[0], rtol=1e-8)
    assert_allclose(model.theta, THETA * unit**power)
    bounded = kb.fit(X, Y, kernel=kernel, scaling=scaling, theta_bounds=(30, 40))
    assert ((bounded.theta > 29.99) & (bounded.theta < 40.01)).all()


LINE = np.array([0.0, 0.1, 0.25, 0.9, 1.0])
HEIGHT = np.array([1.0, 3.0, 2.0, 7.0, 5.0])


def test_the_far_field_of_limit_kriging():
    """It is (R⁻¹y)ₙ/(R⁻¹1)ₙ at the nearest run, which is yₙ only if R is nearly diagonal."""
    far, precision = (
        kb.fit(LINE, HEIGHT, "lk", theta=30.0),
        inv(np.exp(-30 * (LINE - np.c_[LINE]) ** 2)),
    )
    limits = (precision @ HEIGHT / precision.sum(axis=1))[[0, -1]]
    assert_allclose(far.predict([[-500.0], [1e4]]), limits)
    assert np.isfinite(far.variance([[-500.0], [1e4]])).all()


def test_limit_kriging_tends_to_the_nearest_run_as_theta_grows():
    rough = kb.fit(LINE, HEIGHT, "lk", theta=1e6)  # every correlation underflows
    points = [[0.04], [0.06], [0.55], [0.6]]
    assert_allclose(rough.predict(points), [1, 3, 2, 7])
    assert_allclose(rough.variance(points), 2 * rough.sigma2)
    assert_allclose(rough.loo_errors, [-2, 2, -1, 2, -2])


def test_limit_kriging_falls_back_to_the_mean_out_of_a_compact_kernels_reach():
    limit, ordinary = (kb.fit(LINE, HEIGHT, p, kernel="cubic", theta=64.0) for p in ("lk", "ok"))
    beyond = [[0.55], [3.0]]
    assert_allclose(limit.predict(beyond), ordinary.coefficients[0])
    assert_allclose(limit.variance(beyond), ordinary.variance(beyond))
    assert_allclose(limit.gradient(beyond), 0)
    assert limit.loo_errors[2] == pytest.approx(ordinary.loo_errors[2])  # it has no neighbour
    assert limit.predict([[0.33]]) == pytest.approx(2)


@pytest.mark.parametrize("predictor", ["ok", "uk", "lk"])
@pytest.mark.parametrize("noise", [0.02, np.linspace(0, 0.1, len(Y)), "estimate"])
def test_noise_is_a_nugget(predictor, noise):
    y = Y + np.random.default_rng(0).normal(0, 0.3, len(Y))
    model = kb.fit(X, y, predictor, noise=noise, **FIXED)
    variances = model.noise if isinstance(noise, str) else noise
    mean, covariance = dense(predictor, X, y, T, nugget=variances / model.sigma2)
    assert_allclose(model.predict(T), mean, rtol=1e-7)
    assert_allclose(model.variance(T), model.sigma2 * covariance.diagonal(), rtol=1e-6)
    assert_allclose(model.variance(T, noise=True) - model.variance(T), np.mean(variances))


def test_estimated_noise_is_near_the_truth():
    rng = np.random.default_rng(1)
    x = rng.random(200)
    model = kb.fit(x, np.sin(6 * x) + rng.normal(0, 0.2, 200), noise="estimate")
    assert model.noise == pytest.approx(0.04, rel=0.3)  # three standard errors


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_simple_kriging_agrees_with_scikit_learn(noise):
    gp = pytest.importorskip("sklearn.gaussian_process")
    model = kb.fit(X, Y, "sk", mean=0.0, noise=noise, **FIXED)
    kernel = gp.kernels.ConstantKernel(model.sigma2) * gp.kernels.RBF((2 * THETA) ** -0.5)
    peer = gp.GaussianProcessRegressor(kernel, alpha=noise + 1e-12, optimizer=None).fit(X, Y)
    mean, sd = peer.predict(T, return_std=True)
    assert_allclose(model.predict(T), mean, rtol=1e-7)
    assert_allclose(model.interval(T, 0.95), [mean - 1.959964 * sd, mean + 1.959964 * sd], 1e-6)
    constant = len(Y) * (1 + np.log(2 * np.pi))
    assert model.objective + constant == pytest.approx(-2 * peer.log_marginal_likelihood())


def central_differences(function, x, step):
    shifts = step * np.eye(x.shape[-1])
    return np.array([function(x + shift) - function(x - shift) for shift in shifts]).T / (2 * step)


@pytest.mark.parametrize(
    "options",
    [
        *({"predictor": name} for name in (*PREDICTORS, "blind", "intrinsic")),
        *({"predictor": "lk", "kernel": name} for name in KERNELS),
        {"predictor": "uk", "trend": ["x1_c", "x1_l*x2_q*x3_l"]},
        {"transform": "log"},
        {"transform": "boxcox", "noise": 0.01},
        {"transform": "shifted_log"},
        {"warp": True, "kernel": "matern52"},
        {"additive": True, "kernel": {"name": "matern52", "radial": True}},
        {"additive": True, "kernel": "matern52", "noise": 0.01},
    ],
    ids=str,
)
def test_gradient_matches_finite_differences(options):
    """At a run, a rough kernel has a kink; both methods then give the mean of its two sides."""
    model, points = kb.fit(X, Y, **FIXED, **options), np.vstack([T, X[:4]])
    assert_allclose(
        model.gradient(points), central_differences(model.predict, points, 1e-5), 1e-3, 1e-4
    )


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_samples_have_the_conditional_moments(predictor):
    model, size = kb.fit(X, Y, predictor, **FIXED, **PREDICTORS[predictor]), 20_000
    draws = model.sample(np.vstack([T, X[:3], T[:1]]), size=size, seed=1)
    mean, covariance = dense(predictor, X, Y, T)
    sd = np.sqrt(model.sigma2 * covariance.diagonal())
    scores = (draws[:, : len(T)] - mean) / sd
    assert_allclose(scores.mean(axis=0), 0, atol=4 / np.sqrt(size))
    expected = model.sigma2 * covariance / np.outer(sd, sd)
    assert_allclose(np.cov(scores.T), expected, atol=4 * np.sqrt(2 / size))
    assert np.abs(draws[:, -4:-1] - Y[:3]).max() < 1e-4
    assert_allclose(draws[:, -1], draws[:, 0], atol=1e-6)


EXTRAS = [
    {"noise": "estimate"},
    {"noise": np.linspace(0.01, 0.1, len(Y))},
    {"warp": True},
    {"warp": True, "kernel": "matern32"},
    {"warp": True, "kernel": {"name": "matern52", "radial": True}},
    {"additive": True, "kernel": {"name": "matern32", "radial": True}},
    {"additive": True},
    {"additive": True, "warp": True, "kernel": "matern52", "noise": "estimate"},
    {"transform": "log"},
    {"transform": "boxcox"},
    {"transform": "boxcox", "noise": 0.02, "predictor": "sk"},
    {"transform": "shifted_log"},
    {"transform": "shifted_log", "noise": 0.02, "predictor": "sk"},
    {"prior": True},
    {"prior": True, "additive": True, "warp": True, "noise": "estimate", "transform": "boxcox"},
]


@pytest.mark.parametrize(
    ("options", "objective"),
    [
        (options, objective)
        for options in [*({"kernel": name} for name in KERNELS), *EXTRAS]
        for objective in ("ml", "reml", "loo")
    ]
    + [({"predictor": "intrinsic"}, objective) for objective in ("reml", "loo")],
)
def test_the_search_gradient_matches_finite_differences(options, objective):
    compared = []

    def probe(search, rng):
        x = search.start + rng.uniform(0.2, 0.8, len(search.start))
        value, gradient = search.value_and_gradient(x)
        compared.append([value, *gradient])
        compared.append([search.value(x), *central_differences(search.value, x, 1e-4)])
        return x

    kb.fit(X, Y, **{"predictor": "uk", **options}, objective=objective, optimizer=probe)
    assert_allclose(*compared, rtol=1e-4, atol=1e-4)
