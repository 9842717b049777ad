"""What the built-in plugins do beyond their contracts, and the ways to add one."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import krigbench as kb
from conftest import read_csv
from krigbench.plugin import registry
from krigbench.plugin.options import REQUIRED
from krigbench.plugin.scoring import score

X = kb.design("lhs", 18, 2)
Y = np.sin(3 * X[:, 0]) + X[:, 0] * X[:, 1]
POINTS = kb.design("lhs", 200, 2, seed=1)
TRUTH = np.sin(3 * POINTS[:, 0]) + POINTS[:, 0] * POINTS[:, 1]


def every(kind):
    """Those that need no further settings; one whose library is missing is skipped."""
    return pytest.mark.parametrize(
        "name",
        [
            pytest.param(name, marks=pytest.mark.skipif(bool(p.missing), reason="not installed"))
            for name, p in registry.plugins(kind).items()
            if all(option.default is not REQUIRED for option in p.options.values())
        ],
    )


def assert_is_a_fair_fit(model):
    forecast = model.forecast(POINTS)
    assert np.std(forecast.mean - TRUTH) < 0.25 * TRUTH.std()
    assert (forecast.variance >= 0).all()
    assert (forecast.lower <= forecast.mean).all() and (forecast.mean <= forecast.upper).all()
    assert_allclose(model.predict(POINTS), forecast.mean, atol=1e-8)
    assert_allclose(model.predict(X), Y, atol=2e-3)


def test_every_built_in_plugin_imports_and_describes_itself():
    found = [plugin for kind in registry.PACKAGES for plugin in registry.plugins(kind).values()]
    assert not registry.broken
    assert [plugin.name for plugin in found if len(plugin.summary) < 5] == []


@pytest.mark.parametrize("name", ["ok", "sk", "uk", "lk", "ulk", "blind", "intrinsic", "auto"])
def test_kriging_predictors_interpolate(name):
    assert_is_a_fair_fit(kb.fit(X, Y, name))


@every("kernel")
def test_blind_kriging_takes_any_kernel(name):
    assert_is_a_fair_fit(kb.fit(X, Y, "blind", kernel=name))


@every("selection")
def test_selection(name):
    points = kb.design("lhs", 40, 4)
    y = 10 * (points[:, 1] - 0.5) + 0.1 * np.sin(25 * points[:, 0] + 17 * points[:, 2])
    assert kb.fit(points, y, "blind", selection=name, theta=5).terms[0] == "x2_l"


@every("optimizer")
def test_optimizer(name):
    runs, paper = kb.problem("piston_slap").train, {"scaling": "levels"}
    model = kb.fit(runs.X, runs.y, optimizer=name, theta_bounds=(0.01, 4), **paper)
    assert (model.theta >= 0.01 - 1e-12).all() and (model.theta <= 4 + 1e-12).all()
    assert model.facts.evaluations > 1
    assert model.objective == pytest.approx(
        kb.fit(runs.X, runs.y, theta=model.theta, **paper).objective
    )
    assert model.objective < kb.fit(runs.X, runs.y, theta=0.15, **paper).objective - 1


@pytest.mark.parametrize("name", ["staged", "multistart", "sqp", "memetic"])
@pytest.mark.parametrize("seed", range(3))
def test_optimizers_match_a_fine_grid(name, seed):
    points = kb.design("lhs", 12, 1, seed)
    y = np.sin(9 * points[:, 0]) + np.abs(points[:, 0] - 0.4)
    grid = min(kb.fit(points, y, theta=theta).objective for theta in np.geomspace(1, 200, 60))
    assert kb.fit(points, y, optimizer=name, theta_bounds=(1, 200)).objective <= grid + 1e-3


def test_the_metrics_against_their_definitions():
    y, mean, sd = np.array([1.0, 2.0, 6.0]), np.array([1.5, 2.0, 3.0]), np.array([0.5, 0.0, 1.0])
    scores = score(kb.Outcome(y, kb.Forecast.normal(mean, sd**2, 0.95)))
    z = stats.norm.ppf(0.975)

    def crps(i):
        forecast = stats.norm(mean[i], sd[i])
        below = integrate.quad(lambda t: forecast.cdf(t) ** 2, -20, y[i])[0]
        return below + integrate.quad(lambda t: forecast.sf(t) ** 2, y[i], 20)[0]

    expected = {
        "aee": 3.5 / 3,
        "rmspe": np.sqrt(9.25 / 3),
        "nrmspe": np.sqrt(9.25 / 14),
        "q2": 1 - 9.25 / 14,
        "max_error": 3,
        "coverage50": 1 / 3,
        "coverage95": 2 / 3,
        "interval_score": (3 * z + 40 * (3 - z)) / 3,
        "crps": (crps(0) + crps(2)) / 3,
    }
    assert {key: scores[key] for key in expected} == pytest.approx(expected)


def test_plugins_from_a_folder_and_a_package_beside_a_broken_one(shell, tmp_path):
    header = "import numpy as np\nimport krigbench as kb\n"
    files = {
        "mine/broken.py": "import not_installed_anywhere\n",
        "mine/line.py": header + "@kb.register('design', 'diagonal')\n"
        "def diagonal(n, d, rng, *, top: float = 1.0):\n"
        "    return np.tile(np.linspace(0, top, n)[:, None], d)\n",
        "site/other.py": header + "@kb.register('metric', 'bias')\n"
        "def bias(outcome):\n    return outcome.errors.mean()\n",
        "site/other-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: other\nVersion: 1\n",
        "site/other-1.dist-info/entry_points.txt": "[krigbench.plugins]\nother = other\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    words = ("plugin_dir=mine", "problem=branin", "n=6", "tracking.enabled=false", "out=o")
    site = os.fspath(tmp_path / "site")
    shell.run(*words, "design=diagonal", "design.top=0.5", PYTHONPATH=site)
    assert np.isfinite(float(read_csv(tmp_path / "o/results.csv")[0]["bias"]))
    assert_allclose(kb.load(tmp_path / "o").bounds, [[-5, 2.5], [0, 7.5]])
    assert "not_installed_anywhere" in shell.run(*words, "design=lost", status=2)
