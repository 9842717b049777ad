import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from krigbench import serving
from krigbench.data.runs import Observations
from krigbench.models.fitting.fit import fit_sample
from krigbench.plugin import registry

FORMAT_1 = Path(__file__).parents[1] / "released" / "models"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
X = kb.design("lhs", 16, 2)
Y = np.exp(X[:, 0]) + np.sin(3 * X[:, 1])
POINTS = np.array([[0.1, 0.2], [0.5, 0.9], [1.1, 0.4]])


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_files_predict_what_they_did(name):
    expected = EXPECTED[name]
    plugin = registry.find("predictor", expected["predictor"])
    if plugin.missing:
        with pytest.raises(kb.InputError, match="pip install"):
            kb.load(FORMAT_1 / f"{name}.npz")
        return
    model = kb.load(FORMAT_1 / f"{name}.npz")
    forecast = model.forecast(POINTS)
    # A peer is fitted again on loading, by whichever version of it is installed.
    assert_allclose(forecast.mean, expected["mean"], rtol=0.05 if plugin.requires else 1e-6)
    if not plugin.requires:
        assert_allclose(forecast.sd, expected["sd"], rtol=1e-3, atol=1e-5)
    assert model.names == ("Température (°C)", "load") and list(model.terms) == expected["terms"]


def test_models_predict_the_same_in_another_process(tmp_path):
    names = ("ok", "ulk", "blind", "intrinsic", "auto")
    models = [kb.fit(X, Y, name) for name in names]
    for name, model in zip(names, models, strict=True):
        model.save(tmp_path / name)
        with np.load(tmp_path / name, allow_pickle=False) as stored:
            assert all(stored[key].dtype.kind in "fu" for key in stored)
        assert kb.load(tmp_path / name).notes == model.notes
    program = (
        "import krigbench as kb, numpy as np;"
        f"np.save('found', [kb.load(name).forecast({POINTS.tolist()}) for name in {names}])"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert_array_equal(np.load(tmp_path / "found.npy"), [m.forecast(POINTS) for m in models])


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (np.ones(16), {}),
        (Y, {"noise": np.linspace(0, 0.01, 16), "theta": np.array([1.0, 2.0])}),
        (Y, {"kernel": registry.create("kernel", "power_exponential", power=1.5)}),
        (Y, {"optimizer": lambda search, rng: search.start}),
    ],
)
def test_unusual_models_survive_saving(tmp_path, y, options):
    model = kb.fit(X, y, **options)
    model.save(tmp_path / "model.npz")
    assert_array_equal(kb.load(tmp_path).forecast(POINTS), model.forecast(POINTS))


def test_a_damaged_file_is_refused_or_harmless(tmp_path):
    whole = (FORMAT_1 / "blind.npz").read_bytes()
    expected, rng = kb.load(FORMAT_1 / "blind.npz").predict(POINTS), np.random.default_rng(0)
    path = tmp_path / "model.npz"
    for content in [b"a,b\n1,2\n", *(whole[:size] for size in range(0, len(whole), 97))]:
        path.write_bytes(content)
        with pytest.raises(kb.InputError, match="truncated or damaged"):
            kb.load(path)
    for at in rng.integers(len(whole), size=150):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            assert_array_equal(kb.load(path).predict(POINTS), expected)
        except kb.InputError as error:
            assert "damaged" in str(error)


def test_foreign_pickled_newer_and_missing_files(tmp_path):
    newer = json.dumps({"kind": "krigbench model", "format": 3}).encode()
    for arrays, advice in [
        ({"X": X}, "not a krigbench model"),
        ({"header": np.array([{}], dtype=object)}, "not a krigbench model"),
        ({"header": np.frombuffer(newer, np.uint8)}, "Upgrade krigbench"),
    ]:
        np.savez(tmp_path / "model.npz", **arrays)
        with pytest.raises(kb.InputError, match=advice):
            kb.load(tmp_path / "model.npz")
    with pytest.raises(kb.InputError, match="no model file"):
        kb.load(tmp_path / "absent.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path):
    @dataclass(frozen=True)
    class Nameless(registry.find("kernel", "gaussian").target):
        pass

    (tmp_path / "model.npz").write_text("old")
    with pytest.raises(kb.InputError, match="register"):
        kb.fit(X, Y, kernel=Nameless()).save(tmp_path / "model.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_served_model_takes_a_text_columns_words(tmp_path):
    coded = np.column_stack([X[:, 0], np.arange(16) % 2])
    problem = kb.Problem(("gap", "alloy"), np.eye(2), levels={"alloy": ("brass", "steel")})
    model = fit_sample(problem, Observations(coded, X[:, 0] + coded[:, 1]), "ok")
    model.save(tmp_path / "model.npz")
    frame = pd.DataFrame({"alloy": ["Steel", "brass"], "gap": [0.3, 0.6]})
    served = serving._load_pyfunc(tmp_path / "model.npz")
    assert_array_equal(served.predict(frame), model.predict([[0.3, 1], [0.6, 0]]))
