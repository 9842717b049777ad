"""Data that breaks kriging, and changes to the data that must not change the model."""

import dataclasses
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import qmc

import krigbench as kb
from krigbench.data.limits import MAX_INPUTS, MAX_JOINT_POINTS, MAX_RUNS

every_predictor = pytest.mark.parametrize(
    "predictor", ["ok", "uk", "lk", "blind", "sk", "ulk", "intrinsic", "auto"]
)


def truth(X):
    return np.sin(5 * X[:, 0]) + 2 * X[:, 1] ** 2 + X[:, 0] * X[:, 1]


def runs(seed, n=20):
    X = qmc.Halton(2, seed=seed).random(n)
    return X, truth(X)


X, Y = runs(0)
POINTS = np.random.default_rng(1).uniform(0.1, 0.9, (200, 2))


@cache
def tidy(predictor):
    return kb.fit(X, Y, predictor)


def error(predicted, expected=None):
    return np.sqrt(np.mean((predicted - (truth(POINTS) if expected is None else expected)) ** 2))


def assert_as_accurate(predictor, forecast, factor=1.5):
    assert np.isfinite(forecast).all()
    # auto finds this function's structure, and then errs by little more than rounding.
    assert error(forecast.mean) < factor * max(error(tidy(predictor).predict(POINTS)), 1e-4)


def with_column(points, column):
    return np.column_stack([points, np.broadcast_to(column, len(points))])


@every_predictor
def test_repeats_with_the_same_response_are_merged(predictor):
    rows = np.r_[np.arange(20), 3, 3, 7]
    model = kb.fit(X[rows], Y[rows], predictor)
    assert_array_equal(model.forecast(POINTS), tidy(predictor).forecast(POINTS))
    assert "Merged 3 repeated rows." in model.notes


@every_predictor
@pytest.mark.parametrize("noise", ["estimate", 0.01, [0.01] * 20 + [0.02] * 20])
def test_repeats_that_differ_are_fitted_with_noise(predictor, noise):
    model = kb.fit(np.vstack([X, X]), np.r_[Y - 0.1, Y + 0.1], predictor, noise=noise)
    assert len(model.y) == 40
    assert 0.005 < model.noise < 0.04
    assert error(model.predict(X), Y) < 0.1
    # Where auto transforms the response, the noise varies with it.
    added = model.variance(X, noise=True) - model.variance(X)
    assert_allclose(added, model.noise, rtol=0.1 if predictor == "auto" else 1e-7)


@pytest.mark.parametrize("noise", [0, [0.0] * 19 + [0.1, 0.0]])
def test_repeats_that_differ_without_noise_are_named(noise):
    with pytest.raises(kb.InputError, match=r"Rows 4 and 20 .* noise=estimate"):
        kb.fit(np.vstack([X, X[4]]), np.r_[Y, Y[4] + 0.5], noise=noise)


def test_noisy_repeats_that_happen_to_agree_keep_their_weight():
    readings = np.array([0.0, 0.0, 0.0, 1.0])
    model = kb.fit([0.0] * 4 + [1.0] * 4, np.r_[readings, 10 + readings], noise=0.25, theta=50)
    assert_allclose(model.predict([0.0, 1.0]), [0.25, 10.25], atol=0.03)


def test_an_exact_run_outweighs_its_noisy_twin():
    noise = np.r_[np.full(20, 0.5), 0.0]
    model = kb.fit(np.vstack([X, X[4]]), np.r_[Y, Y[4]], noise=noise)
    assert_allclose(model.predict(X[4]), Y[4], atol=1e-6)


@every_predictor
def test_a_constant_input_is_ignored_with_a_note(predictor):
    model = kb.fit(with_column(X, 7.0), Y, predictor)
    assert_array_equal(model.predict(with_column(POINTS, 9.0)), tidy(predictor).predict(POINTS))
    assert "Ignored as constant: x3." in model.notes
    assert model.theta[2] == 0
    assert not model.gradient(with_column(POINTS, 7.0))[:, 2].any()


@every_predictor
@pytest.mark.parametrize("value", [0.0, -2.5e9])
def test_a_constant_response_gives_that_constant(predictor, value):
    forecast = kb.fit(X, np.full(20, value), predictor).forecast(POINTS)
    assert_array_equal([forecast.mean, forecast.lower, forecast.upper], value)
    assert_array_equal(forecast.variance, 0)


@every_predictor
def test_collinear_inputs_fit(predictor):
    model = kb.fit(with_column(X, 3 - 2 * X[:, 0]), Y, predictor)
    assert not {"x1_l", "x3_l"} <= set(model.terms)
    # Whether blind kriging hits on this function's exact trend depends on the machine's rounding.
    standard = "ok" if predictor == "blind" else predictor
    assert_as_accurate(standard, model.forecast(with_column(POINTS, 3 - 2 * POINTS[:, 0])), 3)


@every_predictor
def test_a_two_level_input_gets_no_quadratic_term(predictor):
    switch = np.arange(20) // 10
    options = {"trend": "quadratic"} if predictor in ("uk", "ulk") else {}
    model = kb.fit(with_column(X, switch), Y + 3 * switch, predictor, **options)
    assert not any("x3_q" in term for term in model.terms)
    step = model.predict(with_column(POINTS, 1)) - model.predict(with_column(POINTS, 0))
    assert step.mean() == pytest.approx(3, abs=0.3)


@every_predictor
@pytest.mark.parametrize("gap", [1e-14, 1e-9, 1e-6, 1e-5, 1e-4])
def test_points_nearly_on_top_of_each_other(predictor, gap):
    crowded = np.vstack([X, X[:5] + gap])
    model = kb.fit(crowded, truth(crowded), predictor)
    assert_as_accurate(predictor, model.forecast(POINTS), 3)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int64, np.float16, np.float32, object])
def test_any_numeric_type_gives_the_same_model(dtype):
    whole, y = np.round(250 * X), np.round(50 * (Y + 1))
    expected = kb.fit(whole, y).forecast(whole + 1)
    model = kb.fit(whole.astype(dtype), y.astype(dtype))
    assert_array_equal(model.forecast((whole + 1).astype(dtype)), expected)


def test_one_column_may_come_in_either_shape():
    expected = kb.fit(X[:, :1], np.sin(5 * X[:, 0])).predict(POINTS[:, :1])
    assert_array_equal(kb.fit(X[:, 0], np.sin(5 * X[:, :1])).predict(POINTS[:, 0]), expected)


def spoiled(array, place, value):
    array = array.astype(type(value) if isinstance(value, float) else object)
    array[place] = value
    return array


REFUSED = {
    "blank y": (X, spoiled(Y, 6, ""), r"y\[6\] is ''"),
    "NaN in X": (spoiled(X, (3, 1), np.nan), Y, r"row 3 .* column 'x2'"),
    "infinity in X": (spoiled(X, (3, 0), -np.inf), Y, r"row 3 .* column 'x1'"),
    "text in X": (spoiled(X, (3, 1), "n/a"), Y, r"X\[3, 1\] is 'n/a'"),
    "too large": (spoiled(X, (3, 1), 1e200), Y, "larger units"),
    "too large for a float": (spoiled(X, (3, 1), 10**400), Y, r"X\[3, 1\]"),
    "complex": (X * 1j, Y, "complex"),
    "sparse": (sparse.csr_array(X), Y, "toarray"),
    "ragged": ([[0, 1], [2]], [0, 1], "differ in length"),
    "one row": (X[:1], Y[:1], "at least 2 runs"),
    "no rows": (X[:0], Y[:0], "at least 2 runs"),
    "no columns": (X[:, :0], Y, "one column per input"),
    "unequal lengths": (X, Y[1:], "20 rows but y has 19"),
    "a cube of responses": (X, np.ones((20, 2, 2)), "shape"),
    "repeated name": (pd.DataFrame(X, columns=["a", "a"]), Y, "repeats a column name"),
    "nothing varies": (np.ones((20, 2)), Y, "Every input is constant"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_runs_are_refused_with_their_place(case):
    inputs, response, message = REFUSED[case]
    with pytest.raises(kb.InputError, match=message):
        kb.fit(inputs, response)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((4, 3)), r"\(4, 3\), but 2 columns"),
        (np.zeros(4), r"\(4,\), but 2 columns"),
        (spoiled(POINTS, (9, 1), np.nan), r"row 9 .* column 'x2'"),
    ],
)
def test_bad_points_are_refused_with_their_place(points, message):
    with pytest.raises(kb.InputError, match=message):
        tidy("ok").predict(points)


@every_predictor
@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_fewest_runs_are_fitted_or_refused_as_too_few(predictor, n):
    few, y = POINTS[:n], truth(POINTS[:n])
    if predictor in ("uk", "ulk") and n < 4:
        with pytest.raises(kb.Infeasible, match="more runs"):
            kb.fit(few, y, predictor)
        return
    model = kb.fit(few, y, predictor)
    assert_allclose(model.predict(few), y, atol=1e-5)
    assert np.isfinite(model.forecast(POINTS)).all()


def assert_same_model(mean, sd, reference):
    """Up to the optimizer's tolerance, which is far below the model's own uncertainty."""
    expected = reference.forecast(POINTS)
    assert error(mean, expected.mean) < 0.05 * expected.sd.mean()
    assert error(sd, expected.sd) < 0.05 * expected.sd.mean()


@every_predictor
@pytest.mark.parametrize("seed", range(3))
class TestInvariance:
    @staticmethod
    @cache
    def reference(predictor, seed):
        return kb.fit(*runs(seed, 16), predictor)

    def test_row_order(self, predictor, seed):
        model = self.reference(predictor, seed)
        order = np.random.default_rng(seed).permutation(16)
        shuffled = kb.fit(model.X[order], model.y[order], predictor)
        assert_same_model(shuffled.predict(POINTS), shuffled.forecast(POINTS).sd, model)
        share = 0.2 if predictor == "auto" else 0.05  # its searches stop sooner
        assert_allclose(shuffled.loo_errors, model.loo_errors[order], atol=share * model.cvpe)

    def test_column_order(self, predictor, seed):
        model = self.reference(predictor, seed)
        swapped = kb.fit(
            pd.DataFrame({"x2": model.X[:, 1], "x1": model.X[:, 0]}), model.y, predictor
        )
        forecast = swapped.forecast(pd.DataFrame(POINTS, columns=["x1", "x2"]))
        assert_same_model(forecast.mean, forecast.sd, model)

    def test_units_and_offsets(self, predictor, seed):
        model, rng = self.reference(predictor, seed), np.random.default_rng(seed)
        scale = rng.choice([-1, 1], 3) * 10 ** rng.uniform(-100, 100, 3)
        offset = scale * rng.uniform(-1e6, 1e6, 3)
        offset[2] *= predictor != "auto"  # which tries Box-Cox only on a response of one sign
        moved = kb.fit(model.X * scale[:2] + offset[:2], model.y * scale[2] + offset[2], predictor)
        forecast = moved.forecast(POINTS * scale[:2] + offset[:2])
        mean, sd = (forecast.mean - offset[2]) / scale[2], forecast.sd / abs(scale[2])
        assert_same_model(mean, sd, model)
        assert moved.cvpe / abs(scale[2]) == pytest.approx(model.cvpe, rel=0.05)


@every_predictor
def test_the_model_and_the_callers_arrays_are_independent(predictor):
    inputs, response, points = X.copy(), Y.copy(), POINTS.copy()
    model = kb.fit(inputs, response, predictor)
    before = np.array(model.forecast(points))
    model.gradient(points)
    for after, original in ((inputs, X), (response, Y), (points, POINTS)):
        assert_array_equal(after, original)
    inputs[:], response[:] = 0, 0
    for name in ("X", "y", "bounds", "theta", "coefficients", "loo_errors"):
        getattr(model, name)[:] = 0
        assert_array_equal(getattr(model, name), getattr(tidy(predictor), name))
    assert_array_equal(model.forecast(points), before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.theta = np.ones(2)


@pytest.mark.parametrize(
    ("shape", "way_round"),
    [
        ((MAX_RUNS + 1, 100), "subsample"),
        ((MAX_RUNS, 100), "subsample"),
        ((10**8, 3), "subsample"),
        ((10**8,), "subsample"),
        ((5000, MAX_INPUTS + 1), "problem.inputs"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_allocating(shape, way_round):
    inputs, response = np.broadcast_to(np.int8(1), shape), np.broadcast_to(np.int8(1), shape[0])
    tidy("ok")  # so that loading the plugins is not counted
    tracemalloc.start()
    try:
        with pytest.raises(kb.InputError, match=way_round):
            kb.fit(inputs, response)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_the_largest_number_of_inputs_fits():
    wide = np.random.default_rng(0).random((15, MAX_INPUTS))
    model = kb.fit(wide, wide[:, 0], theta=0.1)
    assert_allclose(model.predict(wide), wide[:, 0], atol=1e-6)


def test_too_many_joint_draws_are_refused():
    with pytest.raises(kb.InputError, match="fewer points"):
        tidy("ok").sample(np.zeros((MAX_JOINT_POINTS + 1, 2)))


@pytest.mark.parametrize(
    "y",
    [
        spoiled(Y, 6, np.nan),
        spoiled(Y, 6, None),
        np.ma.masked_equal(Y, Y[6]),
        pd.Series(spoiled(Y, 6, None), dtype="Float64"),
    ],
)
def test_a_run_without_a_response_has_failed_and_is_named(y):
    model = kb.fit(X, y)
    assert "no response: row 6 " in model.notes[0]
    assert_array_equal(model.runs.failed, X[[6]])
    without = kb.fit(np.delete(X, 6, axis=0), np.delete(Y, 6))
    assert_array_equal(model.predict(POINTS), without.predict(POINTS))
