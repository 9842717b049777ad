"""The verdict, the expected error, sensitivities and bands."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krigbench as kb
from krigbench.analysis.sensitivity import plausible_paths, sobol_indices
from krigbench.data.sampling import even_sample
from krigbench.report.influence import main_effects

ISHIGAMI = kb.problem("ishigami")
FIRST, TOTAL = np.array([0.3139, 0.4424, 0]), np.array([0.5576, 0.4424, 0.2437])
QUIET = ("tracking.enabled=false", "n_jobs=1", "problem=table", "problem.train=runs.csv")


@dataclass
class Exact(kb.Surrogate):
    function: object

    def forecast(self, U, level, noise):
        return kb.Forecast.normal(self.function(U), np.zeros(len(U)), level)


def test_sobol_indices_match_the_ishigami_functions():
    first, total, drawn = sobol_indices(Exact(ISHIGAMI), ISHIGAMI.from_unit, 3)
    assert_allclose([first.value, total.value], [FIRST, TOTAL], atol=0.015)
    assert not drawn


def test_the_sampler_sets_the_inputs_laws():
    found = sobol_indices(Exact(lambda U: U.sum(axis=1)), lambda V: V * [1, 3], 2)
    assert_allclose([found.first.value, found.total.value], [[0.1, 0.9]] * 2, atol=0.002)


def test_a_lattice_and_its_quarters_beat_random_points():
    values = np.exp(even_sample(1000, 6, np.random.default_rng(0)).mean(axis=1))
    exact, chance = (6 * np.expm1(1 / 6)) ** 6, values.std() / np.sqrt(len(values))
    assert all(abs(part.mean() - exact) < chance / 4 for part in np.split(values, 4))


def test_the_intervals_of_the_indices_hold_the_truth_and_shrink_with_runs():
    widths = []
    for n in (40, 160):
        X = ISHIGAMI.from_unit(kb.design("lhs", n, 3))
        first, total, _ = kb.fit(np.column_stack([X, np.ones(n)]), ISHIGAMI(X)).sensitivities()
        for found, truth in ((first, np.r_[FIRST, 0]), (total, np.r_[TOTAL, 0])):
            assert (found.lower - 0.02 <= truth).all() and (truth <= found.upper + 0.02).all()
        widths.append(np.sum(total.upper - total.lower))
    assert widths[1] < widths[0] / 2


def test_labels_are_varied_whole():
    frame = pd.DataFrame({"x": kb.design("lhs", 30, 1)[:, 0], "kind": list("abc") * 10})
    model = kb.fit(frame, frame["x"] + frame["kind"].map({"a": 0, "b": 1, "c": 0.5}))
    assert_allclose(model.sensitivities().total.value, [1 / 3, 2 / 3], atol=0.04)


def test_paths_have_the_posteriors_covariance_and_repeat():
    U, points = kb.design("lhs", 10, 2), np.random.default_rng(0).random((6, 2))
    process = kb.fit(U, np.sin(4 * U[:, 0]) + U[:, 1], theta=4).surrogate
    paths, exact = plausible_paths(process, lambda V: V, 2, 20_000), process.error_covariance
    assert_allclose(np.cov(paths.at(points)[1:].T), exact(points, points), atol=2e-3)
    assert_allclose(paths.at(points[2:4]), paths.at(points)[:, 2:4], atol=1e-7)


def test_in_one_input_the_band_is_the_calibrated_interval():
    x = np.linspace(0, 1, 7)
    (effect,) = main_effects(model := kb.fit(x, np.sin(9 * x), kernel="matern52"))
    calibrated = kb.fit(x, model.y, kernel="matern52", variance="calibrated")
    width, expected = np.ptp(effect.band, axis=0), np.ptp(calibrated.interval(effect.x), axis=0)
    assert np.median(width[1:-1] / expected[1:-1]) == pytest.approx(1, abs=0.25)


def test_the_expected_error_comes_true_where_cvpe_flatters():
    problem, ratios = kb.problem("wing_weight"), []
    T = problem.from_unit(np.random.default_rng(0).random((1000, 10)))
    for seed in range(6):
        X = problem.from_unit(kb.design("lhs", 30, 10, seed))
        model = kb.fit(X, problem(X), "blind")
        error = np.sqrt(np.mean((model.predict(T) - problem(T)) ** 2))
        ratios.append([model.expected_error().value / error, model.cvpe / error])
    expected, cvpe = np.exp(np.log(ratios).mean(axis=0))
    assert cvpe < 0.5 < expected < 1.5


def verdict(cli, tmp_path, X, y, *words):
    table = pd.DataFrame(X, columns=list("abc")[: X.shape[1]]).assign(y=y)
    table.to_csv(tmp_path / "runs.csv", index=False)
    printed = cli(*QUIET, "out=o", "overwrite=true", *words)
    return printed, (tmp_path / "o/report.html").read_text(encoding="utf-8")


def test_a_table_opens_with_its_verdict_and_ends_with_the_algebra(cli, tmp_path):
    U = kb.design("lhs", 25, 2)
    y = np.sin(3 * U[:, 0]) + U[:, 1]
    printed, page = verdict(cli, tmp_path, U, np.where(np.arange(25) == 4, np.nan, y))
    assert re.findall("<h2>(.*)</h2>", page)[:3] == ["Verdict", "Profiler", "Scores"]
    for text in (printed, page):
        assert text.index("Good. Expect") < text.index("predictor=auto") < text.index("σ²")
        assert "dropped 1 of 25" in text
    stated = float(re.search(r"error of about (\S+)", printed)[1])
    assert stated == pytest.approx(kb.load(tmp_path / "o").expected_error().value, rel=0.06)


def test_noise_alone_is_poor_and_a_grid_is_unconfirmed(cli, tmp_path):
    rng, grid = np.random.default_rng(0), np.indices((3, 3, 3)).reshape(3, -1).T / 2.1
    assert "Poor" in verdict(cli, tmp_path, rng.random((30, 2)), rng.normal(size=30))[0]
    printed = verdict(cli, tmp_path, grid, np.sin(9 * grid).sum(axis=1))[0]
    assert "Good" not in printed and "few levels of a, b, c" in printed


def test_the_verdict_speaks_of_noise_only_if_the_user_did_or_repeats_show_it(cli, tmp_path):
    U = kb.design("lhs", 30, 1)
    y = U[:, 0] + 0.05 * np.sin(900 * U[:, 0])
    assert "own noise" not in verdict(cli, tmp_path, U, y, "predictor=auto")[1]
    assert "own noise" in verdict(cli, tmp_path, U, y, "predictor.noise=estimate")[1]


def test_the_hint_after_a_design_names_auto(cli):
    printed = cli("task=design", "inputs=a:0:1,b:0:1", "n=6")
    assert "predictor=auto" in printed and "design=maxpro" in printed
