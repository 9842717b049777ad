"""The compiled likelihood against NumPy's and brute force, and the keeping of its code."""

import logging
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import krigbench as kb
from krigbench.data.preparing import prepare_runs
from krigbench.gp.compiled import machine_code
from krigbench.gp.compiled.exponential import exponentiate
from krigbench.plugin import Expansion, Search
from krigbench_plugins.kernels.matern import Matern52

RADIAL = {"name": "matern52", "radial": True}
FLEXIBLE = {"warp": True, "additive": True, "noise": "estimate"}
FORMS = [
    {},
    {"kernel": "matern32", "objective": "reml"},
    {"kernel": "matern52", "warp": True},
    {"kernel": RADIAL, "additive": True},
    {"kernel": "matern52", "objective": "reml", **FLEXIBLE},
    {"objective": "reml", **FLEXIBLE},
]


def search_for(n, d, terms=(), **options):
    X = np.random.default_rng(n).random((n, d))
    runs = prepare_runs(X, 3 + np.sin(5 * X[:, 0]) + (X**2).sum(axis=1), options.get("noise", 0))
    return Search(kb.Kriging(**options).draft(runs, terms=terms))


def somewhere(search):
    """With short ranges, so that R is well conditioned."""
    x = search.start + np.random.default_rng(0).uniform(0.1, 0.6, len(search.start))
    x[: search.inputs] += 2.5 if search.inputs > 1 else 5
    return x


@pytest.mark.parametrize(("n", "d"), [(2, 2), (3, 1), (16, 3), (37, 5), (95, 8)])
@pytest.mark.parametrize(
    "options",
    [*FORMS, {"noise": 0.01, "transform": "boxcox"}, {"transform": "shifted_log", "prior": True}],
    ids=str,
)
def test_value_and_gradient_are_those_of_numpy(n, d, options, monkeypatch):
    terms = (((0, 1),), ((1, 2),)) if n > 3 else ()
    compiled = search_for(n, d, terms, **options)
    x = somewhere(compiled)
    value, gradient = compiled.value_and_gradient(x)
    assert compiled._compiled
    monkeypatch.setenv(machine_code.SWITCH, "0")
    plain = search_for(n, d, terms, **options)
    expected, slopes = plain.value_and_gradient(x)
    assert not plain._compiled
    assert value == pytest.approx(expected, abs=1e-9)
    assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-7)


def test_the_exponential_is_numpys():
    logs = -np.r_[0, -1e-15, np.geomspace(1e-12, 690, 29_995), 800, 1e300, np.inf].reshape(100, -1)
    expected = np.exp(logs)
    assert exponentiate(logs) is logs
    assert_allclose(logs, expected, rtol=5e-16)


@pytest.mark.parametrize("n", [20, 23])
@pytest.mark.parametrize("options", FORMS, ids=str)
def test_the_information_is_the_textbook_one(n, options):
    search = search_for(n, 3, (((0, 1),),), **options)
    process, x = search.process, somewhere(search)

    def correlations(x):
        values, U = search.unpack(x), process.runs.unit
        return process.covariance.cross(values, U, U) + np.eye(n) * values.get("noise", 0)

    precision, F = inv(correlations(x)), process.F
    P = precision - precision @ F @ inv(F.T @ precision @ F) @ F.T @ precision
    alpha, steps = P @ process.z, 1e-5 * np.eye(len(x))
    rss = alpha @ process.z
    u = np.array([(correlations(x + h) - correlations(x - h)) @ alpha / 2e-5 for h in steps])
    count = n - 2 * (process.objective == "reml")
    expected = u @ (P - np.outer(alpha, alpha) / rss) @ u.T * count / rss
    found = search.expand(x).information - search._prior_curvature
    assert_allclose(found, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_correlations_underflow_to_the_identity(kernel):
    search = search_for(12, 60, kernel=kernel, theta_bounds=(1, 1e30))
    found = search.expand(search.upper)
    assert isinstance(found, Expansion)
    assert found.value == pytest.approx(0, abs=1e-9)  # z has unit variance
    assert_allclose(found.gradient, 0)


def test_the_jitter_rises_until_a_singular_matrix_is_factorised():
    search = search_for(300, 1, theta_bounds=(1e-30, 1))
    system = search.process.system({"theta": np.zeros(1)}, search.process.response)
    assert np.isfinite(search._compiled.solve(system._replace(nugget=-1e-6)).value)
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        search._compiled.solve(system._replace(nugget=-0.5))


def test_a_subclass_keeps_its_own_formula():
    @dataclass(frozen=True)
    class Cauchy(Matern52):
        def log_correlation(self, s):
            return -np.log1p(s)

        def log_slope(self, s):
            return -1 / (1 + s)

    search = search_for(12, 2, kernel=Cauchy())
    U, T, theta = search.process.runs.unit, np.array([[0.3, 0.8]]), np.array([2.0, 5.0])
    R = (1 / (1 + theta * (U[:, None] - U) ** 2)).prod(axis=2)
    z = search.process.z - inv(R).sum(axis=0) @ search.process.z / inv(R).sum()
    expected = 12 * np.log(z @ inv(R) @ z / 12) + np.linalg.slogdet(R)[1]
    assert search.value(np.log(theta)) == pytest.approx(expected)
    r = search.process.covariance.cross({"theta": theta}, T, U)
    assert_allclose(r[0], (1 / (1 + theta * (T - U) ** 2)).prod(axis=1))


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """An empty cache, and a compiler that hands out the code that was really compiled before."""
    assert machine_code.load()
    name = f"likelihood-{machine_code._fingerprint()}.bin"
    code = next(filter(None, (machine_code._read(f / name) for f in machine_code._folders())))
    calls = []
    monkeypatch.setattr(machine_code, "_compile", lambda: calls.append(name) or code)
    monkeypatch.setenv(machine_code.FOLDER_VARIABLE, str(tmp_path / "cache"))
    return calls


def test_the_code_is_compiled_once_and_again_if_damaged(compilations, tmp_path):
    load = machine_code._load.__wrapped__
    assert load() and load()
    assert len(compilations) == 1
    stored = tmp_path / "cache" / compilations[0]
    stored.write_bytes(stored.read_bytes()[:-100])
    assert load() and load()
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written_is_told(compilations, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file in the folder's place")
    with caplog.at_level(logging.WARNING):
        assert machine_code._load.__wrapped__()
    assert machine_code.FOLDER_VARIABLE in caplog.text


def test_a_failed_compilation_is_told_and_leaves_numpy(monkeypatch, tmp_path, caplog):
    (tmp_path / "llvmlite.py").write_text("raise ImportError('no LLVM here')")
    assert machine_code.load()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv(machine_code.FOLDER_VARIABLE, str(tmp_path))
    with caplog.at_level(logging.WARNING):
        assert machine_code._load.__wrapped__() is None
    assert "no LLVM here" in caplog.text
    monkeypatch.delattr(machine_code, "_compile")
    assert machine_code._load.__wrapped__() is None
    assert caplog.text.count("no LLVM here") == 2 and "to try again" in caplog.text


@pytest.mark.parametrize("name", ["get_host_cpu_features", "create_mcjit_compiler"])
def test_a_change_in_llvmlite_leaves_numpy(compilations, monkeypatch, caplog, name):
    monkeypatch.delattr(f"llvmlite.binding.{name}")
    assert machine_code._load.__wrapped__() is None
    assert name in caplog.text
