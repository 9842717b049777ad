"""Campaigns under scatter, with costs, with formulas and beside crashes, against known answers."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import krigbench as kb
from conftest import read_csv

SQUARE, N = {"a": (0, 1), "b": (0, 1)}, stats.norm()
SIMULATORS = """
def margin(a, b): return {"load": 3 + a, "strength": 9 + b}
def mesh(a, b, fidelity): return (a - 0.3) ** 2 + b - (fidelity == "coarse")
"""


def run(campaign, batches, **responses):
    for k in batches:
        campaign.tell(campaign.ask(k).assign(**responses))
    return campaign


def test_the_chance_of_failure_and_the_advice_to_stop():
    problem = kb.problem("rp75")
    c = kb.Campaign({"x1": N, "x2": N}, constraints={"g": (0, None)})
    assert np.isnan(c.failure.value) and c.advice is None
    value, lower, upper = run(c, [6, *[2] * 5], g=problem).failure
    assert value == pytest.approx(9.819e-3, rel=0.05) and upper < 1.2 * lower
    assert "narrow" in pickle.loads(pickle.dumps(c)).advice


def test_a_safe_design_is_the_exact_one():
    c = kb.Campaign(
        {"a": (0, 9), "load": stats.norm(3, 0.4)},
        {"mass": "min"},
        {"spare": (0, None)},
        risk=1e-3,
        tolerances={"a": stats.norm(0, 0.3)},
        predictor="uk",
    )
    assert c.best.empty
    ((a, mass),) = run(
        c, [6, 2, 2], mass=lambda p: p.a**2, spare=lambda p: p.a - p.load
    ).best.values
    assert a == pytest.approx(3 - 0.5 * ndtri(1e-3), rel=0.01) and ndtr(2 * (3 - a)) < 1.1e-3
    assert mass == pytest.approx(a**2 + 0.09, rel=0.003)
    assert c.failure.value == pytest.approx(ndtr(2 * (3 - a)), rel=0.1)


def test_the_safe_region_of_a_disc():
    c = kb.Campaign(SQUARE, constraints={"r": (None, 0.64)}, predictor="ok")
    region = run(c, [10, 4], r=lambda p: p.a**2 + p.b**2).region
    assert region.share.value == pytest.approx(0.16 * np.pi, abs=0.01)
    (_, a), (_, b) = region.ranges.values()
    assert a * a + b * b < 0.64 and a * b > 0.28
    assert region.chance([[0.1, 0.1], [0.9, 0.9]]) == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize("costs", [None, {0: 1, 1: 10}])
def test_a_cheap_run_is_never_the_best(costs):
    c = kb.Campaign(SQUARE, {"y": "min"}, costs=costs)
    c.tell({"a": [0.1, 0.2, 0.3], "b": [0.5] * 3, "y": [-9.5, 2, 1], "fidelity": [0, 1, 1]})
    assert list(c.best.y) == [1]


def test_a_useless_code_is_soon_given_up():
    c = kb.Campaign({"a": (0, 1)}, {"y": "min"}, costs={"x": 1, "z": 20}, predictor="ok", initial=4)
    run(c, [8, 1, 1], y=lambda p: np.where(p.fidelity == "z", (p.a - 0.5) ** 2, p.a))
    assert list(c.runs.fidelity) == [*"zzzzxxxxzz"]


def test_formulas_and_gradients_are_taken_from_the_columns():
    c = kb.Campaign(SQUARE, {"max(T*)/a": "min"})
    c.tell({"a": [0.5, 1], "b": [0, 0], "T1": [1, 4], "T2": [3, 2]})
    assert list(c.runs["max(T*)/a"]) == [6, 4]
    c = kb.Campaign(SQUARE, {"y": "min"}, predictor="ok", initial=4)
    slopes = {"dy/da": lambda p: 2 * (p.a - 0.3), "dy_db": lambda p: 2 * (p.b - 0.6)}
    run(c, [4, 1], y=lambda p: (p.a - 0.3) ** 2 + (p.b - 0.6) ** 2, **slopes)
    assert c.best.y.iloc[0] < 1e-3


def test_a_penalty_is_a_crash():
    c = run(
        kb.Campaign(SQUARE, {"y": "max"}), [6], y=lambda p: np.where(p.a > 0.75, 1e6, p.a + 0.1)
    )
    assert c.best.y.iloc[0] < 1 and "penalty" in c.notes[0] and "failed" in set(c.runs.status)


def test_exploring_picks_keep_off_a_pole():
    X = kb.design("lhs", 30, 3)
    room = 2.05 - X.sum(axis=1)
    picks = kb.suggest(kb.fit(X, np.where(room > 0, 1 / room, np.nan), transform="log"), 4).X
    assert (picks.sum(axis=1) > 2.05).sum() <= 1


def test_designs_under_rules_fill_the_region():
    def first(inputs, rule, n):
        return kb.Campaign(inputs, {"y": "min"}, rules=[rule]).ask(n)

    names = [f"w{j}" for j in range(10)]
    total = first(dict.fromkeys(names, (0, 1)), "+".join(names) + "<=1", 22).sum(axis=1)
    assert 0.35 < (total < 0.95).mean() < 0.85  # 60% of the region does
    ordered = first(dict.fromkeys(names[:7], (200, 8000)), "<".join(names[:7]), 12)
    assert (np.diff(ordered.to_numpy()) < 1).mean() < 0.1
    films = first({"t": (0, 5), "a": (0, 1), "k": ["bare", "film"]}, "k == 'film' or t == 0", 8)
    assert (films.k == "bare").sum() >= 2


def test_choices_held_inputs_and_rounded_runs():
    inputs = {"on": [True, False], "n": [4, 8, 16], "t": (2, 2), **dict.fromkeys("abc", (0, 1))}
    c = kb.Campaign(inputs, {"y": "min"}, rules=["a+b+c==1"])
    p = c.ask(9).round(2)
    assert (set(p.on), set(p.n), set(p.t)) == ({True, False}, {4, 8, 16}, {2})
    c.tell(p.assign(y=p.a))
    assert c.pending.empty and set(c.runs.status) == {"ok"}


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"risk": 1e-3}, "Give tolerances"),
        ({"tolerances": {"a": N}}, "Say how often"),
        ({"tolerances": {"a": N}, "risk": 2}, "from 1e-9"),
        ({"tolerances": {"a": stats.norm(0.5, 0.01)}, "risk": 0.1}, "deviation"),
        ({"inputs": SQUARE | {"c": N}, "risk": 0.1, "rules": ["a + c <= 1"]}, "that scatter"),
        ({"costs": {0: 10, 1: 1}}, "cost more"),
        ({"costs": {0: 0, 1: 1}}, "above 0"),
        ({"costs": {0: 1}}, "2 to 5"),
        (
            {
                "inputs": SQUARE | dict.fromkeys("pqr", N),
                "correlations": {("p", "q"): 0.9, ("q", "r"): 0.9, ("p", "r"): -0.9},
            },
            "positive definite",
        ),
    ],
)
def test_what_is_impossible_is_refused(keys, complaint):
    with pytest.raises(kb.InputError, match=complaint):
        kb.Campaign(
            **{"inputs": SQUARE, "goals": {"y": "min"}, "constraints": {"g": (0, 1)}, **keys}
        )


def test_a_driven_campaign_resumes_from_a_damaged_journal(cli, tmp_path):
    (tmp_path / "s.py").write_text(SIMULATORS)
    words = ["task=optimize", "inputs=a:normal:0:1,b:normal:0:1", "constraints=strength-load>=0"]
    words += ["budget=9", "simulator.function=s.py:margin", "predictor=uk", "n_jobs=1", "out=o"]
    assert "interval is narrow" in cli(*words)
    (row, _) = read_csv(tmp_path / "o/reliability.csv")
    assert float(row["probability"]) == pytest.approx(ndtr(-np.sqrt(18)), rel=0.05)
    before, journal = read_csv(tmp_path / "o/runs.csv"), tmp_path / "o/journal.jsonl"
    lines = journal.read_text().splitlines()
    assert [json.loads(lines[at])["event"] for at in (2, 5)] == ["asked", "finished"]
    lines[2], lines[5] = lines[2][:20], lines[5].replace("responses", "respon")
    journal.write_text("\n".join(lines))
    said = cli(*words, "resume=true")
    assert "damaged in line 3, 6" in said and "interval is narrow" in said
    assert read_csv(tmp_path / "o/runs.csv") == before


def test_a_resume_repeats_its_advice_and_costs_keep_the_budget(cli, tmp_path):
    (tmp_path / "s.py").write_text(SIMULATORS)
    words = ["task=optimize", "inputs=a:0:1,b:0:0", "goals=y:min", "costs=coarse:1,fine:4"]
    words += ["budget=44", "simulator.function=s.py:mesh", "predictor=ok", "n_jobs=1", "out=o"]
    assert "unlikely to pay" in cli(*words) and "unlikely to pay" in cli(*words, "resume=true")
    assert (
        40 < sum(1 + 3 * (r["fidelity"] == "fine") for r in read_csv(tmp_path / "o/runs.csv")) <= 44
    )
    assert read_csv(tmp_path / "o/best.csv")[0]["fidelity"] == "fine"


def test_by_spreadsheet(cli):
    keys = ["inputs=a:normal:0:1,b:gumbel:0:1", "costs=coarse:1,fine:10"]
    cli("task=design", *keys, "n=8", "out=d")
    runs = pd.read_csv("d/design.csv").drop(columns="y")
    runs.assign(u=5 + runs.a + 0.3 * (runs.fidelity == "coarse"), v=runs.b**2).to_csv(
        "t.csv", index=False
    )
    aims = ["problem.train=t.csv", "constraints=u+0*v<=8", "predictor=ok", "out=s"]
    assert "chance of failure is 0.13" in cli("task=suggest", *keys, *aims)
    (row,) = pd.read_csv("s/suggestions.csv").itertuples()
    assert row.fidelity in ("coarse", "fine") and np.isnan([row.u, row.v]).all()
