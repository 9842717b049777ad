import pytest

from krigbench.data.errors import InputError
from krigbench.plugin.problems import problems

BODY = "0.5,7,3.5,10\n0.2,9,1.5,30\n0.9,4,2.5,20\n0.4,6,4.5,40\n"


@pytest.fixture
def load(tmp_path):
    def build(train, test=None, **options):
        for name, content in {"train": train, "test": test}.items():
            if content is not None:
                options[name] = tmp_path / f"{name}.csv"
                options[name].write_text(content, encoding="utf-8")
        found = problems("table", **options)
        return found if len(found) > 1 else found[0]

    return build


def told(problem):
    return " ".join(problem.notes)


def with_first_column(name, cells):
    lines = ("a,b,c,y\n" + BODY).splitlines()
    return "".join(f"{cell},{line}\n" for cell, line in zip([name, *cells], lines, strict=True))


def test_the_last_column_is_the_response(load):
    problem = load("a,b,c,y\n" + BODY)
    assert (problem.names, problem.target) == (("a", "b", "c"), "y")
    assert problem.train.y.tolist() == [10, 30, 20, 40]
    assert problem.bounds.tolist() == [[0.2, 0.9], [4, 9], [1.5, 4.5]]
    assert "Inputs: 'a', 'b', 'c'." in told(problem)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Run No.", [7, 3, 12, 5]),
        ("#", [1, 2, 3, 4]),
        ("", [0, 1, 2, 3]),
        ("Unnamed: 0", [5, 0, 9, 2]),
        ("case_id", ["A1", "A2", "B1", "B2"]),
        ("Prova", [101, 102, 103, 104]),
    ],
)
def test_run_numbers_are_left_out_with_a_way_back(load, name, cells):
    problem = load(with_first_column(name, cells))
    assert problem.names == ("a", "b", "c")
    assert "problem.inputs" in told(problem)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("gap (mm)", [1, 2, 3, 4]), ("index", [1.33, 1.5, 1.4, 1.7]), ("case", [1, 2, 1, 2])],
)
def test_a_real_input_is_not_taken_for_run_numbers(load, name, cells):
    assert load(with_first_column(name, cells)).names[0] == name


def test_a_counting_column_stays_when_alone_or_named(load):
    assert load("k,y\n1,5\n2,7\n3,4\n4,9\n").names == ("k",)
    assert load(with_first_column("run", [1, 2, 3, 4]), inputs="run,a").names == ("run", "a")


def test_run_numbers_without_a_name(load):
    numbered = with_first_column("", [1, 2, 3, 4])
    assert load(numbered[1:]).names == ("a", "b", "c")  # as R writes it
    assert load(numbered.partition("\n")[2]).names == ("x1", "x2", "x3")


def test_a_row_of_totals_is_no_run(load):
    problem = load(with_first_column("run", [1, 2, 3, 4]) + "Mean,0.5,6.5,3,25\n")
    assert problem.train.lines == (2, 3, 4, 5)
    assert "row 6 as a footer" in told(problem)


def test_cases_named_min_and_max_are_runs(load):
    assert len(load(with_first_column("case", ["base", "hot", "min", "max"])).train.y) == 4


def test_run_numbers_and_remarks_are_not_the_response(load):
    problem = load("a,y,run,Remarks\n1,2,1,checked\n3,4,2\n5,6,3,\n")
    assert (problem.names, problem.target, len(problem.train.y)) == (("a",), "y", 3)


def test_further_responses_are_not_inputs(load):
    problem = load("a,b,lift,drag\n" + BODY, target="lift")
    assert problem.names == ("a", "b")
    assert "Left out 'drag'" in told(problem)
    assert load("a,b,y1,y2\n" + BODY).names == ("a", "b")
    first = load("y,a,b,c\n" + BODY, target="y")
    assert first.names == ("a", "b", "c")
    assert "comes first" in told(first)


@pytest.mark.parametrize(
    "target",
    [
        "lift, max,drag (N)",
        "[lift, max,drag (N)]",
        "['lift, max', DRAG (n)]",
        ["Lift, Max", "drag (N)"],
    ],
)
def test_several_targets_give_one_problem_each(load, target):
    found = load('lift,max,"lift, max",drag (N)\n' + BODY, target=target)
    assert [problem.target for problem in found] == ["lift, max", "drag (N)"]
    assert [problem.names for problem in found] == [("lift", "max")] * 2


def test_failed_runs_are_dropped_for_their_own_target_only(load):
    text = "a,lift,drag\n0.1,,5\n0.2,2,6\n0.3,#N/A,7\n0.4,4,NaN\n0.5,failed,9\n"
    lift, drag = load(text, text, target="lift,drag")
    assert lift.train.lines == lift.test.lines == (3, 5)
    assert drag.train.y.tolist() == [5, 6, 7, 9]
    assert "dropped 3 of 5 runs that have no value for 'lift', in row 2, 4, 6" in told(lift)


def test_the_test_file_is_matched_by_name_with_the_same_coding(load):
    problem = load("a,fan,y\n0.1,high,1\n0.2,low,2\n0.3,Low,3\n", "Y;FAN;extra;A\n5;High;x;0,5\n")
    assert problem.levels["fan"][1] == "high"
    assert problem.train.X[:, 1].tolist() == [1, 0, 0]
    assert (problem.test.X.tolist(), problem.test.y.tolist()) == ([[0.5, 1]], [5])


def test_a_test_file_without_a_header_goes_by_position(load):
    numbered = with_first_column("", [1, 2, 3, 4]).partition("\n")[2]
    for test in (BODY, numbered):
        problem = load("a,b,c,y\n" + BODY, test)
        assert problem.test.X.tolist() == problem.train.X.tolist()


def test_a_noise_column_is_neither_input_nor_response(load):
    problem = load("a,b,y,var\n" + BODY, noise="var")
    assert (problem.names, problem.target) == (("a", "b"), "y")
    assert problem.train.noise.tolist() == [10, 30, 20, 40]


def test_repeats_and_constant_columns_are_left_to_the_fit(load):
    assert load("a,b,y\n1,5,2\n1,5,2\n3,5,4\n").train.X.tolist() == [[1, 5], [1, 5], [3, 5]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,y\n1,red,2\n2,7,3\n4,8,5\n", {}, "row 2, column 'b'.*problem.ignore"),
        ("a,b,y\n1,2,3\n4,,6\n", {}, "row 3, column 'b' is blank"),
        ("a,b,y\n1,2,3\n4,inf,6\n", {}, "row 3, column 'b' holds 'inf'"),
        ("a,b,y\n1,2,3\n4,5,6x\n7,8,9\n", {}, "row 3, column 'y' holds '6x'"),
        ("1x,2\n3,4\n5,6\n", {}, "row 1, column 'x1' holds '1x'"),
        ("a,b,y\n1,2,\n4,5,\n", {}, "'y' has no values"),
        ("y\n1\n2\n", {}, "no input column"),
        ("a,b,lift\n1,2,3\n", {"target": "[b,lifts]"}, "'lifts'. Did you mean 'lift'"),
        ("a,b,y\n1,2,3\n", {"target": "y", "inputs": "a,y"}, "both problem.target and"),
        ("a,v,y\n1,-2,3\n", {"noise": "v"}, "row 2, column 'v'.*negative"),
        ("a,b,y\n1,2,3\n", {"test": "a,y\n1,2\n"}, "test.csv: Column 'b' is missing"),
        ("a,b,y\n1,on,3\n2,off,4\n", {"test": "a,b,y\n1,up,2\n"}, "must be 'off' or 'on'"),
    ],
)
def test_refusals_say_where(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)


def test_an_ignored_column_may_hold_anything(load):
    assert load("a;note;y\n1;1,5;2\n3;2.5;4\n5;see log;6\n", ignore="note").names == ("a",)


def test_subsampling_lifts_the_limit_on_runs(load, monkeypatch):
    monkeypatch.setattr("krigbench.data.limits.MAX_RUNS", 100)
    text = "a,y\n" + "0.5,1\n" * 101
    with pytest.raises(InputError, match=r"problem\.subsample"):
        load(text)
    assert load(text, subsample=True).subsample
