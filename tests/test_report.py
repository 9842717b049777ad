import html
import re
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from krigbench.data.observations import Observations
from krigbench.gp.terms import model_matrix, parse_term
from krigbench.models.model import fit_sample
from krigbench.plugin import drawing
from krigbench.plugin.blocks import Heading, Plot, Table, Text, format_cell
from krigbench.report import single, sweep_plots
from krigbench.report.comparison import leaderboard
from krigbench.report.effects import main_effects
from krigbench.report.page import write_page
from krigbench.report.paired import error_ratio
from krigbench.report.single import run_blocks
from krigbench.report.sweep import sweep_blocks
from krigbench.report.trials import Trials
from krigbench.report.wording import model_lines, trend_equation

pytestmark = pytest.mark.filterwarnings("error")

HOSTILE = ["<script>alert(1)</script>", r"_cost $\nope{$ & {{ 7*7 }}", "温度 तापमान\t\\$"]
PROBABILITIES = (np.arange(41) + 0.5) / 41
NORMAL_QUANTILES = stats.norm.ppf(PROBABILITIES)
X = np.random.default_rng(0).random((25, 3))
Y = 10 + 6 * X[:, 1] - 2 * X[:, 0] + 0.3 * np.sin(7 * X[:, 0])


def trials_of(method, errors, setting="borehole", n=30, **more):
    """A row for each error; None is a failure."""
    rows = []
    for seed, error in enumerate(errors):
        row = {"method": method, "setting": setting, "n": n, "seed": seed}
        if error is None:
            rows.append(row | {"status": "failed", "reason": "out of memory", "rmspe": np.nan})
            continue
        row |= {"status": "ok", "rmspe": error, "aee": 0.8 * error, "fit_seconds": 0.1 + seed}
        row |= {f"coverage{level}": level / 110 for level in sweep_plots.LEVELS}
        rows.append(row | {"error_quantiles": list(error * NORMAL_QUANTILES), **more})
    return rows


def records(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def prose(blocks):
    return " ".join(block.text for block in blocks if isinstance(block, Text))


def plot_names(blocks):
    return [block.name for block in blocks if isinstance(block, Plot)]


@pytest.fixture
def figures(monkeypatch):
    """The figures behind the plots, by name."""
    drawn = {}

    def keep(name, figure, caption):
        drawn[name] = figure
        return drawing.finish(name, figure, caption)

    monkeypatch.setattr(single, "finish", keep)
    monkeypatch.setattr(sweep_plots, "finish", keep)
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
    assert plot_names(run_blocks(model, {})) == ["main_effects"]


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
    assert plot_names(blocks) == ["leave_one_out", "selection_path", "main_effects", "test_set"]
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
    assert "<script" not in page
    assert all(name in html.unescape(page) for name in HOSTILE)
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


@pytest.mark.parametrize("settings", [1, 3])
def test_the_interval_is_the_paired_t_interval_of_the_log_errors(settings):
    rng = np.random.default_rng(settings)
    units = 1000.0 ** np.arange(settings)[:, None]
    base, other = rng.lognormal(size=(2, settings, 7)) * units
    rows = [
        row
        for at in range(settings)
        for row in trials_of("ok", base[at], n=at + 5) + trials_of("lk", other[at], n=at + 5)[::-1]
    ]
    expected = stats.ttest_rel(np.log(other).mean(axis=0), np.log(base).mean(axis=0))
    ratio = error_ratio(Trials(rows), 1, 0, range(settings))
    assert ratio.value == pytest.approx(stats.gmean(other / base, axis=None))
    assert_allclose(ratio[1:], np.exp(expected.confidence_interval(0.95)))


@pytest.mark.parametrize(
    ("base", "other", "improvement", "verdict", "conclusion"),
    [
        ([5.73], [0.92], "84%", "cannot tell", "one replicate cannot tell"),
        ([2, 2, 2], [1, 1, 1], "50%", "cannot tell", "repeat it"),
        ([1, 10, 100], [0.5, 5.1, 49], "50%", "better", "more than noise"),
        ([1, 10, 100], [2, 21, 190], "−100%", "worse", "more than noise"),
        ([1, 2, 3], [30, 61, 89], "30× worse", "worse", "more than noise"),
        ([1, 1, 1], [0.25, 2, 1], "21%", "within noise", "within noise"),
        ([1, 2, 3], [1, 2, 3], "0.0%", "same", "the same errors"),
        ([0, 0], [0, 0], "0.0%", "same", "the same errors"),
        ([1, 1.1], [0, 0], "99.9%", "better", "more than noise"),
        ([1, None], [None, 1], None, "no pairs", "never finished on the same data"),
    ],
)
def test_verdicts(base, other, improvement, verdict, conclusion):
    blocks = leaderboard(trials_of("blind", other) + trials_of("ok", base))
    (line,) = (line for line in records(blocks[0]) if line["Method"] == "blind")
    assert (line["Improvement"] or None, line["Verdict"]) == (improvement, verdict)
    assert conclusion in prose(blocks)


def test_the_baseline_is_ok_or_the_first_or_the_one_named():
    def baseline(methods, *named):
        table = leaderboard([row for m in methods for row in trials_of(m, [1])], *named)[0]
        return [line["Method"] for line in records(table) if line["Improvement"] == "baseline"]

    assert baseline(["uk", "ok"]) == ["ok"]
    assert baseline(["uk", "lk"]) == ["uk"]
    assert baseline(["ok", "blind"], "blind") == ["blind"]
    with pytest.raises(kb.InputError, match="Did you mean 'blind'"):
        baseline(["ok", "blind"], "blnd")


def test_failing_on_the_hard_case_does_not_win():
    blocks = leaderboard(trials_of("frail", [0.9, 0.8, None]) + trials_of("ok", [1, 1, 50]))
    first, second = records(blocks[0])
    assert (first["Method"], second["Scored"], second["Improvement"]) == ("ok", "2/3", "15%")
    assert "ranks lower because it has 1 score fewer" in prose(blocks)
    assert blocks[-1].rows == [["frail", "failed", 1, "borehole, n=30, seed 2", "out of memory"]]


def test_without_a_test_set_the_ranking_is_by_cvpe_and_says_so():
    rows = [
        {"method": name, "setting": "sealing", "n": 27, "seed": 0, "status": "ok", "cvpe": cvpe}
        for name, cvpe in [("uk", np.inf), ("ok", 0.5), ("blind", 0.25)]
    ]
    blocks = leaderboard(rows)
    assert [line["Method"] for line in records(blocks[0])] == ["blind", "ok", "uk"]
    assert "optimistic" in blocks[0].caption
    assert blocks[-1].rows[0][-1] == "The fit has no finite CVPE."
    assert plot_names(sweep_blocks(rows)) == ["error_against_n"]


def test_a_sweep_in_which_everything_failed_lists_the_reasons():
    rows = trials_of("ok", [None, None], n=None)
    for blocks in (leaderboard(rows), sweep_blocks(rows)):
        assert "No trial gave an error" in prose(blocks)
        assert blocks[-1].rows == [["ok", "failed", 2, "borehole", "out of memory"]]
    assert "no trials" in prose(sweep_blocks([]))


@pytest.mark.parametrize("errors", [[1.0, 4.0], [0.0, 0.0]])
def test_one_method_is_compared_with_nothing(errors):
    blocks = sweep_blocks(trials_of("ok", errors))
    (line,) = records(blocks[2])
    assert line["RMSPE"] == np.sqrt(np.prod(errors))
    assert "Improvement" not in line


def test_the_density_of_normal_errors_is_normal():
    x = np.linspace(-9, 9, 241)
    estimate = sweep_plots.density(np.tile(2 * NORMAL_QUANTILES, 9), x)
    assert_allclose(estimate, stats.norm.pdf(x, scale=2), atol=0.015)


def test_a_sweeps_page_has_every_plot_and_keeps_names_as_text(tmp_path, figures):
    rows = [
        row | {"terms": HOSTILE[: 1 + row["seed"]]}
        for at, method in enumerate(HOSTILE)
        for n in (10, 20)
        for row in trials_of(method, np.array([1, 2]) * (3 - at) / n, HOSTILE[1], n)
    ]
    blocks = sweep_blocks(rows)
    assert len(plot_names(blocks)) == 5
    colours = {
        tuple(line.get_color() for line in figure.legends[0].get_lines())
        for figure in figures.values()
    }
    assert colours == {drawing.COLOURS[:3]}
    (terms,) = (b for b in blocks if isinstance(b, Table) and b.header[-1] == "Terms")
    assert terms.rows[0][-1] == f"{HOSTILE[0]} 100%, {HOSTILE[1]} 50%"
    assert_names_stay_text(tmp_path, blocks)


def test_a_large_sweep_is_quick_and_fits_a_terminal():
    rng = np.random.default_rng(0)
    rows = [
        row
        for method in range(30)
        for setting in range(50)
        for row in trials_of(f"m{method}", 2.0**method * rng.uniform(1, 1.1, 4), f"p{setting}")
    ]
    started = time.process_time()
    tables = [block for block in leaderboard(rows) if isinstance(block, Table)]
    blocks = sweep_blocks(rows)
    assert time.process_time() - started < 20
    assert [line["Method"] for line in records(tables[0])] == [f"m{at}" for at in range(30)]
    assert sum(isinstance(block, Table) for block in blocks) == 52
    assert sum(len(table.rows) for table in tables) < 50
    for table in tables:
        columns = zip(table.header, *table.rows, strict=True)
        assert sum(2 + max(len(format_cell(cell)) for cell in column) for column in columns) <= 100


def test_the_terminal_summaries_import_no_plotting():
    code = (
        "import sys, krigbench.report.wording, krigbench.report.comparison;"
        "print({'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
