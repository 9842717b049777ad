"""What each column is taken for, in the layouts that other programs write."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import krigbench as kb
from krigbench.tables import read_points

FILES = Path(__file__).parent / "samples"
CLEAN = pd.read_csv(FILES / "clean.csv")
NAMES = ("length", "depth", "load")
COMSOL = ("length (m)", "depth (m)", "load (N)")


def read(name, **options):
    return kb.problem("table", train=FILES / name, **options)


def assert_clean(problem, rows=slice(None)):
    assert problem.train.X.tolist() == CLEAN[list(NAMES)].to_numpy()[rows].tolist()
    assert problem.train.y.tolist() == CLEAN["deflection"].to_numpy()[rows].tolist()


def told(problem):
    return " ".join(problem.notes)


@pytest.fixture
def load(tmp_path):
    def build(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "runs.csv").write_text(text, encoding="utf-8")
        return kb.problem("table", train=tmp_path / "runs.csv", **options)

    return build


def beside(columns, last=False):
    """The clean runs with further columns, whose cells repeat down the rows."""
    more = pd.DataFrame({name: np.resize(cells, 12) for name, cells in columns.items()})
    return pd.concat([CLEAN, more] if last else [more, CLEAN], axis=1)


@pytest.mark.parametrize(
    ("name", "inputs", "left_out"),
    [
        ("clean.csv", NAMES, []),
        ("dakota.dat", NAMES, ["eval_id", "interface"]),
        ("jmp.csv", NAMES, ["Pattern"]),
        ("optislang.csv", NAMES, ["#", "Feasible", "Duplicates", "Status"]),
        ("minitab.csv", NAMES, ["StdOrder", "RunOrder", "PtType", "Blocks"]),
        ("comsol.csv", COMSOL, []),
        ("comsol.txt", COMSOL, []),
        ("ansys.csv", ("P1", "P2", "P4"), ["Name"]),
        ("blank_column.csv", NAMES, ["stress"]),
    ],
)
def test_a_programs_file_gives_the_clean_runs_and_accounts_for_the_rest(name, inputs, left_out):
    problem = read(name)
    assert_clean(problem)
    assert problem.names == inputs
    assert all(repr(column) in told(problem) for column in left_out)


def test_a_failed_run_is_listed_and_keeps_its_inputs():
    problem = read("optislang.csv")
    assert problem.train.failed.tolist() == [[2.5, 0.06, 1900]]
    assert "1 of 13 runs failed ('Failed') and were dropped, in row 14" in told(problem)


def test_explained_names_are_shown_and_either_form_works():
    problem = read("ansys.csv", inputs="P1,load [N],depth", target="Total Deformation Maximum")
    assert (problem.names, problem.target) == (("P1", "P4", "P2"), "P3")
    assert "'P1' (length [m])" in told(problem)


def test_a_model_that_kept_the_comment_sign_still_finds_its_column():
    assert read_points(FILES / "comsol.csv", ["% length (m)"], {}).X[0].tolist() == [1.849]


@pytest.mark.parametrize(
    ("name", "levels", "codes"),
    [
        ("regime", ("mean", "peak"), [1, 0] * 6),
        ("material", ("aluminium", "steel", "titanium"), [1, 0, 2] * 4),
    ],
)
def test_text_is_an_input_with_labels(name, levels, codes):
    problem = read(f"{name}.csv")
    assert (problem.names, problem.levels) == ((name, *NAMES), {name: levels})
    assert problem.train.X[:, 0].tolist() == codes


def test_unused_columns_of_points_come_back_as_typed():
    assert [row[0] for row in read_points(FILES / "labels.csv", NAMES, {}).rows] == [
        "1.10",
        "007",
        "2D3",
    ]


COUNT = list(range(1, 13))
SHUFFLED = [5, 3, 12, 1, 9, 2, 11, 4, 8, 6, 10, 7]
BOOKKEEPING = {
    "Design-Expert": {
        "Std": SHUFFLED,
        "Block": ["Day 1", "Day 2"],
        "Run": COUNT,
        "Space Type": ["Factorial", "Axial", "Center"],
    },
    "Minitab": {"StdOrder": SHUFFLED, "CenterPt": [1, 1, 0], "Blocks": [1, 2]},
    "JMP": {"Pattern": ["a00", "+−+", "000", "000"], "Block": [1] * 6 + [2] * 6},
    "JMP factorial": {"Pattern": [111, 213, 322], "Whole Plots": [1, 2, 3]},
    "R": {"run.order": COUNT, "std.order": SHUFFLED, "run.no.std.rp": [1.1, 2.1, 3.2]},
    "modeFRONTIER": {"<ID>": COUNT, "<RID>": [-1, 4], "<Category>": ["SOBOL", "MOGA2"]},
    "HEEDS": {
        "Design Id": COUNT,
        "Cycle #": [1, 1, 2],
        "Design Source": ["SHERPA", "Baseline"],
        "Status": ["Feasible", "Infeasible"],
    },
    "ANSYS": {"Update Order": SHUFFLED, "Retain": ["True", "False"], "Note": [""]},
    "Isight": {"Run Path": [f"1.{k}" for k in COUNT], "Design Feasibility": [9, 3]},
    "Optuna": {"number": COUNT, "state": ["COMPLETE"], "duration": ["0 days 00:01:02.5"]},
    "folders": {"where": [f"out/r{k}" for k in [*range(11), 3]]},
    "dates": {"when": ["2026-03-01", "2026-03-02", "2026-03-04"]},
    "hashes": {"commit": ["1234567", "12e4567", *(f"a{k}fc01b" for k in range(10))]},
}


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize("program", BOOKKEEPING)
def test_bookkeeping_is_left_out_on_either_side(load, program, last):
    problem = load(beside(BOOKKEEPING[program], last))
    assert_clean(problem)
    assert all(repr(column) in told(problem) for column in BOOKKEEPING[program])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("blocks", [1, 3, 2]),
        ("block", [64, 128, 256]),
        ("pattern", ["grid", "hex", "gyroid"]),
        ("status", ["new", "worn", "cracked"]),
        ("state", ["solid", "liquid"]),
        ("fan", ["true", "false"]),
        ("coating", ["none", "zinc", "paint"]),
        ("alloy", ["316L", "Ti64", "6061"]),
        ("cation", ["Na", "K", "Li"]),
        ("layup", ["0/90", "45/-45", "0/45"]),
        ("polymer", ["PA", "PE", "PP", "PS", "PC", "PVC", "ABS"]),
    ],
)
def test_a_real_factor_is_not_taken_for_bookkeeping(load, name, cells):
    problem = load(beside({name: cells}))
    assert (problem.names[0], len(problem.train.y)) == (name, 12)
    assert problem.space.decode(problem.train.X)[name][: len(cells)] == cells


@pytest.mark.parametrize(
    "top",
    [
        ",,Factor 1,Factor 2,Factor 3,Response 1\nStd,Run,{}\n,,m,m,N,mm\n",
        "Std,Run,Factor 1,Factor 2,Factor 3,Response 1\n,,{}\n,,m,m,N,mm\n",
        "C1,C2,C3,C4,C5,C6\nStdOrder,RunOrder,{}\n",
    ],
)
def test_rows_of_positions_above_the_names_are_titles(load, top):
    body = beside({"a": SHUFFLED, "b": COUNT}).to_csv(index=False, header=False)
    problem = load(top.format(",".join(CLEAN)) + body)
    assert_clean(problem)
    assert problem.names == NAMES


def test_row_names_without_a_heading_are_left_out(load):
    lines = beside({"": [f"r{k}" for k in SHUFFLED]}).to_csv(index=False)
    assert load(lines[1:]).names == NAMES


@pytest.mark.parametrize("last", [False, True])
@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Status", "Succeeded", "Failed"),
        ("solver", "converged", "not converged"),
        ("run_status", "OK", "Licence lost"),
        ("converged", "True", "False"),
        ("failed", 0, 1),
        ("exit_code", 0, 137),
        ("status", 0, 1),
        ("status", 1, 0),
    ],
)
def test_a_status_marks_failed_runs_even_where_the_response_is_zero(load, name, good, bad, last):
    frame = beside({name: [good] * 3 + [bad] + [good] * 8}, last)
    frame.loc[3, "deflection"] = 0
    problem = load(frame)
    assert_clean(problem, np.arange(12) != 3)
    assert problem.train.failed.tolist() == [[1.582, 0.091, 1809]]
    assert len(load(frame, ignore=name).train.y) == 12


def test_a_run_that_waits_has_not_failed(load):
    problem = load(beside({"Status": ["pending", "error"] + ["done"] * 10}))
    assert_clean(problem, slice(2, None))
    assert problem.train.failed.tolist() == [[2.697, 0.14, 1112]]


def test_a_status_under_any_name_can_be_declared_and_serves_the_test_file(load, tmp_path):
    frame = beside({"Zustand": ["kaputt"] + ["gut"] * 11})
    with pytest.raises(kb.InputError, match="cannot tell which of 'gut', 'kaputt'"):
        load(frame, status="Zustand")
    frame.loc[0, "deflection"] = 0
    problem = load(frame, status="Zustand", test=tmp_path / "runs.csv")
    assert len(problem.train.y) == len(problem.test.y) == 11


def test_case_and_spaces_do_not_make_labels(load):
    problem = load(beside({"m": ["Mild steel", " mild  STEEL", "brass", "tin"]}))
    assert problem.levels == {"m": ("brass", "Mild steel", "tin")}
    assert problem.train.X[:4, 0].tolist() == [1, 1, 0, 2]


def test_a_label_after_the_response_is_an_input_unless_it_is_a_verdict(load):
    problem = load(beside({"alloy": ["a", "b", "c"], "spec": ["pass", "fail"]}, last=True))
    assert (problem.names, problem.target) == ((*NAMES, "alloy"), "deflection")
    assert len(problem.train.y) == 12


def test_keys_declare_kinds_and_overrule_the_guesses(load):
    frame = beside({"Block": [1, 2], "gauge": [10, 2, 8]})
    problem = load(frame, labels="Block,gauge", log="depth", integers="load")
    assert problem.levels == {"Block": ("1", "2"), "gauge": ("2", "8", "10")}
    assert problem.kinds == {"depth": "log", "load": "int"}
    assert problem.train.X[:3, 1].tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([f"{k} mm" for k in COUNT], {}, "row 2, column 'k' holds '1 mm'.*problem.labels"),
        ([f"np.float64(0.{k})" for k in COUNT], {}, "row 2, column 'k'"),
        (["a", "b", "c", ""], {}, "row 5, column 'k' is blank. It must be one of 'a', 'b', 'c'"),
        ([2, 0, 5], {"log": "k"}, "row 3, column 'k'.*above 0"),
        ([2, 0.5, 5], {"integers": "k"}, "row 3, column 'k'.*no whole number"),
        ([2, 3, 5], {"log": "k", "labels": "k"}, "both problem.labels and problem.log"),
        ([2, 3, 5], {"ignore": "k", "labels": "k"}, "both problem.ignore and problem.labels"),
    ],
)
def test_a_column_that_is_not_of_its_kind_is_refused(load, cells, options, message):
    with pytest.raises(kb.InputError, match=message):
        load(beside({"k": cells}), **options)


def test_points_take_labels_and_an_unknown_one_is_located(tmp_path):
    levels = {"m": ("brass", "steel", "tin"), "gauge": ("2", "10")}
    (path := tmp_path / "new.csv").write_text("m,gauge\n TIN,10\nbrass,2.0\n")
    assert read_points(path, list(levels), levels).X.tolist() == [[2, 1], [0, 0]]
    path.write_text("m,gauge\ntin,2\n1,2\n")
    with pytest.raises(kb.InputError, match=r"row 3, column 'm'.*'brass', 'steel', 'tin'"):
        read_points(path, list(levels), levels)


@pytest.mark.parametrize("seed", range(10))
def test_a_plan_without_results_is_refused(load, seed):
    plan = pd.DataFrame(qmc.LatinHypercube(3, rng=seed).random(12), columns=NAMES)
    mixture = plan.div(plan.sum(axis=1), axis=0)
    for frame in (plan, mixture, CLEAN[list(NAMES)]):
        with pytest.raises(kb.InputError, match="'stress' has no values"):
            load(frame.assign(stress=np.nan))


@pytest.mark.parametrize("placeholder", ["•", "*", "TBD"])
def test_a_plan_with_placeholders_is_refused(load, placeholder):
    with pytest.raises(kb.InputError, match="'deflection' has no values"):
        load(CLEAN.assign(deflection=placeholder))


@pytest.mark.parametrize("form", ["{} mm", "{} ± 0.1", "({}+2j)", "[{}, 1.5]"])
def test_a_response_with_more_than_a_number_is_not_passed_over(load, form):
    with pytest.raises(kb.InputError, match="row 2, column 'deflection'"):
        load(CLEAN.assign(deflection=CLEAN["deflection"].map(form.format)))


def test_statistics_under_named_runs_are_a_footer_only_if_they_add_up(load):
    named = beside({"part": [f"p{k}" for k in COUNT]}).to_csv(index=False)
    statistics = CLEAN.agg(["min", "mean", "max"]).round(2).to_csv(header=False)
    assert_clean(load(named + statistics))
    assert len(load(named + "mean,2,0.13,1240,3.1\n").train.y) == 13


def test_a_label_that_may_be_mistyped_is_pointed_out(load):
    problem = load(beside({"m": ["STEEL", "steel."] + ["steel", "tin"] * 5}))
    assert problem.levels == {"m": ("steel", "steel.", "tin")}
    assert "Only one run has 'm' = 'steel.'" in told(problem)


def test_labels_alone_with_a_failed_first_run(load):
    problem = load("m,fan,y\na,on,failed\nb,on,2\na,off,3\nb,off,5\n")
    assert (problem.train.y.tolist(), problem.train.failed.tolist()) == ([2, 3, 5], [[0, 1]])
