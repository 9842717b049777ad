"""The models that `auto` tries. Each starts from its parent's optimum, or afresh if it has none."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

Ingredient = Literal[
    "transform", "warp", "additive", "prior", "noise", "kernel", "trend", "directions"
]


@dataclass(frozen=True)
class Recipe:
    kernel: str = "gaussian"
    radial: bool = True
    prior: Literal["alike", "robust"] | None = None  # `prior=true`, or that of predictor=robust
    transform: bool = False
    warp: bool = False
    additive: bool = False
    noise: bool = False
    directions: Literal[0, 1, 2] = 0
    labels: Literal["exchangeable", "separate", "latent"] = "exchangeable"
    parent: "Recipe | None" = field(default=None, compare=False)

    def then(self, **changes: object) -> "Recipe":
        return replace(self, parent=self, **changes)  # type: ignore[arg-type]

    def without(self, ingredients: Collection[str]) -> "Recipe":
        plain = {name: getattr(PLAIN, name) for name in ingredients if name != "trend"}
        return replace(self, **plain)


# Held back by a prior on θ, for few or rough runs.
CAUTIOUS = Recipe("matern52", prior="alike")
SCALED = CAUTIOUS.then(transform=True)
BENT = SCALED.then(warp=True)
PLAIN = Recipe()  # from which blind kriging starts
_FLEXIBLE = {"additive": True, "noise": True}
_ROUGH_RIDGE = {"directions": 1, "kernel": "matern32", "noise": True}
_RIDGE = BENT.then(**_ROUGH_RIDGE)
# The chains share nothing but their roots, so they can be fitted side by side.
CHAINS = (
    (BENT, _RIDGE, _RIDGE.then(directions=2, kernel="matern52")),
    (BENT.then(**_FLEXIBLE), BENT.then(kernel="gaussian", prior=None, additive=True)),
    (BENT.then(kernel="gaussian", noise=True), PLAIN.then(warp=True).then(**_FLEXIBLE)),
    (
        CAUTIOUS,
        CAUTIOUS.then(**_FLEXIBLE),
        CAUTIOUS.then(**_ROUGH_RIDGE),
        CAUTIOUS.then(radial=False, prior="robust", noise=True),
    ),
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
    _PLACED.then(directions=2, noise=True),
    _SMOOTH_PLACED,
    _SMOOTH_PLACED.then(**_FLEXIBLE),
    _SMOOTH_PLACED.then(transform=False, **_FLEXIBLE),
)
