"""Made-up measurements of a test function, whose true unknowns score a calibration."""

from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.problem import FieldTest, Problem
from krigbench.data.sampling import even_sample, stream

_MEASUREMENTS, _NEW_SETTINGS = 10, 50
_MOST_UNKNOWNS, _NOISE = 3, 0.05  # the sd is a share of the function's


@dataclass(frozen=True, eq=False)
class Staged:
    measured: dict[str, object]  # by column
    sd: float
    truth: dict[str, float]  # of each unknown, with a label as its position
    points: Array  # further settings of the controls, with the truth
    reality: Array  # there, without noise


def staged(problem: Problem, seed: int) -> Staged:
    """By the problem's own field test or, without one, by the usual one."""
    if problem.function is None:
        raise Infeasible(
            "This problem is a table, and has no true unknowns to score a calibration by. Fit it, "
            "and give task=calibrate its model and your measurements."
        )
    rng, space, names = stream(seed, "field test"), problem.space, problem.names
    test = problem.field_test or _usual(problem, rng)
    controls = [names.index(name) for name in test.controls]
    x = space.from_unit(rng.random(len(names)))
    for name, value in (test.truth or {}).items():
        x[names.index(name)] = value
    X = np.tile(x, (max(map(len, test.controls.values()), default=1), 1))
    points = np.tile(x, (_NEW_SETTINGS if controls else 1, 1))
    points[:, controls] = space.from_unit(rng.random(points.shape))[:, controls]
    for j, column in zip(controls, test.controls.values(), strict=True):
        X[:, j] = column
    reality = test.reality or problem
    Y = reality(X).reshape(len(X), -1)
    readings = (Y + test.sd * rng.standard_normal(Y.shape)).T
    measured: dict[str, object] = {k: v for k, v in space.decode(X).items() if k in test.controls}
    measured |= dict(zip(problem.targets or [problem.target], readings, strict=True))
    truth = {name: float(x[j]) for j, name in enumerate(names) if j not in controls}
    return Staged(measured, test.sd, truth, points, reality(points))


def _usual(problem: Problem, rng: np.random.Generator) -> FieldTest:
    """A curve's inputs are all unknown. Otherwise the later half are, up to three."""
    d = len(problem.names)
    count = 0 if problem.targets else d - min(max(d // 2, 1), _MOST_UNKNOWNS)
    strata = rng.permuted(np.tile(np.arange(_MEASUREMENTS), (d, 1)), axis=1).T
    X = problem.from_unit((strata + 0.5) / _MEASUREMENTS)
    spread = problem(problem.from_unit(even_sample(64, d, stream(0, "spread")))).std(axis=0).mean()
    return FieldTest(dict(zip(problem.names[:count], X.T.tolist(), strict=False)), _NOISE * spread)
