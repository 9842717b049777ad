"""Runs of several fidelities: the link against brute force, and all of it against the truth."""

import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import krigbench as kb
from krigbench.models.cokriging.link import Link
from krigbench.models.cokriging.tempering import temper
from krigbench.models.export import export
from krigbench.models.several import joined
from krigbench.plugin import create, level_by_level

T = np.random.default_rng(1).random((300, 2))


def costly(X):
    return np.sin(7 * X[:, 0]) + 2 * X[:, 0] * np.cos(5 * X[:, 1])


def cheap(X):
    return 0.7 * costly(X) + X[:, 1] - 3


def unrelated(X):
    return np.sin(9 * X[:, 1] - 4 * X[:, 0])


def sample(*levels):
    """From a function and a number of runs for each fidelity. No design lies within another."""
    designs = [kb.design("lhd", n, 2, seed=seed) for seed, (_, n) in enumerate(levels[::-1])][::-1]
    y = np.concatenate([f(X) for (f, _), X in zip(levels, designs, strict=True)])
    return np.vstack(designs), y, np.repeat(np.arange(len(levels)), [n for _, n in levels])


def error(model):
    return np.sqrt(np.mean((model.predict(T) - costly(T)) ** 2)) / costly(T).std()


@pytest.fixture(scope="module")
def fused():
    X, y, levels = sample((cheap, 40), (costly, 7))
    return kb.fit(X, y, "auto", fidelity=levels)


def test_tempering_finds_a_known_posterior_and_its_evidence():
    def log_likelihood(x):
        return norm.logpdf([1.5, -1.0], x[:, :2], 0.2).sum(axis=1)

    x, evidence = temper(log_likelihood, 6, 200, np.random.default_rng(0))
    assert x[:, :2].mean(axis=0) == pytest.approx(np.array([1.5, -1.0]) / 1.04, abs=0.08)
    assert x.std(axis=0) == pytest.approx([0.196, 0.196, 1, 1, 1, 1], rel=0.3)
    assert evidence == pytest.approx(norm.logpdf([1.5, -1.0], 0, 1.04**0.5).sum(), abs=0.6)


def test_cheap_runs_make_seven_costly_ones_enough(fused):
    assert error(fused) < 0.05 < 0.3 < error(kb.fit(fused.X, fused.y, "auto"))
    lower, upper = fused.interval(T)
    assert np.mean((lower <= costly(T)) & (costly(T) <= upper)) > 0.9
    assert np.mean(upper - lower) < 0.3
    assert len(fused.y) == len(fused.loo_errors) == 7
    assert any("40 of fidelity 0" in note and "without them" in note for note in fused.notes)


def test_a_link_agrees_with_brute_force(fused):
    link = next(member for member in fused.surrogate.members if isinstance(member, Link))
    assert link.error_covariance(T[:9], T[:9]).diagonal() == pytest.approx(
        replace(link, noise_included=False).posterior(T[:9], False).variance, rel=1e-3
    )
    one = replace(link, variances=link.variances[:1], theta=link.theta[:1])
    for at, left_out in enumerate(one.leave_one_out()[0]):
        without = replace(one, runs=one.runs.take(np.flatnonzero(np.arange(7) != at)))
        missed = one.runs.y[at] - without.mean(one.runs.unit[[at]])[0]
        assert left_out == pytest.approx(missed, rel=1e-2, abs=1e-5)


def test_the_model_is_saved_whole_and_suggests_runs(fused, tmp_path):
    fused.save(tmp_path / "model.npz")
    loaded = kb.load(tmp_path)
    assert np.array_equal(loaded.forecast(T), fused.forecast(T))
    assert loaded.notes == fused.notes
    picks = kb.suggest(loaded, 2, rule="improvement")
    assert costly(picks.X).min() < fused.y.min()
    assert fused.sample(T[:4], 2000).std(axis=0) == pytest.approx(fused.forecast(T[:4]).sd, rel=0.2)


@pytest.mark.parametrize("useless", [unrelated, lambda X: np.ones(len(X))])
def test_useless_cheap_runs_do_no_harm(useless):
    X, y, levels = sample((useless, 30), (costly, 20))
    model = kb.fit(X, y, fidelity=levels)
    assert error(model) < 1.1 * error(kb.fit(model.X, model.y))
    assert any("no help" in note for note in model.notes)
    assert export(model, "python").agreement.holds


def test_a_useless_middle_level_does_not_hide_a_good_lowest_one():
    X, y, levels = sample((cheap, 40), (unrelated, 12), (costly, 8))
    assert error(kb.fit(X, y, fidelity=10 * levels - 5)) < 0.1


def test_a_nested_design_is_interpolated_at_its_costly_runs():
    X = kb.design("lhd", 25, 2)
    levels = np.r_[np.zeros(25), np.ones(6)]
    model = kb.fit(np.r_[X, X[:6]], np.r_[cheap(X), costly(X[:6])], "blind", fidelity=levels)
    assert model.predict(X[:6]) == pytest.approx(costly(X[:6]), abs=1e-3)


def test_fidelities_go_with_gradients_labels_and_several_responses():
    X, y, levels = sample((cheap, 14), (costly, 6))
    slopes = np.transpose([(cheap(X + h) - cheap(X - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    slopes[levels == 1] = np.nan
    both = kb.fit(X, y, fidelity=levels, gradients=slopes)
    assert error(both) < 0.5 * error(kb.fit(X, y, fidelity=levels))

    X, y, levels = sample((cheap, 60), (costly, 12))
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(alloy=["p", "q", "r"] * 24)
    model = kb.fit(frame, np.c_[y, 5 - y], fidelity=levels)
    predicted = model.predict(pd.DataFrame(T, columns=["a", "b"]).assign(alloy="q"))
    assert np.abs(predicted - np.c_[costly(T), 5 - costly(T)]).mean() < 0.05
    assert model.loo_errors.shape == (12, 2)


def test_a_response_with_gaps_borrows_only_from_one_that_helps():
    X, y, levels = sample((costly, 33), (costly, 7))
    gappy = np.where(levels == 1, y, np.nan)
    helped = kb.fit(X, np.c_[gappy, cheap(X)], "auto")
    assert error(helped["y1"]) < 0.05
    assert any("borrows from y2" in note for note in helped.notes)
    assert not any(
        "borrows" in note for note in kb.fit(X, np.c_[gappy, unrelated(X)], "auto").notes
    )


def test_a_wrong_cheap_run_is_set_aside():
    X, y, levels = sample((cheap, 40), (costly, 7))
    y[5] = -999
    model = kb.fit(X, y, "auto", fidelity=levels)
    assert model.outliers == [5]
    assert error(model) < 0.05


def test_a_predictor_takes_fidelities_only_if_it_says_so():
    X, y, levels = sample((cheap, 8), (costly, 4))
    seen = []

    def stranger(runs):
        seen.extend(len(each.y) for each in runs.by_fidelity)
        return kb.fit(runs.unit, runs.y).surrogate

    for predictor in (stranger, "polynomial"):
        with pytest.raises(kb.Infeasible, match="cannot use runs of several fidelities"):
            kb.fit(X, y, predictor, fidelity=levels)
    stranger.takes = ("fidelity",)
    kb.fit(X, y, stranger, fidelity=levels)
    assert seen == [8, 4]


@pytest.mark.parametrize(
    ("levels", "words"),
    [
        (["fine"] * 12, "holds text"),
        ([0, 1], r"shape \(2,\)"),
        ([0.5] * 12, "is 0.5 in row 0"),
        (range(12), "the limit is 5"),
        ([0] * 11 + [1], "Fidelity 1 has runs at one point only"),
    ],
)
def test_bad_fidelities_are_named(levels, words):
    X, y, _ = sample((cheap, 8), (costly, 4))
    with pytest.raises(kb.InputError, match=words):
        kb.fit(X, y, fidelity=list(levels))


def test_a_sweep_scores_a_table_on_its_costly_runs_alone(tmp_path):
    X, y, levels = sample((cheap, 40), (costly, 10))
    path = str(tmp_path / "runs.csv")
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y, "mesh": levels}).to_csv(path, index=False)
    table = {"name": "table", "train": path, "fidelity": "mesh"}
    frame = kb.sweep(
        predictor=["ok", "rbf"],
        problem=table,
        n_jobs=1,
        tracking={"enabled": False},
        out=tmp_path / "folds",
    )
    assert frame.status.tolist() == ["ok", "skipped"]
    # The cheap runs lie about 3 below, so scoring one of them would show.
    assert frame.scored_on[0] == "5-fold" and frame.max_error[0] < 0.3
    for at, more in enumerate([{"test": path}, {"subsample": True}]):
        frame = kb.sweep(
            problem=table | more, n=6, n_jobs=1, tracking={"enabled": False}, out=tmp_path / str(at)
        )
        assert frame.max_error[0] < 0.3


def test_a_design_of_several_fidelities_is_nested(cli, tmp_path):
    printed = cli("task=design", "inputs=a:0:1,b:0:1,alloy:p/q/r", "fidelities=[36,12,6]", "out=d")
    plan = pd.read_csv(tmp_path / "d/design.csv")
    low, middle, top = (
        {*map(tuple, level[["a", "b", "alloy"]].values)} for _, level in plan.groupby("fidelity")
    )
    assert top < middle < low and (len(low), len(middle), len(top)) == (36, 12, 6)
    assert sorted(alloy for *_, alloy in top) == list("ppqqrr")
    assert "problem.fidelity=fidelity" in printed


def test_a_table_of_two_fidelities_goes_through_every_task(cli, tmp_path):
    X, y, levels = sample((cheap, 16), (costly, 5))
    runs = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "fidelity": levels + 1, "y": y, "z": 5 - y})
    runs.to_csv("runs.csv", index=False)
    table = ["problem=table", "problem.train=runs.csv", "problem.target=y,z", "n_jobs=1"]
    assert "name it in problem.fidelity" in kb.problem("table", train="runs.csv").notes[-1]
    table.append("problem.fidelity=fidelity")
    assert "cannot use runs of several" in cli(*table, "predictor=polynomial", status=2)

    models = [kb.fit(runs[["a", "b"]], runs[k], fidelity=runs.fidelity) for k in "yz"]
    joined(models).save(tmp_path / "model.npz")
    assert np.array_equal(kb.load(tmp_path).bounds.T, [X.min(axis=0), X.max(axis=0)])
    assert "Fidelity 2, the highest" in cli("task=predict", "model=model.npz", "points=runs.csv")
    cli("task=export", "model=model.npz", "out=code")
    exported = runpy.run_path("code/model.py")["predict"]
    assert exported([0.3, 0.6]) == pytest.approx(kb.load(tmp_path).predict([0.3, 0.6])[0])
    models[0].save(tmp_path / "y.npz")
    for at, keys in enumerate([[], [*table[:2], table[-1]]]):
        printed = cli("task=suggest", "model=y.npz", *keys, f"out={at}")
        assert "at fidelity 2" in printed and "Unused" not in printed
        assert pd.read_csv(f"{at}/suggestions.csv").fidelity.tolist() == [2]


def test_folds_fit_the_cheap_runs_once():
    X, y, levels = sample((cheap, 12), (costly, 4))
    sizes = []

    class Counting:
        takes = ("fidelity",)

        @level_by_level
        def __call__(self, runs):
            sizes.append(len(runs.y))
            return create("predictor", "ok", theta=5.0)(runs)

    model = kb.fit(X, y, Counting(), fidelity=levels)
    of_the_fit = list(sizes)
    assert model.expected_error().value > 0
    assert sizes == of_the_fit and sizes.count(12) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("fidelities=[6,30]", "cheapest first"),
        ("fidelities=[30]", "2 to 5 levels"),
        ("fidelities=[30,1]", "at least 2"),
        ("fidelities=[30,6] n=9", "Leave n out"),
        ("fidelities=many", "fidelities"),
    ],
)
def test_a_bad_design_of_several_fidelities_is_named(cli, keys, words):
    assert words in cli("task=design", "inputs=a:0:1", *keys.split(), status=2)
