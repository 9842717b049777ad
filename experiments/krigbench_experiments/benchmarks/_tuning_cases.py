"""What `auto`'s constants are set on. The held-out simulators and functions are not among it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import krigbench as kb
from krigbench.plugin import Array, create
from krigbench_experiments.benchmarks._made_up import Formula, formula

TEST_POINTS = 300
_FUNCTIONS = (
    *("borehole", "cantilever", "flood", "otl_circuit", "piston", "robot_arm", "wing_weight"),
    *("damped_cosine", "forrester", "branin", "currin", "f4", "franke", "goldstein_price"),
    *("ishigami", "ackley", "rosenbrock", "sobol_g", "dette", "friedman", "hartmann"),
)
_FAMILIES = ("oscillatory", "product_peak", "gaussian", "kink")
_MADE_UP = 70
_MOST_GRID_INPUTS, _MOST_GRID_RUNS = 6, 130


class Case(NamedTuple):
    family: str
    source: str  # cases of one source are left out together
    X: Array
    y: Array
    points: Array
    truth: Array


def cases(seeds: int) -> list[Case]:
    found = [*_simulators(seeds)]
    problems = [*map(kb.problem, _FUNCTIONS), *(kb.problem("genz", family=f) for f in _FAMILIES)]
    for at, problem in enumerate(problems):
        f, d = (lambda U, p=problem: p(p.from_unit(U))), len(problem.names)
        found += [_drawn("functions", at, f, _hypercube(d, min(k * d, 80), at)) for k in (6, 10)]
        found += [_drawn("grids", at, f, _plan(d, at))] if 1 < d <= _MOST_GRID_INPUTS else []
    for at in range(_MADE_UP):
        d, runs = 2 + at % 6, 6 + at % 5
        law = formula(d, np.random.default_rng(at))
        found.append(_drawn("made-up models", 100 + at, law, _hypercube(d, runs * d, at)))
        found += [_drawn("grids", 100 + at, law, _plan(d, at))] * (d <= _MOST_GRID_INPUTS)
    return [case for case in found if np.ptp(case.y) > 1e-9 * np.abs(case.y).max()]


def _simulators(seeds: int) -> Iterator[Case]:
    """Each response at the usual size, and once with half the runs."""
    for problem in create("problem", "published", part="tuning")():
        for seed in range(seeds + 1):
            split = problem.for_seed(seed)
            train, test = split.train, split.test.take(slice(TEST_POINTS))
            train = train if seed < seeds else train.take(slice(max(len(train.y) // 2, 20)))
            source = " ".join(problem.names)  # which its responses share
            yield Case("simulators", source, train.X, train.y, test.X, test.y)


def _drawn(family: str, number: int, f: Formula, X: Array) -> Case:
    points = np.random.default_rng(number).random((TEST_POINTS, X.shape[1]))
    return Case(family, f"formula {number % 5}", X, f(X), points, f(points))


def _hypercube(d: int, n: int, seed: int) -> Array:
    return qmc.LatinHypercube(d, rng=seed).random(n)


def _plan(d: int, seed: int) -> Array:
    """A full grid, or Box and Behnken's, a composite or a one-at-a-time plan."""
    levels = [k for k in (2, 3, 3, 4, 5, 6) if 8 <= k**d <= _MOST_GRID_RUNS]
    moved = [(0, 2), (0, 1, d), (0, 1)] * (d > 2)
    choice = int(np.random.default_rng(seed).integers(len(levels) + len(moved)))
    grid = np.array([*product(np.linspace(0, 1, [*levels, 3, 3, 3][choice]), repeat=d)])
    if choice < len(levels):
        return grid
    return grid[np.isin((grid != 0.5).sum(axis=1), moved[choice - len(levels)])]
