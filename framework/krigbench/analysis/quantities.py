"""What a model believes of a response, or of a quantity that is calculated from responses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krigbench.analysis.paths import Paths
from krigbench.analysis.sensitivity import DRAWS
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError
from krigbench.data.rules import Derived, derive, is_formula
from krigbench.data.sampling import stream
from krigbench.gp.posterior import Forecast
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.transform import spread
from krigbench.models.expected import most_honest
from krigbench.models.model import Model

# At m points, the prediction and then any functions that the runs allow: shape (1 + draws, m).
Functions = Callable[[Array], Array]

_BAND = 2.0  # the score at which a skewed belief's two sides are measured
_FEW_DRAWS = 8  # for the spread of a derived quantity
_MOST_VALUES = 2**21  # of all the draws of all the responses, in one block


@dataclass(frozen=True, eq=False)
class Response:
    name: str
    model: Model  # of this response alone
    calibrated: bool = True  # whether held-out runs correct its variance, at the cost of a fit

    @property
    def models(self) -> list[Model]:
        return [self.model]

    @cached_property
    def scale(self) -> float:
        return spread(self.model.y) if np.ptp(self.model.y) else 1.0

    @cached_property
    def surrogate(self) -> Surrogate:
        """A variance that the user chose stands."""
        own = self.model.surrogate
        if self.calibrated and (fit := self.model._as_fit()).surrogate is own:
            return most_honest(fit)
        return own

    def coded(self, X: Array) -> Array:
        """The points as `surrogate` takes them."""
        return self.model.runs.to_unit(X)

    def predict(self, X: Array) -> Array:
        return self.model.predict(X)

    def band(self, X: Array) -> Array:
        """Three rows: the prediction, and a standard deviation below it and above it."""
        belief = Model(self.model.runs, self.surrogate, None).posterior(X)
        sides = np.abs(belief.at(np.array([[-_BAND], [_BAND]])) - belief.mean) / _BAND
        return np.vstack([belief.mean, np.nan_to_num(sides)])

    def plausible(self, anchors: Array, rng: np.random.Generator) -> Functions:
        """The anchors should be spread like the points to come."""
        if paths := Paths.of(self.surrogate, self.coded(anchors), DRAWS, rng):
            return lambda X: self.model._kept(paths.at(self.coded(X), rng))
        return lambda X: self.predict(X)[None]


@dataclass(frozen=True, eq=False)
class Calculated:
    """The formula is applied to each function that the runs allow, so it needs no model itself."""

    name: str
    model: Model  # of all the responses
    formula: Derived

    @property
    def models(self) -> list[Model]:
        """Those whose errors it inherits; of a curve, a few along it."""
        used = [name for name in self.formula.names if name in self.model.responses]
        return [self.model[name] for name in used[:: -(-len(used) // 4) if self._curve else 1]]

    @cached_property
    def scale(self) -> float:
        values = self.predict(self.model.X)
        return spread(values) if np.ptp(values) else 1.0

    @property
    def surrogate(self) -> Surrogate:
        return _Predicted(self.predict)

    def coded(self, X: Array) -> Array:
        return X

    def predict(self, X: Array) -> Array:
        found = self._of(np.reshape(self.model.predict(X), (len(X), -1)), X)
        if np.isnan(found).all():
            raise InputError(f"{self.name!r} cannot be calculated from the predictions. Check it.")
        # Where the scatter goes furthest, a predicted root or logarithm may have no value.
        return np.where(np.isnan(found), np.nanmedian(found), found)

    def band(self, X: Array) -> Array:
        mean, rng = self.predict(X), stream(0, "band")
        bands = np.array([part.band(X) for part in self._parts]).transpose(1, 2, 0)
        normals = rng.standard_normal((_FEW_DRAWS, 1, len(self._parts)))
        normals /= np.sqrt((normals**2).mean(axis=0))
        drawn = bands[0] + normals * np.where(normals < 0, bands[1], bands[2])
        errors = np.nan_to_num(self._of(self._responses(drawn, rng), X) - mean)
        return np.vstack([mean, *[np.sqrt((errors**2).mean(axis=0))] * 2])

    def plausible(self, anchors: Array, rng: np.random.Generator) -> Functions:
        functions = [part.plausible(anchors, rng) for part in self._parts]

        def block(X: Array) -> Array:
            drawn = np.stack(np.broadcast_arrays(*(each(X) for each in functions)), axis=-1)[1:]
            mean, values = self.predict(X), self._of(self._responses(drawn, rng), X)
            return np.vstack([mean, np.where(np.isnan(values), mean, values)])

        step = max(_MOST_VALUES // (DRAWS * len(self.model.responses)), 64)
        return lambda X: np.hstack([block(X[at : at + step]) for at in range(0, len(X), step)])

    @property
    def _curve(self) -> bool:
        return self.model.runs.curve

    @cached_property
    def _parts(self) -> Sequence[Response]:
        """Whose errors are independent: a curve's components, or else the responses it needs."""
        models = self.model.parts if self._curve else self.models
        return [Response(each.runs.target, each, not self._curve) for each in models]

    def _responses(self, drawn: Array, rng: np.random.Generator) -> Array:
        """From values of the parts, along the last axis."""
        if self._curve:
            return self.model._kept(self.model.basis.draws(drawn, rng))  # type: ignore[union-attr]
        Y = np.zeros((*drawn.shape[:-1], len(self.model.responses)))
        Y[..., [self.model.responses.index(part.name) for part in self._parts]] = drawn
        return Y

    def _of(self, Y: Array, X: Array) -> Array:
        columns = dict(zip(self.model.names, X.T, strict=True))
        columns |= dict(zip(self.model.responses, np.moveaxis(Y, -1, 0), strict=True))
        return self.formula([columns[name] for name in self.formula.names])


@dataclass(frozen=True, eq=False)
class _Predicted(Surrogate):
    function: Callable[[Array], Array]

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return Forecast.normal(self.function(U), np.zeros(len(U)), level)


Quantity = Response | Calculated


def quantity(model: Model, name: str) -> Quantity:
    """A response of that name comes before a formula."""
    if is_formula(name) and fold_name(name) not in map(fold_name, model.responses):
        numeric = [each.name for each in model.runs.space.inputs if not each.levels]
        return Calculated(name, model, derive(name, model.responses, numeric))
    return Response((own := model[name]).runs.target, own)
