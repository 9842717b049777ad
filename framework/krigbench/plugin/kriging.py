"""The options that the kriging predictors share, and the fit that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.runs import Runs, Scaling
from krigbench.data.seeds import stream
from krigbench.gp.objectives import Objective
from krigbench.gp.process import Process
from krigbench.gp.response import Transform
from krigbench.gp.search import PARAMETERS, estimate, first_guess
from krigbench.plugin import registry

Noise = float | Sequence[float] | Literal["estimate"]


@dataclass(frozen=True, kw_only=True)
class Estimation:
    """How the parameters are found, whatever the form of the correlation."""

    scaling: Scaling = "unit"
    theta: float | Sequence[float] | None = None
    theta_bounds: Sequence[float] | None = None
    objective: Objective = "ml"
    noise: Noise = 0.0
    transform: Transform = "none"
    prior: bool = False
    optimizer: registry.Choice = "staged"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.theta is not None and not (np.size(self.theta) and np.min(self.theta) >= 0):
            raise InputError(f"theta cannot be negative or empty; got {self.theta}.")
        bounds = self.theta_bounds
        if bounds is not None and not (len(bounds) == 2 and 0 < bounds[0] <= bounds[1]):
            raise InputError(f"theta_bounds must be [low, high] with 0 < low ≤ high; got {bounds}.")

    def estimate(self, process: Process, warm: bool = False) -> Process:
        optimizer = registry.create("optimizer", self.optimizer)
        return estimate(process, optimizer, stream(self.seed, "optimizer"), warm)

    def draft(
        self, runs: Runs, *more: str, form: type[Process] = Process, **fields: Any
    ) -> Process:
        """The process at its first guess. `more` names further parameters to estimate."""
        if self.transform in ("log", "boxcox") and not ((runs.y > 0).all() or (runs.y < 0).all()):
            raise Infeasible(
                f"transform={self.transform} needs a response of one sign, but {runs.target} runs "
                f"from {runs.y.min():g} to {runs.y.max():g}. Use transform=shifted_log."
            )
        wanted = {
            "theta": self.theta is None,
            "noise": self.noise == "estimate",
            "sigma2": runs.noise is not None,
            "lambda": self.transform == "boxcox",
            "bend": self.transform == "shifted_log",
        }
        free = tuple(name for name in PARAMETERS if wanted.get(name) or name in more)
        values = {name: first_guess(name, len(runs.active)) for name in ("theta", *free)}
        process = form(
            runs=runs,
            values=values,
            theta_bounds=np.empty(0),
            estimated=free,
            objective=self.objective,
            prior=self.prior,
            transform=self.transform,
            scaling=self.scaling,
            **fields,
        )
        to_unit = runs.width(self.scaling) ** process.power
        if self.theta is not None:
            values["theta"] = self._given_theta(runs) * to_unit
        bounds = (
            np.outer(self.theta_bounds, to_unit) if self.theta_bounds else _wide_bounds(process)
        )
        return replace(process, values=values, theta_bounds=bounds)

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
    warp: bool = False
    additive: bool = False

    def draft(
        self, runs: Runs, *more: str, form: type[Process] = Process, **fields: Any
    ) -> Process:
        more += ("warp",) * self.warp + ("additive_weight", "additive_theta") * self.additive
        kernel = registry.create("kernel", self.kernel)
        return super().draft(runs, *more, form=form, kernel=kernel, **fields)


def _wide_bounds(process: Process) -> Array:
    """On the unit cube, whatever the scaling. Dense runs can resolve a shorter range."""
    n, d = process.runs.unit.shape
    low, high = PARAMETERS["theta"].bounds
    return np.outer([low, max(high, n ** (process.power / d))], np.ones(d))
