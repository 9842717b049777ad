"""kb.compare against SciPy's tests, hand-worked cases and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from krigbench.bench.comparison.estimates import critical_difference
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import summary
from krigbench.bench.markup import markdown
from krigbench.plugin import registry

pytestmark = pytest.mark.filterwarnings("error")


def frame_of(metric="rmspe", **scores):
    """Each method's scores by setting and seed. NaN is a failed trial."""
    parts = []
    for method, given in scores.items():
        values = np.atleast_2d(np.array(given, float))
        setting, seed = np.indices(values.shape).reshape(2, -1)
        columns = {"method": method, "setting": [f"p{at}" for at in setting], "n": 20, "seed": seed}
        status = np.where(np.isnan(values.ravel()), "failed", "ok")
        parts.append(pd.DataFrame(columns | {"status": status, metric: values.ravel()}))
    return pd.concat(parts)


def noisy(levels, seed, replicates=5, sd=0.05):
    shape = (len(levels), replicates)
    return np.array(levels)[:, None] * np.random.default_rng(seed).lognormal(0, sd, shape)


def line(frame, method="new", **options):
    return kb.compare(frame, **options).set_index("method").loc[method]


@pytest.fixture
def metric(monkeypatch):
    """Registers the metric `mine` for one test."""
    monkeypatch.setitem(registry._plugins, "metric", registry.plugins("metric"))
    return lambda better: kb.register("metric", "mine", better=better)(lambda outcome: 0.0)


@pytest.mark.parametrize(("settings", "methods"), [(1, 2), (3, 2), (4, 5)])
def test_ranks_wins_and_intervals_are_those_of_scipy(settings, methods):
    rng = np.random.default_rng(settings)
    errors = rng.lognormal(size=(methods, settings, 7)) * 1000.0 ** np.arange(settings)[:, None]
    names = ["ok", *(f"m{at}" for at in range(1, methods))]
    frame = frame_of(**dict(zip(names, errors, strict=True)))
    table = kb.compare(frame)
    assert " ".join(table.columns[:8]) == "method mean_rank wins losses ratio lower upper verdict"
    assert table["mean_rank"].is_monotonic_increasing
    table = table.set_index("method").loc[names]
    assert_allclose(table["mean_rank"], stats.rankdata(errors, axis=0).mean(axis=(1, 2)))
    for name, own in zip(names[1:], errors[1:], strict=True):
        test = stats.ttest_rel(np.log(own).mean(axis=0), np.log(errors[0]).mean(axis=0))
        interval = np.exp(test.confidence_interval(1 - 0.05 / (methods - 1)))
        own_variance = np.log(own / errors[0]).var(axis=1, ddof=1) / 7
        freedom = 6 * own_variance.sum() ** 2 / (own_variance**2).sum()
        centre, error = np.log(own / errors[0]).mean(), np.sqrt(own_variance.sum()) / settings
        welch = np.exp(stats.t.interval(1 - 0.05 / (methods - 1), freedom, centre, error))
        interval = min(interval, welch, key=lambda ends: ends[0])
        wins = (stats.gmean(own / errors[0], axis=1) < 1).sum()
        expected = [wins, settings - wins, stats.gmean(own / errors[0], axis=None), *interval]
        assert_allclose(table.loc[name, "wins":"upper"].astype(float), expected)
    grouped = Comparison(frame).by_trial().groupby(frame["method"].to_numpy()).mean().loc[names]
    assert_allclose(grouped["rank"], table["mean_rank"])
    assert_allclose(10 ** grouped["log10_ratio"], table["ratio"])


def test_one_huge_gain_does_not_make_a_method_better():
    frame = frame_of(ok=noisy([1] * 6, 0), new=noisy([1.2] * 5 + [1 / 2000], 1))
    assert line(frame[frame["seed"] == 0])["verdict"] == "mixed"
    table = kb.compare(frame)
    assert list(table["method"]) == ["ok", "new"]
    assert list(table.loc[1, ["wins", "losses", "verdict"]]) == [1, 5, "mixed"]
    assert table.loc[1, "upper"] < 0.5
    assert "“p5, n=20”, decides the mean of new" in table.attrs["summary"]
    assert f"becomes {line(frame[frame['setting'] != 'p5'])['ratio']:.2f}" in table.attrs["summary"]


@pytest.mark.parametrize(
    ("levels", "verdict"),
    [
        ([0.5] * 6, "better"),
        ([2] * 6, "worse"),
        ([1] * 6, "within noise"),
        ([0.5] * 5 + [1.2], "better"),
        ([0.8] * 5 + [100], "mixed"),  # most settings won, and the mean lost
        ([0.5] * 3 + [2] * 3, "mixed"),  # real differences that cancel
        ([0.9] * 3 + [2, 2, 1e-4], "mixed"),  # most won, but one setting turns the mean
    ],
)
def test_verdicts_over_settings(levels, verdict):
    assert line(frame_of(ok=noisy([1] * 6, 0), new=noisy(levels, 1)))["verdict"] == verdict


@pytest.mark.parametrize(
    ("base", "other", "ratio", "verdict", "said"),
    [
        ([5], [1], 0.2, "cannot tell", "One replicate cannot tell"),
        ([2, 2, 2], [1, 1, 1], 0.5, "cannot tell", "repeat one result"),
        ([1, 10, 100], [0.5, 5.1, 49], 0.5, "better", "0.50 times the RMSPE"),
        ([1, 10, 100], [2, 21, 190], 2, "worse", "the next, new, is worse than ok"),
        ([1, 1, 1], [0.25, 2, 1], 0.794, "within noise", "within noise"),
        ([1, 2, 3], [1, 2, 3], 1, "within noise", "shares the best mean rank"),
        ([0, 0], [0, 0], 1, "cannot tell", "shares the best mean rank"),
        ([1, 1.1], [0, 0], 0.00095, "better", "<0.001 times"),
        ([1e-300, 2e-300], [1e300, 2e300], np.exp(700), "worse", ">1000 times"),
        ([1, None], [None, 1], np.nan, "cannot tell", "never has a score on the same data"),
        ([1, 1.1, 1, 50], [0.5, 0.5, 0.5, None], 0.484, "mixed", "(on 3 of 4 trials)"),
        ([1, 2], [None, None], np.nan, "cannot tell", "without a score: new (2)"),
    ],
)
def test_verdicts_in_one_setting(base, other, ratio, verdict, said):
    frame = frame_of(new=other, ok=base)
    found = line(frame)
    assert (found["ratio"], found["verdict"]) == (pytest.approx(ratio, 0.01, nan_ok=True), verdict)
    assert said in kb.compare(frame).attrs["summary"]


def test_without_replicates_enough_problems_are_the_units():
    new = noisy([0.5] * 8, 0, replicates=1, sd=0.2)
    frame = frame_of(ok=np.ones((8, 1)), new=new)
    expected = np.exp(stats.ttest_1samp(np.log(new[:, 0]), 0).confidence_interval())
    for same in (frame, pd.concat([frame, frame.assign(seed=1)])):
        assert_allclose(line(same)[["lower", "upper"]].astype(float), expected)
    sizes_of_one = frame.assign(n=frame["setting"].str[1].astype(int) + 9, setting="p")
    assert line(sizes_of_one)["verdict"] == "cannot tell"


def test_failed_and_skipped_trials_rank_last_and_lose_their_setting():
    frame = frame_of(ok=[[3, 3], [3, 3]], new=[[1, None], [1, 1]], never=np.full((2, 2), np.nan))
    frame.loc[frame["method"] == "never", ["status", "rmspe"]] = ["skipped", 0.0]
    table = kb.compare(frame).set_index("method")
    assert table["mean_rank"].to_dict() == {"new": 5.5 / 4, "ok": 7 / 4, "never": 11.5 / 4}
    assert table[["wins", "losses"]].values.tolist() == [[1, 1], [0, 0], [0, 2]]


def test_a_method_that_was_not_run_somewhere_is_not_punished_for_it():
    ones = np.ones((4, 3))
    table = kb.compare(frame_of(ok=2 * ones, worst=3 * ones, new=ones[:1]))
    assert table["mean_rank"].tolist() == [1, 2, 3]
    assert table.loc[0, ["method", "wins", "losses"]].tolist() == ["new", 1, 0]
    assert "not run, of 12 for each method: new (9)" in table.attrs["summary"]


def test_a_method_without_the_metric_is_not_ranked():
    frame = frame_of("crps", ok=[1, 2], new=[2, 3], forest=[None, None]).assign(status="ok")
    table = kb.compare(frame, by="crps")
    assert_allclose(table["mean_rank"], [1, 2, np.nan])
    assert table.loc[2, ["losses", "verdict"]].tolist() == [0, "cannot tell"]
    assert "for want of any CRPS: forest" in table.attrs["summary"]


def test_the_form_of_the_frame_does_not_matter():
    frame = frame_of(ok=noisy([1, 9], 0), new=noisy([0.5, 8], 1), lk=noisy([1, 9], 2))
    before, expected = frame.copy(), kb.compare(frame)
    forms = [
        frame.sample(frac=1, random_state=0),
        pd.concat([frame, frame[frame["method"] == "ok"]]),
        pd.concat([frame, frame.head(3).assign(status="failed")]),
        frame.astype({"method": "category", "setting": "category", "rmspe": object}),
        frame.convert_dtypes(),
        frame.set_index(["method", "setting"]),
        frame.drop(columns=["status", "n", "seed"]),
        frame.rename(columns={"method": "predictor", "setting": "problem"}),
        frame.rename(columns={"rmspe": "regret"}),
        frame.to_dict("records"),
    ]
    for form in forms:
        pd.testing.assert_frame_equal(kb.compare(form), expected)
    pd.testing.assert_frame_equal(frame, before)
    assert kb.compare(frame[frame["method"] == "lk"])["mean_rank"].tolist() == [1]


@pytest.mark.parametrize(
    ("better", "recode", "ratio"),
    [
        ("lower", lambda error: error, 0.5),
        ("higher", lambda error: 1 / error, 0.5),
        ("higher", lambda error: -error, 0.5),
        ("lower", lambda error: -1 / error, 0.5),
        (0.95, lambda error: 0.95 + 0.01 * error * (-1) ** np.arange(5), 0.5),
        ("lower", np.log, np.nan),
        ("higher", lambda error: 1 - error, np.nan),
    ],
)
def test_a_metric_says_which_way_is_better(metric, better, recode, ratio):
    metric(better)
    frame = frame_of("mine", ok=recode(noisy([1.2] * 3, 0)), new=recode(noisy([0.6] * 3, 1)))
    found = line(frame, by="mine")
    assert found[["mean_rank", "wins", "verdict"]].tolist() == [1, 3, "better"]
    assert found["ratio"] == pytest.approx(ratio, 0.05, nan_ok=True)


def test_built_in_metrics_have_their_directions():
    assert line(frame_of("q2", ok=[-1, 0.2], new=[0.5, 0.8]), by="q2")["ratio"] == pytest.approx(
        0.25
    )
    coverages = frame_of("coverage95", ok=[1, 1], new=[0.94, 0.96], low=[0.6, 0.7])
    assert kb.compare(coverages, by="coverage95")["method"].tolist() == ["new", "ok", "low"]
    with pytest.raises(kb.InputError, match="better is"):
        kb.register("metric", "mine", better="bigger")


def test_times_from_two_machines_give_no_verdict():
    frame = frame_of("fit_seconds", ok=noisy([1], 0), new=noisy([0.1], 1)).assign(machine="one")
    assert line(frame, by="fit_seconds")["verdict"] == "better"
    assert line(frame.assign(machine=frame["method"]), by="fit_seconds")["verdict"] == "cannot tell"


def test_settings_without_a_test_set_are_ranked_by_cvpe():
    frame = frame_of("cvpe", uk=[np.inf], ok=[0.5], blind=[0.25])
    table = kb.compare(frame)
    assert table["method"].tolist() == ["blind", "ok", "uk"]
    assert "optimistic" in table.attrs["summary"]


def test_the_baseline_is_ok_or_the_first_or_the_one_named():
    assert Comparison(frame_of(uk=[1], ok=[2])).baseline == "ok"
    assert Comparison(frame_of(uk=[1], lk=[2])).baseline == "uk"
    assert Comparison(frame_of(ok=[None], lk=[2])).baseline == "lk"
    assert line(frame_of(ok=[1], lk=[2]), "ok", baseline="lk")["ratio"] == pytest.approx(0.5)


def test_designs_are_the_methods_only_where_they_meet():
    rows = frame_of(lhs=[1, 2], sobol=[2, 3]).rename(columns={"method": "design"})
    rows = rows.assign(method="ok", setting="branin, " + rows["design"], data=rows["design"])
    assert kb.compare(rows)["method"].tolist() == ["lhs", "sobol"]
    apart = rows.assign(setting=rows["design"] + rows["setting"])
    assert kb.compare(apart)["method"].tolist() == ["ok"]


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda f: f, {"by": "rmse"}, "Did you mean 'rmspe'"),
        (lambda f: f, {"by": "crps"}, "Unknown metric"),
        (lambda f: f, {"by": "status"}, "holds no scores"),
        (lambda f: f, {"baseline": "okk"}, "Did you mean 'ok'"),
        (lambda f: f.head(0), {}, "no trials"),
        (lambda f: f.drop(columns="method"), {}, "needs a method"),
        (lambda f: "results.csv", {}, "must be a data frame"),
        (lambda f: f.assign(data=f["method"]), {}, "different data"),
        (lambda f: pd.concat([f.assign(trial="a"), f.assign(trial="b")]), {}, "different data"),
    ],
)
def test_refusals(change, options, said):
    with pytest.raises(kb.InputError, match=said):
        kb.compare(change(frame_of(ok=[1, 2], new=[2, 3])), **options)


def test_the_markdown_leaderboard_keeps_names_as_text():
    from markdown_it import MarkdownIt

    name = "<b>a|b</b> *c* _d_ [e](f) `g` \\ &amp;"
    text = markdown(summary(Comparison(frame_of(ok=[2, 3], **{name: [1, 2]}))))
    tokens = MarkdownIt().enable("table").parse(text)
    inline = [token.children for token in tokens if token.children]
    assert {child.type for children in inline for child in children} == {"text"}
    assert name in [children[0].content for children in inline]


@pytest.mark.parametrize(("methods", "units"), [(2, 5), (4, 14), (30, 33)])
def test_the_critical_difference_is_nemenyis(methods, units):
    q = stats.studentized_range.ppf(0.95, methods, np.inf) / np.sqrt(2)
    expected = q * np.sqrt(methods * (methods + 1) / (6 * units))
    assert critical_difference(methods, units) == pytest.approx(expected, 1e-5)


def _normal(rng, shape):
    return rng.normal(size=shape)


# Log errors of equal methods, by method, setting and seed.
EQUAL_METHODS = {
    "normal": ((4, 6, 3), _normal),
    "one setting": ((4, 1, 10), _normal),
    "no replicates": ((4, 10, 1), _normal),
    "eight methods": ((8, 4, 5), _normal),
    "heavy tails": ((4, 6, 5), lambda rng, shape: rng.standard_t(1.5, shape).clip(-200, 200)),
    "skewed": ((4, 6, 5), lambda rng, shape: rng.exponential(size=shape) ** 2),
    "unequal variances": (
        (4, 6, 5),
        lambda rng, shape: _normal(rng, shape) * rng.lognormal(-1, 1, (*shape[:2], 1)),
    ),
    "settings share a seed's luck": (
        (4, 6, 5),
        lambda rng, shape: 0.3 * _normal(rng, shape) + _normal(rng, (shape[0], 1, shape[2])),
    ),
    "trials that fail": (
        (4, 6, 4),
        lambda rng, shape: np.where(rng.random(shape) < 0.25, np.nan, _normal(rng, shape)),
    ),
}


def false_alarms(name, sweeps):
    """The shares of sweeps in which an interval excludes 1, and in which a verdict claims a gap.

    A verdict rests on the ratios to the baseline, so one frame can hold the ratios of all sweeps.
    """
    (shape, draw), rng = EQUAL_METHODS[name], np.random.default_rng(0)
    logs = np.array([draw(rng, shape) for _ in range(sweeps)])
    ratios = np.exp([np.zeros(shape[1:]), *(logs[:, 1:] - logs[:, :1]).reshape(-1, *shape[1:])])
    method, setting, seed = np.indices(ratios.shape).reshape(3, -1)
    frame = pd.DataFrame({"method": method, "setting": setting, "seed": seed, "rmspe": ratios.flat})
    table = Comparison(frame).against("0", 0.05 / (shape[0] - 1)).iloc[1:]
    excluded = (table["lower"] > 1) | (table["upper"] < 1)
    assert excluded[table["verdict"].isin(["better", "worse"])].all()
    assert (table["verdict"] == "cannot tell").mean() < 0.01
    alarms = (excluded, table["verdict"].isin(["better", "worse", "mixed"]))
    return [alarm.to_numpy().reshape(sweeps, -1).any(axis=1).mean() for alarm in alarms]


@pytest.mark.parametrize("name", EQUAL_METHODS)
def test_equal_methods_are_called_different_in_at_most_one_sweep_in_twenty(name):
    sweeps = 1000
    excluded, any_verdict = false_alarms(name, sweeps)
    low, high = np.array(stats.binom.interval(0.98, sweeps, 0.05)) / sweeps
    assert excluded <= high
    if name != "trials that fail":  # where the frame's common baseline never does
        assert any_verdict <= high
    if name in ("one setting", "no replicates", "settings share a seed's luck"):
        assert excluded >= low  # the test is exact here, so wider intervals would be a fault


def test_two_seeds_that_agree_by_luck_do_not_give_a_narrow_interval():
    found = line(frame_of(ok=np.ones((4, 2)), new=[[0.5, 1.5], [1.5, 0.5]] * 2))
    assert found["lower"] < 0.6 and found["upper"] > 1.3
