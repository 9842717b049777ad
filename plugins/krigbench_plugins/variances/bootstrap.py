"""The bootstrap kriging variance (den Hertog, Kleijnen and Siem, 2004)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

import krigbench as kb
from krigbench.plugin import (
    Array,
    Choice,
    Fit,
    Posterior,
    Process,
    Revised,
    Widened,
    check_count,
    storable,
)


@kb.register("variance", "bootstrap")
@storable("bootstrap")
@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """The error of refits to data drawn from the model, which allows for estimating θ."""

    replicates: int = 1000
    algorithm: Literal["analytic", "fixed", "extend", "pointwise"] = "analytic"
    reestimate: bool = True

    def __post_init__(self) -> None:
        check_count("variance.replicates", self.replicates, least=2)

    def __call__(self, fit: Fit) -> Revised:
        if not all(isinstance(m, Process) and m.solver.dense for _, m in fit.surrogate.averaged):
            raise kb.Infeasible(
                "The bootstrap draws new data from an exact Gaussian process, and "
                f"{(fit.described or {}).get('name', 'this predictor')} has fitted none here. "
                "Use variance=calibrated, which suits any predictor."
            )
        optimizer = (fit.described or {}).get("optimizer", "staged")
        return Bootstrapped(fit.surrogate, self, optimizer, fit.seed, fit.n_jobs)


@storable("bootstrapped")
@dataclass(frozen=True, eq=False)
class Bootstrapped(Revised):
    """A file keeps the seed. The refits are made again when a variance is first asked for."""

    options: Bootstrap
    optimizer: Choice
    seed: int
    n_jobs: int = field(default=1, metadata={"stored": False})

    def posterior(self, U: Array, noise: bool) -> Posterior:
        weights, members = zip(*self.plain.averaged, strict=True)
        if members[0] is self.plain:
            return self._twins[0](U, noise)
        # Of an average, each member is bootstrapped, and what that adds to its variance is added.
        excess = [
            twin(U, False).variance - member.posterior(U, False).variance
            for twin, member in zip(self._twins, members, strict=True)
        ]
        return Widened(self.plain.posterior(U, noise), np.sqrt(np.dot(weights, excess).clip(0)))

    @cached_property
    def _twins(self) -> list[Callable[[Array, bool], Posterior]]:
        options = self.options
        return [
            kb.bootstrap(
                kb.Model(member.runs, member, {"optimizer": self.optimizer}),
                options.replicates,
                self.seed,
                algorithm=options.algorithm,
                reestimate=options.reestimate,
                n_jobs=self.n_jobs,
            ).on_unit_cube
            for _, member in self.plain.averaged
            if isinstance(member, Process)
        ]
