"""The laws that hold for every predictor, every kind of data and every pair of kinds.

`make laws` tries every pair with every predictor. As a script, this prints the manual's tables.
"""

import os
import re
import zlib
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from conftest import ROOT
from krigbench.plugin.blocks import Live
from krigbench.report.profiler import profiler_blocks
from law_cases import KINDS, NOISE, Case

PREDICTORS = (
    "auto",
    "ok",
    "sk",
    "uk",
    "robust",
    "blind",
    "lk",
    "ulk",
    "intrinsic",
    "polynomial",
    "rbf",
)
# What is refused, by the predictors that refuse it, and words that the refusal must hold.
REFUSED_KINDS = {
    "fidelities": (PREDICTORS[8:], "cannot use runs of several fidelities"),
    "gradients": (PREDICTORS[5:], "cannot use gradients"),
}
REFUSED_PAIRS = {frozenset({"a curve", "gradients"}): "cannot be fitted to gradients"}
REFUSED_OPERATIONS = {
    "sample": dict.fromkeys(("polynomial", "rbf"), "no joint distribution"),
    "suggest": {"rbf": "gives no variance"},
    "export": {"rbf": "cannot be exported", "solver=vecchia": "cannot be exported"},
    "bootstrap": {
        **dict.fromkeys(("polynomial", "rbf", "fidelities", "gradients"), "The bootstrap draws"),
        "solver=vecchia": "The bootstrap draws",
    },
}


EVERYTHING = os.environ.get("KRIGBENCH_ALL_LAWS")


def cases():
    singles = [frozenset(), *(frozenset({kind}) for kind in KINDS)]
    pairs = [{*pair} for pair in combinations(KINDS, 2) if pair != ("several responses", "a curve")]
    for at, predictor in enumerate(PREDICTORS):
        # In the quick form, the two main predictors share the pairs, and the others the kinds.
        if EVERYTHING:
            own = [*singles, *pairs]
        else:
            own = [*singles, *pairs[at::2]] if at < 2 else [*singles[at % 3 :: 3]]
        for kinds in own:
            yield pytest.param(
                Case(predictor, frozenset(kinds)), id=f"{predictor}: {', '.join(sorted(kinds))}"
            )


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def draws_follow_the_posterior(case, model, T, tmp_path):
    draws, belief = model.sample(T[:6], 3000).reshape(3000, -1), model.posterior(T[:6])
    lower, upper = (np.ravel(end) for end in model.interval(T[:6], 0.8))
    assert_allclose([lower, upper], [belief.quantile(0.1), belief.quantile(0.9)], rtol=1e-6)
    assert_allclose(np.exp(belief.log_probability(upper)), 0.9, atol=0.01)
    assert_allclose([(draws < lower).mean(0), (draws > upper).mean(0)], 0.1, atol=0.03)
    assert_allclose(((draws - belief.mean) ** 2).mean(0), belief.variance, rtol=0.3)
    assert model.posterior(T[:0]).mean.size == model.sample(T[:0]).size == 0
    with pytest.raises(kb.InputError, match="Lower size"):
        model.sample(T[:6], 10**9)


def a_saved_model_is_the_same(case, model, T, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = kb.load(tmp_path)
    assert_allclose(loaded.forecast(T), model.forecast(T), rtol=1e-6, atol=1e-8)
    assert (loaded.notes, loaded.outliers) == (model.notes, model.outliers)
    assert np.array_equal(loaded.runs.failed, model.runs.failed)


def exported_code_is_the_model(case, model, T, tmp_path):
    code = {}
    exec(model.export("python"), code)
    found = [code["predict"](point) for point in T[:4].to_dict("records")]
    found = [list(each.values()) if isinstance(each, dict) else each for each in found]
    assert_allclose(found, model.predict(T[:4]), atol=5e-4)
    if len(model.y) < 100:
        assert isinstance(profiler_blocks(model)[0], Live)


def there_is_one_error_figure(case, model, T, tmp_path):
    value, lower, upper = model.expected_error()
    assert np.shape(value) == np.shape(model.predict(T))[1:]
    assert np.all((lower <= value) & (value <= upper))
    assert_allclose(model[0].expected_error().value, np.ravel(value)[0])
    if trustworthy(case):
        noise = NOISE * bool(case.kinds & {"noise", "repeats"})
        assert 0.1 < rms(value) / np.hypot(rms(model.predict(T) - case.truth(T)), noise) < 10
    assert not re.search(r"(error|RMSPE)\D* (is|at) \d+\.\d+[;,.]", " ".join(model.notes))


def sensitivities_are_each_responses_own(case, model, T, tmp_path):
    total = model.sensitivities().total
    assert total.value.shape == (len(model.names), *np.shape(model.predict(T))[1:])
    first = np.reshape(total, (3, len(model.names), -1))[..., 0]
    assert_allclose(model[0].sensitivities().total, first, atol=1e-9)
    assert first[0].argmax() == 0 or not trustworthy(case)


def suggestions_are_new_points(case, model, T, tmp_path):
    picks = kb.suggest(model, 1)
    assert picks.mean.shape == model.predict(picks.X).shape
    assert np.abs(model.X - picks.X[0]).max(axis=1).min() > 1e-3


def scatter_goes_through(case, model, T, tmp_path):
    fixed = {"a": stats.uniform(0.2, 0.6), "b": 0.5} | ({"m": "q"} if "m" in T else {})
    along = pd.DataFrame(fixed | {"a": np.linspace(0.2, 0.8, 400)})
    predicted = model[0].predict(along)
    limit = {model.responses[0]: (None, np.quantile(predicted, 0.8))}
    found = kb.propagate(model, fixed, limit, responses=list(limit), crashes="ignore", points=256)
    assert found.summary.value[0] == pytest.approx(predicted.mean(), abs=0.02 * predicted.std())
    assert found.failure.value == pytest.approx(0.2, abs=0.03)


def an_unknown_is_found_again(case, model, T, tmp_path):
    real = T[:6].assign(b=0.8)
    readings = pd.DataFrame(case.truth(real).reshape(6, -1), columns=model.responses)
    found = kb.calibrate(model, real.drop(columns="b").join(readings), NOISE, draws=200)
    assert found.converged and found.forecast(T[:3]).sd.shape == model.predict(T[:3]).shape
    if trustworthy(case):
        assert abs(found.draws.b.median() - 0.8) < 0.1


def crashes_are_expected_where_runs_failed(case, model, T, tmp_path):
    if "failed runs" not in case.kinds and model.runs.failed is None:
        assert not model.crash_probability(T).any()
        return
    assert case.kinds & {"failed runs", "a wrong run"}  # whose code stands for a crash
    assert model.crash_probability(model.runs.failed).min() > 0.99
    assert np.median(model.crash_probability(T)) < 0.5
    assert_allclose(model[0].crash_probability(model.runs.failed), 1)


def the_bootstrap_keeps_the_predictions(case, model, T, tmp_path):
    from krigbench.models.variances import with_variance

    revised = with_variance(model, {"name": "bootstrap", "replicates": 4, "reestimate": False})
    found = revised.forecast(T[:4])
    assert_allclose(found.mean, model.predict(T[:4]), rtol=1e-6)
    assert (found.sd > 0).all()


def scores_and_more_runs(case, model, T, tmp_path):
    errors = np.reshape(model.predict(T) - case.truth(T), (len(T), -1))
    assert rms(model.score(T, case.truth(T))["rmspe"]) == pytest.approx(rms(errors))
    updated = model.update(T[:3], case.truth(T[:3]))
    assert len(updated.y) == len(model.y) + 3
    if trustworthy(case):
        assert rms(updated.predict(T) - case.truth(T)) < 2 * rms(errors) + NOISE


OPERATIONS = {
    "sample": draws_follow_the_posterior,
    "save": a_saved_model_is_the_same,
    "export": exported_code_is_the_model,
    "expected_error": there_is_one_error_figure,
    "sensitivities": sensitivities_are_each_responses_own,
    "suggest": suggestions_are_new_points,
    "propagate": scatter_goes_through,
    "calibrate": an_unknown_is_found_again,
    "crash_probability": crashes_are_expected_where_runs_failed,
    "bootstrap": the_bootstrap_keeps_the_predictions,
    "score, update": scores_and_more_runs,
}


# In the quick form, a case takes one of these.
DEAR = ("sensitivities", "suggest", "propagate", "calibrate", "score, update")


def trustworthy(case):
    """Only auto sets a wrong run aside. The others follow it, and say so."""
    return case.predictor == "auto" or "a wrong run" not in case.kinds


def rearranged(case):
    """Other rows, columns and units, and one row twice. Also what undoes the units."""
    data, order = case.data, np.random.default_rng(0).permutation(len(case.data["y"]))
    order = order if case.kinds & {"noise", "repeats"} else np.r_[order, 0]
    columns, X = list(data["X"])[::-1], data["X"].iloc[order].reset_index(drop=True)
    changed = {key: value[order] for key, value in data.items() if key != "X"}
    changed["X"] = X.assign(a=50 * X["a"] - 7)[columns]
    if "a wrong run" not in case.kinds:  # whose code would no longer be one
        changed["y"] = 1e3 * changed["y"]
    factor = changed["y"][order == 0].max() / data["y"][0].max()
    if "gradients" in changed:
        per_input = [factor / 50 if name == "a" else factor for name in data["X"]]
        changed["gradients"] = (changed["gradients"] * per_input)[..., ::-1]
    return changed, factor


@pytest.mark.parametrize("case", [*cases()])
def test_the_laws(case, tmp_path):
    refusals = [
        words
        for kind, (by, words) in REFUSED_KINDS.items()
        if kind in case.kinds and case.predictor in by
    ]
    if refusals := refusals or [w for pair, w in REFUSED_PAIRS.items() if pair == case.kinds]:
        with pytest.raises(kb.Infeasible, match=refusals[0]):
            case.fit()
        return
    model, T = case.fit(), case.points(200, 3)
    truth = case.truth(T)
    error = rms(model.predict(T) - truth) / rms(truth - truth.mean(axis=0))
    if trustworthy(case):
        assert error < 0.35
    if "a wrong run" in case.kinds and case.predictor == "auto":
        assert model.outliers == [3]
    elif "a wrong run" in case.kinds:
        assert any("Check" in note for note in model.notes)
    if "failed runs" in case.kinds:
        assert len(model.runs.failed) >= 2

    traits = {case.predictor, *case.kinds, "solver=vecchia" * ("solver" in case.options)}
    turn = zlib.crc32(repr(sorted(traits)).encode()) % len(DEAR)
    for name, operation in OPERATIONS.items():
        if name in DEAR and name != DEAR[turn] and not EVERYTHING:
            continue
        refused = [words for by, words in REFUSED_OPERATIONS.get(name, {}).items() if by in traits]
        if refused:
            with pytest.raises(kb.Infeasible, match=refused[0]):
                operation(case, model, T, tmp_path)
        else:
            operation(case, model, T, tmp_path)

    changed, factor = rearranged(case)
    again = case.fit(**changed).predict(T.assign(a=50 * T["a"] - 7)) / factor
    assert rms(again - model.predict(T)) < 0.4 * rms(model.expected_error().value)

    for kind in (
        case.kinds & {"fidelities", "gradients", "several responses"} if trustworthy(case) else ()
    ):
        plain = case.without(kind).fit()
        ours, theirs = (np.reshape(m.predict(T), (len(T), -1))[:, 0] for m in (model, plain))
        first = truth.reshape(len(T), -1)[:, 0]
        assert rms(ours - first) < 1.5 * rms(theirs - first) + NOISE / 2, kind


def tables():
    lines = ["| Data | Refused by |", "|---|---|"]
    for kind in KINDS:
        by = ", ".join(f"`{name}`" for name in REFUSED_KINDS.get(kind, [()])[0])
        lines.append(f"| {kind} | {by or 'none'} |")
    lines += [f"| {' with '.join(sorted(pair))} | all |" for pair in REFUSED_PAIRS]
    lines += ["", "| Operation | Refused for |", "|---|---|"]
    for name in OPERATIONS:
        by = ", ".join(k if k in KINDS else f"`{k}`" for k in REFUSED_OPERATIONS.get(name, ()))
        lines.append(f"| `{name}` | {by or 'none'} |")
    return "\n".join(lines)


def test_the_manual_has_the_tables_that_these_cases_bear_out():
    assert tables() in (ROOT / "docs/laws.md").read_text("utf-8")


if __name__ == "__main__":
    print(tables())
