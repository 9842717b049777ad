"""The clean runs in the layouts of other programs, after those programs' manuals."""

from pathlib import Path

import pandas as pd
import pytest

import krigbench as kb
from krigbench.tables import read_ranges, read_table

CLEAN = pd.read_csv(Path(__file__).parent / "samples" / "clean.csv")
RUNS = [
    {"k": k, "a": a, "b": b, "y": y, "z": round(7 * a * b, 4)}
    for k, (a, b, _, y) in enumerate(CLEAN.to_numpy().tolist(), 1)
]


def rows(form, runs=RUNS):
    return "".join(form.format(**run) + "\n" for run in runs)


def block(key):
    cells = [str(run[key]) for run in RUNS]
    return "".join(" ".join(cells[at : at + 3]) + "\n" for at in range(0, len(cells), 3))


@pytest.fixture
def load(tmp_path):
    def read(text, **options):
        (tmp_path / "runs.dat").write_text(text, encoding="utf-8")
        return kb.problem("table", train=tmp_path / "runs.dat", **options)

    return read


PLAIN, COMMAS = rows("{a} {b} {y}"), rows("{a},{b},{y}")
TECPLOT = 'TITLE = "sweep"\nVARIABLES = "a" "b" "y"\n'
NETLOGO = (
    '"BehaviorSpace results (NetLogo 6.4.0)"\n"cells.nlogo"\n"sweep"\n"03/01/2024 10:00:00:000"\n'
    '"min-pxcor","max-pxcor","min-pycor","max-pycor"\n"-16","16","-16","16"\n'
)
WHEN = "2024-03-01 10:00:{k:02}.5"
# The text, and the names of the two inputs and the response, if they are not a, b and y.
LAYOUTS = {
    "Tecplot": TECPLOT + 'ZONE T="runs", I=12, F=POINT\n' + PLAIN,
    "Tecplot without a zone": "variables=a,b,y\n" + PLAIN,
    "Tecplot with commas": 'TITLE="a, b, c"\nVARIABLES = "a", "b", "y"\nZONE I=12\n' + COMMAS,
    "Tecplot's own": (
        'TITLE     = ""\nVARIABLES = "a"\n"b"\n"y"\nDATASETAUXDATA Common.UVar="1"\nZONE T="Z 1"\n'
        " STRANDID=0, SOLUTIONTIME=0\n I=4, J=3, K=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n"
        " DT=(SINGLE SINGLE SINGLE )\n" + PLAIN
    ),
    "Tecplot in blocks": TECPLOT + "ZONE I=12, DATAPACKING=BLOCK\n" + "".join(map(block, "aby")),
    "Tecplot wrapped": TECPLOT + "ZONE I=12 F=POINT\n" + rows("{a} {b}\n{y}"),
    "Tecplot in zones": TECPLOT
    + "".join("ZONE I=6\n" + rows("{a} {b} {y}", half) for half in (RUNS[:6], RUNS[6:])),
    "Tecplot with elements": TECPLOT
    + "ZONE N=12, E=2, F=FEPOINT, ET=TRIANGLE\n"
    + PLAIN
    + "1 2 3\n2 3 4\n",
    "Fluent": ('"y-rfile"\n"a 1" "b etc.."\n("a 1" "b" "y")\n' + PLAIN, "a 1", "b", "y"),
    "OpenFOAM": "# Force coefficients\n# dragDir : (1 0 0)\n# lRef : 1\n#\n# a    \tb    \ty\n"
    + rows("{a}  \t{b}\t{y}"),
    "OpenFOAM's vectors": "# CofR : (0 0 0)\n# a  \t(b y)\n" + rows("{a}\t({b} {y})"),
    "XFOIL": (
        "  XFOIL   Version 6.99\n\n Calculated polar for: NACA 0012\n\n"
        " 1 1 Reynolds number fixed   Mach number fixed\n\n xtrf =   1.000 (top)   1.000 (bottom)\n"
        " Mach =   0.000   Re =   1.000 e 6   Ncrit =   9.000\n\n  a   b   y\n ---- ---- ----\n"
        + PLAIN
    ),
    "SU2": '"Inner_Iter",   "a"   ,   "b"   ,   "y"   \n' + rows("{k},  {a},  {b},  {y}"),
    "CFX": "\n[Name]\nLine 1\n\n[Data]\na, b, y\n" + rows("{a:e}, {b:e}, {y!r}"),
    "GSLIB": "Cantilever runs\n3\na\nb\ny\n" + PLAIN,
    "ARFF": "@relation beam\n"
    + "".join(f"@attribute {n} real\n" for n in "aby")
    + "@data\n"
    + COMMAS,
    "numbered comments": "# Column 1: a\n# Column 2: b\n# Column 3: y\n" + PLAIN,
    "a keyword before the names": "#Fields: a b y\n" + PLAIN,
    "settings above": "mach = 0.8\nsolver = rans\na b y\n" + PLAIN,
    "settings below": "a b y\nmesh = fine\n" + PLAIN,
    "a table of settings": "mach,alpha,cells\n0.8,2,5000\n\na,b,y\n" + COMMAS,
    "a comma in a unit": ("a (m, root),b,y\n" + COMMAS, "a (m, root)", "b", "y"),
    "NetLogo": NETLOGO
    + '"[run number]","a","b","[step]","z","y"\n'
    + rows('"{k}","{a}","{b}","{k}0","{z}","{y}"'),
    "OpenMDAO": ",a,b,y\n" + rows("{k},[{a}],[ {b}],[[{y}]]"),
    "Fortran": "a b y\n" + rows("{a:.4E}{b:11.4E} {y!r}"),
    "Dakota": (
        "%eval_id interface a b obj_fn nln_ineq_con_1\n" + rows("{k} NO_ID {a} {b} {z} {y}"),
        *("a", "b", "nln_ineq_con_1"),
    ),
    "Optuna": (
        ",number,values_z,values_y,datetime_start,params_a,params_b,user_attrs_mass,state\n"
        + rows("{k},{k},{z},{y}," + WHEN + ",{a},{b},{z},COMPLETE"),
        *("params_a", "params_b", "values_y"),
    ),
    "scikit-learn": (
        "mean_fit_time,param_a,param_b,split0_test_score,mean_test_score,rank_test_score\n"
        + rows("0.{k},{a},{b},{z},{y},{k}"),
        *("param_a", "param_b", "mean_test_score"),
    ),
    "MLflow": (
        "run_id,experiment_id,status,metrics.y,params.a,params.b,tags.mlflow.user\n"
        + rows("f{k}e,1,FINISHED,{y},{a},{b},me"),
        *("params.a", "params.b", "metrics.y"),
    ),
    "Design Explorer": (
        "in:a,in:b,out:z,out:y,img\n" + rows("{a},{b},{z},{y},{k}.png"),
        *("in:a", "in:b", "out:y"),
    ),
    "Design-Expert": ",Factor 1,Factor 2,Response 1,Response 2\nRun,a,b,z,y\n"
    + rows("{k},{a},{b},{z},{y}"),
    "the response first": ("y,x1,x2\n" + rows("{y},{a},{b}"), "x1", "x2", "y"),
    "roles above": "Outputs,,Inputs,\nz,y,a,b\n" + rows("{z},{y},{a},{b}"),
    "roles below": "z,y,a,b\noutput,output,input,input\n" + rows("{z},{y},{a},{b}"),
    "LAMMPS": "units lj\nrun 100\n a b y\n" + PLAIN + "Loop time of 0.5 on 1 procs\n",
    "a size above": ("12 2 1\n" + PLAIN, "x1", "x2", "y"),
    "a comment of two words": ("# cantilever runs\n" + PLAIN, "x1", "x2", "y"),
    "Ax": (
        "trial_index,arm_name,trial_status,generation_node,result,a,b\n"
        + rows("{k},{k}_0,COMPLETED,Sobol,{y},{a},{b}"),
        *("a", "b", "result"),
    ),
}


@pytest.mark.parametrize("program", LAYOUTS)
def test_a_layout_gives_the_clean_runs(load, program):
    text, *names = (
        LAYOUTS[program] if type(LAYOUTS[program]) is tuple else [LAYOUTS[program], *"aby"]
    )
    problem = load(text)
    assert [*problem.names, problem.target] == names
    assert problem.train.X.tolist() == [[run["a"], run["b"]] for run in RUNS]
    assert problem.train.y.tolist() == [run["y"] for run in RUNS]


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (
            "a,b,objective,seconds\n" + rows("{a},{b},{y},{z}"),
            "could be any",
            {"target": "objective"},
        ),
        ("generation_node,y,a,b\n" + rows("Sobol,{y},{a},{b}"), "could be any", {"target": "y"}),
        (
            "y,trial_id,config/a,config/b\n" + rows("{y},t{k},{a},{b}"),
            "could be any",
            {"target": "y"},
        ),
        ("a,b,output1,stress\n" + COMMAS, "more names than columns", {"ignore": "stress"}),
        ("c,d,w\n" + PLAIN.replace(" ", ",") + "a,b,y\n" + COMMAS, "header=14", {"header": 14}),
    ],
    ids=["two responses", "Ax", "Ray Tune", "a surplus name", "two tables"],
)
def test_an_ambiguous_layout_is_refused_until_an_option_settles_it(load, text, message, option):
    with pytest.raises(kb.InputError, match=message):
        load(text)
    problem = load(text, **option)
    assert problem.train.X.tolist() == [[run["a"], run["b"]] for run in RUNS]
    assert problem.train.y.tolist() == [run["y"] for run in RUNS]


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ("ZONE I=13, F=POINT\n" + PLAIN, "36 values, which are not 13 points"),
        ("ZONE\n", "0 values"),
        ("ZONE I=12\n" + rows("{a} {b}\n{y}"), "add DATAPACKING"),
        ("ZONE I=12, VARLOCATION=([3]=CELLCENTERED)\n" + PLAIN, "does not hold a full table"),
    ],
    ids=["cut short", "empty", "no packing", "in cells"],
)
def test_a_tecplot_zone_that_is_no_table_is_refused(load, zone, message):
    with pytest.raises(kb.InputError, match=f"row 3: .*{message}"):
        load(TECPLOT + zone)


@pytest.mark.parametrize("name", ["order", "index", "case", "number", "design"])
def test_a_counter_must_count(load, name):
    frame = CLEAN.assign(**{name: [2, 4, 1, 3] * 3})[[name, *CLEAN]]
    assert load(frame.to_csv(index=False)).names[0] == name
    assert load(frame.assign(**{name: list("abc") * 4}).to_csv(index=False)).names[0] == name
    frame[name] = range(1, 13)
    batches = pd.concat([frame, frame.assign(length=frame.length + 1, depth=frame.depth / 2)])
    replicates = pd.concat([frame[:4], frame[:4].assign(deflection=1.5)])
    for counted in (frame.sample(9, random_state=0), batches, replicates):
        assert name not in load(counted.to_csv(index=False)).names


@pytest.mark.parametrize(("code", "kept"), [("-1 -1", 10), ("1e30 9999", 10), ("1 1", 12)])
def test_a_code_for_every_response_marks_a_failed_run(load, code, kept):
    runs = rows("{a} {b} {z} {y}", RUNS[2:]) + rows("{a} {b} " + code, RUNS[:2])
    problem = load("a b response_fn_1 response_fn_2\n" + runs, target="response_fn_1")
    assert len(problem.train.y) == kept
    assert kept == 12 or problem.train.failed.tolist() == [[1.849, 0.197], [2.697, 0.14]]


def test_an_input_that_follows_from_the_others_is_pointed_out(load):
    assert "'z' can be told" in " ".join(load("a,b,z,y\n" + rows("{a},{b},{z},{y}")).notes)
    assert "can be told" not in " ".join(load(CLEAN.to_csv(index=False)).notes)


def test_fortran_may_leave_out_the_e_and_the_gap(load):
    problem = load("x y\n0.1E+00-0.5E-03\n0.3E+00 0.4321000-107\n0.6E+00-0.250+101\n")
    assert problem.train.y.tolist() == [-0.5e-3, 0.4321e-107, -0.25e101]


def test_a_label_in_a_file_of_ranges_may_hold_other_separators(tmp_path):
    (path := tmp_path / "r.csv").write_text('name,low,high\nw,0,1\nm,"steel, soft/alu; T6",\n')
    assert read_ranges(path)["m"] == ("steel, soft", "alu; T6")


@pytest.mark.parametrize(
    ("heading", "first"), [("step T", ("1", "340.5")), ("F (N)", ("1 340.5",))]
)
def test_the_names_show_whether_a_space_sets_off_thousands(tmp_path, heading, first):
    (path := tmp_path / "t.out").write_text(f"{heading}\n1 340.5\n2 338.25\n3 336.75\n")
    assert read_table(path).rows[0] == first


def test_a_table_of_settings_may_be_as_wide_as_the_runs(load):
    problem = load(NETLOGO + "[run number],a,[step],y\n" + rows("{k},{a},5,{y}"))
    assert (problem.names, problem.target, len(problem.train.y)) == (("a",), "y", 12)


@pytest.mark.parametrize(
    ("name", "levels"),
    [("order", range(1, 11)), ("ID", [20, 25, 32, 40])],
)
def test_a_factor_that_is_crossed_with_others_is_no_counter(load, name, levels):
    runs = "".join(f"{level},{h},{h**level}\n" for h in (0.7, 0.8, 0.9) for level in levels)
    assert load(f"{name},h,y\n" + runs).names == (name, "h")
