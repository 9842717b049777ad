"""The first runs of a campaign, which are planned without models."""

from collections.abc import Collection

import numpy as np

from krigbench.acquire.fidelity import TOP, Costs
from krigbench.acquire.picking import Pick, Picker
from krigbench.acquire.region import SAME_RUN, Region
from krigbench.acquire.told import Told
from krigbench.data.arrays import Array, Mask
from krigbench.data.limits import check_count
from krigbench.data.objectives import Aims
from krigbench.data.problem import Problem
from krigbench.plugin import designs, registry


class Opening:
    """`size` counts the runs at the top fidelity."""

    def __init__(
        self,
        region: Region,
        aims: Aims,
        costs: Costs | None,
        design: registry.Choice,
        size: int | None,
        seed: int,
    ) -> None:
        self._region, self._aims, self._costs = region, aims, costs
        self._design, self._seed = design, seed
        self.size = (1 if costs else 2) * region.dimension + 2 if size is None else size
        check_count("initial", self.size, least=2)
        self._alone = 2 * region.dimension + 2 if size is None else size  # if no cheap code helps
        self._planned = self._plan(self._alone)  # so that a mistaken design is refused at once

    def can_model(self, told: Told) -> bool:
        worked = np.unique(told.X[told.worked & told.at_top(self._costs)], axis=0)
        return len(worked) >= min(self.size, self._region.dimension + 1, 5)

    def picks(
        self,
        k: int,
        told: Told,
        pending: Array,
        pending_levels: Array,
        useless: Collection[int],
        noisy: bool,
        rng: np.random.Generator,
    ) -> tuple[list[Pick], list[float], int]:
        """Up to k picks with their levels, and how many were wanted: more if the region ran out.

        Cheap runs come first beside the costly ones, which shows whether more are of any use.
        """
        costs, top = self._costs, self._costs.top if self._costs else TOP

        def fill(count: int, design: Array, own: Mask, waiting: Array) -> list[Pick]:
            plain = Picker(self._region, self._aims, told.X[own], told.Y[own], noisy=noisy)
            return plain.fill(count, design, waiting, rng)

        own, waiting = told.at_top(costs), pending[pending_levels >= top]
        costly = np.vstack([told.X[own], waiting])
        # Models need some runs that worked, and come first once a design's worth is in.
        unready = not self.can_model(told)
        size = self._alone if len(useless) == top else self.size
        wanted = k if unready and not costs else min(max(size - len(costly), 0), k)
        picks = fill(wanted, self._unused(costly, wanted), own, waiting) if wanted else []
        levels, costly = [float(top)] * len(picks), np.vstack([costly, *(p.x for p in picks)])
        if not costs:
            return picks, levels, wanted
        for level in reversed(range(costs.top)):
            size = costs.first_runs(level, self.size, self._region.dimension)
            size = self.size if level in useless else size
            own, waiting = told.levels == level, pending[pending_levels == level]
            count = min(size - own.sum() - len(waiting), k - len(picks))
            # Until some results are in, the rest of a batch can only go to the cheapest code.
            count = k - len(picks) if unready and not level and not told.worked.any() else count
            picks += fill(count, costly[: self.size], own, waiting)
            levels += [level] * (len(picks) - len(levels))
        if unready:
            waiting = np.vstack([pending[pending_levels >= top], costly[len(costly) - wanted :]])
            picks += fill(k - len(picks), costly[:0], told.at_top(costs), waiting)
        return picks, levels + [top] * (len(picks) - len(levels)), k if unready else len(picks)

    def _unused(self, taken: Array, count: int) -> Array:
        """The design serves a campaign that starts from nothing. Other runs leave holes to fill."""
        region = self._region
        if not len(taken):
            self._planned = self._plan(max(self._alone, count))
        near = min(SAME_RUN, region.least_step)
        unused, every = np.ones(len(self._planned), bool), np.ones(len(self._planned), bool)
        for x in taken:
            if (at := region.match(x, self._planned, every)) is None:
                return self._planned[:0]
            unused[at] = False
        return self._planned[unused & (region.distance(self._planned, taken) >= near)]

    def _plan(self, size: int) -> Array:
        space, scatter = self._region.space, self._aims.scatter
        shape = Problem(space.names, space.bounds, levels=space.levels, kinds=space.kinds)
        U = designs.design(self._design, size, len(space.names), self._seed, shape)
        return self._region.adopted(scatter.spread(U) if scatter else U)
