"""One model of several responses: each has a part of its own, or all share a curve's components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from krigbench.data.arrays import Array, Points
from krigbench.data.errors import listing
from krigbench.data.limits import check_count, check_joint
from krigbench.data.runs import Runs
from krigbench.data.sampling import stream
from krigbench.gp.posterior import Forecast, Joined, Posterior
from krigbench.gp.revised import innermost
from krigbench.gp.surrogate import Facts, normal_scores
from krigbench.gp.transform import spread
from krigbench.models.curves import Basis, Column, Parts
from krigbench.models.expected import ExpectedError
from krigbench.models.model import Model, check_level

_MOST_VALUES = 2**18  # points × responses in one block


@dataclass(frozen=True, eq=False, repr=False)
class SeveralModel(Model):
    """Results have a last axis of responses. `model[name]` is the model of one alone."""

    surrogate: Parts  # type: ignore[assignment]

    def predict(self, points: Points) -> Array:
        X, basis = self._points(points), self.basis
        means = self._each(lambda part: part.predict(X))
        return self._kept(basis.expand(means)) if basis else means

    def variance(self, points: Points, noise: bool = False) -> Array:
        return self.forecast(points, noise=noise).variance

    def forecast(self, points: Points, level: float = 0.95, noise: bool = False) -> Forecast:
        check_level(level)
        X, k = self._points(points), len(self.responses)
        found, step = np.empty((4, len(X), k)), max(_MOST_VALUES // k, 1)
        for start in range(0, len(X), step):
            block = self.posterior(X[start : start + step], noise).forecast(level)
            found[:, start : start + step] = np.reshape(block, (4, -1, k))
        return Forecast(*found)

    def posterior(self, points: Points, noise: bool = False) -> Posterior:
        """Of the m·k values in the order of `predict(points).ravel()`."""
        X, basis = self._points(points), self.basis
        beliefs = [part.posterior(X, noise) for part in self.parts]
        places = np.arange(len(X) * len(self.responses)).reshape(-1, len(self.responses))
        if basis is None:
            return Joined(beliefs, list(places.T))
        scores, variances = np.transpose(
            [(each.mean, each.variance) for each in beliefs], (1, 2, 0)
        )
        blocks = np.array_split(np.arange(len(X)), 1 + 16 * places.size // _MOST_VALUES)
        parts = [basis.posterior(scores[rows], variances[rows]) for rows in blocks]
        return self._kept_belief(Joined(parts, [places[rows].ravel() for rows in blocks]))

    def gradient(self, points: Points) -> Array:
        """Shape (m, k, d)."""
        X, basis = self._points(points), self.basis
        gradients = self._each(lambda part: part.gradient(X))
        if basis:
            plain = basis.expand(self._each(lambda part: part.predict(X)))
            slope = basis.slope(plain) * (self._support.slope(plain) if self._support else 1)
            gradients = gradients @ basis.loadings * slope[:, None]
        return gradients.swapaxes(1, 2)

    def sample(self, points: Points, size: int = 1, seed: int = 0) -> Array:
        """Shape (size, m, k). Responses that have parts of their own are drawn independently."""
        X, basis, rng = self._points(points), self.basis, stream(seed, "responses")
        check_count("size", size)
        check_joint(len(X), size * len(self.responses))
        if basis is None or not len(X):
            draws = self._each(lambda part: part.sample(X, size, int(rng.integers(2**62))))
            return basis.expand(draws) if basis else draws

        def normal(part: Model) -> Array:  # as `posterior` takes each component to be
            U, belief = part.runs.to_unit(X), part.posterior(X)
            scores = normal_scores(part.surrogate.correlation(U, U), belief.variance, size, rng)
            return belief.mean + np.sqrt(belief.variance) * scores

        return self._kept(basis.draws(self._each(normal), rng))

    @cached_property
    def parts(self) -> list[Model]:
        pairs = zip(self.surrogate.runs, self.surrogate.surrogates, strict=True)
        return [Model(*pair, self.predictor, plugin=self.plugin) for pair in pairs]

    @property
    def basis(self) -> Basis | None:
        return self.surrogate.basis

    @property
    def theta(self) -> Array:
        """A row for each part, like `sigma2`, `noise` and `objective`."""
        return self._each(lambda part: part.theta).T

    @property
    def sigma2(self) -> Array:  # type: ignore[override]
        return self._each(lambda part: part.sigma2)

    @property
    def noise(self) -> Array:  # type: ignore[override]
        return self._each(lambda part: part.noise)

    @property
    def objective(self) -> Array:  # type: ignore[override]
        return self._each(lambda part: part.objective)

    @property
    def cvpe(self) -> Array:  # type: ignore[override]
        """One for each response."""
        known = np.isfinite(self._loo[0])
        squares = np.where(known, self._loo[0], 0) ** 2
        return np.sqrt(squares.sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan))

    @property
    def outliers(self) -> list[int]:
        """The runs that were set aside for any of the responses."""
        return sorted({row for model in (self, *self.parts) for row in model.runs.outliers})

    @cached_property
    def facts(self) -> Facts:
        if self.basis:
            return Facts()
        notes = [f"{part.runs.target}: {note}" for part in self.parts for note in part.runs.notes]
        return Facts(notes=tuple(notes))

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]} and {len(self.responses)} responses>"

    def _response(self, at: int) -> Model:
        basis = self.basis
        if basis is None:
            return self.parts[at]

        def column(runs: Runs) -> Runs:
            own = replace(runs, y=runs.y[:, at], target=self.responses[at], targets=(), curve=False)
            cheaper = tuple(map(column, runs.cheaper))
            return replace(own.take(np.flatnonzero(np.isfinite(own.y))), cheaper=cheaper)

        known = np.isfinite(self.runs.y[:, at])
        loo = self._loo[0][known, at], self._loo[1][known, at]
        model = self._column(column(self.runs), basis.columns(slice(at, at + 1)), loo)
        vars(model)["_support"] = self._support
        return model

    def _column(self, runs: Runs, basis: Basis, loo: tuple[Array, Array] | None) -> Model:
        surrogate = Column(self.surrogate.surrogates, basis, loo, self.surrogate.runs)
        model = ColumnModel(runs, surrogate, self.predictor, plugin=self.plugin)
        vars(model)["_components"] = self.parts  # with all that they have worked out
        return model

    def _with_parts(self, parts: Sequence[Model]) -> Model:
        if all(new is old for new, old in zip(parts, self.parts, strict=True)):
            return self
        surrogates = tuple(part.surrogate for part in parts)
        return replace(self, surrogate=replace(self.surrogate, surrogates=surrogates))

    def _learnt(self) -> dict[str, Model]:
        """For a curve, one column that stands for all: it has their mean variance."""
        if (basis := self.basis) is None:
            return super()._learnt()
        loadings = np.sqrt((basis.loadings**2).mean(axis=1, keepdims=True))
        whole, first = (
            Basis(np.zeros(1), loadings, basis.leftover.mean(keepdims=True)),
            self.parts[0],
        )
        y = whole.expand(self._each(lambda part: part.predict(first.X)))[:, 0]
        return {
            "the curve": self._column(replace(first.runs, y=y, target="the curve"), whole, None)
        }

    @cached_property
    def _expected_error(self) -> ExpectedError:
        if self.basis:
            return _curve_error(self.parts, self.basis)
        return ExpectedError(*self._each(lambda part: np.array(part.expected_error())))

    @cached_property
    def _loo(self) -> tuple[Array, Array]:
        basis, Y = self.basis, self.runs.y
        if basis is None:
            found = [
                _left_out(part, self.runs.X, y) for part, y in zip(self.parts, Y.T, strict=True)
            ]
            predicted, sd = np.transpose(found, (1, 2, 0))
            return Y - predicted, (Y - predicted) / sd.clip(1e-300)
        scores, sd = np.transpose([_left_out(part, self.runs.X) for part in self.parts], (1, 2, 0))
        belief = basis.posterior(scores, sd**2)
        errors = Y - belief.mean.reshape(Y.shape)
        return errors, errors / np.sqrt(belief.variance).reshape(Y.shape).clip(1e-300)

    def _each(self, compute: Callable[[Model], Array | float]) -> Array:
        return np.stack([np.asarray(compute(part)) for part in self.parts], axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class ColumnModel(Model):
    """One column of a curve. Its error and its sensitivities are those that the whole gives it."""

    @cached_property
    def _components(self) -> list[Model]:
        pairs = zip(self._column.runs, self._column.parts, strict=False)  # an old file has no runs
        return [Model(*pair, self.predictor, plugin=self.plugin) for pair in pairs]

    @property
    def _column(self) -> Column:
        return cast(Column, innermost(self.surrogate))

    @property
    def _terms(self) -> tuple[list[Model], Basis | None]:
        return (self._components, self._column.basis) if self._components else super()._terms

    @cached_property
    def _expected_error(self) -> ExpectedError:
        parts, basis = self._terms
        if basis is None:
            return super()._expected_error
        return ExpectedError(*(float(np.ravel(each)[0]) for each in _curve_error(parts, basis)))


def _curve_error(parts: Sequence[Model], basis: Basis) -> ExpectedError:
    """From the components' own errors, which are correlated as those of leaving out a run are."""
    X = parts[0].runs.X
    errors = np.nan_to_num([part.loo_errors for part in parts], posinf=0, neginf=0)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300
    correlation = errors @ errors.T
    np.fill_diagonal(correlation, 1)
    curves = basis.expand(np.transpose([part.predict(X) for part in parts]))
    slope = np.sqrt((basis.slope(curves) ** 2).mean(axis=0))
    sizes = np.transpose([part.expected_error() for part in parts])[:, :, None] * basis.loadings
    return ExpectedError(
        *slope * np.sqrt((sizes * (correlation @ sizes)).sum(axis=1) + basis.leftover)
    )


def _left_out(part: Model, X: Array, y: Array | None = None) -> tuple[Array, Array]:
    """Each row's prediction without it, and its sd. The part may have merged or dropped rows."""
    errors, standardised = part._loo
    sd = np.divide(errors, standardised, out=np.zeros(len(errors)), where=np.abs(standardised) > 0)
    if np.array_equal(X, part.runs.X):
        return part.y - errors, sd
    U, own = part.runs.to_unit(X), part.runs.unit
    if y is not None:  # which tells repeats apart
        faint = 1e-9 / spread(part.y)
        U, own = (
            np.column_stack([U, faint * np.nan_to_num(y)]),
            np.column_stack([own, faint * part.y]),
        )
    distances, rows = KDTree(own).query(U)
    unseen, kept = part.forecast(X), distances < 1e-5
    mean = np.nan if y is not None and part.runs.outliers else unseen.mean  # a wrong run is no test
    return np.where(kept, (part.y - errors)[rows], mean), np.where(kept, sd[rows], unseen.sd)


def joined(models: Sequence[Model]) -> SeveralModel:
    """One model from those of single responses, which have the same inputs."""
    first, names = models[0].runs, tuple(model.runs.target for model in models)
    rows: dict[tuple[bytes, int], tuple[Array, Array]] = {}
    for at, model in enumerate(models):
        repeats: dict[bytes, int] = {}
        for x, y in zip(model.runs.X, model.runs.y, strict=True):
            repeat = repeats[x.tobytes()] = repeats.get(x.tobytes(), 0) + 1
            rows.setdefault((x.tobytes(), repeat), (x, np.full(len(models), np.nan)))[1][at] = y
    X, Y = map(np.array, zip(*rows.values(), strict=True))
    spanned = np.vstack([level.X for model in models for level in model.runs.by_fidelity])
    bounds = np.column_stack([spanned.min(axis=0), spanned.max(axis=0)])
    runs = Runs(X, Y, first.names, bounds, None, first.named, listing(names, 3), first.levels)
    parts = Parts(tuple(m.runs for m in models), tuple(m.surrogate for m in models))
    runs = replace(runs, kinds=first.kinds, inferred=first.inferred, failed=first.failed)
    return SeveralModel(replace(runs, targets=names), parts, models[0].predictor)
