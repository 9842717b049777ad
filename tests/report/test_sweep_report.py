"""A sweep's report: tables, plots, exports, joined folders, and the page in a browser."""

import html
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from browser import DESKTOP, PHONE, chromium
from conftest import ROOT
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.markup import latex
from krigbench.bench.output import joining
from krigbench.plugin.blocks import Plot, Table, Text, format_cell
from krigbench.report import ranking_plots, sweep_plots, sweep_tables
from krigbench.report.figures import COLOURS, finish
from krigbench.report.page import write_page
from krigbench.report.sweep import sweep_blocks, terminal_blocks
from krigbench_experiments.results._pack import pack

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HOSTILE = ["<script>alert(1)</script>", r"_cost $\nope{$ & {{ 7*7 }}", "温度 तापमान\t\\$"]
NORMAL_QUANTILES = stats.norm.ppf((np.arange(41) + 0.5) / 41)


def trials_of(method, errors, setting="borehole", n=30, seconds=1.0):
    """A row for each error; None is a failure."""
    rows = []
    for seed, error in enumerate(errors):
        row = {"method": method, "setting": setting, "n": n, "seed": seed}
        if error is None:
            rows.append(row | {"status": "failed", "reason": "out of memory"})
            continue
        row |= {"status": "ok", "rmspe": error, "aee": 0.8 * error, "fit_seconds": seconds}
        row |= {f"coverage{level}": level / 110 for level in sweep_plots.LEVELS}
        row["error_quantiles"] = list(error * NORMAL_QUANTILES)
        rows.append(row | {"terms": HOSTILE[: 1 + seed]})
    return rows


def records(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def named(blocks, kind):
    return {block.name: block for block in blocks if isinstance(block, kind)}


def prose(blocks):
    return " ".join(block.text for block in blocks if isinstance(block, Text))


@pytest.fixture(scope="module")
def report():
    """The rows, blocks and figures of four methods, of which one fails once."""
    rng, figures = np.random.default_rng(0), {}
    rows = [
        row
        for method, level, seconds in zip(
            ["ok", *HOSTILE], [1, 0.3, 2, 0.1], [1, 2, 3, 4], strict=True
        )
        for setting in ("plain", HOSTILE[1])
        for n in (10, 20)
        for row in trials_of(method, level * rng.lognormal(0, 0.4, 8) / n, setting, n, seconds)
    ]
    rows[-1] |= {"status": "failed", "reason": "out of memory"}

    def keep(name, figure, caption):
        figures[name] = figure
        return finish(name, figure, caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranking_plots, "finish", keep)
        return pd.DataFrame(rows), sweep_blocks(Comparison(rows)), figures


def test_the_heat_maps_colours_are_the_wins_and_the_losses(report):
    frame, blocks, _ = report
    heat, table = named(blocks, Table)["ratios"], kb.compare(frame)
    assert heat.header[1:] == table["method"].tolist()
    assert (np.array(heat.shades) < 0).sum(axis=0).tolist() == table["wins"].tolist()
    assert (np.array(heat.shades) > 0).sum(axis=0).tolist() == table["losses"].tolist()
    first = (
        frame.query("setting == 'plain' and n == 10").groupby("method")["rmspe"].agg(stats.gmean)
    )
    assert_allclose(np.array(heat.rows[0][1:], float), (first / first["ok"])[heat.header[1:]], 0.05)
    assert heat.rows[-1][1].endswith("*")


def test_the_plots_agree_with_the_leaderboard(report):
    frame, blocks, figures = report
    table = kb.compare(frame).set_index("method")
    elbows = figures["critical_difference"].axes[0].lines[:4]
    assert_allclose([line.get_xdata()[0] for line in elbows], table["mean_rank"])
    front, *points = figures["accuracy_against_time"].axes[0].lines
    expected = np.column_stack([[1, 2, 3, 4], table.loc[["ok", *HOSTILE], "ratio"]])
    assert_allclose([point.get_xydata()[0] for point in points], expected)
    assert_allclose(front.get_xydata(), expected[:2])  # the best lacks a trial
    errors = frame.assign(error=frame["rmspe"].where(frame["status"] == "ok", np.inf))
    factors = errors["error"] / errors.groupby(["setting", "n", "seed"])["error"].transform("min")
    for method, curve in zip(
        ["ok", *HOSTILE], figures["performance_profile"].axes[0].lines, strict=True
    ):
        own = factors[frame["method"] == method].to_numpy()
        assert_allclose(curve.get_ydata(), (own <= curve.get_xdata()[:, None]).mean(axis=1))
    plots = named(blocks, Plot)
    assert len(plots) == 9 and all(plot.caption for plot in plots.values())
    legends = [figure.legends[0] for figure in figures.values() if figure.legends]
    colours = {tuple(line.get_color() for line in legend.get_lines()) for legend in legends}
    assert colours == {COLOURS[:4]}


def test_a_settings_table_is_the_comparison_of_that_setting(report):
    frame, blocks, _ = report
    (shown,) = (b for b in blocks if isinstance(b, Table) and b.caption == "plain, n=20")
    expected = kb.compare(frame.query("setting == 'plain' and n == 20")).set_index("method")
    for line in records(shown):
        if line["Method"] != "ok":
            figures = np.array([line["Ratio"], *line["95% interval"].split(" to ")], float)
            assert_allclose(figures, expected.loc[line["Method"], "ratio":"upper"].tolist(), 0.05)
    tables = named(blocks, Table)
    assert tables["terms"].rows[0][-1].startswith(f"{HOSTILE[0]} 100%, {HOSTILE[1]} 88%")
    where = f"{HOSTILE[1]}, n=20, seed 7"
    assert tables["failures"].rows == [[HOSTILE[2], "failed", 1, where, "out of memory"]]


def test_bars_join_the_longest_runs_within_the_critical_difference():
    ranks = np.array([1, 1.5, 2, 2.9, 5])
    assert ranking_plots.groups_within(ranks, 1) == [(1, 2), (2, 2.9)]


def test_the_page_in_a_browser(report, tmp_path):
    frame, blocks, _ = report
    path, table = tmp_path / "report.html", kb.compare(frame)
    write_page(path, HOSTILE[0], blocks)
    with chromium() as page:
        for width, height in (DESKTOP, PHONE):
            page.open(path, (width, height))
            assert page.value("document.documentElement.scrollWidth") <= width
            assert page.box(".lead")["bottom"] < page.box("#ratios td")["bottom"] < height
            assert min(page.each("img", "e.width / e.naturalWidth")) >= 0.59
        assert " ".join(table.attrs["summary"].split()).startswith(page.each(".lead")[0])
        assert page.each("#leaderboard td:nth-child(3)") == [
            "better",
            "better",
            "baseline",
            "worse",
        ]
        assert page.each("#leaderboard td:first-child", "e.textContent") == [*table["method"]]
        fills = page.each("#ratios tr:nth-child(2) td", "getComputedStyle(e).backgroundColor")
        reds_over_blues = [
            np.sign(r - b) for r, _, b, *_ in (map(float, re.findall(r"[\d.]+", f)) for f in fills)
        ]
        assert reds_over_blues == [0, -1, -1, 0, 1]
        assert page.each("script") == page.errors == []
        assert page.requests == [path.as_uri()]


def test_names_stay_text_on_the_page(report, tmp_path):
    write_page(tmp_path / "report.html", HOSTILE[0], report[1])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and all(name in html.unescape(page) for name in HOSTILE)
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_latex_escapes_every_active_character():
    text = latex(Table(["a_b", "50%"], [[r"[\x{y}]~^&#$", "<0.001"], ["*\n", None]], "c%"))
    assert r"a\_b & 50\% \\" in text and r"\caption{c\%}" in text and "{lr}" in text
    escaped = r"{[}\textbackslash{}x\{y\}{]}\textasciitilde{}\textasciicircum{}\&\#\$ & $<$0.001"
    assert escaped in text and "{*}  &  \\\\" in text


def test_a_sweep_in_which_everything_failed_lists_the_reasons():
    comparison = Comparison(trials_of("ok", [None, None], n=None), "crps")
    for blocks in (terminal_blocks(comparison), sweep_blocks(comparison)):
        assert "No trial gave a value of CRPS" in prose(blocks)
        assert blocks[-1].rows == [["ok", "failed", 2, "borehole", "out of memory"]]


@pytest.mark.parametrize("errors", [[1.0, 4.0], [0.0, 0.0]])
def test_one_method_is_compared_with_nothing(errors):
    (line,) = records(terminal_blocks(Comparison(trials_of("ok", errors)))[0])
    assert line["RMSPE"] == np.sqrt(np.prod(errors))
    assert "Verdict" not in line


@pytest.mark.parametrize("regrets", [[0, 0, 1, 2], [-1, 0, 1, 2]])
def test_a_report_needs_no_column_but_its_metric(regrets):
    rows = {"method": [*"aabb"], "setting": "p", "n": 9, "seed": [0, 1] * 2, "regret": regrets}
    blocks = sweep_blocks(Comparison(pd.DataFrame(rows)))
    assert blocks[0].text.startswith("a has the best mean rank by regret")
    assert {"heat_map", "critical_difference", "error_against_n"} <= {*named(blocks, Plot)}
    assert named(blocks, Table)["scores"].rows[0][2] == (1.41 if regrets[0] == 0 else 1.5)


def test_a_large_sweep_fits_a_terminal():
    method, setting, seed = np.indices((30, 50, 4)).reshape(3, -1)
    errors = 2.0**method * np.random.default_rng(0).uniform(1, 1.1, len(seed))
    frame = pd.DataFrame({"method": method, "setting": setting, "seed": seed, "rmspe": errors})
    comparison = Comparison(frame)
    winners, leaderboard = (b for b in terminal_blocks(comparison) if isinstance(b, Table))
    assert [line["Method"] for line in records(leaderboard)] == [str(at) for at in range(30)]
    assert len(winners.rows) == 16 and len(sweep_tables.setting_tables(comparison, 50)) == 50
    columns = zip(leaderboard.header, *leaderboard.rows, strict=True)
    assert sum(2 + max(len(format_cell(cell)) for cell in column) for column in columns) <= 100


def test_the_density_of_normal_errors_is_normal():
    x = np.linspace(-9, 9, 241)
    estimate = sweep_plots.density(np.tile(2 * NORMAL_QUANTILES, 9), x)
    assert_allclose(estimate, stats.norm.pdf(x, scale=2), atol=0.015)


def folder_of(path, method, errors, **columns):
    rows = pd.DataFrame(trials_of(method, errors)).drop(columns=["terms", "error_quantiles"])
    path.mkdir()
    rows.assign(**{"data": "same", "machine": "here"} | columns).to_csv(path / "results.csv")


def test_folders_are_joined_with_shipped_results(cli, tmp_path, monkeypatch):
    folder_of(tmp_path / "ours", "ok", [2, 4, 6], machine="elsewhere")
    (tmp_path / "ours/.hydra").mkdir()
    record = "{task: fit, command: run ours, platform: any, versions: {}, directory: /home/me}"
    (tmp_path / "ours/.hydra/provenance.yaml").write_text(record)
    pack(tmp_path / "ours", tmp_path / "package/suite")
    assert "/home/me" not in (tmp_path / "package/suite/.hydra/provenance.yaml").read_text()
    shipped = {"suite": tmp_path / "package/suite" / joining.PACKED}
    monkeypatch.setattr(joining, "shipped_results", lambda: shipped)
    folder_of(tmp_path / "mine", "new", [1, 2.1, 2.9])
    printed = cli("task=report", "results=mine,suite", "plot_format=svg", "out=both")
    assert "new has the best mean rank by RMSPE, and is better than ok" in printed
    assert "run ours" in (tmp_path / "both/report.html").read_text(encoding="utf-8")
    *_, new, ok = (tmp_path / "both/tables/leaderboard.md").read_text("utf-8").splitlines()
    assert new.endswith("| 1 |") and ok.endswith("| 1† |")
    assert (tmp_path / "both/tables/leaderboard.tex").read_text("utf-8").count(r"1\dag{}") == 1
    assert ElementTree.parse(tmp_path / "both/plots/heat_map.svg").getroot().tag.endswith("svg")


def test_bad_folders_and_metrics_are_refused_before_anything_is_written(cli, tmp_path):
    folder_of(tmp_path / "a", "ok", [2, 4])
    folder_of(tmp_path / "b", "new", [1, 2], data="edited")
    shutil.copytree(ROOT / "examples", tmp_path / "c")
    for words, said in [
        (["results=a,b"], "“borehole, n=30” have the same seed but different data"),
        (["results=a,nowhere"], "nowhere (there is no such folder)"),
        (["results=a,c"], "it holds no results.csv"),
        (["results=c/runs.csv"], "a row has no method"),
        (["results=a", "rank_by=rmse"], "Did you mean 'rmspe'"),
        (["results=a", "plot_format=jpg"], "'pdf' or 'svg'"),
    ]:
        assert said in cli("task=report", *words, "out=o", status=2)
    assert "Did you mean 'crps'" in cli("-m", "predictor=ok,lk", "rank_by=crp", "out=o", status=2)
    assert not (tmp_path / "o").exists()


def test_a_released_folder_joins_with_its_times_marked():
    released = joining.find_results(
        f"{ROOT}/tests/released/sweep,{ROOT}/tests/released/own_function"
    )
    summary = kb.compare(joining.join_results(released)).attrs["summary"]
    assert "matched by name alone" in summary and "marked †" in summary


def test_a_users_metric_ranks_and_shows(shell, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/closeness.py").write_text(
        "import krigbench as kb\n"
        '@kb.register("metric", "closeness", better="higher")\n'
        "def closeness(outcome):\n"
        "    return 1 / abs(outcome.errors).mean()\n"
    )
    words = ("-m", "predictor=ok,lk", "problem=branin", "design=lhs", "n=10", "replicates=2")
    options = ("plugin_dir=mine", "rank_by=closeness", "plot_format=pdf", "out=o", "n_jobs=1")
    printed = shell.run(*words, *options, "tracking.enabled=false")
    by_error = kb.compare(pd.read_csv(tmp_path / "o/results.csv"), by="aee")
    assert f"{by_error['method'][0]} {by_error['mean_rank'][0]:.2f}" in printed
    assert "By closeness" in printed and "Higher closeness is better" in printed
    assert ">closeness</th>" in (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "o/plots/critical_difference.pdf").read_bytes().startswith(b"%PDF")


def test_a_model_in_a_notebook_keeps_names_as_text():
    X = pd.DataFrame(np.random.default_rng(0).random((12, 3)), columns=["<b>&", "$x$", "c"])
    model = kb.fit(X, pd.Series(X.sum(axis=1) ** 2, name=HOSTILE[0]), "uk")
    shown = ElementTree.fromstring(model._repr_html_())
    text = " ".join(shown.itertext())
    assert {element.tag for element in shown.iter()} == {"table", "caption", "b", "tr", "th", "td"}
    assert all(part in text for part in (HOSTILE[0], "<b>& (", "12 runs", f"{model.cvpe:.3g}"))
