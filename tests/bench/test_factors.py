"""Factors, shares of variance, runs needed and honest intervals, on errors with known causes."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from krigbench.bench.comparison.shares import variance_shares
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.plan import labels
from krigbench.bench.plan.keywords import command_of
from krigbench.bench.plan.registrations import Registrations
from krigbench.bench.plan.trials import plan_trials

pytestmark = pytest.mark.filterwarnings("error")


def planned(**keys):
    """The rows of a sweep, with its true labels and columns, and without any fit."""
    cells = command_of(keys, Registrations()).cells
    trials = itertools.chain(*plan_trials(cells, True, lambda _: None))
    return pd.DataFrame(labels.parameters(each) | {"trial": each.key} for each in trials)


def grid(**axes):
    return pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))


def table_of(frame, **options):
    return kb.compare(frame, **options).set_index("method")


EFFECTS = {
    "predictor": {"ok": 1, "robust": 0.7},
    "kernel": {"gaussian": 1, "matern52": 0.5},
    "design": {"lhs": 1, "lhd": 0.9},
    "design.edges": {0.5: 0.8},
    "add_noise": {0.1: 3},
    "test.size": {50: 1, 5000: 1.1},
}


@pytest.fixture(scope="module")
def crossed():
    """The two predictors have different usual kernels, so their labels alone would mislead."""
    axes = {key: list(levels) for key, levels in EFFECTS.items()}
    axes |= {"design.edges": [0, 0.5], "add_noise": [None, 0.1]}
    frame = planned(**axes, problem=["branin", "piston"], n=["5d", "10d"])
    effects = [frame[key].map(levels).fillna(1) for key, levels in EFFECTS.items()]
    return frame.assign(rmspe=np.prod(effects, axis=0) / frame["n"])


@pytest.mark.parametrize(
    ("factor", "baseline", "level", "ratio"),
    [
        ("predictor", "ok", "robust", 0.7),
        ("kernel", "gaussian", "matern52", 0.5),
        ("design", "lhs", "lhd", 0.9),
        ("design.edges", "none", "0.5", 0.8),
        ("add_noise", "none", "0.1", 3),
        ("test.size", 50, "5000", 1.1),
        ("n", "5d", "10d", 0.5),
    ],
)
def test_each_factor_is_compared_over_all_the_rest(crossed, factor, baseline, level, ratio):
    table = table_of(crossed, factor=factor, baseline=baseline)
    assert set(table.index) == {str(baseline), level}
    assert table.loc[level, "ratio"] == pytest.approx(ratio)
    assert table.loc[level, ["wins", "losses"]].max() == len(crossed) / 2


def test_options_that_only_some_levels_have():
    frame = planned(predictor=["ok", "uk", "rbf"], trend=["linear", "quadratic"], replicates=2)
    frame["rmspe"] = frame["trend"].map({"linear": 2, "quadratic": 3}).fillna(1)
    assert table_of(frame, factor="predictor")["ratio"].round(9).to_dict() == {
        "ok": 1,
        "rbf": 1,
        "uk": 2,
        "uk trend=quadratic": 3,
    }
    table = kb.compare(frame, factor="trend")
    assert_allclose(table["ratio"], [1, 1.5])
    assert "since they have no trend: 4" in table.attrs["summary"]


@pytest.mark.parametrize("in_labels", [False, True])
def test_a_column_of_the_users_own_is_a_factor(in_labels):
    frame = grid(method=["a", "b"], setting=["p", "q"], mesh=["coarse", "fine"], seed=[0, 1])
    frame = frame.assign(rmspe=np.where(frame["mesh"] == "fine", 1, 4), data=frame["mesh"])
    frame["setting"] += "/" + frame["mesh"] if in_labels else ""
    for form in (frame, frame.drop(columns="seed")):
        found = table_of(form, factor="mesh").loc["fine"]
        assert (found["ratio"], found["wins"]) == (pytest.approx(0.25), 4)


def test_factors_that_compare_nothing_are_refused():
    frame = planned(predictor=["ok", "robust"], n=[10, 20]).assign(rmspe=1.0)
    for factor, said in [
        ("kernel", "No two trials differ in kernel alone"),
        ("design", "same design.* vary in predictor, n"),
        ("predictr", "Did you mean 'predictor'"),
        ("seed", "replicates"),
    ]:
        with pytest.raises(kb.InputError, match=said):
            kb.compare(frame, factor=factor)


@pytest.mark.parametrize("balanced", [True, False])
def test_shares_are_the_sequential_sums_of_squares_of_least_squares(balanced):
    frame = planned(
        predictor=["ok", "lk", "sk"], problem=["branin", "currin"], n=[9, 20], seed=[0, 1]
    )
    frame = frame if balanced else frame.query("not (predictor == 'lk' and n == 9)")
    logs = np.random.default_rng(0).normal(size=len(frame)) + 9 * (frame["problem"] == "branin")
    pairs = ["predictor × n", "predictor × problem", "n × problem"]
    terms, columns, left = ["problem", "predictor", "n", *pairs, "predictor × n × problem"], [], []
    for term in terms:
        columns.append(pd.get_dummies(frame.groupby(term.split(" × ")).ngroup()).to_numpy(float))
        X = np.hstack(columns)
        left.append(np.sum((logs - X @ np.linalg.lstsq(X, logs, rcond=None)[0]) ** 2))
    shares, said_balanced = variance_shares(Comparison(frame.assign(rmspe=np.exp(logs))))
    expected = -np.diff(left) / left[0]
    assert_allclose(shares[[*terms[1:-1], "higher interactions"]], expected, atol=1e-7)
    assert shares[["seed", "other noise"]].sum() == pytest.approx(left[-1] / left[0])
    assert said_balanced == balanced


def test_a_size_that_goes_with_the_problem_is_no_factor():
    frame = planned(predictor=["ok", "lk"], problem=["branin", "piston"]).drop(columns="n_inputs")
    shares, _ = variance_shares(Comparison(frame.assign(rmspe=[1, 1, 1, 4])))
    found = shares[shares > 1e-9].round(9).to_dict()
    assert found == {
        "predictor": 0.5,
        "predictor × problem": 0.5,
    }


@pytest.mark.parametrize("sizes", [{"p": [10, 20, 40]}, {"p": [8, 32], "q": [100, 150, 900]}])
def test_runs_needed_on_power_laws(sizes):
    needs = {"ok": 1, "half": 0.5, "more": 1.7, "beyond": 0.2, "far": 0.01, "never": 100}
    frame = pd.DataFrame(
        {"method": method, "setting": name, "n": n, "rmspe": 7**at * (n / need) ** -(1 + at)}
        for method, need in needs.items()
        for at, name in enumerate(sizes)
        for n in sizes[name]
    )
    table = kb.compare(frame)
    found = table.set_index("method").runs_needed[list(needs)]
    assert_allclose(found, [1, 0.5, 1.7, 0.2, np.nan, np.nan])
    assert "in n, for beyond." in table.attrs["summary"]
    assert_allclose(Comparison(frame).curves.runs_needed["bound"].dropna(), [0.25, 4])
    assert kb.compare(frame.drop_duplicates(["method", "setting"])).runs_needed.isna().all()


def test_a_pooled_curve_is_the_geometric_mean_with_a_paired_interval():
    frame = planned(
        predictor=["ok", "lk"], problem=["branin", "piston"], n=["5d", "9d"], replicates=6
    )
    luck = np.random.default_rng(0).normal(size=6)[frame["seed"]] * (frame["method"] == "lk")
    frame["rmspe"] = np.exp(luck) / frame["n"]
    comparison = Comparison(frame)
    curves = comparison.curves
    assert (curves.unit, curves.sizes.tolist()) == ("runs per input", [5, 9])
    luck = luck[frame["method"] == "lk"][:6]
    assert_allclose(curves.logs["lk"], np.log([1, 5 / 9]) + luck.mean())
    margins = curves.margins(comparison.gaps("ok"))["lk"]
    assert_allclose(margins, stats.ttest_1samp(luck, 0).confidence_interval().high - luck.mean())


def test_replicates_with_one_training_set_count_as_one():
    rng = np.random.default_rng(0)
    frame = grid(method=["ok", "new"], setting=["p"], seed=range(12))
    frame["training_set"] = "d" + (frame["seed"] % 3).astype(str)
    gaps = np.array([0.1, 0.3, 0.2])[frame["seed"] % 3] + 1e-3 * rng.normal(size=24)
    frame["rmspe"] = np.exp(gaps * (frame["method"] == "new"))
    expected = stats.ttest_1samp(gaps[12:].reshape(4, 3).mean(axis=0), 0).confidence_interval()
    # An earlier release's rows show it only in their CVPE.
    earlier = frame.assign(cvpe=1 + frame["seed"] % 3, scored_on="test set", training_set=None)
    for form in (frame, earlier):
        table = kb.compare(form)
        assert_allclose(table.loc[1, ["lower", "upper"]].astype(float), np.exp(expected))
        assert "share a training set count as one" in table.attrs["summary"]
    assert table_of(frame.assign(training_set="same")).verdict["new"] == "cannot tell"
    assert table_of(frame.drop(columns="training_set")).verdict["new"] == "worse"


@pytest.mark.parametrize(("rest", "sizes"), [(0.92, 1), (0.7, 1), (0.92, 3)])
def test_a_setting_that_makes_the_mean_is_named_even_within_noise(rest, sizes):
    frame = grid(method=["ok", "new"], setting=list("abcdefgh"), n=range(9, 9 + sizes), seed=[0, 1])
    gaps = np.where(frame["setting"] == "h", -4.2, np.log(rest)) + frame["seed"] - 0.5
    table = kb.compare(frame.assign(rmspe=np.exp(gaps * (frame["method"] == "new"))))
    assert table.loc[0, ["verdict", "median_ratio"]].tolist() == [
        "within noise",
        pytest.approx(rest),
    ]
    named = "setting, “h, n=9”" if sizes == 1 else "problem, “h”"
    for words in (named, f"becomes {rest:.2f}", f"({rest:.2f} in the median setting)"):
        assert words in table.attrs["summary"]


def test_two_versions_of_a_plugin_are_never_mixed_in_silence():
    def rows(method, error, **code):
        text = json.dumps({key.replace("_", " "): digest for key, digest in code.items()})
        return grid(method=[method], setting=["p"], seed=[0, 1]).assign(rmspe=error, code=text)

    ok, first = rows("ok", 1), rows("mine", 2, predictor_mine="a.x")
    table = table_of(pd.concat([ok, first, rows("mine", 3, predictor_mine="b.y")]))
    assert table["ratio"].round(9).to_dict() == {"ok": 1, "mine version=1": 2, "mine version=2": 3}
    assert "2 versions of the predictor mine" in table.attrs["summary"]
    by_earlier_release = rows("mine", 2, predictor_mine="x")
    assert list(table_of(pd.concat([ok, by_earlier_release, first])).index) == ["ok", "mine"]
    summary = kb.compare(pd.concat([ok, first, rows("ok", 5)])).attrs["summary"]
    assert "another RMSPE when run again: 2" in summary
    metrics = pd.concat([rows("ok", 1, metric_m="a"), rows("lk", 1, metric_m="b")]).assign(m=1)
    with pytest.raises(kb.InputError, match="two versions of the metric m"):
        kb.compare(metrics, by="m")


def test_runs_per_input_are_the_same_trials_as_their_counts():
    frame = planned(problem=["branin", "piston"], n=["5d", "2.5d", 10])
    assert frame["n"].tolist() == [10, 5, 35, 18, 10]
    assert frame["trial"][2] == planned(problem="piston", n=35)["trial"][0]
    for bad in ("d", "0d", "5x", "-2d"):
        with pytest.raises(kb.InputError, match="runs per input"):
            planned(n=bad)


def test_a_predictors_own_seed_is_an_option_like_any_other():
    frame = planned(predictor={"name": "random_forest", "seed": [0, 1, 2]}, replicates=3)
    assert frame.groupby("method")["seed"].agg(list).to_dict() == {
        f"random_forest{option}": [0, 1, 2] for option in ("", " seed=1", " seed=2")
    }
    assert {*planned(predictor="random_forest", replicates=3)["trial"]} < {*frame["trial"]}
