"""Runs with gradients: the algebra against brute force, and the whole path against the truth."""

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from krigbench.data.preparing import prepare_runs, with_extras
from krigbench.plugin import Search

SLOPES = np.array([3.0, 2.0, 1.0])
RADIAL = {"name": "matern52", "radial": True}
FORMS = [
    {},
    {"kernel": "matern52", "warp": True, "transform": "boxcox"},
    {"kernel": "matern32", "additive": True, "objective": "reml"},
    {"kernel": RADIAL, "additive": True, "warp": True, "transform": "shifted_log"},
    {"kernel": RADIAL, "noise": "estimate", "transform": "boxcox"},
    {"noise": 0.01, "transform": "boxcox"},
]


def wave(X):
    return np.exp(np.sin(X @ SLOPES))


def sample(n, seed=0):
    X = kb.design("lhd", n, 3, seed=seed)
    return X, wave(X), (wave(X) * np.cos(X @ SLOPES))[:, None] * SLOPES


def error(model):
    T = np.random.default_rng(1).random((300, 3))
    return np.sqrt(np.mean((model.predict(T) - wave(T)) ** 2)) / wave(T).std()


@pytest.mark.parametrize("options", FORMS)
@pytest.mark.parametrize("partial", [False, True])
def test_the_likelihood_and_the_mean_have_the_slopes_of_finite_differences(options, partial):
    X, y, G = sample(7)
    if partial:
        G[:, 1] = G[2] = np.nan
    runs = with_extras(prepare_runs(X, y, options.get("noise", 0)), None, G)
    process = kb.Kriging(**options).draft(runs, terms=(((0, 1),),))
    search = Search(process)
    x = search.start + 0.3 * np.random.default_rng(0).standard_normal(len(search.start))
    steps = 1e-5 * np.eye(len(x))
    expected = [(search.value(x + step) - search.value(x - step)) / 2e-5 for step in steps]
    assert search.value_and_gradient(x)[1] == pytest.approx(expected, rel=1e-4, abs=1e-4)
    assert process.gradient(X) == pytest.approx(kb.Surrogate.gradient(process, X), abs=1e-3)


@pytest.mark.parametrize("options", FORMS[:4])
def test_a_derivative_acts_as_two_close_runs_do(options):
    X, y, G = sample(6)
    X[0], X[1] = 0.0, 1.0  # so that the further runs leave the cube as it is
    y, G = wave(X), np.full(X.shape, np.nan)
    G[3, 0] = 3 * y[3] * np.cos(X[3] @ SLOPES)
    twice = np.vstack([X[:3], X[4:], X[3] - [1e-4, 0, 0], X[3] + [1e-4, 0, 0]])
    settings = kb.Kriging(**options | {"transform": "log"})
    ours = settings.draft(with_extras(prepare_runs(X, y), None, G))
    plain = settings.draft(prepare_runs(twice, wave(twice)))
    T = np.random.default_rng(0).random((20, 3))
    assert ours.mean(T) == pytest.approx(plain.mean(T), rel=2e-3)
    spreads = [each.latent_moments(T)[1] / each.sigma2 for each in (ours, plain)]
    assert spreads[0] == pytest.approx(spreads[1], rel=2e-3)
    assert ours.latent_covariance(T, T).diagonal() == pytest.approx(ours.latent_moments(T)[1])


def test_a_run_is_left_out_together_with_its_derivatives():
    X, y, G = sample(8)
    options = {"theta": 2.0, "scaling": "none"}
    model = kb.fit(X, y, gradients=G, **options)
    for at in range(8):
        kept = np.arange(8) != at
        without = kb.fit(X[kept], y[kept], gradients=G[kept], **options)
        assert model.loo_errors[at] == pytest.approx(y[at] - without.predict(X[[at]])[0], abs=1e-6)


@pytest.mark.parametrize("predictor", ["ok", "sk", "uk", "robust"])
def test_the_model_has_the_given_slopes_in_the_users_units(predictor, tmp_path):
    X, y, G = sample(9)
    inputs, slopes = 10 ** (3 * X), G / (3 * np.log(10) * 10 ** (3 * X))
    options = {"kinds": {"x1": "log"}, "warp": True, "transform": "log"}
    inputs[:, 1:], slopes[:, 1:] = 50 * X[:, 1:], G[:, 1:] / 50
    model = kb.fit(inputs, y, predictor, gradients=slopes, **options)
    assert model.predict(inputs) == pytest.approx(y, rel=1e-5)
    assert model.gradient(inputs) == pytest.approx(slopes, rel=1e-3, abs=1e-6)
    model.save(tmp_path / "model.npz")
    assert np.array_equal(kb.load(tmp_path).forecast(1.1 * inputs), model.forecast(1.1 * inputs))


def test_auto_gains_from_exact_noisy_and_partial_gradients_and_survives_a_wrong_column():
    X, y, G = sample(14)
    rng, without = np.random.default_rng(0), error(kb.fit(X, y, "auto"))
    exact = kb.fit(X, y, "auto", gradients=G)
    assert error(exact) < 0.5 * without
    assert len(kb.suggest(exact, 2).X) == 2
    noisy = kb.fit(X, y, "auto", gradients=G + 0.15 * G.std(axis=0) * rng.normal(size=G.shape))
    assert error(noisy) < 0.8 * without
    partial = np.where(rng.random(G.shape) < 0.5, G, np.nan)
    assert error(kb.fit(X, y, "auto", gradients=partial)) < 0.9 * without
    wrong = kb.fit(X, y, "auto", gradients=G * [1, -1, 1])
    assert error(wrong) < 1.1 * without
    assert any("by: x2" in note and "signs" in note for note in wrong.notes)


def test_gradients_go_with_labels_and_several_responses():
    X, y, G = sample(12)
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(alloy=["p", "q", "r"] * 4)
    slopes = np.column_stack([G, np.full(12, np.nan)])
    model = kb.fit(frame, np.c_[y, -2 * y], gradients=np.stack([slopes, -2 * slopes], axis=1))
    assert model.gradient(frame)[:, 1, :3] == pytest.approx(-2 * G, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"predictor": "blind"}, "blind cannot use gradients"),
        ({"predictor": "lk"}, "lk cannot use gradients"),
        ({"predictor": lambda runs: None}, "This predictor cannot use gradients"),
        ({"kernel": "exponential"}, "no second derivative"),
        ({"objective": "loo"}, "a likelihood"),
    ],
)
def test_what_cannot_use_gradients_refuses(options, words):
    X, y, G = sample(8)
    with pytest.raises(kb.Infeasible, match=words):
        kb.fit(X, y, gradients=G, **options)


def test_bad_gradients_are_named():
    X, y, G = sample(8)
    with pytest.raises(kb.InputError, match=r"expected \(8, 3\)"):
        kb.fit(X, y, gradients=G.T)
    with pytest.raises(kb.InputError, match="by x1 is inf in row 0"):
        kb.fit(X, y, gradients=G + np.inf)
    with pytest.raises(kb.Infeasible, match="bootstrap"):
        kb.bootstrap(kb.fit(X, y, gradients=G), 5)
    many = np.random.default_rng(0).random((1001, 3))
    with pytest.raises(kb.Infeasible, match="at most 1,000 runs"):
        kb.fit(many, wave(many), gradients=many)


def test_a_tables_columns_are_paired_by_name_or_in_order(tmp_path):
    X, y, G = sample(8)
    G[0, 2] = np.nan
    path = str(tmp_path / "runs.csv")
    table = pd.DataFrame(np.c_[X, y, G], columns=["a", "b", "c", "y", "dy/da", "dy_db", "g c"])
    table.to_csv(path, index=False)
    by_name = kb.problem("table", train=path, gradients=["g c", "dy/da", "dy_db"])
    assert by_name.names == ("a", "b", "c")
    assert by_name.train.gradients == pytest.approx(G, nan_ok=True)
    table.set_axis([*"abcy", "g1", "g2", "g3"], axis=1).to_csv(path, index=False)
    in_order = kb.problem("table", train=path, gradients="g1,g2,g3")
    assert in_order.train.gradients == pytest.approx(G, nan_ok=True)
    with pytest.raises(kb.InputError, match="2 columns for the 3 inputs"):
        kb.problem("table", train=path, gradients="g1,g2", ignore="g3", target="y")


def test_a_sweep_skips_a_predictor_that_cannot_use_them(tmp_path):
    problem = {"name": "gradients", "of": "branin"}
    frame = kb.sweep(
        predictor=["ok", "lk"],
        problem=problem,
        n=12,
        n_jobs=1,
        tracking={"enabled": False},
        out=tmp_path / "s",
    )
    assert frame.status.tolist() == ["ok", "skipped"]
    assert frame.nrmspe[0] < 0.05
