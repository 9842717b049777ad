"""SciPy's radial basis functions, tuned by cross-validation, as a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from krigbench import Infeasible, Runs, Surrogate, register
from krigbench.plugin import (
    Array,
    Estimator,
    Posterior,
    Regressor,
    Student,
    check_dense,
    cross_validate,
    root_mean_square,
    stream,
)

_FOLDS = 10
_MOST_TUNING_RUNS = 300
_SMOOTHING = (0.0, 1e-6, 1e-4, 1e-2, 1.0)
_SHAPES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)  # the inverse width, in units of the cube's diagonal


class _Setting(NamedTuple):
    kernel: str
    degree: int  # of the polynomial tail
    shape: float
    smoothing: float

    def fit(self, U: Array, y: Array) -> Callable[[Array], Array]:
        from scipy.interpolate import RBFInterpolator

        return RBFInterpolator(
            U,
            y,
            kernel=self.kernel,
            degree=self.degree,
            epsilon=self.shape / np.sqrt(U.shape[1]),
            smoothing=self.smoothing,
        )


_SETTINGS = (
    *map(_Setting._make, product(["cubic", "thin_plate_spline"], [1], [1.0], _SMOOTHING)),
    *map(_Setting._make, product(["multiquadric"], [0], _SHAPES, _SMOOTHING)),
)


@register(
    "predictor",
    "rbf",
    requires=(
        "sklearn.base",
        "scipy.interpolate",
    ),
)
@dataclass(frozen=True)
class Radial(Regressor):
    """Radial basis functions: cubic, thin-plate or multiquadric. It gives no variance.

    Ten-fold cross-validation chooses the function, its width and the smoothing.
    """

    def estimator(self) -> Estimator:
        return _Tuned(self.seed)


@dataclass
class _Tuned:
    seed: int

    def fit(self, U: Array, y: Array) -> None:
        check_dense(len(y), "The predictor rbf")
        rows = stream(self.seed, "rbf").permutation(len(y))[:_MOST_TUNING_RUNS]
        names = tuple(map(str, range(U.shape[1])))
        runs = Runs(U[rows], y[rows], names, np.tile([0.0, 1.0], (len(names), 1)))
        errors = [_cross_validated(setting, runs) for setting in _SETTINGS]
        for at in np.argsort(errors, kind="stable"):
            try:
                self.interpolant = _SETTINGS[at].fit(U, y)
            except ValueError:  # singular, or too few runs for the tail
                continue
            return
        raise Infeasible("No radial basis function fits these runs. Use predictor=ok.")

    def predict(self, U: Array) -> Array:
        return self.interpolant(U)


@dataclass(frozen=True)
class _Interpolant(Surrogate):
    function: Callable[[Array], Array]

    def posterior(self, U: Array, noise: bool) -> Posterior:
        return Student(self.function(U), np.full(len(U), np.nan), np.inf)


def _cross_validated(setting: _Setting, runs: Runs) -> float:
    if runs.has_repeats and not setting.smoothing:
        return np.inf
    try:
        held = cross_validate(lambda kept: _Interpolant(setting.fit(kept.X, kept.y)), runs, _FOLDS)
    except Infeasible:
        return np.inf
    return root_mean_square(held.errors) if len(held.rows) == len(runs.y) else np.inf
