"""The models that `auto` tries, each started from a simpler one's optimum."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from krigbench import Kriging, Runs
from krigbench.plugin import Array, Process, Search, create, describe, stream
from krigbench_plugins.optimizers.descent import descend
from krigbench_plugins.predictors._weighing import score

ESTIMATED_RUNS = 2000  # more runs than this estimate the parameters on a subsample
MOST_FLEXIBLE_INPUTS = 50
_COLD = {"name": "staged", "effort": 0.3, "tolerance": 0.01}
_FLEXIBLE = {"warp": True, "additive": True, "noise": "estimate"}


def _matern(name: str) -> Any:
    return create("kernel", name, radial=True)


def _warm(search: Search, rng: np.random.Generator, tolerance: float = 0.01) -> Array:
    return descend(search, search.revive(search.start, 1e-2), tolerance).x


class Portfolio:
    """`noise` is the user's word on it, which holds for every member; None lets them differ."""

    def __init__(self, runs: Runs, noise: Any, without: Collection[str]) -> None:
        self.runs, self.noise, self.without = runs, noise, set(without)
        n, d = runs.unit.shape
        if d > MOST_FLEXIBLE_INPUTS or n < d + 4:
            self.without |= {"warp", "additive"}
        if d == 1:
            self.without.add("additive")
        if n < 6:
            self.without |= {"transform", "noise", "trend"}
        self._fitted: dict[Kriging, Process] = {}

    def fit_all(self) -> list[Process]:
        plain = self._fit(None)
        self._fit(plain, additive=True)
        self._fit(self._fit(plain, warp=True), **_FLEXIBLE)
        transformed = self._best_transformed()
        scale = {"transform": _transform_of(transformed)}
        self._fit(transformed, **_FLEXIBLE, **scale)

        # For few or rough runs: rougher kernels, held back by the prior.
        rough = {"kernel": _matern("matern52"), "prior": True}
        cautious = self._fit(None, **rough)
        self._fit(cautious, prior=True)
        self._fit(cautious, kernel=_matern("matern32"), prior=True, noise="estimate")
        self._fit(cautious, additive=True, **rough)
        bent = self._fit(self._fit(cautious, **rough, **scale), warp=True, **rough, **scale)
        self._fit(bent, **_FLEXIBLE, **rough, **scale)
        scales = ("none", scale["transform"])
        members = [member for member in self._fitted.values() if _transform_of(member) in scales]
        return members + self._with_trend(plain)

    def _best_transformed(self) -> Process:
        """The dear members get only the transform that serves a cheap one best."""
        y = self.runs.y
        # Runs that rest on a floor would be torn from the others by a logarithm.
        on_floor = np.sum(np.abs(y) == np.abs(y).min()) > 2
        one_sign = ((y > 0).all() or (y < 0).all()) and not on_floor
        tried = [
            self._fit(self._fit(None, transform=transform), transform=transform, warp=True)
            for transform in ("shifted_log", "boxcox")[: 1 + one_sign]
        ]
        # A power near 1 is no evidence of a floor at zero, yet Box-Cox would impose one.
        safe = [member for member in tried if member.values.get("lambda", [0])[0] < 0.6]
        return min(safe, key=score)

    def _fit(self, parent: Process | None, **options: Any) -> Process:
        options = {key: value for key, value in options.items() if key not in self.without}
        if self.noise is not None:
            options["noise"] = self.noise
        settings = Kriging(objective="reml", **options)
        if settings not in self._fitted:
            draft = settings.draft(self.runs)
            if parent:
                draft = draft.started_from(parent)
            optimizer = _warm if parent else _COLD
            self._fitted[settings] = replace(settings, optimizer=optimizer).estimate(
                draft, bool(parent)
            )
        return self._fitted[settings]

    def _with_trend(self, plain: Process) -> list[Process]:
        if "trend" in self.without:
            return []
        select = create("selection", "bayes")
        blind = select(plain, partial(Kriging(optimizer=_warm).estimate, warm=True), stream(0))
        return [blind] if blind.terms else []


def _transform_of(member: Process) -> str:
    return (describe("transform", member.transform) or {})["name"]


def carry_over(member: Process, runs: Runs, afresh: bool = False) -> Process:
    """A member that was chosen on a subsample, fitted to all the runs."""
    fewer = runs.thin(ESTIMATED_RUNS) if len(runs.y) > ESTIMATED_RUNS else runs
    draft = replace(member, runs=fewer, theta_bounds=Kriging().draft(runs).theta_bounds)
    optimizer = "staged" if afresh else partial(_warm, tolerance=2e-4 * len(fewer.y))
    return replace(Kriging(optimizer=optimizer).estimate(draft, not afresh), runs=runs)
