"""Bayesian forward selection (Joseph, Hung and Sudjianto, 2008), and a stepwise variant."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from krigbench import Selection, register
from krigbench.plugin import Array, Candidates, Score, Term, TrendFit, Update
from krigbench_plugins.selection.prior import effect_covariances, effect_variances


def posterior_mean(fit: TrendFit, pool: Candidates) -> Array:
    """Equation 8: β̂ = R·UᵀΨ⁻¹(y − Vμ̂), with a diagonal R and τ²/σ² = 1."""
    R = pool.products(effect_variances(effect_covariances(fit.base, pool.degree)))  # Equation 7
    weights = fit.alpha  # Ψ⁻¹(y − Vμ̂)
    return R * pool.dot(weights)


def kronecker_posterior_mean(fit: TrendFit, pool: Candidates) -> Array:
    """Equation 8 with the full R = ⊗Rⱼ, never formed: a row of U is a Kronecker product too."""
    covariances = effect_covariances(fit.base, pool.degree)
    covariances /= covariances[:, :1, :1]
    mixed = covariances[:, :, 0] + np.einsum("jab,ijb->ija", covariances[:, :, 1:], pool.by_input)
    return pool.dot(fit.alpha * mixed[:, :, 0].prod(axis=1), mixed[:, :, 1:] / mixed[:, :, :1])


def posterior_sd(fit: TrendFit, pool: Candidates) -> Array:
    """From Equation 20 of Couckuyt et al. with a diagonal R, up to a common factor."""
    covariances = effect_covariances(fit.base, pool.degree)
    R = pool.products(effect_variances(covariances))
    blocks = (pool.columns(slice(at, at + 256)) for at in range(0, len(R), 256))
    information = np.concatenate([(fit.base.gls.whiten(U) ** 2).sum(axis=0) for U in blocks])
    learnt = covariances[:, 0, 0].prod() * R * information
    # Off the factorial's levels the formula is approximate, and can fall below zero.
    return np.sqrt(R * np.maximum(1 - learnt, 0.01))


@register("selection", "bayes")
@dataclass(frozen=True, kw_only=True)
class Forward(Selection):
    """Add the candidate with the largest posterior coefficient, one at a time."""

    rank: Literal["magnitude", "standardised"] = "magnitude"
    prior: Literal["diagonal", "kronecker"] = "diagonal"

    def path(
        self, fit: TrendFit, pool: Candidates, score: Score, update: Update
    ) -> Iterator[TrendFit]:
        tried: set[int] = set()
        while pool.terms and (grown := self._grow(fit, pool, tried)):
            fit = self.review(update(grown), score, update)
            yield fit

    def review(self, fit: TrendFit, score: Score, update: Update) -> TrendFit:
        """Forward selection never reconsiders a term."""
        return fit

    def coefficients(self, fit: TrendFit, pool: Candidates) -> Array:
        """The posterior mean of each candidate's coefficient."""
        return (posterior_mean if self.prior == "diagonal" else kronecker_posterior_mean)(fit, pool)

    def _grow(self, fit: TrendFit, pool: Candidates, tried: set[int]) -> TrendFit | None:
        merit = np.abs(self.coefficients(fit, pool))
        if self.rank == "standardised":
            merit /= np.maximum(posterior_sd(fit, pool), 1e-300)
        for index in np.argsort(-merit, kind="stable"):
            if index not in tried:
                tried.add(index)
                if grown := fit.add(pool.terms[index]):
                    return grown
        return None


@register("selection", "stepwise")
@dataclass(frozen=True, kw_only=True)
class Stepwise(Forward):
    """After each addition, drop earlier terms that harm the score, if heredity allows."""

    def review(self, fit: TrendFit, score: Score, update: Update) -> TrendFit:
        while True:
            smaller = [
                TrendFit.of(fit.base, [kept for kept in fit.terms if kept != term])
                for term in fit.terms[:-1]
                if not is_only_parent(term, fit.terms)
            ]
            best = min([fit, *smaller], key=score)
            if best is fit:
                return fit
            fit = update(best)


def is_only_parent(term: Term, terms: tuple[Term, ...]) -> bool:
    """Whether dropping the term would leave an interaction with none of its parents."""
    return any(
        [parent for parent in combinations(child, len(child) - 1) if parent in terms] == [term]
        for child in terms
    )
