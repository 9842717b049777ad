"""The Vecchia solver, against the exact one and against what it must refuse."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from krigbench.data import progress
from krigbench.data.preparing import prepare_runs
from krigbench.plugin import MAX_DENSE_RUNS, Context, Dense, Search, root_mean_square
from krigbench_experiments.benchmarks._many_runs import ManyRuns, Sizes
from krigbench_plugins.solvers.vecchia import Vecchia
from krigbench_plugins.solvers.vecchia.inducing import folds, of_subset, regressed
from krigbench_plugins.solvers.vecchia.neighbours import Neighbours, shuffled

SMALL = {"name": "vecchia", "neighbours": 25, "basis": 150}
POINTS = np.random.default_rng(9).random((400, 3))


def truth(X):
    return np.exp(np.sin(5 * X[:, 0] * X[:, 1]) + np.abs(X[:, 2] - 0.4) ** 1.5)


def sample(n, noise=0.0):
    rng = np.random.default_rng(n)
    X = rng.random((n, 3))
    return X, truth(X) + noise * rng.standard_normal(n)


def drafted(n, terms=(), **options):
    runs = prepare_runs(*sample(n), options.get("noise", 0))
    process = kb.Kriging(kernel="matern52", **options).draft(runs, terms=terms)
    return replace(process, values={**process.values, "theta": np.array([9.0, 5.0, 2.0])})


@pytest.fixture(scope="module")
def layered():
    return kb.fit(*sample(700), "ok", kernel="matern52", transform="log", solver=SMALL)


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "reml", "terms": (((0, 1),),), "warp": True}, {"noise": 1e-3}],
    ids=["plain", "trend", "noise"],
)
def test_with_all_neighbours_it_is_the_exact_solver(options):
    exact = drafted(105, **options)  # which makes several blocks
    ours, T = replace(exact, solver=Vecchia(neighbours=105)), POINTS[:9]
    assert ours.solution.value == pytest.approx(exact.solution.value, rel=1e-7)
    assert ours.solution.beta == pytest.approx(exact.solution.beta, rel=1e-6)
    for found, expected in zip(ours.latent_moments(T), exact.latent_moments(T), strict=True):
        assert found == pytest.approx(expected, rel=1e-5)
    assert ours.gradient(T) == pytest.approx(exact.gradient(T), rel=1e-5)
    assert ours.latent_covariance(T, T) == pytest.approx(exact.latent_covariance(T, T), abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "estimate", "transform": "boxcox", "additive": True},
        {"noise": 1e-3, "objective": "reml", "terms": (((1, 1),),), "warp": True},
    ],
    ids=["transform", "trend"],
)
def test_the_likelihood_gradient_matches_finite_differences(options):
    search = Search(drafted(200, solver={"name": "vecchia", "neighbours": 12}, **options))
    x = search.start + 0.1
    steps = 1e-5 * np.eye(len(x))
    expected = np.array([search.value(x + h) - search.value(x - h) for h in steps]) / 2e-5
    assert search.value_and_gradient(x)[1] == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_leaving_out_a_cell_of_runs_matches_solving_without_each():
    process = drafted(60, noise="estimate", solver={"name": "vecchia", "neighbours": 60})
    U, residual = process.runs.unit, process.z - process.solution.beta
    R = process.covariance.cross(process.values, U, U) + process.nugget * np.eye(60)
    found = process.solution.left_out([np.array([3, 17, 40])])
    for run in (3, 17, 40):
        rest = np.arange(60) != run
        weights = np.linalg.solve(R[rest][:, rest], R[rest, run])
        assert found.mean[run] == pytest.approx(residual[run] - weights @ residual[rest])
        assert found.unexplained[run] == pytest.approx(1 - weights @ R[rest, run])


def test_neighbours_are_nearest_by_the_correlation():
    U = np.random.default_rng(0).random((500, 3))
    covariance = kb.Kriging().covariance(prepare_runs(U, U[:, 0]))
    values = {"theta": np.array([50.0, 2.0, 1e-3])}
    near = Neighbours(covariance, values, U)
    expected = np.argsort(-covariance.cross(values, POINTS[:20], U), axis=1)[:, :5]
    assert (near.nearest(near.scaled(POINTS[:20]), 5) == expected).all()


def test_the_broad_layer_is_a_regression_on_its_basis_and_each_fold_is_unseen():
    process = drafted(300, noise="estimate")
    system, order = process.system(process.values, process.response), shuffled(process.runs.unit)
    inducing, U = regressed(system, order, 40), process.runs.unit
    r, prior = (
        process.covariance.cross(process.values, A, inducing.basis.unit)
        for A in (U, inducing.basis.unit)
    )
    missed = 1 - (r * np.linalg.solve(prior, r.T).T).sum(axis=1)
    others = np.setdiff1d(order[:64], np.flatnonzero(missed < 1e-10))
    columns = np.c_[r, process.F] / np.sqrt(process.nugget + missed[others].mean())
    z = process.z / np.sqrt(process.nugget + missed[others].mean())
    for column in (0, 2):
        A, b = columns[folds(order) != column], z[folds(order) != column]
        weights = np.linalg.solve(A.T @ A + np.pad(prior, (0, 1)), A.T @ b)
        found = inducing.means(U, process.F, slice(column, column + 1))[:, 0]
        assert found == pytest.approx(np.c_[r, process.F] @ weights, abs=1e-6)

    rows = order[:100]
    unseen = replace(process, runs=process.runs.take(rows[folds(order)[rows] != 2]), solver=Dense())
    found = of_subset(system, rows, order).means(U, process.F, slice(2, 3))[:, 0]
    assert process.response.inverse(found) == pytest.approx(unseen.mean(U))


def test_it_interpolates_and_its_errors_are_as_it_says(layered):
    forecast = layered.forecast(POINTS)
    error = root_mean_square(forecast.mean - truth(POINTS))
    fewer = kb.fit(layered.X[:250], layered.y[:250], kernel="matern52", transform="log")
    assert error < 0.7 * root_mean_square(fewer.predict(POINTS) - truth(POINTS))
    assert 0.5 < layered.cvpe / error < 2
    assert np.mean((forecast.lower <= truth(POINTS)) & (truth(POINTS) <= forecast.upper)) > 0.88
    assert layered.predict(layered.X[:50]) == pytest.approx(layered.y[:50], abs=1e-5)


def test_gradients_and_draws_agree_with_the_predictions(layered):
    T, steps = POINTS[:12], 1e-4 * np.eye(3)
    slopes = np.transpose([layered.predict(T + h) - layered.predict(T - h) for h in steps]) / 2e-4
    # A few steps may straddle a change of neighbours.
    assert np.quantile(np.abs(layered.gradient(T) - slopes), 0.8) < 5e-4
    assert layered.sample(T, 4000).var(axis=0) == pytest.approx(layered.variance(T), rel=0.15)


def test_a_saved_model_forecasts_the_same(layered, tmp_path):
    layered.save(tmp_path / "model.npz")
    loaded = kb.load(tmp_path)
    for found, expected in zip(loaded.forecast(POINTS), layered.forecast(POINTS), strict=True):
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert loaded.notes == layered.notes


def test_auto_averages_noise_away_and_takes_labels():
    X, y = sample(600, noise=0.1)
    frame = pd.DataFrame(X, columns=list("abc")).assign(alloy=["p", "q", "r"] * 200)
    without = ["warp", "additive", "trend", "transform", "kernel"]
    model = kb.fit(frame, y + (frame.alloy == "q"), "auto", solver=SMALL, without=without)
    points = pd.DataFrame(POINTS, columns=list("abc")).assign(alloy="q")
    assert root_mean_square(model.predict(points) - truth(POINTS) - 1) < 0.07
    assert np.sqrt(model.noise) == pytest.approx(0.1, rel=0.2)
    assert "nearest runs" in model.notes[-1]


def test_the_solver_is_chosen_by_size():
    few, many = (prepare_runs(*sample(n)) for n in (5000, 5001))
    assert isinstance(kb.Kriging().draft(few).solver, Dense)
    assert isinstance(kb.Kriging().draft(many).solver, Vecchia)
    assert isinstance(kb.Kriging(solver="dense").draft(many).solver, Dense)


@pytest.mark.parametrize(
    "options",
    [{"predictor": name} for name in ("blind", "lk", "sklearn")]
    + [{"solver": "dense"}, {"objective": "loo"}, {"predictor": "auto", "solver": "dense"}],
    ids=str,
)
def test_what_needs_the_whole_matrix_refuses_many_runs(options):
    with pytest.raises(kb.Infeasible, match="limit of 10,000 runs"):
        kb.fit(*sample(MAX_DENSE_RUNS + 1), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variance": "bootstrap"}, "exact Gaussian process"),
        ({"predictor": "blind"}, "solver=dense"),
        ({"objective": "loo"}, "objective=ml"),
        ({"gradients": np.ones((30, 3))}, "exact solver"),
        ({"gradients": np.ones((30, 3)), "predictor": "auto"}, "exact solver"),
        ({"solver": {"name": "vecchia", "neighbours": 0}}, "solver.neighbours"),
    ],
)
def test_what_cannot_be_approximated_refuses_by_name(options, words):
    with pytest.raises(kb.InputError, match=words):
        kb.fit(*sample(30), **{"solver": "vecchia", **options})


def test_only_drawn_designs_may_be_large():
    assert kb.design("lhs", 20_000, 2).shape == (20_000, 2)
    with pytest.raises(kb.InputError, match="design=sobol"):
        kb.design("lhd", 20_000, 2)


def test_a_long_fit_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    options = {"theta": 30, "solver": {"name": "vecchia", "neighbours": 5, "basis": 0}}
    kb.fit(*sample(2000), **options)
    assert re.search(
        r"Fitting y to 2,000 runs, \d+ s: leaving runs out, 20%", capsys.readouterr().err
    )


def test_the_benchmark_reports_each_ratio_and_skips_what_it_lacks():
    pytest.importorskip("gpboost")
    many = ManyRuns(Context(), Sizes(exact=20, small=20, contest=40, large=40))
    checks = {check.claim: check for check in many.checks(release=None)}
    errors = {row[1:3]: row[4] for row in many.table.rows}
    ratio = checks["auto RMSPE ÷ GPBoost's, piston, n = 40"].ours
    assert ratio == errors[40, "auto"] / errors[40, "gpboost"] < 1
    assert checks["RMSPE, n = 40 ÷ exact auto's on 20"].holds
    assert "kin40k.csv" in checks["auto ÷ GPBoost, kin40k"].remark
