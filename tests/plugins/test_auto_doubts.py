"""`auto` where the runs say little: at corners, on few levels, and with few runs."""

import itertools
import runpy
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from conftest import ROOT
from krigbench_plugins.predictors.auto.levels import level_errors
from krigbench_plugins.predictors.auto.tapered import Tapered

deflection = runpy.run_path(str(ROOT / "examples/cantilever.py"))["deflection"]


def uniform(d, m=600):
    return np.random.default_rng(1).random((m, d))


def grid(levels, d):
    return np.array(list(itertools.product(np.linspace(0, 1, levels), repeat=d)))


def moving(counts, d):
    """The points of the three-level grid that move so many inputs from its centre."""
    return grid(3, d)[np.isin((grid(3, d) != 0.5).sum(axis=1), counts)]


def on_the_cube(name):
    problem = kb.problem(name)
    return lambda U: problem(problem.from_unit(U))


def coverage(model, function, points):
    lower, upper = model.interval(points)
    return np.mean((lower <= function(points)) & (function(points) <= upper))


def error(model, function, points):
    misses = model.predict(points) - function(points)
    return np.sqrt(np.mean(misses**2)) / function(points).std()


def test_a_peak_at_a_corner_is_not_damped_and_intervals_widen_outside():
    runs = kb.problem("table", train=ROOT / "examples/runs.csv").train
    points = np.array([[2, 0.1, 1200], [3, 0.05, 2000], [3.5, 0.04, 2500]])
    forecast, truth = kb.fit(runs.X, runs.y, "auto").forecast(points), deflection(points.T)
    assert truth[1] > 3 * runs.y.max()
    assert_allclose(forecast.mean, truth, rtol=0.02)
    assert ((forecast.lower < truth) & (truth < forecast.upper)).all()
    assert (np.diff(forecast.sd / forecast.mean) > 0).all()


def test_intervals_hold_at_corners():
    covered = []
    for seed in range(5):
        weights, U = np.random.default_rng(seed).random(4), kb.design("lhs", 35, 4, seed=seed)

        def function(U, weights=weights):
            return np.sin(3 * U @ weights) + 1 / (0.5 + U[:, 0] * U[:, 1] + U[:, 2])

        covered.append(coverage(kb.fit(U, function(U), "auto"), function, grid(2, 4)))
    assert np.mean(covered) > 0.85


def test_intervals_are_wider_where_the_function_is_rough():
    U = np.linspace(0, 1, 40)[:, None]
    model = kb.fit(U, np.abs(U[:, 0] - 0.2) + np.sin(3 * U[:, 0]), "auto")
    near_kink, far_from_it = model.forecast((U[[7, 31]] + U[[8, 32]]) / 2).sd
    assert near_kink > 2 * far_from_it


def saturating(U):
    return 2 + np.tanh(3 * U[:, 0]) + np.sin(2.5 * U[:, 1]) * (1 + U[:, 2] / 2)


@pytest.mark.parametrize(
    "U", [grid(2, 3), grid(3, 3), moving([0, 2], 3), moving([0, 1, 3], 3), moving([0, 1], 3)]
)
def test_few_levels_widen_the_intervals_and_the_notes_say_so(U):
    model = kb.fit(U, saturating(U), "auto")
    assert coverage(model, saturating, uniform(3)) > 0.7
    assert model.forecast(U).sd.mean() < 0.3 * model.forecast(uniform(3)).sd.mean()
    assert "too few levels" in model.notes[0]
    assert any("interactions are only guessed" in note for note in model.notes) == (len(U) == 7)


def test_a_power_law_is_found_on_three_levels_and_stored(tmp_path):
    U, beam = grid(3, 3), on_the_cube("cantilever")
    model = kb.fit(U, beam(U), "auto")
    lower, upper = model.interval(uniform(3))
    assert error(model, beam, uniform(3)) < 0.05 and np.mean(upper - lower) < beam(uniform(3)).std()
    model.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path / "model.npz").interval(uniform(3)), (lower, upper))


def test_a_fine_design_gets_no_word_on_levels():
    U = kb.design("lhs", 12, 3)
    assert "levels" not in " ".join(kb.fit(U, saturating(U), "auto").notes)


def test_leaving_a_level_out_equals_fitting_without_it():
    U = grid(4, 3)
    process = kb.fit(U, saturating(U), kernel="matern52", theta=2).surrogate
    misses = level_errors(process, np.array([1]))[0][1]
    inner = np.flatnonzero((U[:, 1] > 0) & (U[:, 1] < 1))
    for row, miss in list(zip(inner, misses, strict=True))[::5]:
        rest = process.runs.take(np.flatnonzero(U[:, 1] != U[row, 1]))
        expected = saturating(U)[row] - replace(process, runs=rest).mean(U[[row]])[0]
        assert miss == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("n", "d"), [(6, 10), (12, 20)])
def test_more_inputs_than_runs(n, d):
    covered = []
    for seed in range(4):
        U, slopes = kb.design("lhs", n, d, seed=seed), np.random.default_rng(seed).normal(size=d)

        def function(U, slopes=slopes):
            return U @ slopes**3 + 4 * U[:, 0] * U[:, 1]

        covered.append(coverage(kb.fit(U, function(U), "auto"), function, uniform(d)))
    assert min(covered) > 0.7 and np.mean(covered) > 0.88


@pytest.mark.parametrize(
    ("n", "d", "function"),
    [
        (16, 8, on_the_cube("borehole")),
        (20, 3, lambda U: U[:, 0] + U[:, 1] + 3 * U[:, 0] * U[:, 2]),
    ],
)
def test_a_member_that_fits_almost_exactly_is_not_believed(n, d, function):
    for seed in range(2):
        U = kb.design("lhs", n, d, seed=seed)
        assert coverage(kb.fit(U, function(U), "auto"), function, uniform(d)) > 0.8


def test_a_floor_does_not_buy_a_logarithm():
    def terrace(U):
        return np.clip(3 - 7 * np.hypot(*(U - 0.45).T), 0, 1) + 0.05 * np.exp(-40 * U[:, 0])

    for seed in range(4):
        U = kb.design("lhs", 40, 2, seed=seed)
        auto, ok = (
            error(kb.fit(U, terrace(U), name), terrace, uniform(2)) for name in ("auto", "ok")
        )
        assert auto < 1.3 * ok


@pytest.mark.parametrize("bend", [-5.0, 0.0, 1.0, 5.0])
def test_the_tapered_warp_rises_with_the_stated_slope_and_stays_near(bend):
    warp, values, u = Tapered(), {"warp": np.array([bend])}, np.linspace(-1, 2, 61)[:, None]
    by_steps = (warp.apply(values, u + 1e-7) - warp.apply(values, u - 1e-7)) / 2e-7
    assert_allclose(warp.slope(values, u), by_steps, rtol=1e-4)
    assert (by_steps > 0).all() and np.abs(warp.apply(values, u)).max() < 6
