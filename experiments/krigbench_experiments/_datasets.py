"""Runs for the studies: computed from a problem, or read from the user's copy of a file."""

from typing import NamedTuple

import numpy as np

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Observations, nearest_rows, stream


class Published(NamedTuple):
    """A table that the project may not ship: its inputs, then the response."""

    filename: str
    inputs: int
    source: str

    def read(self, context: Context) -> Observations | None:
        path = context.data(self.filename)
        if path is None:
            return None
        # `subsample` lifts the limit on rows, since a large table is never fitted whole.
        runs = kb.problem("table", train=path, subsample=True).train
        if runs is None or runs.X.shape[1] != self.inputs:
            raise kb.InputError(f"{path} must hold {self.inputs} inputs and then the response.")
        return runs

    def skipped(self, claim: str) -> Check:
        advice = f"Put {self.filename} in data_dir. {self.source}"
        return Check(claim, "", "skipped", None, advice)


SLAP_VALIDATION = Published(
    "piston_slap_test.csv",
    6,
    "The runs are by Hoffman et al. (2003), published on GitHub in "
    "runzelipsu/runzelipsu.github.io as DMCE/MatlabCode/Piston/piston100.m.",
)
TRUSS_SOURCE = "Couckuyt et al. publish the runs in the ooDACE toolbox 1.4, under datasets/blind."


def designed(problem: kb.Problem, design: str, n: int, seed: int = 0) -> Observations:
    return problem.observe(kb.design(design, n, len(problem.names), seed))


def uniform(problem: kb.Problem, count: int, seed: int) -> Observations:
    return problem.observe(stream(seed, "test").random((count, len(problem.names))))


def spread_rows(table: Observations, n: int, seed: int) -> tuple[Observations, Observations]:
    """The n rows nearest a maximin Latin hypercube, and the rest."""
    span = np.ptp(table.X, axis=0)
    unit = (table.X - table.X.min(axis=0)) / np.where(span > 0, span, 1)
    chosen = np.isin(np.arange(len(unit)), nearest_rows(unit, kb.design("lhd", n, len(span), seed)))
    return table.take(chosen), table.take(~chosen)


def printed_runs(name: str) -> Observations:
    runs = kb.problem(name).train
    assert runs is not None
    return runs


def errors(model: kb.Model, test: Observations) -> Array:
    return test.y - model.predict(test.X)
