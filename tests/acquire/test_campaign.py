import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

import krigbench as kb
from krigbench.acquire.regret import challenge_of, regret

SQUARE = {"a": (0, 1), "b": (0, 1)}
Y = {"y": "min"}


def bowl(p):
    return p.assign(y=(p.a - 0.3) ** 2 + (p.b - 0.6) ** 2)


def drive(campaign, simulate, runs, k=1):
    while len(campaign.runs) < runs and len(points := campaign.ask(k)):
        campaign.tell(simulate(points))
    return campaign


def solve(name, runs, **options):
    problem = kb.problem(name)
    posed = challenge_of(problem)
    aims = (posed.goals, posed.constraints, posed.rules)
    campaign = kb.Campaign(problem.space, *aims, reference=posed.reference, **options)
    drive(campaign, lambda p: p.assign(**posed.simulate(problem.space.encode(p))), runs)
    return campaign, regret(problem, problem.space.encode(campaign.runs))[-1]


def test_typed_inputs_with_a_limit_and_a_rule():
    def simulate(p):
        mass = p.w + p.h + p.ribs / 10 + (np.log10(p.t) + 2) ** 2 / 4 + (p.alloy != "b") / 2
        return p.assign(mass=mass, stress=400 - 200 * p.w - 100 * p.h)

    inputs = {"t": (1e-4, 1, "log"), "ribs": (2, 8, "int"), "alloy": ["a", "b", "c"]}
    c = kb.Campaign(
        inputs | {"w": (0, 1), "h": (0, 1)},
        goals={"mass": "min"},
        constraints={"stress": (None, 250)},
        rules=["w + h <= 1.5"],
        predictor="ok",
    )
    runs = drive(c, simulate, 28, k=4).runs
    assert (runs.w + runs.h <= 1.5).all() and runs.ribs.dtype.kind == "i"
    assert 3 <= (runs.t[:12] < 1e-2).sum() <= 9
    (best,) = c.best.itertuples()
    assert (best.ribs, best.alloy) == (2, "b") and best.stress <= 250
    assert best.mass == pytest.approx(0.95, abs=0.05)


def test_the_default_predictor_solves_a_constrained_problem():
    assert solve("three_bar_truss", 18)[1] < 0.01


def test_the_search_finds_the_thread_where_two_limits_meet():
    def simulate(p):
        return p.assign(y=(p.a - 0.6) ** 2 / 50 - p.b - p.c, u=p.b - p.a**2, v=p.c + p.a**2)

    limits = {"u": (None, 0.1), "v": (None, 0.9)}
    c = kb.Campaign(SQUARE | {"c": (0, 1)}, Y, limits, predictor="ok")
    c.tell(simulate(pd.DataFrame(kb.design("lhd", 40, 3), columns=[*"abc"])))
    (best,) = drive(c, simulate, 43).best.itertuples()
    assert (best.y, best.a) == (pytest.approx(-1, abs=1e-4), pytest.approx(0.6, abs=0.03))


def test_an_optimum_on_the_edge_of_a_crashing_region():
    c = kb.Campaign(SQUARE, Y, predictor="ok")
    runs = drive(
        c, lambda p: bowl(p.assign(note="kept")).assign(y=lambda q: q.y.where(q.a > 0.4)), 26
    ).runs
    assert 0.01 < c.best.y.item() < 0.0125
    assert (runs.status == "failed").equals(runs.a <= 0.4) and set(runs.note) == {"kept"}


def test_two_goals_give_the_pareto_set():
    campaign, missed = solve("constr", 20, predictor="ok")
    assert missed < 0.15
    feasible = campaign.runs.query("first >= 6 and second >= 1")[["y1", "y2"]]
    beaten = feasible.apply(lambda row: (feasible <= row).all(axis=1).sum() > 1, axis=1)
    assert set(campaign.best.index) == set(feasible.index[~beaten])


def test_a_mixture_holds_from_the_first_design_on():
    ideal, ranges = [0.1, 0.2, 0.3, 0.4], dict.fromkeys("pqrs", (0, 1))
    campaign = kb.Campaign(ranges, Y, rules=["p + q + r + s == 1"], predictor="ok")
    drive(campaign, lambda p: p.assign(y=((p - ideal) ** 2).sum(axis=1)), 16)
    parts = campaign.runs[list(campaign.space.names)]
    np.testing.assert_allclose(parts.sum(axis=1), 1, atol=1e-12)
    assert parts.equals(parts.round(6)) and pdist(parts[:8]).min() > 0.1
    assert campaign.best.y.item() < 1e-3


def test_pending_runs_are_kept_clear_of_until_told_or_given_up():
    c = drive(kb.Campaign(SQUARE, Y, predictor="ok"), bowl, 6)
    asked = pd.concat([c.ask(), c.ask(2), c.ask()], ignore_index=True)
    assert pdist(asked).min() > 0.02 and c.pending.equals(asked)
    c.tell(bowl(asked[1:].round(3)))
    assert c.pending.equals(asked[:1])
    c.pending = None
    assert c.pending.empty


def test_a_campaign_is_rebuilt_from_its_runs():
    def new():
        return kb.Campaign(SQUARE, Y, rules=["a + b <= 1.8"], predictor="ok", seed=5)

    first, again = drive(new(), bowl, 3), new()
    again.tell(first.runs.to_dict("records"))
    pickled = pickle.loads(pickle.dumps(first))
    assert first.ask(5).equals(expected := again.ask(5)) and pickled.ask(5).equals(expected)


def test_a_table_replaces_the_first_design_and_its_runs_out_of_range_never_win():
    c = kb.Campaign(SQUARE | {"a": (0.5, 1)}, Y, predictor="ok")
    c.tell(bowl(pd.DataFrame(kb.design("lhd", 14, 2), columns=["a", "b"])))
    assert c.ask().iloc[0].tolist() == pytest.approx([0.5, 0.6], abs=0.02)
    assert c.best.a.item() >= 0.5


def test_a_discrete_space_runs_out():
    c = kb.Campaign({"n": (1, 4, "int"), "c": ["x", "y", "z"]}, Y, rules=["n != 2 or c == 'x'"])
    runs = drive(c, lambda p: p.assign(y=p.n.where(p.c != "z") ** 2), 99, k=4).runs
    expected = [(n, x) for n, x in itertools.product(range(1, 5), "xyz") if n != 2 or x == "x"]
    assert sorted(zip(runs.n, runs.c, strict=True)) == expected
    assert c.ask().empty and "Every point" in c.advice


def test_when_every_run_fails_new_places_are_tried():
    c = drive(kb.Campaign(SQUARE, Y), lambda p: p.assign(y=None), 15)
    assert pdist(c.runs[["a", "b"]]).min() > 0.08 and c.best.empty and c.advice is None


@pytest.mark.parametrize("noise", [0.01, None])
def test_noisy_runs_are_judged_by_the_model(noise):
    c = kb.Campaign({"a": (0, 1)}, Y, predictor="ok", noise=noise)
    a = np.repeat(np.linspace(0, 1, 11), 4)
    y = 2 * (a - 0.3) ** 2 + np.random.default_rng(0).normal(0, 0.1, len(a))
    y[24] = y.min() - 0.01  # a lucky reading at 0.6
    c.tell({"a": a, "y": y})
    assert c.best.a.item() == pytest.approx(0.3, abs=0.11)
    assert abs(c.ask().a.item() - 0.3) < 0.2


def test_the_advice_to_stop_comes_after_the_optimum_is_found():
    c = kb.Campaign(SQUARE, Y, predictor="ok")
    while not c.advice:
        c.tell(bowl(c.ask()))
        assert len(c.runs) < 25
    assert "unlikely to pay" in c.advice and c.best.y.item() < 1e-4
    hopeless = kb.Campaign(SQUARE, Y, {"z": (None, -5)}, predictor="ok")
    assert "No run has kept" in drive(hopeless, lambda p: bowl(p).assign(z=p.a), 10).advice


def test_each_fit_starts_from_the_last_with_a_full_one_now_and_then():
    sizes = []

    def counted(runs):
        sizes.append(len(runs.y))
        return kb.registry.create("predictor", "ok")(runs)

    drive(kb.Campaign(SQUARE, Y, predictor=counted, initial=20), bowl, 28)
    assert sizes[0] == 20 and 2 <= len(sizes) <= 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"goals": {"y": "lowest"}}, "min, max"),
        ({"goals": None}, "nothing to aim at"),
        ({"goals": {"A": "min"}}, "is an input"),
        ({"constraints": {"z": 3}}, "Give \\(low, high\\)"),
        ({"reference": {"z": 3}}, "goal in reference"),
        ({"acquisition": "contour"}, "Give one in constraints"),
        ({"acquisition": "improvment"}, "Did you mean 'improvement'"),
        ({"noise": {"z": 1}}, "response in noise"),
        ({"noise": -1}, "0 or more"),
        ({"predictor": "rbf"}, "rbf gives no variance"),
        ({"design": "lhx"}, "Unknown design"),
        ({"rules": ["a > 0.1", "a + b < 0.5", "b > 0.6"]}, "together: 'a \\+ b < 0.5', 'b > 0.6'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(kb.InputError, match=message):
        kb.Campaign(SQUARE, **{"goals": Y} | arguments)


def test_a_bad_tell_changes_nothing():
    c = kb.Campaign(SQUARE, Y)
    points = c.ask(2)
    for bad in (points, points.assign(y=["1", "oops"]), points.assign(a=np.nan, y=1), [[0, 0, 1]]):
        with pytest.raises(kb.InputError):
            c.tell(bad)
    assert c.runs.empty and len(c.pending) == 2
