"""Which factor matters: the analysis of variance of the log errors, with problems as blocks."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from krigbench.bench.comparison.estimates import ROUNDING
from krigbench.bench.comparison.factors import factors_of
from krigbench.bench.comparison.scores import Scores

HIGHER, SEED, NOISE = "higher interactions", "seed", "other noise"


def variance_shares(scores: Scores) -> tuple[pd.Series, bool] | None:
    """Each term's share of the variance within problems, and whether the factors are balanced.

    The sums of squares are sequential: the factors, then their pairs. Each combination of levels
    counts equally. None if no factor varies.
    """
    logs = scores.of_trials(scores.logs).dropna()
    if not scores.has_ratios or logs.empty:
        return None
    factors = factors_of(scores.labelled).loc[logs.index]
    # One that changes only from problem to problem, as n may, is a part of the problem.
    names = [key for key, most in factors.groupby("problem").nunique().max().items() if most > 1]
    factors = factors[["problem", *names]]
    cell = _codes(factors)
    first, counts = np.unique(cell, return_index=True, return_counts=True)[1:]
    cells, means = factors.iloc[first], np.bincount(cell, logs) / counts
    blocks = ["problem"] * (cells["problem"].nunique() > 1)
    terms = [*combinations(names, 1), *combinations([*names, *blocks], 2)]
    columns, left, squares = [], means, {}
    for term in [("problem",), *terms]:
        columns.append(_indicators(_codes(cells[list(term)])))
        design = sparse.hstack(columns, format="csr")
        explained = design @ lsqr(design, left, atol=1e-9, btol=1e-9)[0]
        squares[" × ".join(term)], left = explained @ explained, left - explained
    del squares["problem"]  # which holds the responses' units
    squares[HIGHER] = left @ left
    noise, weights = logs.to_numpy() - means[cell], 1 / counts[cell]
    block = _codes(factors[["problem"]].assign(seed=scores.trials["seed"]))
    shared = (np.bincount(block, weights * noise) / np.bincount(block, weights))[block]
    squares |= {SEED: weights @ shared**2, NOISE: weights @ (noise - shared) ** 2}
    if not names or (total := sum(squares.values())) < ROUNDING:
        return None
    return pd.Series(squares) / total, len(cells) == cells.nunique().astype(float).prod()


def _codes(levels: pd.DataFrame) -> np.ndarray:
    return levels.groupby(list(levels), sort=False).ngroup().to_numpy()


def _indicators(codes: np.ndarray) -> sparse.csr_array:
    """Of unit length, so that the solver needs few steps."""
    return sparse.csr_array((np.bincount(codes)[codes] ** -0.5, (np.arange(len(codes)), codes)))
