"""The models that `auto` tries. Each starts from its parent's optimum, or afresh if it has none."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

Ingredient = Literal["transform", "warp", "additive", "prior", "noise", "kernel", "trend"]


@dataclass(frozen=True)
class Recipe:
    kernel: str = "gaussian"
    radial: bool = True
    prior: Literal["alike", "robust"] | None = None  # `prior=true`, or that of predictor=robust
    transform: bool = False
    warp: bool = False
    additive: bool = False
    noise: bool = False
    labels: Literal["exchangeable", "separate", "latent"] = "exchangeable"
    parent: "Recipe | None" = field(default=None, compare=False)

    def then(self, **changes: object) -> "Recipe":
        return replace(self, parent=self, **changes)  # type: ignore[arg-type]

    def without(self, ingredients: Collection[str]) -> "Recipe":
        plain = {name: getattr(PLAIN, name) for name in ingredients if name != "trend"}
        return replace(self, **plain)


# For few or rough runs: rougher kernels, held back by a prior.
CAUTIOUS = Recipe("matern52", prior="alike")
SCALED = CAUTIOUS.then(transform=True)
BENT = SCALED.then(warp=True)
# For smooth functions that the runs resolve.
PLAIN = Recipe()
_FLEXIBLE = {"additive": True, "noise": True}

_STEADY = CAUTIOUS.then(kernel="gaussian", noise=True)

# The chains share nothing, so they can be fitted side by side.
CHAINS = (
    (
        CAUTIOUS,
        _STEADY,
        CAUTIOUS.then(kernel="matern32", noise=True),
        SCALED,
        BENT,
        BENT.then(kernel="matern32", noise=True),
        BENT.then(kernel="gaussian", noise=True),
        BENT.then(kernel="gaussian", prior=None),
        BENT.then(**_FLEXIBLE),
    ),
    (PLAIN, PLAIN.then(additive=True), PLAIN.then(warp=True).then(**_FLEXIBLE)),
)
# On few levels the bolder members fit any runs exactly, whatever lies between.
COARSE_CHAINS = (
    (CAUTIOUS, _STEADY, CAUTIOUS.then(kernel="matern32", radial=False), SCALED, BENT),
    (Recipe("matern52", radial=False, prior="robust"),),
)

# Labels often stand for a quantity, such as a material for its stiffness.
_PLACED = BENT.then(labels="latent")
_SMOOTH_PLACED = _PLACED.then(kernel="gaussian", prior=None)
# Or some labels stand apart, while others are alike.
_APART = CAUTIOUS.then(labels="separate")
WITH_LABELS = (
    _APART,
    _APART.then(transform=True, noise=True),
    _APART.then(**_FLEXIBLE),
    _PLACED,
    _PLACED.then(**_FLEXIBLE),
    _SMOOTH_PLACED,
    _SMOOTH_PLACED.then(**_FLEXIBLE),
    _SMOOTH_PLACED.then(transform=False, **_FLEXIBLE),
)
