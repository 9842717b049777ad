"""Sizes and counts that krigbench refuses, before it allocates anything."""

from numbers import Integral

from krigbench.data.errors import Infeasible, InputError

MAX_RUNS = 1_000_000
MAX_DENSE_RUNS = 10_000  # for whatever holds an n×n matrix
MAX_CELLS = 20_000_000  # runs × inputs, which a model file must hold
MAX_FIDELITIES = 5  # each level is predicted from all those below it
MAX_NUMBERS = 4000  # runs × (1 + inputs with derivatives): the size of the matrix to factorise
MAX_INPUTS = 200
MAX_RESPONSES = 100_000
MAX_FILE_BYTES = 200 * 2**20
MAX_STORED_ENTRIES = 600_000_000  # of all the matrices that a model file asks for
MAX_TEST_POINTS = 1_000_000
MAX_JOINT_POINTS = 10_000
MAX_DRAWN = 250_000_000  # draws × points × responses
MAX_TRIALS = 1_000_000


def check_size(runs: int, inputs: int) -> None:
    if runs > MAX_RUNS:
        raise InputError(
            f"{runs:,} runs are more than the limit of {MAX_RUNS:,}. Fit on fewer; for a table, "
            "problem.subsample=true n=2000 picks well-spread rows."
        )
    if inputs > MAX_INPUTS:
        raise InputError(
            f"{inputs:,} inputs are more than the limit of {MAX_INPUTS}. "
            "Keep the ones that matter; for a table, name them in problem.inputs."
        )
    if runs * inputs > MAX_CELLS:
        raise InputError(
            f"{runs:,} runs of {inputs} inputs are more than the limit of {MAX_CELLS:,} numbers. "
            "Keep fewer inputs or runs; for a table, see problem.inputs and problem.subsample."
        )


def check_dense(runs: int, what: str, remedy: str = "") -> None:
    if runs > MAX_DENSE_RUNS:
        raise Infeasible(
            f"{what} has a limit of {MAX_DENSE_RUNS:,} runs, and there are {runs:,}. "
            f"{remedy or 'Use predictor=auto or ok'}, or fit on fewer; for a table, "
            "problem.subsample=true n=2000 picks well-spread rows."
        )


def check_campaign(runs: int) -> None:
    if runs > MAX_DENSE_RUNS:
        raise InputError(
            f"A campaign or a suggestion has a limit of {MAX_DENSE_RUNS:,} runs, and this one has "
            f"{runs:,}. Keep the runs that matter, or ask for fewer."
        )


def check_count(name: str, count: int, least: int = 1) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or count < least:
        raise InputError(f"{name} must be a whole number of {least} or more; got {count!r}.")


def check_trials(count: int) -> None:
    if count > MAX_TRIALS:
        raise InputError(
            f"{count:,} trials are too many: a sweep may have {MAX_TRIALS:,} trials. Lower "
            "replicates, or split it into several."
        )


def check_joint(points: int, draws: int = 1) -> None:
    if points > MAX_JOINT_POINTS:
        raise InputError(
            f"Joint draws at {points:,} points need a matrix of that size squared; the limit is "
            f"{MAX_JOINT_POINTS:,}. Use fewer points."
        )
    if points * draws > MAX_DRAWN:
        raise InputError(
            f"These draws would hold {points * draws:,} numbers, and the limit is {MAX_DRAWN:,}. "
            "Lower size, or draw in batches, each with a seed of its own."
        )
