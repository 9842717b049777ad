"""Rare failures, joint scatter, formulas and crashes in propagate, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

import krigbench as kb
from conftest import ROOT, read_csv
from krigbench.analysis.importance import proposal

N = stats.norm()
RUNS = pd.DataFrame(14 * kb.design("lhs", 24, 2) - 7, columns=["a", "b"])


@pytest.fixture(scope="module")
def plane():
    return kb.fit(RUNS, pd.DataFrame({"u": 3 * RUNS.a + 4 * RUNS.b, "v": 20 + RUNS.a}), "uk")


def holds(estimate, truth, within=0.05):
    value, lower, upper = estimate
    return value == pytest.approx(truth, rel=within) and 0.97 * lower <= truth <= 1.03 * upper


@pytest.mark.parametrize(
    ("d", "excess", "truth"),
    [
        (2, lambda Z: abs(Z.prod(axis=1)) - 12.5, 8.035e-7),
        (10, lambda Z: (Z**2).sum(axis=1) - 45, stats.chi2(10).sf(45)),
        (40, lambda Z: Z.sum(axis=1) / np.sqrt(40) - 5, ndtr(-5)),
    ],
)
def test_the_sample_finds_each_way_to_fail(d, excess, truth):
    rng = np.random.default_rng(0)
    found = proposal([excess], lambda Z: [(1e3 * excess(Z)).clip(-30, 30)], d, rng)
    Z, logs = found.sample(8192, rng)
    assert np.exp(logs) @ (excess(Z) > 0) == pytest.approx(truth, rel=0.2)


def test_one_in_a_billion_with_its_likeliest_point(plane):
    limits = {"u": (None, 30), "v": (14, None)}
    found = kb.propagate(plane, {"a": N, "b": N}, limits, points=2048)
    assert holds(found.failure, 2 * ndtr(-6), 0.1)
    np.testing.assert_allclose(found.reliability.beta[:2], 6, atol=0.02)
    np.testing.assert_allclose(found.failure_points.value, [3.6, 4.8, -6, 0], atol=0.05)
    np.testing.assert_allclose(found.failure_points.share, [0.36, 0.64, 1, 0], atol=0.01)


def test_correlations_and_draws(plane):
    asked = {"constraints": {"u": (None, 10)}, "responses": "u", "points": 1024}
    joined = kb.propagate(plane, {"a": N, "b": N}, correlations={("a", "b"): -0.5}, **asked)
    assert holds(joined.failure, ndtr(-10 / np.sqrt(13))) and list(joined.sobol.input) == ["a & b"]
    draws = pd.DataFrame({"a": [-1, 0, 1, 2.0], "b": [3, 2, 1, 2.0]})
    assert holds(kb.propagate(plane, draws, **asked).failure, 0.25)
    beside = kb.propagate(plane, {**draws[["a"]], "b": N}, **asked)
    assert holds(beside.failure, ndtr((3 * draws.a - 10) / 4).mean())


@pytest.mark.parametrize(
    "law", [stats.t(5), stats.poisson(1), stats.gamma(2), stats.semicircular(5)]
)
def test_any_of_scipys_distributions(plane, law):
    found = kb.propagate(plane, {"a": law, "b": 0}, {"v": (None, 25.5)}, responses="v", points=1024)
    assert holds(found.failure, law.sf(5.5))


def test_formulas_of_responses_and_of_a_curve(plane):
    found = kb.propagate(plane, {"a": N, "b": N}, {"u/v": (None, 1)}, responses="u/v", points=1024)
    assert holds(found.failure, ndtr(-np.sqrt(20)))
    bump = np.sin(np.linspace(0, np.pi, 25))
    curve = kb.fit(RUNS, pd.DataFrame(np.outer(10 + RUNS.a, bump)).add_prefix("T"), "uk")
    found = kb.propagate(curve, {"a": N, "b": N}, {"max(T*)": (None, 13)}, points=512)
    assert holds(found.failure, ndtr(-3), 0.1)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"correlations": {("a", "b"): 1.2}}, "between -1 and 1"),
        ({"correlations": {("a", "c"): 0.2}}, "Unknown input"),
        ({"distributions": {"a": stats.norm}}, "its numbers"),
        ({"distributions": {"a": stats.norm(0, -1)}}, "Check the numbers"),
        ({"constraints": {"u/w": (0, 1)}}, "Unknown response"),
        ({"constraints": {"print(u)": (0, 1)}}, "other than arithmetic"),
        ({"constraints": {"max(T*)": (0, 1)}}, "matches none"),
        ({"crashes": "no"}, "ignore"),
    ],
)
def test_what_is_impossible_is_refused(plane, keys, complaint):
    with pytest.raises(kb.InputError, match=complaint):
        kb.propagate(plane, **{"distributions": {"a": N, "b": N}, **keys})


def test_a_crash_counts_as_a_failure_and_is_predicted(cli, tmp_path):
    X = pd.DataFrame(kb.design("lhs", 40, 2), columns=["a", "b"])
    model = kb.fit(X, (X.a + X.b).where(X.a < 0.8))
    asked = (model, {"a": stats.norm(0.7, 0.1), "b": 0.5}, {"y": (None, 9)})
    value, lower, upper = kb.propagate(*asked, points=512).failure
    assert lower < ndtr(-1) < upper and 0.08 < value < 0.3
    assert kb.propagate(*asked, points=512, crashes="ignore").failure.value == 0
    model.save("model.npz")
    (tmp_path / "p.csv").write_text("a,b\n0.2,0.5\n0.95,0.5\n")
    assert "fail at 1 point" in cli("task=predict", "model=model.npz", "points=p.csv", "out=o")
    safe, crashing = (
        float(r["crash_probability"]) for r in read_csv(tmp_path / "o/predictions.csv")
    )
    assert safe < 0.05 and crashing > 0.9


def test_a_poor_models_figures_agree_and_it_is_called_poor():
    table = kb.problem("table", train=str(ROOT / "examples/runs.csv"))
    X = pd.DataFrame(table.train.X, columns=table.names)
    model = kb.fit(X, pd.Series(table.train.y, name="deflection"))
    laws = {"length": 2, "depth": stats.norm(0.1, 0.005), "load": "lognormal:1000:150"}
    first = kb.propagate(model, laws, points=1024).summary.set_index("quantity")
    limit = {"deflection": (None, first.value["95% quantile"])}
    found = kb.propagate(model, laws, limit, points=1024)
    assert found.failure.value == pytest.approx(0.05, rel=0.1)
    assert first.lower["standard deviation"] >= 0 and "The model of deflection is" in found.notes[0]
