"""Ensembles of regression trees from scikit-learn, as baselines. They give no variance."""

from dataclasses import dataclass

from krigbench import InputError, register
from krigbench.plugin import Estimator, Regressor, check_count

# Each tree of the boosting sees this share of the runs (Friedman 2002).
_SUBSAMPLE = 0.6


@register("predictor", "random_forest", requires=("sklearn.ensemble",))
@dataclass(frozen=True)
class RandomForest(Regressor):
    """A random forest of fully grown trees (Breiman 2001). It gives no variance."""

    trees: int = 200
    leaf: int = 1  # the fewest runs in a leaf

    def __post_init__(self) -> None:
        check_count("predictor.trees", self.trees)
        check_count("predictor.leaf", self.leaf)

    def estimator(self) -> Estimator:
        from sklearn.ensemble import RandomForestRegressor

        return RandomForestRegressor(self.trees, min_samples_leaf=self.leaf)


@register("predictor", "boosting", requires=("sklearn.ensemble",))
@dataclass(frozen=True)
class Boosting(Regressor):
    """Stochastic gradient boosting of shallow trees (Friedman 2002). It gives no variance.

    The library's histogram variant wants 20 runs in a leaf, which a small design cannot spare.
    """

    trees: int = 400
    depth: int = 3
    rate: float = 0.05

    def __post_init__(self) -> None:
        check_count("predictor.trees", self.trees)
        check_count("predictor.depth", self.depth)
        if not 0 < self.rate <= 1:
            raise InputError(f"predictor.rate must be above 0 and at most 1; got {self.rate}.")

    def estimator(self) -> Estimator:
        from sklearn.ensemble import GradientBoostingRegressor

        return GradientBoostingRegressor(
            n_estimators=self.trees,
            max_depth=self.depth,
            learning_rate=self.rate,
            subsample=_SUBSAMPLE,
        )
