"""A polynomial that stands in for the model near a sampler's particles, and costs little."""

from collections import deque
from functools import partial
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from krigbench.analysis.calibration.likelihood import Likelihood
from krigbench.data.arrays import Array, Indices
from krigbench.data.progress import announce
from krigbench.plugin.samplers import LogLikelihood

_MOST_CUBIC_TERMS, _MOST_TERMS = 130, 700
_PER_TERM, _LEAST_PER_TERM, _LEAST_KEPT = 4, 2, 300  # points that a fit is made from


class Remembering:
    """The log likelihood for one run of a sampler. It keeps the model's latest answers."""

    def __init__(self, likelihood: Likelihood, step: str) -> None:
        self._step = step
        self._likelihood, d = likelihood, len(likelihood.unknowns)
        self._degree = 3 if comb(d + 3, 3) <= _MOST_CUBIC_TERMS else 2
        self._count = comb(d + self._degree, d)
        self._latest = deque[tuple[Array, Array]](maxlen=max(_PER_TERM * self._count, _LEAST_KEPT))

    def __call__(self, z: Array) -> Array:
        announce(self._step)
        return self._likelihood.log(z, self._asked)

    def near(self, z: Array) -> LogLikelihood | None:
        """A cheap likeness of the log likelihood among these points, if enough is known."""
        if self._count > _MOST_TERMS or len(self._latest) < _LEAST_PER_TERM * self._count:
            return None
        X, answers = map(np.array, zip(*self._latest, strict=True))
        cloud = self._coded(self._likelihood.inputs(z))
        centre, width, d = cloud.mean(axis=0), cloud.std(axis=0) + 1e-12, X.shape[1]
        terms = np.array(list(combinations_with_replacement(range(d + 1), self._degree)))
        scaled = (X - centre) / width
        weights = 1 / (1 + (scaled**2).mean(axis=1, keepdims=True) / 2) ** 2
        F = weights * _monomials(scaled, terms)
        answers[:, 1] = np.log(answers[:, 1] + 1e-6 * answers[:, 1].max(axis=0) + 1e-300)
        if not np.isfinite(answers).all():
            return None
        usual, ridge = np.median(answers, axis=0), 1e-10 * len(F) * np.eye(len(terms))
        offsets = weights * (answers - usual).reshape(len(X), -1)
        coefficients = np.linalg.solve(F.T @ F + ridge, F.T @ offsets)
        lowest, highest = answers[:, 1].min(axis=0), answers[:, 1].max(axis=0)

        def guessed(points: Array) -> Array:
            found = _monomials((self._coded(points) - centre) / width, terms) @ coefficients
            found = usual + found.reshape(len(points), *usual.shape)
            found[:, 1] = np.exp(found[:, 1].clip(lowest, highest))
            return np.asarray(found)

        return partial(self._likelihood.log, ask=guessed)

    def _asked(self, points: Array) -> Array:
        answers = self._likelihood.ask(points)
        self._latest.extend(zip(self._coded(points), answers, strict=True))
        return answers

    def _coded(self, points: Array) -> Array:
        inputs = self._likelihood.measured.space.inputs
        return np.column_stack([inputs[j].to_unit(points[:, j]) for j in self._likelihood.unknowns])


def _monomials(X: Array, terms: Indices) -> Array:
    columns = np.vstack([np.ones(len(X)), X.T])
    return np.asarray(columns[terms.T].prod(axis=0).T)
