"""A fitted model in the user's units."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from krigbench.data.arrays import Array, Points, match_columns
from krigbench.data.errors import Infeasible, InputError, listing
from krigbench.data.files import atomic_write
from krigbench.data.frames import order_notes
from krigbench.data.limits import check_count, check_joint
from krigbench.data.runs import Runs
from krigbench.data.sampling import stream
from krigbench.gp.posterior import Joined, Normal, Posterior
from krigbench.gp.revised import unrevised, variance_choice
from krigbench.gp.solvers.gls import root_mean_square
from krigbench.gp.support import Support, Supported
from krigbench.gp.surrogate import Constant, Facts, Forecast, Surrogate
from krigbench.gp.threads import threads_for
from krigbench.models.crashes import Crashes
from krigbench.models.curves import Basis
from krigbench.models.display import model_html
from krigbench.models.expected import ExpectedError, expected_error
from krigbench.models.folds import Fitting
from krigbench.models.storage import archive
from krigbench.models.storage.format2 import is_storable
from krigbench.models.validation import Fit, HeldOut
from krigbench.plugin import registry

if TYPE_CHECKING:
    from krigbench.analysis.paths import Paths
    from krigbench.analysis.sensitivity import Sensitivities

_LEAST_BLOCK, _LARGEST_BLOCK, _CACHED_ENTRIES = 256, 4096, 2**18
_PROBES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Immutable. Points are arrays of shape (m, d), or data frames matched by column name."""

    runs: Runs
    surrogate: Surrogate
    predictor: Mapping[str, Any] | None  # its name and options; None for an unregistered one
    plugin: Fitting | None = field(default=None, kw_only=True)  # that unregistered one

    def predict(self, points: Points) -> Array:
        return self._kept(self._in_blocks(points, self.surrogate.mean))

    def variance(self, points: Points, noise: bool = False) -> Array:
        """The expected squared error. With `noise`, that of a new noisy run."""
        return self._in_blocks(points, lambda U: self._forecast(U, 0.95, noise).variance)

    def interval(
        self, points: Points, level: float = 0.95, noise: bool = False
    ) -> tuple[Array, Array]:
        """(lower, upper) for the function itself or, with `noise`, for a new noisy run."""
        return self.forecast(points, level, noise)[2:]

    def forecast(self, points: Points, level: float = 0.95, noise: bool = False) -> Forecast:
        """`mean`, `variance`, `sd`, `lower` and `upper` in one pass."""
        check_level(level)
        return Forecast(*self._in_blocks(points, lambda U: self._forecast(U, level, noise), (4,)))

    def posterior(self, points: Points, noise: bool = False) -> Posterior:
        """The distribution at each point: its quantiles, probabilities and expected gains."""
        X = self._points(points)
        places = [np.arange(len(X))[block] for block in self._blocks(len(X))]
        with threads_for(len(self.runs.y)):
            parts = [self.surrogate.posterior(self.runs.to_unit(X[at]), noise) for at in places]
        if not parts:
            return Normal(np.empty(0), np.empty(0))
        return self._kept_belief(parts[0] if len(parts) == 1 else Joined(parts, places))

    def gradient(self, points: Points) -> Array:
        """By each input; 0 for a constant, and for an input of three or more labels."""
        X, columns = self._points(points), (len(self.runs.active),)
        by_column = self._in_blocks(X, lambda U: self.surrogate.gradient(U).T, columns)
        if self._support:
            by_column *= self._support.slope(self._in_blocks(X, self.surrogate.mean))
        return self.runs.coding.gradient(X, by_column.T)

    def sample(self, points: Points, size: int = 1, seed: int = 0) -> Array:
        """Joint draws of the function given the runs, shape (size, m)."""
        check_count("size", size)
        X = self._points(points)
        check_joint(len(X), size)
        if not len(X):
            return np.empty((size, 0))
        with threads_for(max(len(X), len(self.y))):
            return self._kept(
                self.surrogate.sample(self.runs.to_unit(X), size, stream(seed, "sample"))
            )

    def crash_probability(self, points: Points) -> Array:
        """That a run there fails, going by the fit's failed runs; 0 without any."""
        X, crashes = self._points(points), self._crashes
        found = np.zeros(len(X))
        for block in self._blocks(len(X)) if crashes else ():
            found[block] = 1 - crashes.chance(X[block])  # type: ignore[union-attr]
        return found

    def expected_error(self) -> ExpectedError:
        """The root mean square error to expect at new points, and a range for it.

        It holds runs out and fits again, which takes kriging about as long as the fit did. With
        several responses, each figure is an array.
        """
        return self._expected_error

    def sensitivities(self) -> "Sensitivities":
        """Sobol indices, `first` and `total`, each with a `value`, `lower` and `upper` by input.

        The inputs vary evenly and independently over their ranges in the runs. With several
        responses, each array has the shape (inputs, responses).
        """
        return deepcopy(self._sensitivities)

    def score(self, X: Points, y: Points) -> dict[str, Any]:
        """Every metric, such as "rmspe" and "coverage95", on runs that the model has not seen.

        With several responses each is an array; a curve's values are scored all together.
        """
        from krigbench.models.fitting.updating import scores_of

        order_notes(X, y=y)
        return scores_of(self, X, y)

    def update(
        self,
        X: Points,
        y: Points,
        *,
        fidelity: Points = None,
        gradients: Points = None,
        noise: Points = None,
    ) -> "Model":
        """A new model of its runs and these, by the same predictor and variance.

        New runs are of the highest fidelity unless `fidelity` says otherwise. `noise` gives their
        variances, if the model's own runs had one each.
        """
        from krigbench.models.fitting.updating import updated

        order_notes(X, y=y, noise=noise, fidelity=fidelity, gradients=gradients)
        return updated(self, X, y, fidelity, gradients, noise)

    def export(
        self,
        language: str = "python",
        path: str | os.PathLike[str] | None = None,
        *,
        gradient: bool = False,
        outside: bool = False,
        prefix: str | None = None,
    ) -> str:
        """The prediction as source code that needs nothing else: "python", "c" or "javascript".

        It is checked against `predict`, and returned. Given a file or folder, it is written there.
        `gradient` and `outside` each add a function, and `prefix` replaces "model" in its names.
        """
        from krigbench.models.export import export

        written = export(self, language, gradient=gradient, outside=outside, prefix=prefix)
        if path is not None:
            with atomic_write(Path(path, written.file) if Path(path).is_dir() else path) as file:
                file.write(written.source.encode("ascii"))
        return written.source

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the page with the verdict, the profiler and the plots, as one offline file."""
        from krigbench.report.publishing import write_report

        return write_report(self, Path(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        whole = is_storable(self.surrogate) and not isinstance(self.surrogate, Constant)
        surrogate, predictions = (self.surrogate, None) if whole else (None, probe(self))
        variance = None if whole else self._variance_choice
        stored = archive.Stored(self.runs, surrogate, self.predictor, predictions, variance)
        archive.write(stored, path)

    @property
    def names(self) -> tuple[str, ...]:
        return self.runs.names

    @property
    def responses(self) -> tuple[str, ...]:
        return self.runs.targets or (self.runs.target,)

    @property
    def parts(self) -> "list[Model]":
        """A model for each response or, for a curve, each component. With one response, itself."""
        return [self]

    @property
    def basis(self) -> Basis | None:
        """What turns a curve's components into its columns."""
        return None

    def _with_parts(self, parts: "Sequence[Model]") -> "Model":
        return parts[0]

    def _learnt(self) -> "dict[str, Model]":
        """What further runs are to improve, by name."""
        return {part.runs.target: part for part in self.parts}

    def __getitem__(self, response: str | int) -> "Model":
        """The model of one response, by its name or position."""
        if isinstance(response, str):
            return self._response(match_columns([response], self.responses)[0])
        return self._response(range(len(self.responses))[response])

    def _response(self, at: int) -> "Model":
        return self

    @property
    def bounds(self) -> Array:
        """The range of each input in the training data, shape (d, 2)."""
        return self.runs.bounds.copy()

    @property
    def X(self) -> Array:
        """The training inputs, with repeats merged and without the `outliers`."""
        return self.runs.X.copy()

    @property
    def y(self) -> Array:
        return self.runs.y.copy()

    @property
    def outliers(self) -> list[int]:
        """The positions, in the X that was given, of the runs that were set aside as wrong."""
        return list(self.runs.outliers)

    @property
    def theta(self) -> Array:
        """One per input, in the units of `scaling`; 0 for a constant input."""
        theta = np.zeros(len(self.names))
        theta[self.runs.active] = np.nan if self.facts.theta is None else self.facts.theta
        return theta

    @property
    def sigma2(self) -> float:
        return float(self.facts.sigma2)

    @property
    def noise(self) -> float:
        """The noise variance, given or estimated; its mean if it differs by row."""
        return self.facts.noise

    @property
    def terms(self) -> tuple[str, ...]:
        return self.facts.terms

    @property
    def coefficients(self) -> Array:
        return self.facts.coefficients.copy()

    @property
    def objective(self) -> float:
        """The value that estimation reached, such as n·log σ̂² + log|R|."""
        return self.facts.objective

    @property
    def loo_errors(self) -> Array:
        """y minus the prediction without that run. θ and the terms stay as they were chosen."""
        return self._loo[0].copy()

    @property
    def cvpe(self) -> float:
        return root_mean_square(self._loo[0])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data, and what the predictor chose, in plain words."""
        return self.runs.notes + self.facts.notes

    def __repr__(self) -> str:
        name = (self.predictor or {}).get("name", "custom")
        return f"<krigbench model {name}: {len(self.y)} runs of {len(self.names)} inputs>"

    def _repr_html_(self) -> str:
        name = (self.predictor or {}).get("name", "custom")
        return model_html(name, self.runs, self.cvpe, self.noise, self.terms, self.notes)

    @cached_property
    def facts(self) -> Facts:
        return self.surrogate.facts()

    @cached_property
    def _loo(self) -> tuple[Array, Array]:
        with threads_for(len(self.y)):
            return self.surrogate.leave_one_out() or (np.full(len(self.y), np.nan),) * 2

    @property
    def _variance_choice(self) -> Mapping[str, Any] | None:
        return variance_choice(self.parts[0].surrogate)

    @cached_property
    def _crashes(self) -> Crashes | None:
        return Crashes.of(self.runs)

    @cached_property
    def _held_out(self) -> dict[int, HeldOut]:
        return {}

    @cached_property
    def _samples(self) -> dict[int, Any]:
        return {}

    @cached_property
    def _expected_error(self) -> ExpectedError:
        with threads_for(len(self.runs.y)):
            return expected_error(self._as_fit())

    @cached_property
    def _sensitivities(self) -> "Sensitivities":
        from krigbench.analysis.sensitivity import sensitivities

        return sensitivities(self)

    @property
    def _terms(self) -> "tuple[list[Model], Basis | None]":
        """The models that it is computed from, and what joins them if they are a curve's."""
        return self.parts, self.basis

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"plugin": None}  # a lambda could not be pickled

    @cached_property
    def _paths(self) -> "Paths | None":
        from krigbench.analysis.sensitivity import paths_over_the_box

        return paths_over_the_box(self)

    def _as_fit(self) -> Fit:
        predictor = self.plugin
        if predictor is None and self.predictor:
            with suppress(InputError):  # a stored model may outlive its predictor's plugin
                predictor = registry.create("predictor", self.predictor)
        plain = unrevised(self.surrogate)
        return Fit(self.runs, plain, predictor, self.predictor, found=self._held_out)

    def _points(self, points: Points) -> Array:
        return self.runs.space.encode(points, by_name=self.runs.named)

    @cached_property
    def _support(self) -> Support | None:
        runs = self.runs
        return runs.support and Support(runs.support, (np.nanmin(runs.y), np.nanmax(runs.y)))

    def _kept(self, y: Array) -> Array:
        """Within the bounds that the user declared for the response."""
        return self._support(y) if self._support else y

    def _kept_belief(self, belief: Posterior) -> Posterior:
        return Supported(belief, self._support) if self._support else belief

    def _forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        if not self._support:
            return self.surrogate.forecast(U, level, noise)
        return self._kept_belief(self.surrogate.posterior(U, noise)).forecast(level)

    def _in_blocks(
        self,
        points: Points,
        compute: Callable[[Array], Array | Forecast],
        leading: tuple[int, ...] = (),
    ) -> Array:
        """`compute` on the unit cube, a cache-sized block of points at a time."""
        X = self._points(points)
        result = np.empty((*leading, len(X)))
        with threads_for(len(self.runs.y)):
            for block in self._blocks(len(X)):
                result[..., block] = compute(self.runs.to_unit(X[block]))
        return result

    def _blocks(self, count: int) -> list[slice]:
        step = min(max(_LEAST_BLOCK, _CACHED_ENTRIES // len(self.runs.y)), _LARGEST_BLOCK)
        return [slice(start, start + step) for start in range(0, count, step)]


def probe(model: Model) -> Array:
    """Predictions at points that mix the runs' inputs, where models that interpolate differ."""
    X = model.runs.X
    rows = (
        np.arange(_PROBES)[:, None] * (np.arange(X.shape[1]) + 1) + np.arange(X.shape[1])
    ) % len(X)
    mixed = np.take_along_axis(X, rows, 0)
    discrete = [each.discrete for each in model.runs.space.inputs]
    return model.predict(np.where(discrete, mixed, (2 * mixed + mixed[::-1]) / 3))


def check_model(given: object) -> None:
    if not isinstance(given, Model):
        raise InputError(f"Expected a model from kb.fit or kb.load; got {type(given).__name__}.")


def check_single(model: Model, task: str) -> None:
    check_model(model)
    if model.runs.targets:
        raise Infeasible(
            f"{task} takes one response, and this model has {listing(model.responses)}. Choose "
            f"one, as in model[{model.responses[0]!r}]; a table's are under models/."
        )


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
