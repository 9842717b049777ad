"""A simulator's runs, which each seed splits anew into those to fit and those to test on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from krigbench import Infeasible, Problem
from krigbench.plugin import Array, Observations

_RUNS_PER_INPUT, _MOST_RUNS = 10, 150
_LEAST_TEST_ROWS, _MOST_TEST_ROWS = 10, 2000


def split_problems(
    name: str,
    inputs: Sequence[str],
    X: Array,
    responses: Mapping[str, Array],
    lines: tuple[int, ...] | None = None,
    notes: tuple[str, ...] = (),
) -> list[Problem]:
    """One for each response."""
    low, high = X.min(axis=0), X.max(axis=0)
    wholes = (
        Problem(
            tuple(inputs),
            np.column_stack([low, np.where(high > low, high, low + 1)]),
            train=Observations(X.copy(), y.copy(), lines),
            target=target,
            notes=notes,
            title=f"{name}:{target}",
        )
        for target, y in responses.items()
    )
    return [replace(whole, for_seed=partial(_for_seed, whole)) for whole in wholes]


def _for_seed(whole: Problem, seed: int) -> Problem:
    return replace(_split(whole, seed), for_size=partial(_split, whole, seed))


def _split(whole: Problem, seed: int, n: int | None = None) -> Problem:
    """With one seed, a larger n adds runs to a smaller, as a learning curve needs."""
    assert whole.train is not None
    count = len(whole.train.y)
    usual = min(_RUNS_PER_INPUT * len(whole.names), 2 * count // 3, _MOST_RUNS)
    most = max(usual, count - _LEAST_TEST_ROWS)
    if (n := n or usual) > most:
        raise Infeasible(
            f"{whole.title} has {count:,} runs, and some must be left to test on. "
            f"Set n to {most} or less."
        )
    rows = np.random.default_rng(seed).permutation(count)
    train, test = rows[:n], rows[n : n + _MOST_TEST_ROWS]
    return replace(whole, train=whole.train.take(train), test=whole.train.take(test))
