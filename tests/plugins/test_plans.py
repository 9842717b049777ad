"""Maximum projection designs, the classical plans, and moving any design towards the edges."""

from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import krigbench as kb


def projection_criterion(X):
    return np.mean(1 / np.prod([pdist(x[:, None]) ** 2 for x in X.T], axis=0)) ** (1 / X.shape[1])


def test_maxpro_is_no_worse_than_every_latin_hypercube_of_seven_runs():
    levels = np.linspace(0, 1, 7)
    best = min(projection_criterion(np.c_[levels, order]) for order in permutations(levels))
    assert projection_criterion(kb.design("maxpro", 7, 2)) <= best


def test_no_small_move_of_an_inner_point_improves_maxpro():
    X = kb.design("maxpro", 10, 3)
    for (row, column), step in product(np.argwhere((X > 0) & (X < 1)), (-0.003, 0.003)):
        moved = X.copy()
        moved[row, column] += step
        assert projection_criterion(moved) > projection_criterion(X)


@pytest.mark.parametrize(("n", "d"), [(40, 6), (12, 60), (301, 3)])
def test_maxpro_beats_plain_hypercubes_by_its_criterion(n, d):
    plain = [kb.design("lhs", n, d, seed).argsort(axis=0) / (n - 1) for seed in range(10)]
    assert projection_criterion(kb.design("maxpro", n, d)) < min(map(projection_criterion, plain))


@pytest.mark.parametrize(
    ("name", "moved"),
    [("one_at_a_time", [0, 1]), ("box_behnken", [0, 2]), ("composite", [0, 1, 4])],
)
def test_classical_plans_are_parts_of_the_three_level_grid(name, moved):
    wanted = [p for p in product((0, 0.5, 1), repeat=4) if 4 - p.count(0.5) in moved]
    assert sorted(map(tuple, kb.design(name, len(wanted), 4))) == wanted
    with pytest.raises(kb.Infeasible, match=f"n={len(wanted)}"):
        kb.design(name, 40, 4)


def test_scipy_lhs_is_scipys_own():
    assert_array_equal(kb.design("scipy_lhs", 9, 3, 5), qmc.LatinHypercube(3, rng=5).random(9))


def test_edges_lead_from_equal_steps_to_chebyshevs():
    chebyshev = (1 + np.polynomial.chebyshev.chebpts2(7)) / 2
    assert_allclose(kb.design("equidistant", 7, 1, edges=1).ravel(), chebyshev, atol=1e-15)
    halfway = kb.design({"name": "lhd", "edges": 0.5}, 7, 3)
    assert_allclose(np.sort(halfway, axis=0).T, [(chebyshev + np.linspace(0, 1, 7)) / 2] * 3)
    assert_array_equal(halfway.argsort(axis=0), kb.design("lhd", 7, 3).argsort(axis=0))


def test_edges_leave_each_label_its_share():
    problem = kb.Problem.from_function(np.sum, {"t": (0, 1), "alloy": ["a", "b", "c"]})
    X = problem.from_unit(kb.design("lhs", 30, 2, problem=problem, edges=1))
    assert np.bincount(X[:, 1].astype(int)).tolist() == [10, 10, 10]


@pytest.mark.parametrize("edges", [-0.1, 2, "much", np.nan])
def test_edges_out_of_range_are_refused(edges):
    with pytest.raises(kb.InputError, match="edges"):
        kb.design("lhs", 5, 2, edges=edges)
