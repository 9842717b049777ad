"""What a campaign's models say about its limits: the chance of failing, and where it is safe."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from krigbench.acquire.region import Region
from krigbench.acquire.safe_design import DesignSearch
from krigbench.acquire.safe_region import SafeRegion
from krigbench.analysis.failure import Crash, Failure, Hazard, Limit, failing_sample, failures
from krigbench.analysis.quantities import Response
from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.objectives import Aims
from krigbench.data.sampling import stream
from krigbench.data.scatter import Scatter
from krigbench.data.space import Space
from krigbench.gp.threads import one_thread
from krigbench.models.crashes import Crashes
from krigbench.models.model import Model

_SAMPLE = 2048


@dataclass(frozen=True, eq=False)
class Outlook:
    region: Region
    aims: Aims
    models: Mapping[str, Model]
    crashes: Crashes | None  # if they count as a broken limit
    seed: int
    _samples: dict[float, tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def design(self) -> Array | None:
        """The best one within the risk."""
        with one_thread():
            return self._search(calibrated=True).best()

    @property
    def expected(self) -> float:
        """The goal of that design."""
        assert self.design is not None
        return self._search(calibrated=False).expected(self.design)

    @cached_property
    def failures(self) -> list[Failure]:
        """Of the best design if there is a goal, and none without such a design."""
        design = self.design if self.aims.goals else None
        if not (hazards := self._hazards(True)) or (self.aims.goals and design is None):
            return []
        with one_thread():
            return failures(hazards, self._scatter, stream(self.seed, "failure"), design)

    @cached_property
    def safe_region(self) -> SafeRegion:
        return SafeRegion(self.region, self._hazards(True), self.seed)

    def scattered(self, hope: float) -> tuple[Array, Array]:
        """As `Situation.scattered`. The picks of a batch share it."""
        hope = hope if self.aims.goals else 0.0
        if hope not in self._samples and self.aims.goals:
            self._samples[hope] = self._search(calibrated=False).hoped_for(hope)
        elif hope not in self._samples:
            rng = stream(self.seed, "scattered", len(next(iter(self.models.values())).y))
            Z, weights = failing_sample(self._hazards(False), self._scatter, None, _SAMPLE, rng, 1)
            self._samples[hope] = self._scatter.at(Z), weights
        return self._samples[hope]

    @property
    def _scatter(self) -> Scatter:
        if not self.aims.scatter:
            raise Infeasible("No input scatters. Give one a distribution, or a tolerance.")
        return self.aims.scatter

    def _hazards(self, calibrated: bool, sides: bool = False) -> list[Hazard]:
        found: list[Hazard] = []
        for name, (low, high) in self.aims.limits.items():
            response = Response(name, self.models[name], calibrated)
            split = sides and np.isfinite([low, high]).all()
            pairs = [(low, np.inf), (-np.inf, high)] if split else [(low, high)]
            found += [Limit(response, *pair) for pair in pairs]
        return [*found, Crash(self.crashes)] if self.crashes else found

    def _search(self, calibrated: bool) -> DesignSearch:
        ((name, sign),) = self.aims.goals.items()
        goal, hazards = Response(name, self.models[name], False), self._hazards(calibrated, True)
        region = designs_of(self.region, self._scatter)
        # Without limits, a design need only be likelier to work than to crash.
        return DesignSearch(
            region, self._scatter, goal, sign, hazards, self.aims.risk or 0.5, self.seed
        )


def designs_of(region: Region, scatter: Scatter) -> Region:
    """The inputs that no design sets are held still."""
    pairs = zip(region.space.inputs, scatter.chosen, strict=True)
    inputs = [
        e if chosen else replace(e, high=e.low, kind="real", levels=()) for e, chosen in pairs
    ]
    return Region(Space(tuple(inputs)), region.rules, region.digits)


def check_rules(region: Region, scatter: Scatter | None) -> None:
    if scatter is None or not region.rules:
        return
    X = region.space.from_unit(stream(0, "rules").random((64, len(region.low))))
    if not np.array_equal(region.excess(X), region.excess(np.where(scatter.chosen, X, X[::-1]))):
        raise InputError(
            "A rule may name only inputs that are chosen for a goal, and not those that scatter. "
            "Cut the distribution off, or give correlations."
        )
