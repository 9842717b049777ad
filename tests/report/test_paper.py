"""What goes from a sweep's report into a paper: true captions, tables that compile, sized plots."""

import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigbench as kb
from krigbench.bench.comparison.standings import Comparison
from krigbench.bench.comparison.tables import leaderboard
from krigbench.bench.markup import latex
from krigbench.report import ranking_plots, sweep_tables
from krigbench.report.figures import concise, styled

pytestmark = pytest.mark.filterwarnings("error")


def frame_of(levels, replicates=4, sd=0.1):
    """From each method's error in each setting. Later methods are slower."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"method": method, "setting": f"p{at}", "n": 20, "seed": seed, "fit_seconds": 1.0 + place}
        | {"rmspe": level * rng.lognormal(0, sd), "status": "ok"}
        for place, (method, own) in enumerate(levels.items())
        for at, level in enumerate(own)
        for seed in range(replicates)
    )


def test_tables_have_standard_errors_and_the_best_in_bold():
    frame = frame_of({"ok": [1, 2], "new": [2, 1]})
    comparison = Comparison(frame, names={"ok": "Kriging"})
    scores, errors = sweep_tables.values_by_setting(comparison), frame["rmspe"].to_numpy()
    cell = scores.rows[0][scores.header.index("Kriging")]
    assert cell.error == pytest.approx(stats.gmean(errors[:4]) * stats.sem(np.log(errors[:4])))
    best = {(row, scores.header[column]) for row, column in scores.bold}
    assert best == {(0, "Kriging"), (1, "new")}
    text = latex(scores)
    assert text.count(r"\textbf") == 2 and r"\label{tab:scores}" in text and "geometric" in text
    assert not re.search("Blue|orange", latex(sweep_tables.heat_map(comparison)))
    board = leaderboard(Comparison(frame.query("setting == 'p0'")))
    gaps = np.log(errors[8:12] / errors[:4])
    expected = np.exp(gaps.mean()) * stats.sem(gaps)
    assert board.rows[1][board.header.index("s.e.")] == pytest.approx(expected, rel=0.05)
    with pytest.raises(kb.InputError, match="Two methods would be named"):
        Comparison(frame, names={"ok": "new"})


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_wide_long_and_oddly_named_tables_compile_and_fit_the_page(tmp_path):
    names = ["ok", r"_cost $\nope{$ & 50% ~^#", "[θ ≤ Λ²] Matérn", *(f"m{at}" for at in range(9))]
    frame = frame_of({name: [1 + at] * 45 for at, name in enumerate(names)}, 2)
    frame.loc[3, ["status", "reason"]] = "failed", "out of memory, " * 20
    comparison = Comparison(frame)
    makers = (leaderboard, sweep_tables.heat_map, sweep_tables.values_by_setting)
    tables = [*(make(comparison) for make in makers), *sweep_tables.faults(comparison)]
    body = "".join(map(latex, tables))
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(start + body + r"\end{document}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert ran.returncode == 0 and not re.search("Overfull|too large", ran.stdout), ran.stdout


def test_a_plot_has_the_width_and_the_style_that_were_asked_for(tmp_path):
    (tmp_path / "own.mplstyle").write_text("axes.prop_cycle: cycler('color', ['112233', '445566'])")
    comparison, before = Comparison(frame_of({"ok": [1], "new": [2]})), dict(matplotlib.rcParams)
    with styled("85mm", str(tmp_path / "own.mplstyle")):
        plot = ranking_plots.pareto_front(comparison, ranking_plots.method_styles(comparison))
        svg = plot.render("svg").decode()
    assert float(re.search(r'width="([\d.]+)pt"', svg)[1]) == pytest.approx(85 / 25.4 * 72)
    assert "#445566" in svg and dict(matplotlib.rcParams) == before
    for width, style, said in [
        ("wide", None, "85mm"),
        (85, None, "inches"),
        (4, "gplot", "ggplot"),
    ]:
        with pytest.raises(kb.InputError, match=said), styled(width, style):
            pass


def test_one_setting_decides_no_front_and_a_clipped_profile_blames_no_failure():
    comparison = Comparison(frame_of({"ok": [1] * 6, "new": [1.2] * 5 + [1e-5]}, sd=0.01))
    styles = ranking_plots.method_styles(comparison)
    front = ranking_plots.pareto_front(comparison, styles).caption
    assert "both time and error: ok." in front and "“p5, n=20”" in front
    two = Comparison(frame_of({"ok": [1] * 6, "new": [1.2] * 4 + [0.01] * 2}, sd=0.01))
    assert "both time and error: ok." in ranking_plots.pareto_front(two, styles).caption
    profile = ranking_plots.performance_profile(comparison, styles).caption
    assert "trials of ok lie beyond" in profile and not re.search("fail|without a score", profile)


def test_long_labels_lose_what_never_varies():
    settings = [f"{name}, random test of 500, lhd, n=20" for name in ("branin", "piston")]
    assert list(concise(settings).values()) == ["branin", "piston"]
    methods = [f"ok kernel=matern52{more} noise=estimate" for more in ("", " warp=true")]
    assert list(concise(methods).values()) == ["ok", "warp=true"]
    assert list(concise(methods, 50).values()) == methods
