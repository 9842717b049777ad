"""Trend terms: products of orthogonal polynomial effects, named like `x1_l*x6_q`."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from krigbench.data.arrays import Array, Indices, fold_name
from krigbench.data.errors import InputError, listing

Term = tuple[tuple[int, int], ...]  # (input, degree) of each factor, by rising input
SUFFIXES = {1: "l", 2: "q", 3: "c"}


def effect(u: Array, degree: int) -> Array:
    """Equation 6 of Joseph, Hung and Sudjianto, for u in [0, 1]; the cubic is for four levels."""
    t = 2 * u - 1
    if degree == 1:
        return np.sqrt(1.5) * t
    if degree == 2:
        return (3 * t * t - 2) / np.sqrt(2)
    return (45 * t**3 - 41 * t) / (4 * np.sqrt(5))


def effect_slope(u: Array, degree: int) -> Array:
    t = 2 * u - 1
    if degree == 1:
        return np.full(u.shape, np.sqrt(6))
    return 6 * np.sqrt(2) * t if degree == 2 else (135 * t * t - 41) / (2 * np.sqrt(5))


def model_matrix(U: Array, terms: Sequence[Term]) -> Array:
    """A column for each term. The empty term is the constant."""
    effects = {factor: effect(U[:, factor[0]], factor[1]) for factor in set().union(*terms)}
    F = np.ones((len(U), len(terms)), order="F")
    for column, term in zip(F.T, terms, strict=True):
        for factor in term:
            column *= effects[factor]
    return F


def trend_gradient(U: Array, terms: Sequence[Term], beta: Array) -> Array:
    gradient = np.zeros(U.shape)
    for term, coefficient in zip(terms, beta, strict=True):
        for j, degree in term:
            others = model_matrix(U, [tuple(factor for factor in term if factor[0] != j)])
            gradient[:, j] += coefficient * effect_slope(U[:, j], degree) * others[:, 0]
    return gradient


def check_terms(terms: Sequence[Term], runs: int, inputs: int) -> None:
    """Raise ValueError for a trend that no fit could have made."""
    if len(terms) >= runs or len(set(terms)) < len(terms):
        raise ValueError("its trend has too many terms")
    for term in terms:
        valid = {j for j, degree in term if j in range(inputs) and degree in SUFFIXES}
        if not 0 < len(valid) == len(term):
            raise ValueError("its trend has an invalid term")


def term_name(term: Term, names: Sequence[str]) -> str:
    return "*".join(f"{names[j]}_{SUFFIXES[degree]}" for j, degree in term)


def parse_term(text: str, names: Sequence[str]) -> Term:
    """The inverse of `term_name`. A bare input name means its linear effect."""
    factors = {name: (j, 1) for j, name in enumerate(names)}
    factors |= {term_name(((j, k),), names): (j, k) for j in range(len(names)) for k in SUFFIXES}
    folded = {fold_name(name): factor for name, factor in factors.items()}
    found: list[tuple[int, int]] = []
    pending: list[str] = []
    for piece in text.split("*"):  # a name may itself hold a star
        pending.append(piece)
        word = "*".join(pending)
        if factor := factors.get(word) or folded.get(fold_name(word)):
            found.append(factor)
            pending = []
    if pending or len({j for j, _ in found}) < len(found):
        raise InputError(
            f"Cannot read the term {text!r}. Join different inputs with '*', each followed by _l, "
            f"_q or _c, as in {names[0]}_l. The inputs that vary are {listing(names, 20)}."
        )
    return tuple(sorted(found))


def polynomial_terms(kind: str, d: int) -> list[Term]:
    terms: list[Term] = [((j, 1),) for j in range(d)]
    if kind != "linear":
        terms += [((j, 2),) for j in range(d)]
    if kind == "quadratic":
        terms += [((j, 1), (k, 1)) for j, k in combinations(range(d), 2)]
    return terms


def has_levels(term: Term, level_counts: Indices) -> bool:
    """An effect of degree k needs more than k levels, or it is an alias of lower ones."""
    return all(degree < level_counts[j] for j, degree in term)


def new_direction(basis: Array, column: Array) -> Array | None:
    """The unit vector that the column adds to an orthonormal basis; None if it is collinear."""
    rest = column - basis @ (basis.T @ column)
    rest -= basis @ (basis.T @ rest)  # once more, for the digits that cancelled
    length = np.linalg.norm(rest)
    return rest / length if length > 1e-6 * max(float(np.linalg.norm(column)), 1e-6) else None


def independent_terms(U: Array, terms: Sequence[Term]) -> list[Term]:
    """The terms that are no combination of the constant and earlier ones, on these runs."""
    basis, kept = np.full((len(U), 1), len(U) ** -0.5), []
    for term in terms:
        direction = new_direction(basis, model_matrix(U, [term])[:, 0])
        if direction is not None:
            basis = np.column_stack([basis, direction])
            kept.append(term)
    return kept
