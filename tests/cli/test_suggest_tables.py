"""task=suggest by spreadsheet: from a table or its model, to rows that append to that table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from krigbench.cli.objectives import read_aims

TABLE = ("task=suggest", "problem.train=runs.csv", "predictor=ok", "out=o", "overwrite=true")


def simulate(frame):
    mass = (frame.w + frame.ribs / 10 + 0.2 * (frame.alloy == "steel")).round(6)
    return frame.assign(mass=mass.where(frame.w > 0.12), stress=(100 / (frame.w + 0.2)).round(4))


@pytest.fixture
def runs(tmp_path):
    U = kb.design("lhd", 16, 3)
    frame = pd.DataFrame({"case": [f"run_{k:03}" for k in range(1, 17)], "w": U[:, 0].round(3)})
    frame["ribs"] = 2 + (5.99 * U[:, 1]).astype(int)
    frame["alloy"] = np.where(U[:, 2] > 0.5, "steel", "alu")
    simulate(frame).to_csv(tmp_path / "runs.csv", index=False)
    return simulate(frame)


def test_goals_limits_and_rules_from_a_table(cli, runs):
    aims = ("goals=mass:min", "constraints=stress<=200", "rules=ribs >= 3", "suggest.k=2")
    printed = cli(*TABLE, *aims)
    found = pd.read_csv("o/suggestions.csv")
    assert list(found)[:9] == [*runs, "mean", "sd", "expected_improvement"]
    assert list(found.case) == ["run_017", "run_018"] and found.mass.isna().all()
    assert found.ribs.dtype.kind == "i" and (found.ribs >= 3).all()
    first = found.iloc[0]
    assert (first.ribs, first.alloy, first.w) == (3, "alu", pytest.approx(0.3, abs=0.01))
    assert first.w == round(first.w, 5) and first.stress_mean <= 200
    assert "run_017" in printed and "2 runs without a result" in printed


@pytest.mark.parametrize("way", ["rows", "whole file", "pandas", "semicolons"])
def test_the_file_appends_as_it_is(cli, runs, way):
    table = Path("runs.csv")
    if way == "semicolons":
        runs.to_csv(table, index=False, sep=";", decimal=",")
    for count in (3, 6):
        cli(*TABLE, "goals=mass:min", "constraints=stress<=200", "suggest.k=3")
        lines = Path("o/suggestions.csv").read_text().splitlines(keepends=True)
        if way == "pandas":
            both = pd.concat([pd.read_csv(table), pd.read_csv("o/suggestions.csv")])
            both.to_csv(table, index=False)
        else:
            table.write_text(table.read_text() + "".join(lines[way != "whole file" :]))
        read = kb.problem("table", train=str(table), target="mass", ignore="stress")
        assert read.names == ("w", "ribs", "alloy")
        # Until their results are filled in, the new rows read as failed runs.
        assert len(np.unique(read.train.failed, axis=0)) == 2 + count


def test_a_saved_model_knows_its_tables_columns_and_failed_runs(cli, tmp_path):
    x = np.linspace(0, 1, 11).round(1)
    frame = pd.DataFrame({"y": np.where(abs(x - 0.5) < 0.15, np.nan, (x - 0.5) ** 2), "x": x})
    frame.to_csv("runs.csv", index=False)
    cli("problem=table", "problem.train=runs.csv", "problem.target=y", "n_jobs=1", "out=fit")
    assert abs(kb.suggest(kb.load("fit"), rule="improvement").X[0, 0] - 0.5) > 0.1
    cli("task=suggest", "model=fit/model.npz", "suggest.rule=improvement", "out=fit")
    found = pd.read_csv("fit/suggestions.csv")
    assert list(found)[:5] == ["y", "x", "mean", "sd", "expected_improvement"]
    assert 0.1 < abs(found.x[0] - 0.5) < 0.2
    assert "no model" in cli("task=suggest", "model=fit", "goals=z:min", status=2)


def test_a_model_without_a_table_has_the_columns_of_a_design(cli):
    X = kb.design("lhd", 8, 2)
    kb.fit(X, np.sin(3 * X).sum(axis=1)).save("m.npz")
    cli("task=suggest", "model=m.npz", "out=o")
    found = pd.read_csv("o/suggestions.csv")
    assert list(found)[:7] == ["run", "x1", "x2", "y", "mean", "sd", "variance"]
    assert "Predictions" in cli("task=predict", "model=m.npz", "points=o/suggestions.csv")


def test_the_ranges_of_a_design_narrow_the_labels_too(cli, runs):
    runs.loc[::3, "alloy"] = "brass"
    runs.to_csv("runs.csv", index=False)
    cli(*TABLE, "goals=mass:min", "inputs=w:0.5:2,ribs:2:9:int,alloy:Steel/brass", "suggest.k=4")
    found = pd.read_csv("o/suggestions.csv")
    assert set(found.alloy) <= {"steel", "brass"} and found.w.between(0.5, 2).all()


def test_a_mixture_is_noticed(cli):
    parts = np.random.default_rng(0).dirichlet([2, 2, 2], 12).round(3) * 100
    frame = pd.DataFrame(parts, columns=["oil (%)", "water", "soap"])
    frame.assign(t=np.linspace(0.1, 1, 12), y=np.sin(parts[:, 0] / 20)).to_csv("runs.csv")
    assert "== 100" in cli(*TABLE, "goals=y:max", "suggest.k=3")
    assert pd.read_csv("o/suggestions.csv")[list(frame)].sum(axis=1).tolist() == pytest.approx(
        [100] * 3
    )


@pytest.mark.parametrize("predictor", ["uk", "auto"])
def test_an_exact_trend_leads_to_the_good_corner(predictor):
    X = kb.design("factorial", 9, 2)
    found = kb.suggest(kb.fit(X, X @ [1, 2], predictor), 3, rule="improvement")
    y = found.X @ [1, 2]
    # On nine runs auto keeps some doubt, so its last pick may explore within the better half.
    assert (y[:2] < 1).all() and y[2] < (1.5 if predictor == "auto" else 1)


def test_a_batch_explores_once_no_gain_is_left(cli):
    x = np.linspace(0, 1, 8)
    pd.DataFrame({"x": x, "y": (x - 0.3) ** 2}).to_csv("runs.csv", index=False)
    assert "explore instead" in cli(*TABLE, "goals=y:min", "suggest.k=5")
    found = pd.read_csv("o/suggestions.csv")
    assert found.x[0] == pytest.approx(0.3, abs=0.003)
    assert list(found.why_suggested) == ["to_improve", *["to_explore"] * 4]
    assert np.diff(np.sort(np.r_[x, found.x[1:]])).min() > 0.03


def test_aims_are_read_from_text():
    read = read_aims(
        {
            "goals": "lift, max:MAX; mass (kg):min",
            "constraints": "a<=2.5e2, 30 <= f <= 40, b >= -1, b<7, c::3",
            "rules": "max(a, b) <= 1, a + b = 1",
            "reference": "mass (kg):20",
        }
    )
    assert read == {
        "goals": {"lift, max": "max", "mass (kg)": "min"},
        "constraints": {"a": (-np.inf, 250), "f": (30, 40), "b": (-1, 7), "c": (-np.inf, 3)},
        "rules": ["max(a, b) <= 1", "a + b = 1"],
        "reference": {"mass (kg)": 20},
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["goals=mass"], "goals=mass:min"),
        (["goals=mas:min"], "mass"),
        (["constraints=stress<mass"], "Cannot read the limit"),
        (["goals=mass:min", "inputs=alloy:alu/gold"], "which no run has"),
        (["goals=mass:min", "rules=w>2"], "No point within"),
        (["goals=mass:min", "predictor=random_forest"], "random_forest gives no variance"),
        (["goals=mass:min,stress:min", "acquisition=improvement"], "hypervolume"),
    ],
)
def test_refusals(cli, runs, words, message):
    assert message in cli("task=suggest", "problem.train=runs.csv", *words, status=2)


def test_a_mixture_goes_from_its_design_to_the_next_runs(cli):
    inputs = "inputs=oil:0:100,water:0:100,soap:0:40,n:1:6:int"
    plan = ("task=design", inputs, "goals=foam:max", "constraints=cost<=90")
    cli(*plan, "rules=oil+water+soap==100,soap<=10*n", "n=14", "out=d")
    runs = pd.read_csv("d/design.csv")
    assert list(runs) == ["run", "oil", "water", "soap", "n", "foam", "cost"]
    assert len(runs.drop_duplicates(["oil", "soap"])) == 14 and (runs.soap <= 10 * runs.n).all()
    assert np.allclose(runs.oil + runs.water + runs.soap, 100, rtol=0, atol=1e-9)
    assert np.ptp(runs.oil) > 60 and np.ptp(runs.soap) > 25
    runs.assign(foam=runs.soap * runs.water, cost=runs.oil + runs.n).to_csv("runs.csv", index=False)
    cli(*TABLE, *plan[1:])
    found = pd.read_csv("o/suggestions.csv")
    assert (found.oil + found.water + found.soap).item() == pytest.approx(100)
    assert "'oil>=70', 'soap>=35'" in cli(
        *plan, "rules=oil>=70,soap>=35,oil+soap<=100", "out=none", status=2
    )


def test_nested_fidelities_keep_the_rules(cli):
    cli("task=design", "inputs=a:0:1,b:0:1", "rules=a+b<=1", "fidelities=[12,4]", "out=d")
    runs = pd.read_csv("d/design.csv")
    assert len(runs) == 16 and len(runs.drop_duplicates(["a", "b"])) == 12
    assert (runs.a + runs.b <= 1 + 1e-9).all()
