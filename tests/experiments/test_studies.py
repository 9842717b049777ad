"""The papers' studies: their verdicts, their rules of comparison, and the user's own data."""

import re

import numpy as np
import pytest
from scipy.stats import qmc

import krigbench as kb
from krigbench.plugin import registry, stream
from krigbench.plugin.blocks import Plot
from krigbench.plugin.studies import Context
from krigbench.report.page import write_page
from krigbench_experiments import _verdicts, branin
from krigbench_experiments.benchmarks import _contest
from krigbench_experiments.benchmarks.ablation import earns_its_place


def run(name, data_dir=None, **options):
    return registry.create("study", name, **options)(Context(n_jobs=1, data_dir=data_dir))


def claims(findings, holds):
    return [check.claim for check in findings.checks if check.holds is holds]


def plots(findings):
    return [block.name for block in findings.blocks if isinstance(block, Plot)]


def write(path, X, y=None):
    names = [f"x{j + 1}" for j in range(X.shape[1])] + ["y"] * (y is not None)
    table = X if y is None else np.column_stack([X, y])
    np.savetxt(path, table, delimiter=",", header=",".join(names), comments="")


# docs/papers.md explains each of these differences. Every other claim must hold.
@pytest.mark.parametrize(
    ("name", "figures", "differences"),
    [
        ("sealing", 2, ["Final θ"]),
        ("piston_slap", 1, ["Final θ", "Universal kriging: θ"]),
        ("borehole", 2, ["RMSPE, quadratic trend"]),
        (
            "limit_figures",
            5,
            ["Far to the left, limit kriging gives the nearest run's y, at θ = 30"],
        ),
        (
            "limit_table",
            0,
            ["Currin, θ = 1: limit beats ordinary", "Currin, θ = 10: limit beats ordinary"],
        ),
    ],
)
def test_only_the_known_differences_remain(name, figures, differences):
    findings = run(name)
    assert claims(findings, False) == differences
    assert all(len(check.remark) > 60 for check in findings.checks if check.holds is False)
    assert len(claims(findings, True)) > 8
    assert len(plots(findings)) == figures


def test_the_toolboxs_settings_give_the_terms_that_couckuyt_et_al_print():
    assert {
        "Sealing: the first eight to enter (Equation 33)",
        "Sealing: the terms kept",
        "Sealing: CVPE at the first θ",
        "Sealing: θ after each term brings more terms",
        "Piston slap: the terms kept",
        "Piston slap: the first five to enter (Equation 34)",
    } <= set(claims(run("reestimation"), True))


def test_default_bounds_beat_the_published_borehole_errors():
    findings = run("borehole_sizes")
    assert sum("wide bounds" in claim for claim in claims(findings, True)) == 4
    assert "200 runs: blind beats ordinary" in claims(findings, True)
    assert all(check.remark for check in findings.checks if check.holds is False)
    marked = [row[0] for row in findings.table.rows if row[4].startswith("One-sided.")]
    assert len(marked) == 8 and all("AEE of" in claim for claim in marked)
    assert "of which one-sided: 7" in findings.table.caption


def test_the_branin_studies_and_the_papers_count(monkeypatch):
    monkeypatch.setattr(branin, "SIZES", (10, 100, 140, 200))
    monkeypatch.setattr(branin, "IN_THE_PAPER", 2)
    assert "Every model reaches an AEE of the order 10⁻⁴" in claims(run("branin"), True)
    findings = run("branin_random", full=True)
    assert "Right terms are rarer at 10 runs than at 200" in claims(findings, True)
    assert "2 random designs for each size" in findings.blocks[-1].caption


@pytest.mark.parametrize(
    ("name", "filename", "source"),
    [("piston_slap", "piston_slap_test.csv", "piston100.m"), ("truss", "truss_test.csv", "ooDACE")],
)
def test_a_missing_file_is_skipped_with_its_source(tmp_path, name, filename, source):
    (check,) = (check for check in run(name, tmp_path).checks if filename in check.remark)
    assert (check.ours, check.holds) == ("skipped", None)
    assert source in check.remark


def test_validation_runs_are_read_from_the_data_folder(tmp_path):
    runs = kb.problem("piston_slap").train
    write(tmp_path / "piston_slap_test.csv", runs.X, runs.y + np.resize([2, -2], 12))
    findings = run("piston_slap", tmp_path)
    (check,) = (check for check in findings.checks if check.claim == "RMSPE, ordinary")
    assert check.ours == pytest.approx(2)  # the model passes through these runs
    assert "error_densities" in plots(findings)


def test_truss_labels_the_sizes_that_it_has_no_file_for(tmp_path):
    for name, count in (("10", 10), ("30", 30), ("test", 50)):
        X = kb.design("lhs", count, 4)
        write(tmp_path / f"truss_{name}.csv", X, np.sin(5 * X).sum(axis=1))
    findings = run("truss", tmp_path)
    assert "Stand-ins, drawn from the 30 runs: n = 20." in findings.checks[0].remark
    assert any("truss_140.csv" in check.remark for check in findings.checks)
    assert plots(findings) == ["error_against_n", "error_densities"]


def test_europearl_gives_verdicts_only_on_the_users_copy(tmp_path):
    stand_in = run("europearl")
    assert "stand-in" in stand_in.title
    assert {check.holds for check in stand_in.checks} == {None}
    X = kb.design("lhs", 300, 6)
    write(tmp_path / "europearl.csv", X, np.exp(X[:, 0]) + X[:, 1] * X[:, 2])
    own = run("europearl", tmp_path)
    assert "stand-in" not in own.title
    # The verdict must follow the file: in units a million times smaller, the errors are too large.
    write(tmp_path / "europearl.csv", X, 1e6 * (np.exp(X[:, 0]) + X[:, 1] * X[:, 2]))
    small, large = (
        {check.claim: check for check in findings.checks}["AEE, ordinary"]
        for findings in (own, run("europearl", tmp_path))
    )
    assert (small.holds, large.holds) == (True, False)
    assert large.ours == pytest.approx(1e6 * small.ours, rel=0.05)


def test_limit_table_gives_borehole_verdicts_on_the_users_design(tmp_path):
    write(tmp_path / "borehole_design_10.csv", 2 * kb.design("two_level", 10, 8) - 1)
    findings = run("limit_table", tmp_path)
    assert not claims(findings, None)
    assert "Borehole, θ = 1000: RMSPE, ordinary" in claims(findings, True)


@pytest.mark.parametrize(
    ("name", "filename", "shape", "message"),
    [
        ("europearl", "europearl.csv", (200, 4), "6 inputs"),
        ("europearl", "europearl.csv", (50, 7), "more than the 100 rows"),
        ("limit_table", "borehole_design_10.csv", (10, 8), "two levels"),
    ],
)
def test_a_file_of_the_wrong_shape_is_refused(tmp_path, name, filename, shape, message):
    write(tmp_path / filename, np.random.default_rng(0).random(shape))
    with pytest.raises(kb.InputError, match=message):
        run(name, tmp_path)


@pytest.mark.parametrize(
    ("ours", "holds"), [([2.743, -0.4], True), ([2.73, -0.4], False), ([2.75], False)]
)
def test_printed_values_are_compared_to_their_last_digit(ours, holds):
    assert _verdicts.as_printed("θ", "2.75 -.4", np.array(ours)).holds is holds


@pytest.mark.parametrize(("ours", "holds"), [(-10.001, True), (-11, False), (-9, False)])
def test_an_optimum_differs_if_either_search_is_the_worse(ours, holds):
    assert _verdicts.same_optimum("", -10, ours, "").holds is holds


def test_a_report_cites_its_paper_and_shades_the_rows_that_differ(tmp_path):
    table = run("sealing").table
    assert "Joseph, Y. Hung and A. Sudjianto (2008)" in table.caption
    write_page(tmp_path / "report.html", "A study", [table])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall('<tr class="marked"><td[^>]*>([^<]*)', page) == ["Final θ"]


def test_a_sampled_rmspe_is_accepted_nineteen_times_in_twenty():
    errors = np.random.default_rng(0).normal(size=(1000, 100))
    printed = np.sqrt((errors**2).mean(axis=1))
    accepted = [_verdicts.sampled_rmspe("", p, errors.ravel(), 100).holds for p in printed]
    assert np.mean(accepted) == pytest.approx(0.95, abs=0.02)


def test_all_is_the_papers_studies_without_the_benchmarks():
    members = registry.create("study", "all", full=True).members()
    names = {member["name"] for member in members}
    assert {"sealing", "branin_random", "limit_table", "bootstrap", "circuit"} <= names
    assert not names & {"all", "peers", "ablation"} and not any("speed" in name for name in names)
    assert all(registry.create("study", member).keywords == {"full": True} for member in members)


def test_the_bootstrap_paper_is_reproduced():
    findings = run("bootstrap")
    assert claims(findings, False) == [] and len(claims(findings, True)) > 15


def test_a_contest_averages_over_seeds_and_marks_a_failure():
    cases = {name: {"problem": name, "n": 5} for name in ("branin", "currin")}
    methods = {"ok": {"name": "ok"}, "too rich": {"name": "uk", "trend": "quadratic"}}
    standing = _contest.contest(Context(n_jobs=1), cases, methods, seeds=2)

    def error(problem, seed):
        train = problem.observe(qmc.LatinHypercube(2, rng=seed).random(5))
        test = problem.observe(stream(seed, "test", 2).random((2000, 2)))
        return (
            np.sqrt(np.mean((kb.fit(train.X, train.y).predict(test.X) - test.y) ** 2))
            / test.y.std()
        )

    expected = [
        np.sqrt(error(problem, 0) * error(problem, 1)) for problem in map(kb.problem, cases)
    ]
    assert standing.of("error", "ok") == pytest.approx(expected)
    assert np.isnan(standing.of("error", "too rich")).all()


@pytest.mark.parametrize(("gain", "least", "most"), [(1, 0, 0.05), (1.5, 0.95, 1)])
def test_the_ablation_fails_a_placebo_and_passes_a_real_gain(gain, least, most):
    rng = np.random.default_rng(0)

    def passes():
        sizes = {"a": 12, "b": 3, "c": 6}
        ratios = {
            g: rng.lognormal(0, rng.uniform(0, 0.4, (k, 1)), (k, 3)) for g, k in sizes.items()
        }
        return earns_its_place("it", ratios | {"a": gain * ratios["a"]}).holds

    assert least <= np.mean([passes() for _ in range(500)]) <= most
