"""Test problems whose runs come with cheaper ones, or with gradients."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from krigbench import InputError, Problem, design, problem, register
from krigbench.plugin import Array, Choice, Observations, check_count, check_size, stream

Flaw = Literal["shifted", "wavy", "noisy", "unrelated"]

_CHEAP_PER_INPUT = 10
_STEP = 1e-6  # of each range: central differences then have about ten right digits


@register("problem", "fidelities")
def fidelities(
    *, of: Choice = "borehole", cheap: int | Sequence[int] | None = None, flaw: Flaw = "shifted"
) -> Problem:
    """Another problem, with `cheap` runs of a flawed copy beside its n costly ones.

    A list gives several levels, the cheapest first; each is a flawed copy of the next. On the
    unit cube, `shifted` is 0.8·f(0.03 + 0.94u)·(1 + 0.2u₁). `wavy` adds a wave to 0.6·f, `noisy`
    adds 10% of noise, and `unrelated` has nothing to do with f.
    """
    base = _function(of)
    cheap = _CHEAP_PER_INPUT * len(base.names) if cheap is None else cheap
    counts = list(cheap) if isinstance(cheap, Sequence) else [cheap]
    for count in counts or [0]:
        check_count("problem.cheap", count, least=2)
        check_size(count, len(base.names))
    return replace(base, enrich=partial(_with_cheap_runs, base, counts, flaw), title=None)


def _with_cheap_runs(
    base: Problem, counts: Sequence[int], flaw: Flaw, costly: Observations, seed: int
) -> Observations:
    levels = [costly]
    copy: Callable[[Array], Array] = partial(_on_cube, base)
    for step, count in enumerate(reversed(counts)):
        rng = stream(seed, "cheap runs", step)
        U = design("scipy_lhs", count, len(base.names), seed=int(rng.integers(2**31)))
        X = base.from_unit(U)
        # A whole number or a label stands for a part of the cube, and a run has only its middle.
        for j, each in enumerate(base.space.inputs):
            if each.discrete:
                U[:, j] = (X[:, j] - each.low + 0.5) / (each.high - each.low + 1)
        copy = partial(_flawed, copy, flaw, step, rng)
        levels.insert(0, Observations(X, copy(U)))
    joined = Observations(
        np.vstack([each.X for each in levels]),
        np.concatenate([each.y for each in levels]),
        fidelity=np.repeat(np.arange(len(levels)), [len(each.y) for each in levels]),
    )
    if base.enrich is None or (slopes := base.enrich(costly, seed).gradients) is None:
        return joined
    return replace(
        joined, gradients=np.vstack([np.full((sum(counts), slopes.shape[1]), np.nan), slopes])
    )


def _on_cube(base: Problem, U: Array) -> Array:
    return base(base.from_unit(U))


def _flawed(
    f: Callable[[Array], Array], flaw: Flaw, step: int, rng: np.random.Generator, U: Array
) -> Array:
    if flaw == "shifted":
        return 0.8 * f(0.03 + 0.94 * U) * (1 + 0.2 * U[:, 0])
    d = U.shape[1]
    sd = f(stream(0, "spread").random((256, d))).std()
    if flaw == "noisy":
        return f(U) + 0.1 * sd * rng.standard_normal(len(U))
    direction = stream(0, "wave", step).standard_normal(d)
    wave = np.sin(1 + 4 * (U - 0.5) @ direction / np.linalg.norm(direction))
    return 0.6 * f(U) + 0.3 * sd * wave if flaw == "wavy" else sd * wave


@register("problem", "gradients")
def gradients(*, of: Choice = "borehole", error: float = 0.0, share: float = 1.0) -> Problem:
    """Another problem, whose runs also give their gradients.

    `error` adds noise, as a share of each derivative's root mean square. With a `share` below 1,
    each derivative is known only with that chance.
    """
    if not (error >= 0 and 0 < share <= 1):
        raise InputError(
            "problem.error must be 0 or more, and problem.share above 0 and at most 1."
        )
    base = _function(of)
    if base.enrich:
        raise InputError("To have both, set problem=fidelities and problem.of.name=gradients.")
    return replace(base, enrich=partial(_with_gradients, base, error, share), title=None)


def _with_gradients(
    base: Problem, error: float, share: float, runs: Observations, seed: int
) -> Observations:
    X, found = runs.X, np.full(runs.X.shape, np.nan)
    for j, each in enumerate(base.space.inputs):
        if not each.discrete:
            step = _STEP * (X[:, j] if each.kind == "log" else each.high - each.low)
            up, down = X.copy(), X.copy()
            up[:, j] = np.minimum(X[:, j] + step, each.high)
            down[:, j] = np.maximum(X[:, j] - step, each.low)
            found[:, j] = (base(up) - base(down)) / (up[:, j] - down[:, j])
    rng = stream(seed, "gradients")
    found += error * np.sqrt((found**2).mean(axis=0)) * rng.standard_normal(X.shape)
    return replace(runs, gradients=np.where(rng.random(X.shape) < share, found, np.nan))


def _function(of: Choice) -> Problem:
    base = problem(of)
    if base.function is None:
        raise InputError("problem.of must be a function, such as borehole.")
    return base
