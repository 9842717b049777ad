"""Single cases in which two capabilities meet. test_laws.py covers the pairs at large."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigbench as kb
from krigbench.plugin import create
from wild_search import WILD, tried


def lhs(n, d, seed=0):
    return stats.qmc.LatinHypercube(d, rng=seed).random(n)


def error(model, f, d):
    """The root mean square error over the unit cube, in standard deviations of the response."""
    T = np.random.default_rng(0).random((1000, d))
    return np.sqrt(np.mean((model.predict(T) - f(T)) ** 2)) / f(T).std()


def smooth(X):
    return 5 + np.sin(3 * X[:, 0]) + 0.6 * X[:, 1] ** 2 + 0.3 * X[:, 0] * X[:, 1]


def ramp(X):
    return smooth(X)[:, None] * np.linspace(0.5, 1.5, 24)


def test_a_floor_at_two_fidelities():
    def floor(U, at):
        width = 0.03 + 0.3 * U[:, 1]
        return (1 + U[:, 2]) * width * np.logaddexp(0, 2 * (U[:, 0] - at) / width)

    def fine(U):
        return floor(U, 0.45) * (1 + 0.3 * U[:, 1])

    cheap, costly = lhs(30, 3, 10), lhs(9, 3, 1)
    model = kb.fit(
        np.r_[cheap, costly],
        np.r_[floor(cheap, 0.55), fine(costly)],
        "auto",
        fidelity=[0] * 30 + [1] * 9,
    )
    assert error(model, fine, 3) < 0.3, error(model, fine, 3)


def test_a_kernel_from_a_plugin_folder_is_saved(cli, own_plugins):
    Path("mine").mkdir()
    Path("mine/k.py").write_text(
        "from dataclasses import dataclass\nimport numpy as np, krigbench as kb\n"
        "@kb.register('kernel', 'rq')\n@dataclass(frozen=True)\nclass RQ(kb.Kernel):\n"
        "    def log_correlation(self, s): return -2 * np.log1p(s / 2)\n"
        "    def log_slope(self, s): return -1 / (1 + s / 2)\n"
    )
    cli("plugin_dir=mine", "kernel=rq", "problem=branin", "n=15", "out=o")
    model = kb.load("o/model.npz")
    assert np.allclose(model.predict(model.X), model.y, atol=1e-3 * model.y.std())


def test_a_repeated_row_leaves_a_curve_alone():
    def pulse(X):
        return (
            np.exp(-(((np.linspace(0, 1, 100) - 0.15 - 0.7 * X[:, :1]) / 0.08) ** 2))
            * (1 + X[:, 1:])
            - 0.2
        )

    X = lhs(60, 2)
    once, twice = (error(kb.fit(Z, pulse(Z), "ok"), pulse, 2) for Z in (X, np.r_[X, X[:1]]))
    assert twice < 1.2 * once, (once, twice)


def test_a_wrong_curve_among_151():
    X = lhs(151, 2)
    Y = ramp(X)
    Y[7] = -999
    assert kb.fit(X, Y, "auto").outliers == [7]


def test_one_wrong_cell_in_a_curve():
    X = lhs(20, 2)
    Y = ramp(X)
    Y[4, 7] = -999
    assert error(kb.fit(X, Y, "auto"), ramp, 2) < 0.05


def test_a_wrong_costly_run():
    X, levels = np.r_[lhs(25, 2), lhs(7, 2, 1)], np.repeat([0, 1], [25, 7])
    y = np.where(levels, smooth(X), 0.85 * smooth(X) + 0.2 * X[:, 1])
    y[28] = -999
    assert kb.fit(X, y, "auto", fidelity=levels).outliers == [28]


def test_a_wrong_run_leaves_the_cvpe_of_several_responses():
    X = lhs(16, 2)
    Y = np.c_[smooth(X), smooth(X[:, ::-1])]
    Y[5] = -999
    assert np.max(kb.fit(X, Y, "auto").cvpe) < 0.1


def test_draws_agree_with_intervals():
    X, T = lhs(14, 3), lhs(100, 3, 1)
    model = kb.fit(X, np.exp(4 * np.sin(4 * X[:, 0]) * X[:, 1] + 3 * X[:, 2]), "auto")
    below = (model.sample(T, 4000) < model.interval(T)[0]).mean(0)
    assert below.max() < 0.045, below.max()


def test_auto_is_auto_inside_a_plugin():
    X = lhs(30, 2)
    y = np.where(np.arange(30) == 5, -999, smooth(X))
    assert error(kb.fit(X, y, lambda runs: create("predictor", "auto")(runs)), smooth, 2) < 0.01


def test_the_order_of_calls_is_immaterial():
    cheap, costly = lhs(15, 2), lhs(7, 2, 1)
    y = np.r_[0.7 * smooth(cheap) + 0.5 * np.sin(7 * cheap[:, 1]), smooth(costly)]
    first, second = (
        kb.fit(np.r_[cheap, costly], y, "ok", fidelity=[0] * 15 + [1] * 7) for _ in range(2)
    )
    second.expected_error()
    assert np.allclose(first.sensitivities().total.upper, second.sensitivities().total.upper)


def test_a_curve_at_two_fidelities_has_an_expected_error():
    X, levels = np.r_[lhs(8, 2), lhs(15, 2, 1)], np.repeat([1, 0], [8, 15])
    model = kb.fit(X, ramp(X) * np.where(levels, 1, 0.85)[:, None], "auto", fidelity=levels)
    assert np.isfinite(model[1].expected_error().value)


def test_a_cheap_code_holds_an_input_still():
    cheap, costly = np.c_[np.linspace(0, 1, 15), np.full(15, 0.5)], lhs(6, 2, 1)
    model = kb.fit(
        np.r_[cheap, costly],
        np.r_[0.9 * smooth(cheap), smooth(costly)],
        "auto",
        fidelity=[0] * 15 + [1] * 6,
    )
    assert error(model, smooth, 2) < 0.3


def test_a_logarithm_that_auto_chose_refuses_no_point():
    X = np.c_[10 ** (-3 * lhs(30, 2)[:, 0]), lhs(30, 2)[:, 1]]
    assert np.isfinite(
        kb.fit(X, np.log(X[:, 0] + 1e-3) + X[:, 1], "auto").predict([[0.0, 0.5], [0.1, 0.5]])
    ).all()


def test_nor_does_it_refuse_a_distribution_that_reaches_zero():
    X = np.c_[10 ** (-3 * lhs(30, 2)[:, 0]), lhs(30, 2)[:, 1]]
    model = kb.fit(X, np.log(X[:, 0] + 1e-3) + X[:, 1], "auto")
    found = kb.propagate(model, {"x1": stats.norm(0.3, 0.06)}, points=256)
    assert model.runs.inferred
    assert found.summary.iloc[0]["value"] == pytest.approx(np.log(0.3) + 0.48, abs=0.05)


@pytest.mark.parametrize("seed", [530, 697, 1132])
def test_a_logarithm_of_a_floor_does_not_run_away(seed):
    found = tried(seed)
    assert max(found.error, found.beyond) < WILD, found


def test_curves_that_end_early():
    def rise(U):
        return (1 + U[:, :1]) * (1 - np.exp(-(0.5 + U[:, 1:]) * np.linspace(0, 5, 60)))

    X, T = lhs(25, 2), 0.6 + 0.4 * lhs(40, 2, 3)
    Y = rise(X)
    Y[X[:, 1] > 0.5, 40:] = np.nan
    lower, upper = kb.fit(X, Y, "auto").interval(T)
    assert ((lower <= rise(T)) & (rise(T) <= upper))[:, 40:].mean() > 0.7


def test_next_runs_for_a_curve(cli):
    X = lhs(12, 2)
    pd.DataFrame(np.c_[X, ramp(X)], columns=["a", "b", *(f"T{j}" for j in range(24))]).to_csv(
        "t.csv", index=False
    )
    cli("task=suggest", "problem.train=t.csv", "problem.curve=T*", "suggest.k=2", "out=s")
    assert len(pd.read_csv("s/suggestions.csv")) == 2


def test_an_overwrite_replaces_all_or_nothing(cli):
    X = lhs(12, 2)
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": smooth(X)}).to_csv("t.csv", index=False)
    fit = ("problem=table", "problem.train=t.csv", "out=o")
    cli(*fit, "kernel=exponential")
    cli("task=export", "model=o/model.npz", "out=o")
    earlier = Path("o/model.npz").read_bytes()
    cli(*fit, "overwrite=true", "predictor=uk", "trend=[a_l*c_l]", status=2)
    assert Path("o/model.npz").read_bytes() == earlier and Path("o/model.py").exists()
    cli(*fit, "overwrite=true")
    assert Path("o/model.npz").read_bytes() != earlier and not Path("o/model.py").exists()


def test_repeats_beside_gradients_and_fidelities_leave_the_fit_alone():
    X, cheap = lhs(8, 2), lhs(20, 2, 1)
    slopes = np.c_[3 * np.cos(3 * X[:, 0]) + 0.3 * X[:, 1], 1.2 * X[:, 1] + 0.3 * X[:, 0]]
    both, levels = np.r_[X, cheap], np.repeat([1, 0], [8, 20])
    y = np.where(levels, 1, 0.9) * smooth(both)
    for points, values, key, more in (
        (X, y[:8], "gradients", slopes),
        (both, y, "fidelity", levels),
    ):
        rows = np.r_[np.arange(len(values)), 0, 1, 1]
        once = kb.fit(points, values, "auto", **{key: more})
        again = kb.fit(points[rows], values[rows], "auto", **{key: more[rows]})
        assert error(again, smooth, 2) < max(3 * error(once, smooth, 2), 0.01)


@pytest.mark.parametrize("options", [{"labels": "latent"}, {"directions": 1}], ids=str)
def test_any_covariance_takes_gradients(options):
    X, shift = lhs(12, 2), np.resize([0.0, 1.0, 0.4], 12)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(m=np.resize(["p", "q", "r"], 12))
    slopes = np.c_[3 * np.cos(3 * X[:, 0]) + 0.3 * X[:, 1], 1.2 * X[:, 1] + 0.3 * X[:, 0]]
    given = np.c_[slopes, np.full(12, np.nan)]
    model = kb.fit(frame, smooth(X) + shift, "ok", kernel="matern52", gradients=given, **options)
    assert np.allclose(model.gradient(frame)[:, :2], slopes, atol=0.02)
