"""Variances as plugins, and the noise of repeated runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import krigbench as kb
from krigbench.plugin import Revised, contracts, storable

PISTON = kb.problem("piston")
X = PISTON.from_unit(kb.design("lhs", 40, 7))
Y = PISTON(X)
T = PISTON.from_unit(np.random.default_rng(1).random((400, 7)))


def interval_score(model, points, truth, noise=False):
    lower, upper = model.interval(points, noise=noise)
    return np.mean(upper - lower + 40 * ((lower - truth).clip(0) + (truth - upper).clip(0)))


def coverage(model, points, truth, noise=False):
    lower, upper = model.interval(points, noise=noise)
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.mark.parametrize("predictor", ["ok", "blind"])
def test_calibrated_intervals_cover_where_classic_ones_do_not(predictor):
    found = []
    for seed in range(6):
        runs = PISTON.from_unit(kb.design("lhs", 50, 7, seed))
        both = [kb.fit(runs, PISTON(runs), predictor, variance=v) for v in (None, "calibrated")]
        assert_array_equal(both[0].predict(T), both[1].predict(T))
        found.append(
            [[judge(m, T, PISTON(T)) for m in both] for judge in (coverage, interval_score)]
        )
    (classic, calibrated), (before, after) = np.mean(found, axis=0)
    assert classic < 0.85 and 0.91 < calibrated < 0.98 and after < 0.9 * before


def test_the_scale_is_that_of_folds_fitted_by_hand():
    model, fold, scores = kb.fit(X, Y, theta=0.3), np.argsort(np.argsort(Y)) % 8, []
    theta = 0.3 / np.ptp(X, axis=0) ** 2
    for held in (fold == k for k in range(8)):
        part = kb.fit(X[~held], Y[~held], theta=theta, scaling="none").forecast(X[held])
        scores += list((Y[held] - part.mean) / part.sd)
    half = stats.t.ppf(0.95, 1 / (1 / 40 + 1 / 15)) * np.sqrt(np.mean(np.square(scores)))
    upper = kb.fit(X, Y, theta=0.3, variance="calibrated").interval(T, 0.9)[1]
    assert_allclose(upper - model.predict(T), half * model.forecast(T).sd, rtol=1e-6)


def test_draws_and_probabilities_agree_with_the_calibrated_interval():
    model = kb.fit(X, Y, transform="log", variance="calibrated")
    (lower, upper), draws = model.interval(T[:5], 0.8), model.sample(T[:5], 4000)
    assert_allclose(((lower < draws) & (draws < upper)).mean(axis=0), 0.8, atol=0.025)
    assert_allclose(np.exp(model.posterior(T[:5]).log_probability(upper)), 0.9, atol=1e-3)


def test_a_grid_is_no_reason_to_narrow():
    grid = np.indices((3, 3, 3)).reshape(3, -1).T / 2
    y, points = grid @ [1, 2, 3] + grid[:, 0] ** 2, np.random.default_rng(0).random((20, 3))
    classic, calibrated = (kb.fit(grid, y, theta=1, variance=v) for v in ("classic", "calibrated"))
    assert (calibrated.variance(points) >= classic.variance(points)).all()


@pytest.mark.parametrize(
    ("predictor", "variance"),
    [
        ("auto", "calibrated"),
        ("rbf", "calibrated"),
        ("auto", {"name": "bootstrap", "replicates": 3}),
        ("blind", {"name": "bootstrap", "replicates": 20}),
    ],
)
def test_a_file_keeps_the_variance(tmp_path, predictor, variance):
    U = kb.design("lhs", 14, 2)
    y, points = np.sin(5 * U[:, 0]) + U[:, 1], np.random.default_rng(0).random((30, 2))
    model = kb.fit(U, y, predictor, variance=variance)
    model.save(tmp_path / "model.npz")
    assert_allclose(kb.load(tmp_path).variance(points), model.variance(points), rtol=1e-6)
    assert np.isfinite(model.variance(points)).all()
    assert not np.allclose(model.variance(points), kb.fit(U, y, predictor).variance(points), atol=0)


def test_the_bootstrap_plugin_is_the_bootstrap():
    model = kb.fit(X[:15], Y[:15], variance={"name": "bootstrap", "replicates": 30}, seed=3)
    expected = kb.bootstrap(kb.fit(X[:15], Y[:15], seed=3), 30, seed=3).variance(T[:20])
    assert_allclose(model.variance(T[:20]), expected)


def test_each_response_is_calibrated():
    both = kb.fit(X, np.column_stack([Y, np.log(Y)]), variance="calibrated")
    assert_allclose(both.variance(T)[:, 0], kb.fit(X, Y, variance="calibrated").variance(T))


def test_refusals_name_a_remedy():
    with pytest.raises(kb.Infeasible, match=r"rbf.*variance=calibrated"):
        kb.fit(X, Y, "rbf", variance="bootstrap")
    with pytest.raises(kb.Infeasible, match="Add runs"):
        kb.fit(X[:3], Y[:3], variance="calibrated")
    with pytest.raises(kb.InputError, match="'calibrated'"):
        kb.fit(X, Y, variance="calibrate")


@storable("test wider")
@dataclass(frozen=True, eq=False)
class Wider(Revised):
    factor: float

    def posterior(self, U, noise):
        return self.plain.posterior(U, noise).narrowed(np.full(len(U), self.factor))


def wider(fit, *, factor: float = 2.0):
    """The classic interval, times a factor."""
    return Wider(fit.surrogate, factor)


def test_a_strangers_variance_and_a_predictors_own_option_of_that_name(own_plugins, tmp_path):
    kb.register("variance", "wider")(wider)
    contracts.check("variance", "wider")
    with pytest.raises(contracts.BrokenContract, match="order of the squared errors"):
        contracts.check("variance", "wider", factor=1e3)
    assert_allclose(kb.fit(X, Y, variance="wider").variance(T), 4 * kb.fit(X, Y).variance(T))

    @kb.register("predictor", "shifted")
    def shifted(runs, *, variance: float = 1.0):
        return kb.fit(runs.unit, runs.y + variance).surrogate

    model = kb.fit(X, Y, "shifted", variance=5.0)
    model.save(tmp_path / "model.npz")
    assert_allclose(kb.load(tmp_path).predict(X), Y + 5, rtol=1e-6)


def test_the_command_line_shows_both_coverages_and_predicts_with_what_was_stored(cli, tmp_path):
    quiet = ("tracking.enabled=false", "n_jobs=1")
    printed = cli("problem=piston", "n=30", "test.size=300", "variance=calibrated", "out=o", *quiet)
    row = pd.read_csv(tmp_path / "o/results.csv").iloc[0]
    assert row["calibrated_coverage95"] == row["coverage95"] > row["classic_coverage95"]
    assert f"{row['classic_coverage95']:.0%} with variance=classic" in printed
    pd.DataFrame(T[:3], columns=PISTON.names).to_csv(tmp_path / "new.csv", index=False)
    widths = []
    for out, more in (("a", ()), ("b", ("variance=classic",))):
        cli("task=predict", "model=o", "points=new.csv", f"out={out}", *more)
        widths.append(pd.read_csv(tmp_path / out / "predictions.csv")["sd"])
    assert_allclose(widths[0], kb.load(tmp_path / "o").forecast(T[:3]).sd)
    assert (widths[1] < widths[0]).all()


def noisy(x, rng, sd=lambda x: 0.02 + 0.5 * x**2):
    return np.sin(6 * x) + sd(x) * rng.standard_normal(len(x))


@pytest.mark.parametrize(("predictor", "options"), [("auto", {}), ("ok", {"noise": "estimate"})])
def test_a_new_runs_interval_follows_the_noise(tmp_path, predictor, options):
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 30), 200)  # which the whole matrix would take minutes for
    model = kb.fit(x, noisy(x, rng), predictor, **options)
    at = np.array([0.1, 0.5, 0.9])
    assert_allclose(model.forecast(at, noise=True).sd, 0.02 + 0.5 * at**2, rtol=0.15)
    assert_allclose(model.predict(at), np.sin(6 * at), atol=0.05)
    assert len(model.loo_errors) == len(model.y) == len(x) and not model.outliers
    for half in (rng.uniform(0, 0.5, 2000), rng.uniform(0.5, 1, 2000)):
        assert 0.93 < coverage(model, half, noisy(half, rng), noise=True) < 0.97
    model.save(tmp_path / "model.npz")
    assert_allclose(kb.load(tmp_path).variance(at, noise=True), model.variance(at, noise=True))


def test_even_noise_is_pooled_and_the_means_predict_as_all_runs_would():
    x, at = np.repeat(np.linspace(0, 1, 12), [2, 5, 3] * 4), np.linspace(0, 1, 7)
    y = noisy(x, np.random.default_rng(0), lambda x: 0.1)
    model = kb.fit(x, y, noise="estimate", theta=8)
    groups = pd.Series(y).groupby(x)
    assert_allclose(model.noise, ((y - groups.transform("mean")) ** 2).sum() / (len(y) - 12))
    K = model.sigma2 * np.exp(-8 * (x[:, None] - x) ** 2) + model.noise * np.eye(len(x))
    mean = np.linalg.solve(K, y).sum() / np.linalg.inv(K).sum()
    k = model.sigma2 * np.exp(-8 * (at[:, None] - x) ** 2)
    assert_allclose(model.predict(at), mean + k @ np.linalg.solve(K, y - mean), atol=1e-7)
    kept = kb.bootstrap(model, 2000, reestimate=False)
    assert kept.y.shape == (2000, len(y))
    assert_allclose(kept.variance(at), model.variance(at), rtol=0.15)
