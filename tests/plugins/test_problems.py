import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import krigbench as kb
from krigbench_experiments.benchmarks.cases import DEVELOPMENT, HELD_OUT

IN_UQTESTFUNS = {
    "borehole": "Borehole",
    "piston": "Piston",
    "otl_circuit": "OTLCircuit",
    "wing_weight": "WingWeight",
    "robot_arm": "RobotArm",
    "friedman": "Friedman10D",
    "ishigami": "Ishigami",
    "welch": "Welch20D",
    "damped_cosine": "DampedCosine",
    "franke": "Franke1",
    "forrester": "Forrester1D",
}
OTHER_FUNCTIONS = ["branin", "currin", "sin2x", "f1", "f2", "f3", "f4", "hartmann"]


@pytest.fixture
def uqtestfuns():
    return pytest.importorskip("uqtestfuns")


def points_in(problem):
    """Random points, and the two extreme corners."""
    inside = np.random.default_rng(0).random((50, len(problem.names)))
    return np.vstack([problem.from_unit(inside), problem.bounds.T])


@pytest.mark.parametrize(("name", "their_name"), IN_UQTESTFUNS.items())
def test_functions_and_ranges_agree_with_uqtestfuns(uqtestfuns, name, their_name):
    ours, theirs = kb.problem(name), uqtestfuns.create(their_name)
    if name != "borehole":  # their default inputs are not the papers'
        ranges = [(marginal.lower, marginal.upper) for marginal in theirs.prob_input.marginals]
        assert np.allclose(ours.bounds, ranges)
    points = theirs.prob_input.get_sample(100, rng=0)
    assert ours(points) == pytest.approx(theirs(points), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "their_name"),
    [
        ("flood", {}, "Flood"),
        ("rosenbrock", {"d": 5}, "Rosenbrock"),
        ("ackley", {"d": 3}, "Ackley"),
        ("sobol_g", {"d": 4}, "SobolG"),
        ("genz", {"family": "oscillatory", "d": 3}, "GenzOscillatory"),
        ("genz", {"family": "product_peak", "d": 3}, "GenzProductPeak"),
        ("genz", {"family": "corner_peak", "d": 3}, "GenzCornerPeak"),
        ("genz", {"family": "gaussian", "d": 3}, "GenzGaussian"),
        ("genz", {"family": "kink", "d": 3}, "GenzContinuous"),
        ("genz", {"family": "jump", "d": 2}, "GenzDiscontinuous"),
    ],
)
def test_further_functions_agree_with_uqtestfuns(uqtestfuns, name, options, their_name):
    theirs = uqtestfuns.create(their_name, options.get("d"))
    points = theirs.prob_input.get_sample(100, rng=0)
    assert kb.problem(name, **options)(points) == pytest.approx(theirs(points), rel=1e-9)


def test_dettes_function_at_two_points_worked_by_hand():
    # UQTestFuns ends the inner sum one input early, so it is no reference here.
    points = [[0, 0, 0, 0, 0, 0, 0, 1], [1, 0.5, 0.5, 0.5, 0, 0, 0, 0]]
    assert kb.problem("dette")(points) == pytest.approx([41 + 8 * np.log(2), 5 + 30 * np.log(2)])


def test_the_cantilever_is_that_of_the_examples():
    example = runpy.run_path(Path(__file__).parents[2] / "examples/cantilever.py")["deflection"]
    problem = kb.problem("cantilever")
    assert problem(points_in(problem)) == pytest.approx(list(map(example, points_in(problem))))


def test_borehole_has_the_papers_inputs():
    problem = kb.problem("borehole")
    assert problem.names == ("rw", "r", "Tu", "Hu", "Tl", "Hl", "L", "Kw")
    assert problem.bounds.T.tolist() == [
        [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
        [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045],
    ]


@pytest.mark.parametrize(
    ("name", "options", "place", "value"),
    [
        ("goldstein_price", {}, [0, -1], 3),
        ("goldstein_price", {}, [-0.6, -0.4], 30),
        ("goldstein_price", {}, [1.8, 0.2], 84),
        ("goldstein_price", {}, [1.2, 0.8], 840),
        ("branin", {}, [-np.pi, 12.275], 0.397887),
        ("branin", {}, [np.pi, 2.275], 0.397887),
        ("branin", {}, [9.42478, 2.475], 0.397887),
        ("f4", {}, [0.0898, -0.7126], -1.031628),
        ("hartmann", {"d": 3}, [0.114614, 0.555649, 0.852547], -3.86278),
        ("hartmann", {}, [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573], -3.32237),
    ],
)
def test_published_minima(name, options, place, value):
    problem = kb.problem(name, **options)
    found = minimize(lambda x: problem(x)[0], place, bounds=problem.bounds)
    assert found.fun == pytest.approx(value, abs=1e-5)
    assert found.x == pytest.approx(place, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("currin", [0, 0], 3),
        ("currin", [1, 0.5], (1 - 1 / np.e) * 6352 / 624),
        ("sin2x", [np.pi / 12], 0.5),
        ("f1", [10], -10.429),
        ("f2", [0.9], 9),
        ("f3", [15 / 16 * (1 - np.pi / 6)], 0.05 - 0.01 * np.sqrt(3)),
    ],
)
def test_values_worked_out_from_the_formulas(name, place, value):
    assert kb.problem(name)(place) == pytest.approx([value])


@pytest.mark.parametrize("name", [*IN_UQTESTFUNS, *OTHER_FUNCTIONS])
def test_functions_are_finite_up_to_their_bounds_and_pickle(name):
    problem = kb.problem(name)
    points = points_in(problem)
    assert np.isfinite(problem(points)).all()
    assert np.array_equal(pickle.loads(pickle.dumps(problem))(points), problem(points))


def test_friedman_ignores_inputs_past_the_fifth():
    wide = kb.problem("friedman", d=12)
    points = points_in(wide)
    assert np.array_equal(wide(points), kb.problem("friedman", d=5)(points[:, :5]))
    with pytest.raises(kb.InputError, match="from 5"):
        kb.problem("friedman", d=4)


@pytest.mark.parametrize(
    ("name", "runs", "last_run", "highs"),
    [
        ("sealing", 27, [3, 1, 3, 1, 2, 2, 1, 2, 1.91], [3] * 8),
        ("piston_slap", 12, [57, 15.6, 23.4, 3, 1, 0.66, 59.64], [85, 18, 25, 3, 3, 1.3]),
    ],
)
def test_printed_tables(name, runs, last_run, highs):
    problem = pickle.loads(pickle.dumps(kb.problem(name)))
    assert problem.train.X.shape == (runs, len(problem.names))
    assert [*problem.train.X[-1], problem.train.y[-1]] == last_run
    assert problem.bounds[:, 1].tolist() == highs
    assert problem.test is None


@pytest.mark.parametrize("case", DEVELOPMENT + HELD_OUT, ids=lambda case: case.function)
def test_every_benchmark_case_is_finite_and_pickles(uqtestfuns, case):
    problem = kb.problem("uqtestfuns", function=case.function, d=case.d)
    assert np.isfinite(pickle.loads(pickle.dumps(problem))(points_in(problem))).all()


def test_uqtestfuns_bounds_are_the_support_or_the_central_99_percent(uqtestfuns):
    bounds = kb.problem("uqtestfuns", function="Borehole").bounds
    assert bounds[0] == pytest.approx(norm(0.1, 0.0161812).interval(0.99))
    assert bounds[2].tolist() == [63070, 115600]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"function": "ishigam"}, "Did you mean 'Ishigami'"),
        ({"function": "CoffeeCup"}, "single output"),
        ({"function": "Ackley"}, "Set problem.d"),
        ({"function": "Ackley", "d": 0}, "Set problem.d"),
        ({"function": "Ishigami", "d": 4}, "has 3 inputs"),
    ],
)
def test_uqtestfuns_refusals(uqtestfuns, options, message):
    with pytest.raises(kb.InputError, match=message):
        kb.problem("uqtestfuns", **options)
