"""The fitted predictor: an inducing layer, and local kriging of what that leaves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from krigbench import Infeasible
from krigbench.plugin import (
    Array,
    Covariance,
    Derivatives,
    Indices,
    Solution,
    System,
    Values,
    check_count,
    storable,
)
from krigbench_plugins.solvers.vecchia.inducing import Inducing, folds
from krigbench_plugins.solvers.vecchia.local import Local, LocalSolution, rescaled
from krigbench_plugins.solvers.vecchia.neighbours import shuffled

MOST_NEIGHBOURS = 2000
_PROBES = 1000  # runs at which the inducing layer's typical variance is found


@storable("layers", inducing="broad")
@dataclass(frozen=True, eq=False)
class Layers:
    """Variances are on the scale of z. Without an inducing layer, this is plain scaled Vecchia."""

    inducing: Inducing | None
    sigma2: float  # of the process, which its nugget refers to
    covariance: Covariance  # this and the next three are the local layer's
    values: Values
    local_sigma2: float
    neighbours: int
    inflation: float = 1.0  # of the variance, so that intervals hold on runs that were held out
    # As the fit left them. They take a while to find, and a file is smaller without them.
    residuals: "Residuals | None" = field(default=None, metadata={"stored": False})

    def verify(self) -> None:
        check_count("neighbours", self.neighbours)
        variances = np.array([self.sigma2, self.local_sigma2, self.inflation])
        if self.neighbours > MOST_NEIGHBOURS or not (variances > 0).all():
            raise ValueError("its local layer is impossible")


class Residuals:
    """What an inducing layer leaves of z: a column for the whole fit, and one without each fold."""

    def __init__(self, system: System, inducing: Inducing) -> None:
        self._runs, self._z = system.runs, system.z
        self.columns = system.z[:, None] - inducing.means(system.runs.unit, system.F, slice(None))
        self.folds = folds(shuffled(system.runs.unit))

    def are_of(self, system: System) -> bool:
        return system.runs is self._runs and np.array_equal(system.z, self._z)


class VecchiaSolution(Solution):
    jitter = LocalSolution.jitter

    def __init__(self, system: System, layers: Layers) -> None:
        self.system, self.layers, self.inducing = system, layers, layers.inducing
        self._residuals = layers.residuals
        if self.inducing and not (self._residuals and self._residuals.are_of(system)):
            self._residuals = Residuals(system, self.inducing)
        local = system._replace(
            covariance=layers.covariance,
            values=layers.values,
            nugget=system.nugget * layers.sigma2 / layers.local_sigma2,
            sigma2=layers.local_sigma2,
        )
        if self._residuals:
            local = local._replace(F=system.F[:, :0], z=self._residuals.columns[:, 0])
        self.local = LocalSolution(local, layers.neighbours)

    @property
    def beta(self) -> Array:
        return self.inducing.beta[:, 0] if self.inducing else self.local.beta

    @property
    def sigma2(self) -> float:
        return self.layers.sigma2

    @property
    def value(self) -> float:
        """The local layer's."""
        return self.local.value

    def derivatives(self) -> Derivatives:
        raise Infeasible("A fitted model of many runs has no gradient. Set solver=dense.")

    def mean(self, U: Array, f: Array) -> Array:
        return self._broad_mean(U, f) + self.local.mean(U, self._local_trend(f))

    def moments(self, U: Array, f: Array) -> tuple[Array, Array]:
        local = self.local.at(U, self._local_trend(f))
        inducing = self.inducing.exact.moments(U, f)[1] if self.inducing else 0.0
        return self._broad_mean(U, f) + local.mean, self._variance(local, inducing)

    def residual_gradient(self, U: Array) -> Array:
        return self.local.residual_gradient(U) + (
            self.inducing.residual_gradient(U) if self.inducing else 0
        )

    def error_covariance(self, A: Array, f_a: Array, B: Array, f_b: Array) -> Array:
        """The correlations of the layer that leaves more doubt, with each point's own variance."""
        U, f = np.r_[A, B], np.r_[f_a, f_b]
        if self.inducing and self.sigma2 * self._typical_inducing > self.layers.local_sigma2 * 100:
            exact = self.inducing.exact
            joint = exact.error_covariance(A, f_a, B, f_b), exact.moments(U, f)[1]
        else:
            joint = self.local.joint(A, self._local_trend(f_a), B, self._local_trend(f_b))
        return rescaled(*joint, self.moments(U, f)[1])

    def leave_one_out(self) -> tuple[Array, Array]:
        """The inducing layer is fitted without the run's whole fold."""
        local = self._left_out(self.local.cells())
        return local.mean, self._variance(local, self._typical_inducing) + self.system.nugget

    def held_out(self, rows: Indices) -> tuple[Array, Array]:
        """Those runs' errors, each as a new point would be predicted, and the variances of that."""
        local = Local(*(each[rows] for each in self._left_out(list(rows[:, None]))))
        U, f = self.system.runs.unit[rows], self.system.F[rows]
        return local.mean, self._variance(
            local, self.inducing.exact.moments(U, f)[1] if self.inducing else 0.0
        )

    def _left_out(self, cells: list[Indices]) -> Local:
        residuals = self._residuals
        return self.local.left_out(
            cells, (residuals.columns, residuals.folds) if residuals else None
        )

    def _variance(self, local: Local, inducing: Array | float) -> Array:
        """The neighbours leave a share of the residual's variance, which each layer estimates."""
        residual = np.maximum(local.scatter / self.sigma2, inducing)
        return self.layers.inflation * local.unexplained * residual

    @cached_property
    def _typical_inducing(self) -> float:
        if not self.inducing:
            return 0.0
        rows = shuffled(self.system.runs.unit)[-_PROBES:]
        variances = self.inducing.exact.moments(self.system.runs.unit[rows], self.system.F[rows])[1]
        return float(np.mean(variances))

    def _broad_mean(self, U: Array, f: Array) -> Array | float:
        return self.inducing.means(U, f)[:, 0] if self.inducing else 0.0

    def _local_trend(self, f: Array) -> Array:
        return f[:, :0] if self.inducing else f
