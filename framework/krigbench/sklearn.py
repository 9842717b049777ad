"""Kriging as a scikit-learn estimator, for pipelines and grid searches."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from krigbench.data.arrays import Array, Points
from krigbench.data.frames import typed
from krigbench.data.preparing import RepeatsDisagree
from krigbench.models.fitting.fit import fit
from krigbench.plugin import registry

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils import Tags
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'KrigingRegressor needs scikit-learn 1.6 or later. Run pip install "scikit-learn>=1.6".'
    ) from error


class KrigingRegressor(RegressorMixin, BaseEstimator):
    """`krigbench.fit` with its options as parameters. None leaves one at the predictor's default.

    With `noise=None` the model interpolates, unless repeated rows differ in y. Resampling and
    feature selection make such rows without the user's doing, so then the noise is estimated.
    `y_transform` is the option `transform`, a name that would mark the estimator as a
    transformer. `options` holds any others, such as those of a user's own predictor.

    After `fit`, `model_` is the `krigbench.Model`.
    """

    def __init__(
        self,
        predictor: registry.Choice = "ok",
        *,
        kernel: registry.Choice = None,
        scaling: str | None = None,
        theta: float | Sequence[float] | None = None,
        theta_bounds: Sequence[float] | None = None,
        objective: str | None = None,
        trend: str | Sequence[str] | None = None,
        noise: float | Sequence[float] | str | None = None,
        y_transform: str | None = None,
        prior: bool | None = None,
        warp: bool | None = None,
        additive: bool | None = None,
        optimizer: registry.Choice = None,
        selection: registry.Choice = None,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.predictor = predictor
        self.kernel = kernel
        self.scaling = scaling
        self.theta = theta
        self.theta_bounds = theta_bounds
        self.objective = objective
        self.trend = trend
        self.noise = noise
        self.y_transform = y_transform
        self.prior = prior
        self.warp = warp
        self.additive = additive
        self.optimizer = optimizer
        self.selection = selection
        self.seed = seed
        self.options = options

    def fit(self, X: Points, y: Points) -> Self:
        coded, _, levels, _ = typed(X)
        numbers = type(X)(coded, columns=X.columns) if levels else X
        checked, y = validate_data(
            self,
            numbers,
            y,
            dtype=np.float64,
            y_numeric=True,
            multi_output=True,
            ensure_min_samples=2,
        )
        # A data frame goes in whole, so that the trend's terms carry its column names.
        X = X if levels or hasattr(self, "feature_names_in_") else checked
        options = self._options()
        try:
            self.model_ = fit(X, y, self.predictor, **options)
        except RepeatsDisagree:
            if "noise" in options or not self._may_choose_noise():
                raise
            self.model_ = fit(X, y, self.predictor, **options, noise="estimate")
        return self

    def predict(self, X: Points, return_std: bool = False) -> Array | tuple[Array, Array]:
        """With `return_std`, also the standard deviation of the function, without any noise."""
        check_is_fitted(self, "model_")
        has_labels = bool(self.model_.runs.levels)
        points = validate_data(self, X, dtype=np.float64, reset=False, skip_check_array=has_labels)
        if not return_std:
            return self.model_.predict(points)
        forecast = self.model_.forecast(points)
        return forecast.mean, forecast.sd

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def _options(self) -> dict[str, Any]:
        given = self.get_params(deep=False)
        given["transform"] = given.pop("y_transform")
        more = given.pop("options") or {}
        del given["predictor"]
        return {**more, **{name: value for name, value in given.items() if value is not None}}

    def _may_choose_noise(self) -> bool:
        """A predictor given as an object or a mapping has its options settled already."""
        name = self.predictor
        return isinstance(name, str) and "noise" in registry.find("predictor", name).options
