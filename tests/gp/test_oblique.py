"""Learnt directions, a response's support, and what a verdict says of uneven errors."""

import re
import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

import krigbench as kb
from krigbench.analysis.weakness import main_direction, weakest_region

AXIS = np.array([0.6, -0.5, 0.4, 0.45, 0.2])
T = np.random.default_rng(0).random((400, 5))


def lhs(n, d, seed=0):
    return qmc.LatinHypercube(d, rng=seed).random(n)


def ridge(X):
    return np.sin(5 * (X - 0.5) @ AXIS) + (X - 0.5) @ AXIS


def error(model):
    return np.sqrt(np.mean((model.predict(T) - ridge(T)) ** 2))


@pytest.fixture(scope="module")
def oblique():
    return kb.fit(X := lhs(40, 5), ridge(X), "ok", kernel="matern52", directions=1)


def test_a_direction_is_learnt_and_pays(oblique):
    plain = kb.fit(oblique.X, oblique.y, "ok", kernel="matern52")
    assert error(oblique) < error(plain) / 5
    assert error(kb.fit(oblique.X, oblique.y, "auto")) < error(plain) / 5
    found = main_direction(oblique).loadings / np.ptp(oblique.bounds, axis=1)
    assert abs(found @ AXIS) > 0.995 * np.linalg.norm(found) * np.linalg.norm(AXIS)


def test_the_prediction_is_that_of_the_stated_covariance():
    X = lhs(25, 5)
    model = kb.fit(X, ridge(X) + X[:, 0] ** 2, "ok", directions=2, noise=1e-3)
    values = model.surrogate.values
    G = values["directions"].reshape(2, -1)

    def correlation(A, B):
        gaps = np.sqrt(values["theta"]) * (model.runs.to_unit(A)[:, None] - model.runs.to_unit(B))
        return np.exp(-values["across"] * (gaps**2).sum(-1) - ((gaps @ G.T) ** 2).sum(-1))

    inverse = np.linalg.inv(correlation(X, X) + 1e-3 / model.sigma2 * np.eye(25))
    mean = inverse.sum(0) @ model.y / inverse.sum()
    assert_allclose(
        model.predict(T), mean + correlation(T, X) @ inverse @ (model.y - mean), atol=1e-4
    )


@pytest.mark.parametrize("options", [{}, {"support": (-1.45, 1.45)}], ids=["plain", "bounded"])
def test_it_is_stored_exported_and_differentiated(options, tmp_path):
    X = 0.25 + lhs(30, 5) / 2
    model = kb.fit(X, ridge(X), "uk", kernel="matern52", directions=1, warp=True, **options)
    model.save(tmp_path / "m.npz")
    assert_allclose(kb.load(tmp_path / "m.npz").interval(T), model.interval(T), atol=1e-6)
    model.export("python", tmp_path / "m.py")
    predict = runpy.run_path(tmp_path / "m.py")["predict"]
    assert_allclose([predict(x) for x in T[:20]], model.predict(T[:20]), atol=1e-5)
    steps = 1e-4 * np.eye(5)
    slopes = [(model.predict(T[:20] + h) - model.predict(T[:20] - h)) / 2e-4 for h in steps]
    assert_allclose(model.gradient(T[:20]), np.transpose(slopes), atol=5e-3)


def test_the_report_shows_a_direction_only_if_it_matters(oblique, tmp_path):
    assert "Main direction" in oblique.report(tmp_path).read_text("utf-8")
    X = oblique.X
    assert main_direction(kb.fit(X, np.sin(6 * X[:, 0]) + np.cos(6 * X[:, 1]))) is None


@pytest.mark.parametrize("predictor", ["ok", "uk", "lk", "blind", "robust", "auto"])
def test_predictions_intervals_and_draws_keep_to_the_support(predictor):
    X, points = lhs(14, 2), 1.6 * lhs(200, 2, 1) - 0.3
    y = 0.01 + 0.98 / (1 + np.exp(-25 * (X[:, 0] - X[:, 1])))
    free, kept = (kb.fit(X, y, predictor, **more) for more in ({}, {"support": (0, 1)}))
    assert np.min(free.interval(points)) < 0 or np.max(free.interval(points)) > 1
    for found in (kept.predict(points), kept.interval(points, 0.999), kept.sample(points, 50)):
        assert np.min(found) >= 0 and np.max(found) <= 1
    within = (free.predict(points) > y.min()) & (free.predict(points) < y.max())
    assert_allclose(kept.predict(points)[within], free.predict(points)[within])
    assert np.min(kept.update(points[:1], [0.5]).interval(points)) >= 0


def test_a_support_by_response_and_of_a_curve():
    X, points = lhs(12, 2), 3 * lhs(100, 2, 1) - 1
    Y = pd.DataFrame({"gap": 0.01 + X[:, 0] ** 3, "tilt": X[:, 1] - 0.5})
    model = kb.fit(X, Y, "uk", support={"gap": "positive"})
    assert model["gap"].predict(points).min() > 0 > model.predict(points)[:, 1].min()
    assert model.interval(points)[0][:, 0].min() > 0
    curves = (0.01 + X[:, :1]) * np.linspace(1, 2, 25) + 0.1 * X[:, 1:]
    curve = kb.fit(X, curves, "uk", support="positive")
    assert min(curve.predict(points).min(), curve[3].interval(points)[0].min()) > 0
    assert curve.sample(points, 5).min() > 0


@pytest.mark.parametrize(
    ("support", "words"), [("big", "support is"), ((2, 1), "support is"), ("negative", "outside")]
)
def test_an_impossible_support_is_refused(support, words):
    with pytest.raises(kb.InputError, match=words):
        kb.fit(X := lhs(10, 2), 1 + X[:, 0], support=support)


def test_a_pole_is_called_uneven_and_placed(cli):
    for name, n in (("runs", 40), ("test", 600)):
        U = lhs(n, 3, n)
        y = (1 + U[:, 2]) / (0.005 + U[:, 0] + 0.1 * U[:, 1])
        pd.DataFrame(np.c_[U, y], columns=["gap", "b", "c", "stress"]).to_csv(
            f"{name}.csv", index=False
        )
    said = cli(
        "predictor=robust",
        "transform=log",
        "problem=table",
        "problem.train=runs.csv",
        "problem.test=test.csv",
        "out=o",
    )
    assert "Uneven" in said and "Weakest where gap is" in said
    model, test = kb.load("o/model.npz"), pd.read_csv("test.csv")
    typical = 100 * np.median(np.abs(model.predict(test[["gap", "b", "c"]]) / test.stress - 1))
    assert float(re.search(r"below ([\d.]+)% of the value", said)[1]) == pytest.approx(
        typical, 0.06
    )
    assert "or less" in weakest_region(model).conditions[0]


def test_narrow_intervals_are_in_the_verdict_itself(cli):
    said = cli("problem=borehole", "n=100", "test.size=300")
    assert "Do not rely on its 95% intervals" in said.partition("How sure")[0]
