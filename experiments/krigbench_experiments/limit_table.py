"""Section 4 of Joseph's "Limit Kriging": Currin's function, and borehole on ten runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import krigbench as kb
from krigbench.plugin import (
    Array,
    Check,
    Context,
    Findings,
    Observations,
    Table,
    read_table,
    stream,
)
from krigbench_experiments._datasets import errors
from krigbench_experiments._papers import LIMIT_KRIGING
from krigbench_experiments._verdicts import everywhere, sampled_rmspe, smaller

METHODS = {"ok": "ordinary", "lk": "limit"}
EQUAL_THETAS = (1.0, 10.0, 100.0, 1000.0)
LABELS = ("θ̂", *(f"θ = {theta:g}" for theta in EQUAL_THETAS))
# A row for each label. The paper's sentence breaks off before the one value that is missing.
CURRIN = ((1.094, 1.029), (0.998, 0.997), (1.097, 1.094), (1.830, 1.180), (2.624, 1.252))
BOREHOLE = ((11.97, np.nan), (25.49, 22.66), (42.82, 32.37), (43.50, 36.66), (43.50, 37.75))
CURRIN_THETA = (1.9046, 0.1725)
BOREHOLE_THETA = (0.71, 0.31, 0.01, 0.03, 0.01, 0.04, 0.21, 0.01)
PAPERS_POINTS, TEST_POINTS, STAND_INS = 400, 20_000, 10
DESIGN_FILE = "borehole_design_10.csv"


@kb.register("study", "limit_table")
def limit_table(context: Context, *, full: bool = False) -> Findings:
    """Limit kriging: RMSPE at the estimated θ and at wrong ones (both halves of Table 1)."""
    (currin_checks, currin), (borehole_checks, borehole) = _currin(context), _borehole(context)
    checks = currin_checks + borehole_checks
    return Findings("Limit kriging: Table 1", checks, [currin, borehole], citation=LIMIT_KRIGING)


def _currin(context: Context) -> tuple[list[Check], Table]:
    problem, design = kb.problem("currin"), kb.design("factorial", 16, 2, centred=True)
    theta = kb.fit(design, problem(design), scaling="none").theta
    found = _errors(problem, design, theta, context.seed)
    rmspe = _rmspe(found)
    checks = [
        *(
            Check.near(f"Currin: θ̂ of x{j + 1}", printed, theta[j], 0.02, "The optimum is flat.")
            for j, printed in enumerate(CURRIN_THETA)
        ),
        *_cells("Currin", CURRIN, found),
        *(
            smaller(f"Currin, {label}: limit beats ordinary", limit, ordinary, _by_chance(pair))
            for label, (ordinary, limit), pair in zip(LABELS, rmspe, found, strict=True)
        ),
    ]
    return checks, _table(CURRIN, rmspe, "Example 1: Currin's function on the 4² design.")


def _by_chance(pair: Array) -> str:
    ordinary, limit = _rmspe(pair.reshape(2, -1, PAPERS_POINTS))
    return (
        f"On sets of {PAPERS_POINTS} points, as many as the paper drew, it does so in "
        f"{np.sum(limit < ordinary)} of {len(limit)}."
    )


def _borehole(context: Context) -> tuple[list[Check], Table]:
    problem, own = kb.problem("borehole"), _own_design(context)
    seeds = range(context.seed, context.seed + STAND_INS)
    designs = [own] if own is not None else [kb.design("two_level", 10, 8, s) for s in seeds]
    found = np.array(
        [_errors(problem, 0.25 + design / 2, BOREHOLE_THETA, context.seed) for design in designs]
    )
    rmspe, pooled = _rmspe(found), np.concatenate(found, axis=-1)
    checks, where = _cells("Borehole", BOREHOLE, pooled), DESIGN_FILE
    if own is None:
        where = f"{STAND_INS} stand-in two-level maximin designs, pooled"
        remark = (
            f"On stand-ins. For the design of Morris et al. (1993), put {DESIGN_FILE} in data_dir."
        )
        checks = [replace(check, holds=None, remark=remark) for check in checks]
    better = rmspe[..., 1] < rmspe[..., 0]
    checks.append(everywhere(f"Borehole: limit beats ordinary on {where}", better, "cases"))
    return checks, _table(BOREHOLE, _rmspe(pooled), f"Example 2: borehole on {where}.")


def _own_design(context: Context) -> Array | None:
    path = context.data(DESIGN_FILE)
    if path is None:
        return None
    table = read_table(path)
    columns = (
        table.find([f"x{j + 1}" for j in range(8)]) if table.has_header else range(len(table.names))
    )
    X = np.column_stack([table.numbers(at) for at in columns])
    if X.shape[1] != 8 or np.isnan(X).any() or any(len(np.unique(column)) != 2 for column in X.T):
        raise kb.InputError(f"{path} must have two levels in each of its eight columns.")
    return (X.max(axis=0) == X).astype(float)


def _errors(problem: kb.Problem, design: Array, theta: Sequence[float] | Array, seed: int) -> Array:
    """By θ, method and test point. The paper's θ refers to the unit cube."""
    unit = stream(seed, "test").random((TEST_POINTS, design.shape[1]))
    y, test = (
        problem(problem.from_unit(design)),
        Observations(unit, problem(problem.from_unit(unit))),
    )
    return np.array(
        [
            [errors(kb.fit(design, y, name, theta=t, scaling="none"), test) for name in METHODS]
            for t in (theta, *EQUAL_THETAS)
        ]
    )


def _rmspe(found: Array) -> Array:
    return np.sqrt((found**2).mean(axis=-1))


def _cells(example: str, printed: Sequence[Sequence[float]], found: Array) -> list[Check]:
    return [
        sampled_rmspe(f"{example}, {label}: RMSPE, {method}", value, found[i, k], PAPERS_POINTS)
        for i, label in enumerate(LABELS)
        for k, method in enumerate(METHODS.values())
        if np.isfinite(value := printed[i][k])
    ]


def _table(printed: Sequence[Sequence[float]], ours: Array, caption: str) -> Table:
    header = ("", "Paper: ordinary", "Paper: limit", "Ours: ordinary", "Ours: limit")
    rows = [(label, *printed[i], *ours[i].tolist()) for i, label in enumerate(LABELS)]
    return Table(header, rows, f"{caption} RMSPE at {TEST_POINTS:,} uniform points.")
