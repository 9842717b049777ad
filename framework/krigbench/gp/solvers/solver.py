"""The contract of a solver plugin: the linear algebra under a process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.component import Slopes, Values
from krigbench.gp.covariances.covariance import Covariance
from krigbench.gp.formula import NoFormula, Traced
from krigbench.gp.terms import Term
from krigbench.gp.transform import Response

Objective = Literal["ml", "reml", "loo"]


class System(NamedTuple):
    """z = Fβ + error, where the error's covariance is σ²(R + nugget)."""

    runs: Runs
    covariance: Covariance
    values: Values
    nugget: Array | float
    F: Array
    z: Array
    objective: Objective
    sigma2: float | None  # None to concentrate it out
    # What z and F were made from, for a solver that needs their derivatives.
    response: Response | None = None
    terms: tuple[Term, ...] = ()


class Derivatives(NamedTuple):
    """Of the objective."""

    by_covariance: Slopes
    by_nugget: Array  # each run's
    by_z: Array
    by_log_sigma2: float


class Solution(ABC):
    """A factorised system. Variances are over σ², and f is the trend's columns at the points."""

    jitter: float

    if TYPE_CHECKING:  # an attribute or a property, as a subclass likes

        @property
        def beta(self) -> Array: ...

    @property
    @abstractmethod
    def sigma2(self) -> float: ...

    @property
    @abstractmethod
    def value(self) -> float:
        """The objective, such as n·log σ̂² + log|R|."""

    @abstractmethod
    def derivatives(self) -> Derivatives:
        """It may spoil the solution, to save memory."""

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's error without it, and that error's variance. β is estimated anew."""

    def leave_out(self, groups: Sequence[Indices]) -> list[tuple[Array, Array]]:
        """Optional: for each group of runs, their errors without it, and their covariance."""
        raise Infeasible("Leaving out several runs at once needs the exact solver: solver=dense.")

    @abstractmethod
    def mean(self, U: Array, f: Array) -> Array: ...

    @abstractmethod
    def moments(self, U: Array, f: Array) -> tuple[Array, Array]:
        """The mean, and the variance of its error."""

    @abstractmethod
    def error_covariance(self, A: Array, f_a: Array, B: Array, f_b: Array) -> Array: ...

    @abstractmethod
    def residual_gradient(self, U: Array) -> Array:
        """Of the mean less the trend, shape (m, d)."""

    def formulas(self, u: Traced, f: Traced) -> tuple[Traced, Traced | None]:
        """Optional, for export: `moments` at one point. u and f are each a `Formula`."""
        raise NoFormula(f"the solver {type(self).__name__.removesuffix('Solution')}")


class Solver(ABC):
    dense: ClassVar[bool] = False  # whether its solution is a `DenseSolution`
    compiled: ClassVar[bool] = False  # whether the compiled likelihood is this solver's

    def __init_subclass__(cls) -> None:
        if "solve" in vars(cls) and "compiled" not in vars(cls):
            cls.compiled = False

    @abstractmethod
    def solve(self, system: System, scratch: dict[str, object] | None = None) -> Solution:
        """A search passes the same `scratch` each time, and drops each solution before the next."""

    def fit(self, process: Any, estimate: Callable[[Any, bool], Any], warm: bool) -> Any:
        """Optional: estimate in stages, and keep what was chosen in the result's own solver."""
        return estimate(process, warm)

    @property
    def staged(self) -> bool:
        """Whether it has such stages, which are too dear to repeat for each fold."""
        return type(self).fit is not Solver.fit
