"""Any regressor with scikit-learn's `fit` and `predict`, as a predictor plugin."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.runs import Runs
from krigbench.gp.formula import Traced
from krigbench.gp.surrogate import Facts, Forecast, Surrogate

Estimator = Any  # another library's object, known only by its methods


@dataclass(frozen=True)
class Regressor(ABC):
    """A base for predictors that hand the runs, on the unit cube, to a scikit-learn estimator."""

    # Runs that repeat with different responses are the estimator's business, and no error.
    noise: ClassVar[None] = None
    seed: int = 0

    @abstractmethod
    def estimator(self) -> Estimator:
        """Not yet fitted. Each `random_state` that it leaves open is set from `seed`."""

    def __call__(self, runs: Runs) -> Surrogate:
        from sklearn.base import clone

        estimator = clone(self.estimator(), safe=False)
        settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
        for key, value in settings.items():
            if key.rpartition("__")[2] == "random_state" and value is None:
                estimator.set_params(**{key: self.seed % 2**32})
        estimator.fit(runs.unit.copy(), runs.y.copy())
        return Regression(estimator)


@dataclass(frozen=True, eq=False)
class Regression(Surrogate):
    """Its variance and bounds are NaN, unless the estimator offers `predict(return_std=True)`."""

    estimator: Estimator

    @property
    def has_variance(self) -> bool:
        last = self.estimator
        while hasattr(last, "steps"):  # a pipeline passes the argument on
            last = last.steps[-1][1]
        return "return_std" in inspect.signature(last.predict).parameters

    def mean(self, U: Array) -> Array:
        return np.asarray(self.estimator.predict(U), float).reshape(len(U))

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        if not self.has_variance:
            return Forecast.normal(self.mean(U), np.full(len(U), np.nan), level)
        mean, sd = map(np.ravel, self.estimator.predict(U, return_std=True))
        return Forecast.normal(mean, sd**2, level)

    def formula(self, u: Traced) -> Traced:
        """It can be exported if the estimator has a method `formula`."""
        return self.estimator.formula(u)

    def facts(self) -> Facts:
        blank = "This predictor gives no variance, so its intervals and their scores are blank."
        return Facts(notes=() if self.has_variance else (blank,))


def is_regressor(candidate: object) -> bool:
    """An estimator or its class. A plugin object is called instead, even if it has the methods."""
    if not (hasattr(candidate, "fit") and hasattr(candidate, "predict")):
        return False
    kind = candidate if inspect.isclass(candidate) else type(candidate)
    return not any("__call__" in vars(base) for base in kind.__mro__)


def as_predictor(regressor: Estimator) -> type[Regressor]:
    """A plugin class whose one option is `seed`, named as the regressor prints."""
    from sklearn.base import clone, is_classifier

    template = regressor() if inspect.isclass(regressor) else clone(regressor, safe=False)
    own_repr = type(template).__repr__ is not object.__repr__
    name = " ".join(repr(template).split()) if own_repr else type(template).__name__
    if hasattr(template, "__sklearn_tags__") and is_classifier(template):
        raise InputError(f"{name} is a classifier, and the response is a number. Use a regressor.")
    members = {
        "estimator": lambda self: template,
        "__doc__": f"The regressor {name}.",
        "__module__": __name__,
    }
    return type(name, (Regressor,), members)
