import itertools
import warnings

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import krigbench as kb

# Best published smallest squared distances on integer levels (Husslage et al. 2011).
RECORDS = {(20, 4): 137, (27, 8): 738, (50, 5): 834, (100, 2): 109, (100, 10): 10233}


def is_latin(levels):
    return np.allclose(np.sort(levels, axis=0), np.arange(len(levels))[:, None])


def has_strength_two(points):
    q = len(np.unique(points))
    codes = np.rint(points * (q - 1)).astype(int).T
    return all(
        (np.bincount(q * first + second, minlength=q * q) == len(points) / q**2).all()
        for first, second in itertools.combinations(codes, 2)
    )


def covering_radius(points):
    axis = np.linspace(0, 1, 201)
    return cdist(list(itertools.product(axis, axis)), points).min(axis=1).max()


@pytest.mark.parametrize("name", ["lhd", "lhs", "random", "sobol", "minimax", "two_level"])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 1), (2, 2), (3, 2)])
def test_smallest_sizes_give_distinct_runs_without_warnings(name, n, d):
    with warnings.catch_warnings(action="error"):
        assert len(np.unique(kb.design(name, n, d), axis=0)) == n


@pytest.mark.parametrize(("n", "d"), [(2, 3), (3, 200), (9, 1), (31, 2), (40, 6), (320, 3)])
def test_lhd_holds_every_level_once(n, d):
    assert is_latin(kb.design("lhd", n, d, effort=0.2) * (n - 1))
    assert is_latin(kb.design("lhd", n, d, effort=0.001, centred=True) * n - 0.5)


def test_lhd_comes_close_to_the_records():
    ratios = [
        pdist(kb.design("lhd", n, d)).min() * (n - 1) / np.sqrt(record)
        for (n, d), record in RECORDS.items()
    ]
    assert min(ratios) > 0.92
    assert np.mean(ratios) > 0.965


def test_lhd_finds_the_optimum_of_an_exhaustive_search():
    columns = itertools.permutations(range(7))
    optimum = max(pdist(np.column_stack([range(7), column])).min() for column in columns)
    assert 6 * pdist(kb.design("lhd", 7, 2)).min() == pytest.approx(optimum)


def test_lhd_keeps_its_quality_past_the_size_where_it_works_in_blocks():
    whole, in_blocks = (pdist(kb.design("lhd", n, 8)).min() for n in (300, 301))
    assert in_blocks > 0.92 * whole


def test_lhd_depends_on_the_seed_but_not_on_threads():
    with threadpool_limits(1):
        single = kb.design("lhd", 120, 5, effort=0.2)
    assert np.array_equal(single, kb.design("lhd", 120, 5, effort=0.2))
    assert not np.array_equal(single, kb.design("lhd", 120, 5, seed=1, effort=0.2))


def test_lhs_has_one_jittered_point_per_stratum():
    scaled = 200 * kb.design("lhs", 200, 3)
    assert is_latin(np.floor(scaled))
    assert kstest(scaled.ravel() % 1, "uniform").pvalue > 0.001


def test_random_is_uniform():
    assert kstest(kb.design("random", 500, 4).ravel(), "uniform").pvalue > 0.001


def test_sobol_puts_one_point_in_each_cell():
    assert len(np.unique(np.floor(8 * kb.design("sobol", 64, 2)), axis=0)) == 64


@pytest.mark.parametrize(
    ("n", "d", "levels"),
    [
        *[(4, 3, 2), (9, 4, 3), (16, 5, 4), (16, 6, 2), (27, 13, 3), (64, 9, 8), (64, 10, 4)],
        *[(81, 10, 9), (81, 11, 3), (125, 8, 5), (256, 200, 2), (1024, 40, 4)],  # Rao-Hamming
        *[(7, 1, 7), (36, 3, 6), (1000, 4, 10)],  # no field needed
        *[(18, 3, 3), (18, 7, 3), (50, 11, 5), (98, 8, 7), (162, 19, 9)],  # Addelman-Kempthorne
        *[(12, 11, 2), (20, 8, 2), (28, 27, 2), (36, 35, 2), (40, 39, 2), (52, 51, 2)],  # Hadamard
    ],
)
def test_oa_has_strength_two_on_the_most_levels(n, d, levels):
    points = kb.design("oa", n, d)
    assert np.allclose(np.unique(points), np.linspace(0, 1, levels))
    assert has_strength_two(points)
    assert len(np.unique(points, axis=0)) == n


def test_oa_takes_fewer_levels_on_request():
    points = kb.design("oa", 81, 8, levels=3)
    assert np.unique(points).tolist() == [0, 0.5, 1]
    assert has_strength_two(points)


def test_oa_spreads_its_runs_like_the_best_linear_code():
    # The extended Hamming code has 16 words of 8 bits at distance 4.
    assert pdist(kb.design("oa", 16, 8), "cityblock").min() == 4


@pytest.mark.parametrize(
    ("name", "n", "d", "options", "advice"),
    [
        ("oa", 30, 8, {"levels": 3}, "n=27 or n=81,"),
        ("oa", 26, 8, {}, "n=24 or n=27,"),
        ("oa", 12, 2, {}, "n=9 or n=16,"),  # twelve runs on two levels would repeat
        ("oa", 1, 3, {}, "size, n=4,"),
        ("oa", 100, 8, {"levels": 6}, "No size"),
        ("factorial", 20, 2, {}, "n=16 or n=25,"),
        ("factorial", 20, 200, {}, "No size"),
        ("two_level", 9, 3, {}, "size, n=8,"),
        ("table27", 30, 8, {}, "size, n=27,"),
        ("table27", 27, 9, {}, "8 columns"),
        ("equidistant", 9, 2, {}, "design=factorial"),
    ],
)
def test_an_impossible_size_names_the_way_out(name, n, d, options, advice):
    with pytest.raises(kb.Infeasible, match=advice):
        kb.design(name, n, d, **options)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("lhd", "effort", 0), ("oa", "levels", 1), ("two_level", "low", 1), ("two_level", "high", 2)],
)
def test_an_option_out_of_range_is_refused(name, option, value):
    with pytest.raises(kb.InputError, match=option) as refusal:
        kb.design(name, 4, 3, **{option: value})
    assert not isinstance(refusal.value, kb.Infeasible)


def test_grids_are_those_of_the_papers():
    grid = list(itertools.product([0.125, 0.375, 0.625, 0.875], repeat=2))
    assert np.array_equal(kb.design("factorial", 16, 2, centred=True), grid)
    grid = list(itertools.product([0, 0.5, 1], repeat=3))
    assert np.array_equal(kb.design("factorial", 27, 3), grid)
    assert np.allclose(kb.design("equidistant", 4, 1).ravel(), [0, 1 / 3, 2 / 3, 1])
    assert np.allclose(kb.design("equidistant", 7, 1, centred=True).ravel() * 14, range(1, 14, 2))


def test_table27_is_the_printed_table():
    points = kb.design("table27", 27, 8)
    assert points[0].tolist() == [0.5, 0.5, 1, 0.5, 0.5, 0, 0.5, 1]
    assert not has_strength_two(points)
    assert np.array_equal(kb.design("table27", 27, 5), points[:, :5])


def test_minimax_on_a_line_is_the_centres_of_equal_cells():
    assert np.allclose(kb.design("minimax", 7, 1).ravel() * 14, range(1, 14, 2))


@pytest.mark.parametrize(
    ("n", "radius"), [(2, np.sqrt(5) / 4), (4, np.sqrt(2) / 4), (16, np.sqrt(2) / 8)]
)
def test_minimax_covers_the_square_as_well_as_equal_rectangles(n, radius):
    assert covering_radius(kb.design("minimax", n, 2)) < 1.03 * radius


@pytest.mark.parametrize(("n", "d", "distance"), [(8, 3, 1), (4, 3, 2), (8, 7, 4), (10, 8, 4)])
def test_two_level_reaches_the_distance_of_the_best_binary_code(n, d, distance):
    points = kb.design("two_level", n, d, low=0.25, high=0.75)
    assert np.unique(points).tolist() == [0.25, 0.75]
    assert 2 * pdist(points, "cityblock").min() == distance
