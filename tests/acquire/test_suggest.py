import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import norm

import krigbench as kb
from krigbench.data.runs import Observations
from krigbench.models.fitting.fit import fit_sample

BRANIN = kb.problem("branin")
GRID = BRANIN.from_unit(np.array(list(itertools.product(np.linspace(0, 1, 121), repeat=2))))
RULES = ["variance", "improvement"]


@pytest.fixture(scope="module")
def model():
    X = BRANIN.from_unit(kb.design("lhd", 12, 2))
    return kb.fit(pd.DataFrame(X, columns=["Load", "gap (mm)"]), BRANIN(X))


def improvement(model, points, sign=1):
    forecast = model.forecast(points)
    gain, sd = np.min(sign * model.y) - sign * forecast.mean, forecast.sd + 1e-12
    return gain * norm.cdf(gain / sd) + sd * norm.pdf(gain / sd)


def with_levels(X, levels):
    names = tuple("abc"[: X.shape[1]])
    problem = kb.Problem(names, np.column_stack([X.min(0), X.max(0)]), levels=levels)
    return fit_sample(problem, Observations(X, np.sin(3 * X[:, 0]) + X[:, 1:].sum(axis=1)), "ok")


def test_the_variance_rule_beats_a_fine_grid(model):
    found = kb.suggest(model)
    assert found.score == pytest.approx(model.variance(found.X))
    assert found.score[0] >= model.variance(GRID).max() * (1 - 1e-4)
    assert found.mean == pytest.approx(model.predict(found.X))
    assert found.sd**2 == pytest.approx(found.score)


@pytest.mark.parametrize(("goal", "sign"), [("min", 1), ("max", -1)])
def test_the_improvement_rule_beats_a_fine_grid(model, goal, sign):
    found = kb.suggest(model, rule="improvement", goal=goal)
    assert found.score == pytest.approx(improvement(model, found.X, sign), rel=1e-4)
    assert found.score[0] >= improvement(model, GRID, sign).max() * (1 - 1e-4)


def test_the_gain_of_a_transformed_response_is_that_of_its_draws():
    X = kb.design("lhd", 9, 2)
    y = np.exp(5 * np.sin(5 * X[:, 0]) + 3 * X[:, 1])
    model = kb.fit(X, y, transform="log")
    found = kb.suggest(model, rule="improvement")
    gains = np.maximum(y.min() - model.sample(found.X, 200_000), 0)
    assert found.score[0] == pytest.approx(gains.mean(), rel=0.02)
    assert found.score[0] < y.min()


def test_the_run_to_beat_lies_inside_the_bounds(model):
    found = kb.suggest(model, rule="improvement", bounds={"gap (mm)": (9, 15), "Load": (0, 10)})
    inside = (model.X >= [0, 9]).all(axis=1)
    assert model.y[inside].min() > model.y.min()
    gain, sd = model.y[inside].min() - found.mean, found.sd
    assert found.score == pytest.approx(gain * norm.cdf(gain / sd) + sd * norm.pdf(gain / sd))


def test_polishing_beats_many_random_points_in_six_inputs():
    problem, X = kb.problem("hartmann"), kb.design("lhs", 40, 6)
    model = kb.fit(X, problem(X))
    T = np.random.default_rng(0).uniform(*model.bounds.T, (50_000, 6))
    assert kb.suggest(model, rule="improvement").score[0] > improvement(model, T).max()


def test_each_pick_has_the_largest_variance_of_a_model_that_knows_the_earlier_ones(model):
    found = kb.suggest(model, 4)
    for count in range(1, 4):
        X, y = np.vstack([model.X, found.X[:count]]), np.r_[model.y, found.mean[:count]]
        informed = kb.fit(X, y, theta=model.theta)
        rescale = model.sigma2 / informed.sigma2
        at_pick = informed.variance(found.X[[count]])[0]
        assert found.score[count] == pytest.approx(rescale * at_pick, rel=1e-4)
        assert at_pick >= informed.variance(GRID).max() * 0.999


def test_the_bootstrap_variance_decides_when_asked_for(model):
    found = kb.suggest(model, variance="bootstrap", replicates=50, seed=3)
    result = kb.bootstrap(model, 50, seed=3)
    assert found.score == pytest.approx(result.variance(found.X))
    assert found.score[0] >= result.variance(GRID[::3]).max() * (1 - 1e-4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["rough", "linear", "noisy", "constant", "tiny", "log"])
def test_a_batch_is_spread_and_repeats_no_run(rule, kind):
    X = kb.design("factorial", 16, 2)
    wave = np.sin(7 * X[:, 0]) + X[:, 1]
    y, options = {
        "rough": (wave, {}),
        "linear": (X.sum(axis=1), {}),
        "noisy": (X.sum(axis=1) + np.random.default_rng(0).normal(0, 0.2, 16), {"noise": 0.04}),
        "constant": (np.ones(16), {}),
        "tiny": (wave * 1e-100, {}),
        "log": (np.exp(wave), {"transform": "log"}),
    }[kind]
    found = kb.suggest(kb.fit(X, y, **options), 6, rule=rule)
    assert found.X.shape == (6, 2)
    assert ((found.X >= 0) & (found.X <= 1)).all()
    assert pdist(found.X).min() > 0.02
    assert cdist(found.X, X).min() > (0.02 if rule == "variance" or kind == "noisy" else 9e-4)
    assert np.isfinite([found.mean, found.sd, found.score]).all()


def test_a_constant_response_fills_the_largest_holes():
    found = kb.suggest(kb.fit([0, 2, 10], [4, 4, 4]), 3, variance="bootstrap")
    assert sorted(found.X[:, 0]) == pytest.approx([4, 6, 8], abs=0.02)
    assert not found.score.any()


def test_bounds_are_matched_by_name_and_may_pass_the_data(model):
    X = kb.suggest(model, 5, bounds={" GAP (mm)": (20, 21)}).X
    assert ((X >= [-5, 20]) & (X <= [10, 21])).all()


@pytest.mark.parametrize("rule", RULES)
def test_two_level_and_constant_inputs_keep_their_values(rule):
    X = np.column_stack([np.linspace(0, 1, 8), np.arange(8) % 2, np.full(8, 0.3)])
    model = with_levels(X, {"b": ("oil", "water")})
    found = kb.suggest(model, 5, rule=rule, bounds={"c": (0, 1)}).X
    assert set(found[:, 1]) <= {0, 1}
    assert set(found[:, 2]) == {0.3}
    assert set(kb.suggest(model, 3, rule=rule, bounds={"b": (0.5, 2)}).X[:, 1]) == {1}
    for name in "bc":
        with pytest.raises(kb.InputError, match=f"knows '{name}' only at"):
            kb.suggest(model, bounds={name: (0.4, 0.6)})


def test_two_level_inputs_can_run_out():
    corners = kb.design("factorial", 8, 3)
    model = with_levels(corners[:6], dict.fromkeys("abc", ("off", "on")))
    assert sorted(kb.suggest(model, 2).X.tolist()) == corners[6:].tolist()
    with pytest.raises(kb.InputError, match="Only 2 new runs"):
        kb.suggest(model, 3)
    pinned = {"a": (0.5, 1), "b": (0.5, 1), "c": (0.5, 1)}
    assert kb.suggest(model, bounds=pinned).X.tolist() == [[1, 1, 1]]


def test_any_surrogate_with_an_error_covariance_will_do():
    class Bridge(kb.Surrogate):
        def forecast(self, U, level, noise):
            return kb.Forecast.normal(U[:, 0], U[:, 0] * (1 - U[:, 0]), level)

        def error_covariance(self, A, B):
            return np.minimum(A, B.T) - A * B.T

    found = kb.suggest(kb.fit([0, 8], [0, 1], lambda runs: Bridge()), 3)
    assert sorted(found.X[:, 0]) == pytest.approx([2, 4, 6], abs=0.02)
    assert found.score == pytest.approx([1 / 4, 1 / 8, 1 / 8], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k must be"),
        ({"k": 10**6}, "task=design"),
        ({"rule": "improve"}, "Did you mean 'improvement'"),
        ({"goal": "best"}, "min, max"),
        ({"variance": "boot"}, "bootstrap"),
        ({"bounds": {"Lode": (0, 1)}}, "Did you mean 'Load'"),
        ({"bounds": {"Load": (1, 0)}}, "the lower first"),
        ({"bounds": {"Load": (0, 1), "load": (0, 2)}}, "twice"),
        ({"bounds": [(0, 1), (0, 1)]}, "map names"),
        ({"variance": "bootstrap", "replicates": 0}, "replicates"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises(kb.InputError, match=message):
        kb.suggest(model, **arguments)


def test_the_sequential_design_finds_a_minimum_of_branin():
    points = kb.design("sequential", 30, 2, problem=BRANIN, rule="improvement", initial=12)
    assert BRANIN(BRANIN.from_unit(points)).min() < 0.397887 + 0.02


def test_the_variants_of_the_sequential_design_share_their_start():
    classic, booted = (
        kb.design("sequential", 11, 2, problem=BRANIN, variance=variance, batch=4, replicates=20)
        for variance in ("classic", "bootstrap")
    )
    assert np.array_equal(classic[:5], booted[:5])
    assert not np.array_equal(classic, booted)
    assert pdist(classic).min() > 0.1


def test_the_sequential_design_checks_its_sizes():
    assert kb.design("sequential", 1, 2, problem=BRANIN).shape == (1, 2)
    with pytest.raises(kb.InputError, match="between 2 and n=5"):
        kb.design("sequential", 5, 2, problem=BRANIN, initial=6)
    with pytest.raises(kb.InputError, match="batch"):
        kb.design("sequential", 5, 2, problem=BRANIN, batch=0)
