"""task=propagate against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import qmc

import krigbench as kb
from krigbench.analysis.propagation import sample_inputs
from krigbench.cli import main
from krigbench.data.scatter import Scatter
from krigbench.data.space import Space
from krigbench.tables.distributions import read_distributions

SPACE = Space.of(
    {"a, b:c": (0, 9), "t": (0.1, 9, "log"), "ribs": (1, 4, "int"), "alloy": ["x", "y/z", "w"]}
)


def command(model, folder, *words):
    model.save(folder / "model.npz")
    where = [f"model={folder / 'model.npz'}", f"out={folder / 'p'}"]
    return main(["task=propagate", *where, *words])


def propagated(model, text, points=4096):
    laws = read_distributions(text, model.runs.space)
    return kb.propagate(model, laws, points=points).responses[0][0]


def sampled(text, points):
    return sample_inputs(Scatter.of(SPACE, read_distributions(text, SPACE)), points)


def ishigami(n):
    X = np.pi * (2 * qmc.Halton(3, rng=0).random(n) - 1)
    return X, np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def test_ishigamis_indices_lie_in_ranges_that_narrow_with_more_runs():
    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 8 * 0.01 * np.pi**8 / 225
    variance = alone.sum() + joint
    exact = np.array([alone, alone + joint * np.array([1, 0, 1])]) / variance
    text = ",".join(f"x{j}:uniform:{-np.pi}:{np.pi}" for j in (1, 2, 3))
    few, many = (propagated(kb.fit(*ishigami(n)), text) for n in (60, 220))
    value, lower, upper = np.swapaxes(many.sensitivities[:2], 0, 1)
    np.testing.assert_allclose(value, exact, atol=0.02)
    assert ((lower <= exact) & (exact <= upper)).all()
    for name, truth in (("mean", 3.5), ("standard deviation", np.sqrt(variance))):
        wide, narrow = few.summary()[name], many.summary()[name]
        assert narrow.lower < truth < narrow.upper and wide.lower < truth < wide.upper
        assert wide.upper - wide.lower > 3 * (narrow.upper - narrow.lower)


def test_the_command_on_a_linear_response_with_labels(tmp_path, capsys):
    X = pd.DataFrame(10 * qmc.Halton(3, rng=0).random(40) - 5, columns=["a", "b", "c"])
    X["alloy"] = np.resize(["steel", "tin"], 40)
    y = 3 * X.a + 8 * X.b + X.c + 5 * (X.alloy == "tin")
    model = kb.fit(X, pd.DataFrame({"stress": y, "mass": X.c**2}))
    laws = "distributions=a:normal:0:1,b:normal:0:0.5,c:1,alloy:steel=0.8/tin=0.2"
    assert command(model, tmp_path, laws, "constraints=stress<=11") == 0
    assert "outside the runs" not in capsys.readouterr().out
    summary = pd.read_csv(tmp_path / "p/summary.csv").set_index(["response", "quantity"])
    exact = {
        "mean": 2,
        "standard deviation": np.sqrt(29),
        "probability above 11": 0.8 * ndtr(-2) + 0.2 * ndtr(-1),
    }
    for name, truth in exact.items():
        value, lower, upper = summary.loc["stress", name]
        assert lower < truth < upper and value == pytest.approx(truth, rel=0.05)
    indices = pd.read_csv(tmp_path / "p/sobol.csv").query("response == 'stress'")
    assert list(indices.input) == ["a", "b", "alloy"]
    np.testing.assert_allclose(indices["first"], np.array([9, 16, 4]) / 29, atol=0.01)
    assert set(pd.read_csv(tmp_path / "p/sample.csv").alloy) == {"steel", "tin"}


def test_it_says_what_lies_outside_what_was_left_out_and_what_it_cannot_know(tmp_path, capsys):
    model = kb.fit(*ishigami(30), "rbf")
    words = ["distributions=x1:normal:3:1", "constraints=y<=1e6", "propagate.points=256"]
    assert command(model, tmp_path, *words) == 0
    for text in (capsys.readouterr().out, (tmp_path / "p/report.html").read_text()):
        text = " ".join(text.split())
        assert "outside the runs" in text and "not given" in text and "leave out its error" in text
        assert "0% (0% to 1.0e-9)" in text  # a search that finds no failure proves no less


@pytest.mark.parametrize(
    ("law", "mean", "sd"),
    [
        ("lognormal:5:2", 5, 2),
        ("gumbel:5:2", 5, 2),
        ("triangular:0:0:6", 2, np.sqrt(2)),
        ("weibull:1:3", 3, 3),
        ("normal:0:1:10:39", 10.09809, 0.09719),
        ("weibull:1:3:300:inf", 303, 3),
        ("normal:0:1:0:inf", np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)),
    ],
)
def test_each_family_has_the_moments_that_were_asked_for(law, mean, sd):
    x = sampled(f"a, b:c:{law}", 2**14)[:, 0]
    assert (x.mean(), x.std()) == pytest.approx((mean, sd), rel=0.01)


def test_a_file_reads_as_the_text_does(tmp_path):
    (tmp_path / "d.csv").write_text(
        'input,distribution,p1,p2\n"a, b:c",2,,\nribs,uniform,1,4\nalloy,y/z=0.25/w=0.75,,\n'
    )
    text = "a, b:c:2,ribs:uniform:1:4,alloy:y/z=0.25/w=0.75"
    A, B = (sampled(g, 256) for g in (str(tmp_path / "d.csv"), text))
    np.testing.assert_array_equal(A, B)
    assert np.bincount(A[:, 2].astype(int)) == pytest.approx([0, 64, 64, 64, 64], abs=1)
    assert np.bincount(A[:, 3].astype(int)) == pytest.approx([0, 64, 192], abs=1)


@pytest.mark.parametrize(
    "table",
    [
        "alloy,x=0.25/w=0.75\nribs,3\nt,lognormal,1250.5,0.5\n",
        "name;law;sd;mean;unit\nt;lognormal;0,5;1.250,5;mm\nribs;3\nalloy;x=0,25/w=0,75\n",
        "Tolerances\n\n,name,law\n0,t,lognormal:1250.5:0.5\n1,ribs,3\n2,alloy,x=0.25/w=0.75\n",
    ],
    ids=["no header", "German, with named columns", "a title and an index"],
)
def test_files_as_people_write_them(table, tmp_path):
    (tmp_path / "d.csv").write_text(table)
    assert [law.words for law in read_distributions(str(tmp_path / "d.csv"), SPACE)[1:]] == [
        "lognormal with mean 1250.5, sd 0.5",
        "fixed at 3",
        "x 25%, w 75%",
    ]


def test_a_fits_report_is_not_replaced(cli, tmp_path):
    cli("problem=branin", "design=lhs", "n=8", "test.size=10", "out=o")
    before = (tmp_path / "o/report.html").read_bytes()
    words = ["task=propagate", "model=o", "distributions=x1:0", "out=o", "overwrite=true"]
    assert "out=o/scatter" in cli(*words, status=2)
    assert (tmp_path / "o/report.html").read_bytes() == before


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("rib:2", "ribs"),
        ("ribs:gauss:1:2", "gauss"),
        ("ribs:normal:1", "ribs:normal:mean:sd"),
        ("ribs:normal:1:-2", "Check the numbers"),
        ("ribs:triangular:1:1:1", "Check the numbers"),
        ("ribs:2,ribs:3", "exactly one"),
        ("t:normal:1:1", "logarithm"),
        ("alloy:x=0.5/w=0.2", "add up to 0.7"),
        ("alloy:gold", "no label"),
        ("missing.csv", "no file"),
    ],
)
def test_a_bad_distribution_is_refused(text, complaint):
    with pytest.raises(kb.InputError, match=complaint):
        read_distributions(text, SPACE)
