"""The values printed in the blind kriging and limit kriging papers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krigbench as kb

PAPER = {"scaling": "levels", "theta_bounds": (0.01, 4), "objective": "ml"}
SEALING_TERMS = ("x1_l*x6_l", "x1_l", "x6_l", "x1_q*x6_l", "x1_q", "x2_l*x6_q")
SLAP_TERMS = ("x1_l", "x1_l*x6_l", "x1_q*x6_l")


def fit(name, predictor, **options):
    runs = kb.problem(name).train
    return kb.fit(runs.X, runs.y, predictor, **PAPER, **options)


def rmspe(model, problem, size):
    points = problem.from_unit(kb.design("sobol", size, len(problem.names)))
    return np.sqrt(np.mean((model.predict(points) - problem(points)) ** 2))


@pytest.mark.parametrize(
    ("name", "theta", "cvpe"),
    [
        ("sealing", [2.75, 0.26, 0.02, 0.01, 0.01, 4, 0.01, 0.01], 0.5784),
        ("piston_slap", [1.17, 0.01, 0.23, 0.01, 0.01, 0.71], 1.4511),
    ],
)
def test_ordinary_kriging_finds_the_printed_optimum(name, theta, cvpe):
    model = fit(name, "ok")
    assert_allclose(model.theta, theta, atol=0.011)
    assert model.cvpe == pytest.approx(cvpe, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "terms", "cvpe", "r2"),
    [("sealing", SEALING_TERMS, 0.4243, 0.86), ("piston_slap", SLAP_TERMS, 1.2777, 0.79)],
)
def test_selection_finds_the_printed_terms_in_order(name, terms, cvpe, r2):
    model = fit(name, "blind", selection={"name": "bayes", "reestimate": "never"})
    assert model.terms == terms
    assert model.cvpe == pytest.approx(cvpe, abs=1e-3)
    assert model.facts.path[len(terms)].r2 == pytest.approx(r2, abs=0.005)


@pytest.mark.parametrize(
    ("name", "terms", "theta", "cvpe", "coefficients", "objective"),
    [
        (
            "sealing",
            SEALING_TERMS,
            [0.01, 0.01, 0.01, 0.01, 4, 0.24, 4, 0.14],
            0.2702,
            [2.18, -0.44, -0.48, 0.39, 0.21, 0.19, 0.30],
            -78.87,
        ),
        (
            "piston_slap",
            SLAP_TERMS,
            [0.01, 0.01, 0.09, 1.32, 0.01, 0.46],
            1.1168,
            [56.6, 1.40, -1.12, 0.93],
            -10.717,
        ),
    ],
)
def test_the_printed_final_model_and_ours(name, terms, theta, cvpe, coefficients, objective):
    printed = fit(name, "uk", trend=terms, theta=theta)
    assert printed.cvpe == pytest.approx(cvpe, rel=0.003)
    assert_allclose(printed.coefficients, coefficients, rtol=0.001, atol=0.006)
    assert printed.objective == pytest.approx(objective, abs=0.01)
    # The printed θ is a local optimum, so a search may do better.
    assert fit(name, "blind").objective <= printed.objective


def test_borehole_has_a_single_term_and_the_errors_of_table_3():
    borehole = kb.problem("borehole")
    X = borehole.from_unit(kb.design("table27", 27, 8))
    blind = kb.fit(X, borehole(X), "blind", **PAPER)
    assert blind.terms == ("x1_l",)
    assert_allclose(blind.coefficients, [93.4, 60.1], atol=0.1)
    assert_allclose(blind.theta, [0.31, 0.01, 0.01, 0.09, 0.01, 0.08, 0.07, 0.02], atol=0.006)
    others = [
        kb.fit(X, borehole(X), "uk", trend=trend, **PAPER)
        for trend in ([], "linear", "pure_quadratic")
    ]
    errors = [rmspe(model, borehole, 4096) for model in (blind, *others)]
    # Recomputed with dense algebra on 20,000 points; the paper's 1,000 gave 5.5, 9.7, 11.3, 18.0.
    assert_allclose(errors[:3], [5.25, 9.50, 11.8], rtol=0.03)
    assert 14 < errors[3] < 17  # 14.9 and 16.4 at the two best optima of its likelihood


@pytest.mark.parametrize(
    ("theta", "expected"),
    [
        (None, (1.204, 1.143)),
        (1, (1.106, 1.107)),
        (10, (1.173, 1.214)),
        (100, (1.792, 1.293)),
        (1000, (2.569, 1.371)),
    ],
)
def test_currins_function_in_table_1_of_limit_kriging(theta, expected):
    """Against dense algebra on 100,000 points: the paper's 400 leave an error of about 0.1."""
    currin, X = kb.problem("currin"), kb.design("factorial", 16, 2, centred=True)
    models = [kb.fit(X, currin(X), name, theta=theta, scaling="none") for name in ("ok", "lk")]
    assert_allclose([rmspe(model, currin, 8192) for model in models], expected, rtol=0.015)
    assert_allclose(models[1].theta, theta or (1.9046, 0.1725), rtol=0.02)


@pytest.mark.parametrize("n", [3, 12])
def test_mspe_on_a_line_matches_equations_10_and_11_of_limit_kriging(n):
    rho, x, design = 0.6, np.linspace(1.1, 1.9, 5), np.arange(1.0, n + 1)
    options = {"kernel": "exponential", "theta": -np.log(rho), "scaling": "none"}
    ordinary, limit = (kb.fit(design, design, name, **options) for name in ("ok", "lk"))
    phi = (rho ** (x - 1) + rho ** (2 - x)) / (1 + rho)
    local = ((1 - 2 * rho) * rho ** (2 * x - 2) + 2 * rho - rho**2) / (1 - rho**2) / rho ** (x - 1)
    assert_allclose(ordinary.predict(x[:, None]), (1 - phi) * (n + 1) / 2 + local)
    spread = (1 + rho) * ((1 - phi**2) / (1 - rho) + (1 - phi) ** 2 / (n - (n - 2) * rho))
    assert_allclose(ordinary.variance(x[:, None]), ordinary.sigma2 * spread)
    share = (1 - rho ** (2 * x - 2)) / (1 - rho) / (1 + rho ** (2 * x - 3))
    assert_allclose(limit.predict(x[:, None]), 1 + share)
    spread = 2 * (1 - phi) / (1 - rho) * (1 + rho - rho * (1 - phi) / phi**2)
    assert_allclose(limit.variance(x[:, None]), limit.sigma2 * spread)


def test_the_approximate_cvpe_takes_a_run_out_of_the_trend_by_ordinary_least_squares():
    runs = kb.problem("piston_slap").train
    chosen = {"stop": "approximate_cvpe", "candidates": ["x1_l"], "reestimate": "never"}
    model = kb.fit(runs.X, runs.y, "blind", theta=2.0, selection={"name": "bayes", **chosen})
    U = (runs.X - runs.X.min(axis=0)) / np.ptp(runs.X, axis=0)
    R, F = np.exp(-2 * ((U[:, None] - U) ** 2).sum(axis=2)), np.column_stack([np.ones(12), U[:, 0]])
    weighted = np.linalg.solve(R, F).T
    residual, errors = runs.y - F @ np.linalg.solve(weighted @ F, weighted @ runs.y), []
    for out, rest in enumerate(~np.eye(12, dtype=bool)):
        pull = np.linalg.solve(F[rest].T @ F[rest], F[out]) * residual[out]  # on the coefficients
        r = residual + F @ pull
        errors.append(r[out] - R[out, rest] @ np.linalg.solve(R[rest][:, rest], r[rest]))
    assert model.facts.path[1].score == pytest.approx(np.sqrt(np.mean(np.square(errors))))
