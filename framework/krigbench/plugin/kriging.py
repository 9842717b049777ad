"""The options that the kriging predictors share, and the fit that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError, listing
from krigbench.data.limits import MAX_DENSE_RUNS, check_dense
from krigbench.data.runs import Runs, Scaling
from krigbench.data.sampling import stream
from krigbench.gp.covariances.covariance import THETA, Additive, Covariance, Product
from krigbench.gp.covariances.labels import Exchangeable, Latent
from krigbench.gp.covariances.oblique import Oblique
from krigbench.gp.covariances.warp import Warped
from krigbench.gp.noise import EstimatedNoise, KnownNoise, NoiseModel
from krigbench.gp.process import Process
from krigbench.gp.search import estimate
from krigbench.gp.solvers.gradients import GradientNoise, WithGradients
from krigbench.gp.solvers.solver import Objective, Solver
from krigbench.plugin import registry

Noise = float | Sequence[float] | Literal["estimate"]

# Of the response: "positive", "negative", (low, high), or those by the response's name.
Bounds = Any
_WARP = "logarithmic"
# With more runs, an exact fit takes minutes and gigabytes, and is hardly more accurate.
_MOST_EXACT_RUNS = 5000


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How the parameters are found, whatever the form of the correlation."""

    scaling: Scaling = "unit"
    theta: float | Sequence[float] | None = None
    theta_bounds: Sequence[float] | None = None
    objective: Objective = "ml"
    noise: Noise = 0.0
    transform: registry.Choice = "none"
    prior: bool = False
    optimizer: registry.Choice = "staged"
    solver: registry.Choice = None
    seed: int = 0
    support: Bounds = None

    def __post_init__(self) -> None:
        if self.theta is not None and not (np.size(self.theta) and np.min(self.theta) >= 0):
            raise InputError(f"theta cannot be negative or empty; got {self.theta}.")
        bounds = self.theta_bounds
        if bounds is not None and not (len(bounds) == 2 and 0 < bounds[0] <= bounds[1]):
            raise InputError(f"theta_bounds must be [low, high] with 0 < low ≤ high; got {bounds}.")
        registry.create("transform", self.transform)
        registry.create("solver", self.solver or "dense")

    @property
    def averages_repeats(self) -> bool:
        """A transform says how the noise grows, and a run's mean is not its median there."""
        return isinstance(self.noise, str) and self.transform == "none"

    def estimate(self, process: Process, warm: bool = False) -> Process:
        return process.solver.fit(process, self._searched, warm)

    def _searched(self, process: Process, warm: bool) -> Process:
        optimizer = registry.create("optimizer", self.optimizer)
        return estimate(process, optimizer, stream(self.seed, "optimizer"), warm)

    def draft(
        self, runs: Runs, *more: str, form: type[Process] = Process, **fields: Any
    ) -> Process:
        """The process at its first guess. `fields` are its own, such as `covariance` and `terms`.

        `more` may name "noise", "warp" or "additive_weight", to estimate those in any case.
        """
        estimates_noise = self.noise == "estimate" or "noise" in more
        noise = EstimatedNoise() if estimates_noise else NoiseModel()
        transform = registry.create("transform", self.transform)
        settled = {
            "transform": transform.suited_to(runs.y, runs.target, fields.get("known_mean")),
            "noise": noise if runs.noise is None else KnownNoise(),
            "solver": self._solver_for(runs),
            "objective": self.objective,
            "prior": self.prior,
            "scaling": self.scaling,
        }
        if runs.gradients is not None:
            settled["solver"] = self._solver_for_gradients()
            if self.noise == "estimate" and not any(
                isinstance(c, GradientNoise) for c in fields.get("further", ())
            ):
                fields["further"] = (*fields.get("further", ()), GradientNoise(len(runs.active)))
        process = form(
            runs=runs, values={}, theta_bounds=np.empty(0), estimated=(), **(settled | fields)
        )
        if process.solver.dense:
            check_dense(len(runs.y), "An exact fit", "Use predictor=auto or ok without solver")
        values = {each.name: each.first_guess(runs.unit.shape[1]) for each in process.parameters}
        if len(values) < len(process.parameters):
            names = listing(each.name for each in process.parameters)
            raise InputError(f"Two components use one name among {names}. Rename a parameter.")
        free = tuple(name for name in values if name != "theta" or self.theta is None)
        # Where an input's columns share one θ, its first column stands for them.
        shared = len(values["theta"]) < runs.unit.shape[1]
        columns = [group[0] for group in runs.coding.groups] if shared else slice(None)
        to_unit = runs.width(self.scaling)[columns] ** process.power
        if self.theta is not None:
            values["theta"] = self._given_theta(runs)[columns] * to_unit
        given = self.theta_bounds
        bounds = np.outer(given, to_unit) if given else _wide_bounds(process, len(to_unit))
        return replace(process, values=values, theta_bounds=bounds, estimated=free)

    def _solver_for(self, runs: Runs) -> Solver:
        """A given θ spares the exact solver its search, and no other can minimise `loo`."""
        most = _MOST_EXACT_RUNS if self.theta is None else MAX_DENSE_RUNS
        exact = len(runs.y) <= most or self.objective == "loo"
        solver: Solver = registry.create("solver", self.solver or ("dense" if exact else "vecchia"))
        return solver

    def _solver_for_gradients(self) -> WithGradients:
        if self.solver not in (None, "dense") or self.objective == "loo":
            raise Infeasible(
                "Gradients need the exact solver and a likelihood. Leave solver out, and use "
                "objective=ml or reml."
            )
        return WithGradients()

    def _given_theta(self, runs: Runs) -> Array:
        theta = np.asarray(self.theta, dtype=float).reshape(-1)
        if len(theta) not in (1, len(runs.names)):
            raise Infeasible(
                f"theta has {len(theta)} values for {len(runs.names)} inputs. "
                "Give one number, or one per input."
            )
        return np.broadcast_to(theta, len(runs.names))[runs.active]


@dataclass(frozen=True, kw_only=True)
class Kriging(Estimation):
    """The base of a predictor with a product kernel."""

    kernel: registry.Choice = "gaussian"
    warp: registry.Choice = False  # True for the logarithmic one
    additive: bool = False
    labels: Literal["exchangeable", "separate", "latent"] = "exchangeable"
    directions: Literal[0, 1, 2] = 0  # oblique ones, which are learnt

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.warp, bool | np.bool_):
            registry.create("warp", self.warp)

    def covariance(self, runs: Runs) -> Covariance:
        kernel = registry.create("kernel", self.kernel)
        covariance: Covariance = Product(kernel)
        if self.directions and len(runs.coding.varying) > 1:
            firsts = [group[0] for group in runs.coding.groups]
            U = runs.unit[:, firsts] if self.labels == "latent" else runs.unit
            covariance = Oblique.of(kernel, U, runs.y, self.directions)
        if self.additive:
            covariance = Additive(covariance, kernel)
        if self.warp:
            choice = _WARP if isinstance(self.warp, bool | np.bool_) else self.warp
            covariance = Warped(covariance, registry.create("warp", choice))
        if self.labels == "separate" or not runs.coding.labelled.any():
            return covariance
        return (Latent if self.labels == "latent" else Exchangeable)(covariance, runs.coding.groups)

    def draft(
        self, runs: Runs, *more: str, form: type[Process] = Process, **fields: Any
    ) -> Process:
        if "covariance" not in fields:
            options = replace(self, warp=self.warp or True) if "warp" in more else self
            options = replace(options, additive=True) if "additive_weight" in more else options
            fields["covariance"] = options.covariance(runs)
        return super().draft(runs, *more, form=form, **fields)


def _wide_bounds(process: Process, d: int) -> Array:
    """On the unit cube, whatever the scaling. Dense runs can resolve a shorter range."""
    n = len(process.runs.y)
    low, high = THETA.bounds
    return np.outer([low, max(high, n ** (process.power / d))], np.ones(d))
