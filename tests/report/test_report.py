import html
import re
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krigbench as kb
from krigbench.data.runs import Observations
from krigbench.gp.terms import model_matrix, parse_term
from krigbench.models.fitting.fit import fit_sample
from krigbench.plugin.blocks import Heading, Plot, Text
from krigbench.report import influence, single
from krigbench.report.figures import finish, log_axis, panels
from krigbench.report.influence import main_effects
from krigbench.report.page import write_page
from krigbench.report.single import run_blocks
from krigbench.report.wording import model_lines, trend_equation

pytestmark = pytest.mark.filterwarnings("error")

HOSTILE = ["<script>alert(1)</script>", r"_cost $\nope{$ & {{ 7*7 }}", "温度 तापमान\t\\$"]
X = np.random.default_rng(0).random((25, 3))
Y = 10 + 6 * X[:, 1] - 2 * X[:, 0] + 0.3 * np.sin(7 * X[:, 0])


def plot_names(blocks):
    return [block.name for block in blocks if isinstance(block, Plot)]


@pytest.fixture
def figures(monkeypatch):
    """The figures behind the plots, by name."""
    drawn = {}

    def keep(name, figure, caption):
        drawn[name] = figure
        return finish(name, figure, caption)

    for module in (single, influence):
        monkeypatch.setattr(module, "finish", keep)
    return drawn


@dataclass(frozen=True)
class Plane(kb.Surrogate):
    """A predictor that tells nothing about itself."""

    def forecast(self, U, level, noise):
        return kb.Forecast.normal(U @ np.arange(U.shape[1]), np.ones(len(U)), level)


def test_the_printed_equation_reproduces_the_trend():
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    F = model_matrix((X - X.min(0)) / np.ptp(X, 0), [parse_term(t, "abc") for t in ("a", "b_q*c")])
    y = pd.Series(F @ [1234.0, -0.5] - 7, name="lift")
    model = kb.fit(frame, y, "uk", trend=["a", "b_q*c"], theta=5)
    assert trend_equation(model) == "lift = −7 + 1230·a_l − 0.5·b_q*c_l"


def test_the_summary_names_the_transform_the_noise_and_the_optimism():
    lines = dict(model_lines(kb.fit(X, Y, transform="log", noise=0.01)))
    assert lines["Trend"].startswith("log(y) = ")
    assert "log(y)" in lines["σ²"]
    assert "interval.noise=true" in lines["Noise"]
    assert "optimistic" in lines["CVPE"]


def test_the_summary_stays_short_with_200_inputs():
    wide = np.random.default_rng(0).random((210, 200))
    lines = dict(model_lines(kb.fit(wide, wide.sum(axis=1), "uk", theta=np.arange(1, 201) / 1e3)))
    assert max(map(len, lines.values())) < 220
    assert lines["θ"].startswith("largest first: x200 0.2, x199 0.199")
    assert "190 more" in lines["Trend"]


def test_a_model_without_facts_gets_only_what_it_has():
    model = kb.fit(X, Y, lambda runs: Plane())
    assert trend_equation(model) == ""
    assert [label for label, _ in model_lines(model)] == ["Inputs", "Target"]
    assert plot_names(run_blocks(model, {})) == ["sensitivities", "main_effects"]


def test_a_constant_response_has_a_report():
    blocks = run_blocks(kb.fit(np.ones((3, 2)), np.full(3, 4.0)), {"cvpe": 0.0})
    assert Text("y = 4", code=True) in blocks


def test_main_effects_are_in_the_users_units_and_strongest_first():
    first, second, third = main_effects(kb.fit(100 + 50 * X, Y))
    assert (first.name, second.name, third.name) == ("x2", "x1", "x3")
    assert_allclose(first.mean, Y.mean() + 6 * ((first.x - 100) / 50 - X[:, 1].mean()), atol=0.01)


def test_main_effects_keep_the_strongest_dozen():
    wide = np.random.default_rng(0).random((20, 30))
    effects = main_effects(kb.fit(wide, wide[:, 0], lambda runs: Plane()))
    assert [effect.name for effect in effects] == [f"x{j}" for j in range(30, 18, -1)]


def test_a_runs_page_has_every_plot_and_keeps_names_as_text(tmp_path, figures):
    inputs = np.column_stack([X[:, :2], X[:, 2] > 0.5])
    levels = {HOSTILE[2]: ("$off$", "on")}
    problem = kb.Problem(tuple(HOSTILE), np.ones((3, 2)), target="$y_$", levels=levels)
    model = fit_sample(problem, Observations(inputs, Y + inputs[:, 2]), "blind")
    blocks = run_blocks(model, {"rmspe": 0.25, "aee": np.nan}, (Y, model.forecast(inputs)))
    assert blocks[0] == Heading("Verdict")
    plots = ["sensitivities", "main_effects", "test_set", "leave_one_out", "selection_path"]
    assert plot_names(blocks) == plots
    assert [line[:2] for line in blocks[blocks.index(Heading("Scores")) + 1].rows] == [
        ["RMSPE", "0.25"]
    ]
    drawn = figures["leave_one_out"].axes[0].lines[-1]
    assert_allclose(drawn.get_xdata() - drawn.get_ydata(), model.loo_errors, atol=1e-12)
    ticks = [
        [t.get_text() for t in axes.get_xticklabels()] for axes in figures["main_effects"].axes
    ]
    assert [r"\$off\$", "on"] in ticks
    assert_names_stay_text(tmp_path, blocks)


def assert_names_stay_text(folder, blocks):
    write_page(folder / "report.html", HOSTILE[0], blocks)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<script") == page.count('id="profiler"')
    assert all(name in html.unescape(page) for name in HOSTILE)
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_the_terminal_summaries_import_no_plotting():
    code = (
        "import sys, krigbench.report.wording, krigbench.report.publishing;"
        "print({'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_log_axis_holds_values_that_differ_by_rounding_alone():
    _, (panel,) = panels()
    panel.plot([1, 2], [1e-4, np.exp(np.log(1e-4))])
    log_axis(panel, "y")
    assert panel.get_ylim() == pytest.approx((5e-5, 2e-4))
