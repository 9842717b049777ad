"""The terms that a selection may choose from, scored without ever storing their columns."""

from collections.abc import Sequence
from itertools import combinations, product
from math import comb

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs
from krigbench.gp.terms import Term, effect, has_levels

MAX_CANDIDATES = 500_000


class Candidates:
    """Each term is a row of `factors`: the columns of `effects` whose product it is."""

    def __init__(self, runs: Runs, terms: Sequence[Term]) -> None:
        self.terms = [term for term in dict.fromkeys(terms) if has_levels(term, runs.level_counts)]
        self.degree = max([2, *(degree for term in self.terms for _, degree in term)])
        order = max([2, *map(len, self.terms)])
        self.factors = np.zeros((len(self.terms), order), dtype=np.intp)
        for row, term in zip(self.factors, self.terms, strict=True):
            row[: len(term)] = [j * self.degree + degree for j, degree in term]
        degrees = range(1, self.degree + 1)
        self.by_input = np.stack([effect(runs.unit, k) for k in degrees], axis=2)  # (n, d, degree)

    @classmethod
    def up_to(cls, runs: Runs, degree: int, order: int) -> "Candidates":
        """Every effect up to this degree, in products of up to `order` inputs."""
        d, orders = len(runs.active), range(1, order + 1)
        count = sum(comb(d, k) * degree**k for k in orders)
        if count > MAX_CANDIDATES:
            raise Infeasible(
                f"{count:,} candidate terms are more than the limit of {MAX_CANDIDATES:,}. "
                "Lower selection.order or selection.degree, or list selection.candidates."
            )
        terms = [
            tuple(zip(inputs, degrees, strict=True))
            for k in orders
            for inputs in combinations(range(d), k)
            for degrees in product(range(1, degree + 1), repeat=k)
        ]
        return cls(runs, terms)

    def dot(self, weights: Array, by_input: Array | None = None) -> Array:
        """Uᵀ·weights, where U is the model matrix of all the candidates."""
        effects = _with_constant(self.by_input if by_input is None else by_input)
        result = np.empty(len(self.terms))
        first, second, rest = self.factors[:, 0], self.factors[:, 1], self.factors[:, 2:]
        for shared in np.unique(rest, axis=0) if rest.size else np.zeros((1, 0), np.intp):
            rows = (rest == shared).all(axis=1)
            pairs = effects.T @ (effects * (weights * effects[:, shared].prod(axis=1))[:, None])
            result[rows] = pairs[first[rows], second[rows]]
        return result

    def products(self, by_effect: Array) -> Array:
        """For each candidate, the product of its factors' entries in this (d, degree) table."""
        return np.r_[1.0, by_effect.ravel()][self.factors].prod(axis=1)

    def columns(self, which: slice) -> Array:
        return _with_constant(self.by_input)[:, self.factors[which]].prod(axis=2)


def _with_constant(by_input: Array) -> Array:
    return np.hstack([np.ones((len(by_input), 1)), by_input.reshape(len(by_input), -1)])
