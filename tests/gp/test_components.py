"""Components and surrogates from outside the project: they fit, save and load."""

import json
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from conftest import ROOT, read_csv
from krigbench.plugin import Array, contracts, registry, storable

X, POINTS = kb.design("lhd", 20, 2), kb.design("lhs", 100, 2, seed=1)

SIGMOID = '''
from dataclasses import dataclass

import numpy as np

import krigbench as kb
from krigbench.plugin import NormalPrior, Parameter, Warp


@kb.register("warp", "sigmoid")
@dataclass(frozen=True)
class Sigmoid(Warp):
    """Stretches each input about a place that all inputs share."""

    floor: float = 0.1
    parameters = (
        Parameter("steepness", (0.1, 50), (1, 10), per_input=True, logarithmic=True),
        Parameter("place", (0, 1), (0.3, 0.7), prior=NormalPrior(0.5, 1)),
    )

    def apply(self, values, U):
        return self.floor * U + np.arctan(values["steepness"] * (U - values["place"])) / np.pi
'''


def step(U):
    return np.arctan(20 * (U[:, 0] - 0.6)) + 0.3 * U[:, 1]


def header(path):
    with np.load(path) as stored:
        return json.loads(stored["header"].tobytes())


def rewritten(source, target, change):
    with np.load(source) as stored:
        arrays = dict(stored)
    content = json.loads(arrays["header"].tobytes())
    change(content, arrays)
    np.savez(target, **arrays | {"header": np.frombuffer(json.dumps(content).encode(), np.uint8)})
    return target


def test_a_warp_from_an_outside_file_fits_saves_and_loads(tmp_path, own_plugins, monkeypatch):
    (tmp_path / "sigmoid.py").write_text(SIGMOID)
    registry.load_folder(tmp_path)
    contracts.check("warp", "sigmoid")
    model = kb.fit(X, step(X), warp={"name": "sigmoid", "floor": 0.01}, noise="estimate")
    values = model.surrogate.values
    assert values["place"] == pytest.approx(0.6, abs=0.02)
    errors = [np.std(m.predict(POINTS) - step(POINTS)) for m in (model, kb.fit(X, step(X)))]
    assert errors[0] < 0.2 * errors[1]
    assert np.isfinite(kb.bootstrap(model, 3).variance(POINTS)).all()

    model.save(tmp_path / "model.npz")
    assert header(tmp_path / "model.npz")["format"] == 2
    program = f"import krigbench as kb; print(kb.load('.').predict({POINTS.tolist()}).tolist())"
    run = [sys.executable, "-c", program]
    without = subprocess.run(run, cwd=tmp_path, capture_output=True, text=True)
    assert "needs the warp 'sigmoid'" in without.stderr and "plugin_dir" in without.stderr
    monkeypatch.setenv("KRIGBENCH_PLUGIN_DIR", str(tmp_path))
    found = json.loads(subprocess.check_output(run, cwd=tmp_path))
    assert_array_equal(found, model.predict(POINTS))


@pytest.mark.parametrize(
    "options",
    [
        {"predictor": "blind"},
        {"predictor": "lk", "warp": True, "additive": True, "transform": "shifted_log"},
        {"predictor": "intrinsic", "noise": 0.01},
    ],
)
def test_a_model_that_format_1_can_hold_is_written_in_it(tmp_path, options):
    kb.fit(X, step(X), **options).save(tmp_path / "model.npz")
    assert header(tmp_path / "model.npz")["format"] == 1


def test_a_storable_surrogate_is_not_fitted_again(tmp_path):
    @storable("test plane")
    @dataclass(frozen=True)
    class Plane(kb.Surrogate):
        slopes: Array

        def forecast(self, U, level, noise):
            return kb.Forecast.normal(U @ self.slopes, np.ones(len(U)), level)

    model = kb.fit(X, step(X), lambda runs: Plane(np.random.default_rng().random(2)))
    model.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path).predict(POINTS), model.predict(POINTS))


class Forest(kb.Surrogate):
    def __init__(self, runs, seed):
        from sklearn.ensemble import RandomForestRegressor

        self.forest = RandomForestRegressor(5, random_state=seed).fit(runs.unit, runs.y)

    def forecast(self, U, level, noise):
        return kb.Forecast.normal(self.forest.predict(U), np.ones(len(U)), level)


def test_a_refitted_model_must_repeat_its_saved_predictions(tmp_path, own_plugins):
    kb.register("predictor", "unseeded")(lambda runs: Forest(runs, None))
    kb.fit(X, step(X), "unseeded").save(tmp_path / "model.npz")
    with pytest.raises(kb.InputError, match=r"differ from the saved ones.*`rng`"):
        kb.load(tmp_path)
    assert "differ from the saved ones" in kb.load(tmp_path, strict=False).notes[-1]


def test_a_predictor_can_ask_for_a_seeded_generator(tmp_path, own_plugins):
    kb.register("predictor", "seeded")(lambda runs, rng: Forest(runs, int(rng.integers(2**31))))
    first, again, other = (kb.fit(X, step(X), "seeded", seed=seed) for seed in (4, 4, 5))
    assert_array_equal(first.predict(POINTS), again.predict(POINTS))
    assert (first.predict(POINTS) != other.predict(POINTS)).any()
    first.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path).predict(POINTS), first.predict(POINTS))


def many_members(content, arrays):
    ensemble = content["surrogate"]
    ensemble["members"] = ensemble["members"][:1] * 300
    ensemble |= {key: [1 / 300] * 300 for key in ("weights", "doubts", "inflation")}


def many_large_members(content, arrays):
    ensemble = content["surrogate"]
    ensemble["members"] = ensemble["members"][:1] * 20
    ensemble |= {key: [0.05] * 20 for key in ("weights", "doubts", "inflation")}
    arrays |= {"X": np.random.default_rng(0).random((10_000, 2)), "y": np.arange(10_000.0)}


def with_terms(terms):
    return lambda content, arrays: content["surrogate"].update(terms=terms)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("auto", many_members, "members"),
        ("auto", many_large_members, "more memory"),
        ("uk", with_terms([[[0, 7]]]), "invalid term"),
        ("uk", with_terms([[[-1, 1]]]), "invalid term"),
        ("uk", with_terms([[[0, 1]] * 100_000]), "invalid term"),
        ("uk", with_terms([[[0, 1]]] * 100_000), "too many terms"),
        ("ok", lambda c, _: c["surrogate"]["values"].update(theta=[1.0]), "theta"),
    ],
)
def test_an_impossible_model_file_is_refused_before_any_algebra(
    tmp_path, monkeypatch, name, change, cause
):
    path = rewritten(ROOT / f"tests/released/models/{name}.npz", tmp_path / "model.npz", change)
    monkeypatch.setattr(
        "krigbench.gp.solvers.dense.Dense.solve", lambda *_: pytest.fail("it factorised")
    )
    with pytest.raises(kb.InputError, match=cause):
        kb.load(path)


@pytest.mark.parametrize("transform", ["log", "boxcox", "shifted_log"])
@pytest.mark.parametrize("more", [{}, {"noise": "estimate"}])
def test_the_bootstrap_takes_any_transform(transform, more):
    model = kb.fit(X, np.exp(step(X)), transform=transform, kernel="matern52", **more)
    ratio = kb.bootstrap(model, 20).variance(POINTS) / model.variance(POINTS)
    assert 0.8 < np.median(ratio) < 4


@pytest.mark.parametrize("mean", [None, 0.0, -0.5, 6.0])
def test_simple_kriging_with_a_shifted_log_ignores_the_order_of_rows(mean):
    y = step(X)
    fits = [
        kb.fit(X[order], y[order], "sk", transform="shifted_log", mean=mean, theta=30)
        for order in (np.argsort(y), np.argsort(-y))
    ]
    assert_allclose(*(fit.predict(POINTS) for fit in fits), atol=1e-4)
    assert fits[0].predict([[50, 50]]) == pytest.approx(y.mean() if mean is None else mean, abs=0.5)


def test_two_components_cannot_share_a_parameter_name():
    warp = registry.create("warp", "logarithmic")

    @dataclass(frozen=True)
    class Clashing(type(warp)):
        parameters = (replace(warp.parameters[0], name="theta"),)

    with pytest.raises(kb.InputError, match="one name"):
        kb.fit(X, step(X), warp=Clashing())


def test_components_are_plain_values_on_the_command_line(cli, tmp_path):
    words = ("-m", "problem=branin", "n=12", "test.size=20", "n_jobs=1", "out=o", "solver=dense")
    cli(*words, "warp=true,logarithmic", "transform=log")
    assert [row["method"] for row in read_csv(tmp_path / "o/results.csv")] == [
        f"ok solver=dense transform=log warp={warp}" for warp in ("true", "logarithmic")
    ]
    assert "Unknown transform 'lgo'" in cli("transform=lgo", status=2)
