"""Fitting the layers, and choosing among them on runs that are held out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from krigbench import Infeasible
from krigbench.plugin import (
    LEVEL,
    Array,
    Dense,
    Estimate,
    Indices,
    Process,
    System,
    independent_terms,
    root_mean_square,
    variance_factor,
)
from krigbench_plugins.solvers.vecchia.inducing import (
    Inducing,
    exactly,
    folds,
    of_subset,
    regressed,
)
from krigbench_plugins.solvers.vecchia.layers import Layers, Residuals, VecchiaSolution
from krigbench_plugins.solvers.vecchia.likelihood import LEAST_VARIANCE
from krigbench_plugins.solvers.vecchia.neighbours import shuffled
from krigbench_plugins.solvers.vecchia.parameters import (
    plain_process,
    residual_processes,
    short_range,
    with_noise,
)

EXACT_RUNS = 1500  # on which the parameters are first estimated
_HELD_OUT = 1500
_LEAST_FOR_BROAD = 500  # runs; fewer are served as well by their neighbours
_NOISELESS, _NEARLY_FULL, _SHORTENING, _MOST_SHORTENINGS = 1e-10, 0.8, 2.5, 4
_FAINT, _FAINT_NEIGHBOURS = 1e-6, 20  # the variance of a faint local layer, over the noise's
_CLEAR_GAIN = 0.1
_DISCERNIBLE = 0.3  # a model's error variance, over the noise's, that held-out runs can check
_NOTE = "Many runs:"


class _Candidate(NamedTuple):
    process: Process
    layers: Layers
    errors: Array  # at the runs that are held out, on the scale of z
    variances: Array  # over σ², without noise


def fit_layers(
    process: Process, estimate: Estimate, warm: bool, neighbours: int, basis: int
) -> tuple[Process, Layers]:
    if process.objective == "loo":
        raise Infeasible("Vecchia's approximation is a likelihood. Use objective=ml or reml.")
    fit = _Fit(process, estimate, warm, neighbours)
    candidates = fit.candidates(basis)
    best = next(candidates)
    for other in candidates:
        best = other if _clearly_better(other.errors, best.errors) else best
    notes = (*(note for note in process.notes if not note.startswith(_NOTE)), fit.note(best))
    layers = replace(best.layers, inflation=_inflation(best, fit.held_out))
    return replace(best.process, notes=notes), layers


class _Fit:
    def __init__(self, process: Process, estimate: Estimate, warm: bool, neighbours: int) -> None:
        self.neighbours, self.order = neighbours, shuffled(process.runs.unit)
        n, y = len(self.order), process.runs.y
        size = n if n < _LEAST_FOR_BROAD else min(EXACT_RUNS, 2 * n // 3)
        # With both extremes, since a transform's parameters may refer to the range of y.
        self.subset = np.union1d(self.order[:size], [y.argmin(), y.argmax()])
        others = self.order[~np.isin(self.order, self.subset)]
        self.held_out = (others if len(others) else self.order)[-_HELD_OUT:]
        fewer = process.runs.take(self.subset)
        terms = tuple(independent_terms(fewer.unit, process.terms[: len(fewer.y) // 2]))
        found = estimate(replace(process, runs=fewer, terms=terms, solver=Dense()), warm)
        self.whole = replace(process, values=found.values, evaluations=found.evaluations)
        exact = exactly(_system(self.whole), self.subset)
        self.exact_errors = self._errors(exact.mean(*self._held_points))

    def candidates(self, basis: int) -> Iterator[_Candidate]:
        """The simplest first. If the exact model of the subset beats them all, it is built on."""
        layered = basis > 0 and len(self.order) >= _LEAST_FOR_BROAD
        found = self._on_top_of(*self._inducing(basis)) if layered else []
        found.append(self._plain(everything=not layered))
        yield from found
        if layered and all(_clearly_better(self.exact_errors, each.errors) for each in found):
            yield from self._on_top_of(
                self.whole, of_subset(_system(self.whole), self.subset, self.order)
            )

    def note(self, best: _Candidate) -> str:
        inducing, whole, rows = best.layers.inducing, self.whole, self.held_out
        base = f"an inducing layer on {len(inducing.alpha):,} of them, and " if inducing else ""
        note = f"{_NOTE} the model is {base}each point's {best.layers.neighbours} nearest runs."
        if len(self.subset) == len(self.order):
            return note
        y, z = whole.runs.y[rows], whole.offset + whole.z[rows]
        ours, exact = (
            root_mean_square(y - whole.response.inverse(z - errors))
            for errors in (best.errors, self.exact_errors)
        )
        return (
            f"{note} On {len(rows):,} held-out runs its error is {ours / exact:.2g} of that of an "
            f"exact model of {len(self.subset):,} runs."
        )

    @property
    def _held_points(self) -> tuple[Array, Array]:
        return self.whole.runs.unit[self.held_out], self.whole.F[self.held_out]

    def _errors(self, predicted: Array) -> Array:
        return self.whole.z[self.held_out] - predicted

    def _inducing(self, basis: int) -> tuple[Process, Inducing]:
        """Where rounding ends the basis early, shorter ranges let more runs into it."""

        def tried(process: Process) -> tuple[Process, Inducing, Array]:
            inducing = regressed(_system(process), self.order, basis)
            means, rows = inducing.means(*self._held_points, slice(None)), self.held_out
            return (
                process,
                inducing,
                self._errors(means[np.arange(len(rows)), folds(self.order)[rows]]),
            )

        whole, inducing, errors = tried(self.whole)
        may_shorten = "theta" in whole.estimated and np.mean(whole.nugget) < _NOISELESS
        room = min(basis, len(self.order) / 2)
        for _ in range(_MOST_SHORTENINGS * may_shorten):
            if len(inducing.alpha) > _NEARLY_FULL * room:
                break
            theta = np.minimum(_SHORTENING * whole.values["theta"], whole.theta_bounds[1])
            shorter = tried(replace(whole, values={**whole.values, "theta": theta}))
            if not _clearly_better(shorter[2], errors):
                break
            whole, inducing, errors = shorter
        return whole, inducing

    def _plain(self, everything: bool) -> _Candidate:
        found = plain_process(self.whole, everything)
        fitted = replace(self.whole, values=found.values, evaluations=found.evaluations)
        sigma2 = found.sigma2
        layers = Layers(None, sigma2, found.covariance, found.values, sigma2, self.neighbours)
        return self._checked(fitted, layers)

    def _on_top_of(self, whole: Process, inducing: Inducing) -> list[_Candidate]:
        """First the inducing layer nearly alone, then with each kernel for what it leaves."""
        system = _system(whole)
        sigma2, residuals = exactly(system, self.subset).sigma2, Residuals(system, inducing)
        left = float(np.mean(residuals.columns[np.arange(len(whole.z)), residuals.folds] ** 2))
        faint = max(left, LEAST_VARIANCE) * (_FAINT if np.all(whole.nugget) else 1)
        layers = Layers(
            inducing, sigma2, *short_range(whole, self.held_out), faint, _FAINT_NEIGHBOURS
        )
        found = [self._checked(with_noise(whole, left / sigma2), layers, residuals)]
        for local in residual_processes(whole, sigma2, residuals.columns[:, 0]):
            unit = local.response.scale**2
            own = local.covariance, local.values, local.sigma2 * unit, self.neighbours
            # Detail that the subset took for noise may be resolved by all the runs.
            fitted = with_noise(whole, local.latent_noise * unit / sigma2)
            found.append(self._checked(fitted, Layers(inducing, sigma2, *own), residuals))
        return found

    def _checked(
        self, process: Process, layers: Layers, residuals: Residuals | None = None
    ) -> _Candidate:
        layers = replace(layers, residuals=residuals)
        solution = VecchiaSolution(_system(process), layers)
        return _Candidate(process, layers, *solution.held_out(self.held_out))


def _system(process: Process) -> System:
    return process.system(process.values, process.response)


def _clearly_better(errors: Array, others: Array) -> bool:
    """By a tenth of the squared error, or by two standard errors where noise hides the gain."""
    gains = others**2 - errors**2
    return bool(
        gains.mean() > min(_CLEAR_GAIN * np.mean(others**2), 2 * gains.std() / np.sqrt(len(gains)))
    )


def _inflation(best: _Candidate, rows: Indices) -> float:
    """What makes the intervals hold at the held-out runs, unless noise hides the model's error."""
    noise = np.broadcast_to(best.process.nugget, len(best.process.z))[rows]
    variances = np.maximum(best.variances, 1e-300)
    if np.mean(variances) < _DISCERNIBLE * np.mean(noise):
        return 1.0
    own = best.errors**2 / best.layers.sigma2 - noise * ndtri((1 + LEVEL) / 2) ** 2
    factor = variance_factor(own / variances, level=LEVEL)
    return float(np.clip(factor, _DISCERNIBLE if noise.any() else 1e-3, 1e6))
