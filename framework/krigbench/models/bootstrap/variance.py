"""The mean squared error of the refitted models, which is the bootstrap kriging variance."""

from numbers import Integral
from typing import Literal, get_args

import numpy as np
from scipy.special import ndtri

from krigbench.data.arrays import Array, Points
from krigbench.data.errors import Infeasible, InputError, unknown
from krigbench.data.limits import check_count
from krigbench.data.sampling import stream
from krigbench.gp.posterior import Posterior
from krigbench.gp.process import Process
from krigbench.gp.revised import unrevised
from krigbench.gp.surrogate import Forecast
from krigbench.gp.terms import model_matrix
from krigbench.gp.threads import one_thread
from krigbench.models.bootstrap.likelihood import CACHED
from krigbench.models.bootstrap.refits import Predictions, Refits, data_sets, refit
from krigbench.models.bootstrap.truths import Draw, Joint, Pointwise, whitened_correlations
from krigbench.models.model import Model, check_level, check_single
from krigbench.models.repeats import Repeated
from krigbench.plugin import registry

Algorithm = Literal["analytic", "fixed", "extend", "pointwise"]

_USUAL = ("staged", {"name": "staged"})  # the optimizer that a search of many data sets stands for
MAX_SIMULATED_RUNS = 50_000_000  # replicates × runs


class Bootstrap:
    """A model's predictions with a variance that allows for the estimation of θ."""

    def __init__(self, model: Model, replicates: int) -> None:
        """For a constant model, whose every replicate is the model itself."""
        self.model, self.replicates = model, replicates

    def forecast(self, points: Points, level: float = 0.95, noise: bool = False) -> Forecast:
        """The model's own mean, with the bootstrap variance and its interval."""
        check_level(level)
        return self.posterior(points, noise).forecast(level)

    def posterior(self, points: Points, noise: bool = False) -> Posterior:
        return self.on_unit_cube(self._unit(points), noise)

    def on_unit_cube(self, U: Array, noise: bool) -> Posterior:
        """`posterior` at points as a surrogate takes them."""
        return self.model.surrogate.posterior(U, noise)

    def variance(self, points: Points, noise: bool = False) -> Array:
        return self.forecast(points, noise=noise).variance

    def interval(
        self, points: Points, level: float = 0.95, noise: bool = False
    ) -> tuple[Array, Array]:
        """(lower, upper) for the function itself or, with `noise`, for a new noisy run."""
        return self.forecast(points, level, noise)[2:]

    def band(self, points: Points, level: float = 0.95) -> tuple[Array, Array]:
        """(lower, upper) for the variance at each point. It narrows as replicates are added."""
        variance = self.forecast(points, level).variance
        return variance, variance.copy()

    @property
    def y(self) -> Array:
        """Each replicate's simulated responses at the model's runs, shape (replicates, n)."""
        return np.tile(self.model.y, (self.replicates, 1))

    @property
    def theta(self) -> Array:
        """Each replicate's estimate, in the units of the model's own, shape (replicates, d)."""
        return np.tile(self.model.theta, (self.replicates, 1))

    def _unit(self, points: Points) -> Array:
        return self.model.runs.to_unit(self.model._points(points))

    def __repr__(self) -> str:
        return f"<bootstrap of {self.model!r}: {self.replicates} replicates>"


class _OfProcess(Bootstrap):
    def __init__(
        self, model: Model, process: Process, refits: Refits, algorithm: Algorithm, seed: int
    ) -> None:
        super().__init__(model, len(refits.alpha))
        self._process, self._refits, self._algorithm, self._seed = process, refits, algorithm, seed
        self._so_far = Joint(process, seed)

    def on_unit_cube(self, U: Array, noise: bool) -> Posterior:
        mean, squared_error, _ = self._moments(U)
        return self._process.to_posterior(mean, squared_error + noise * self._process.latent_noise)

    def band(self, points: Points, level: float = 0.95) -> tuple[Array, Array]:
        check_level(level)
        mean, squared_error, standard_error = self._moments(self._unit(points))
        half_width = ndtri(0.5 + level / 2) * standard_error
        lower, upper = (
            self._process.to_posterior(mean, squared_error + side).variance
            for side in (-half_width, half_width)
        )
        return lower, upper

    @property
    def y(self) -> Array:
        process = self._process
        z = data_sets(process, self._refits.innovations)
        return process.response.inverse(process.offset + z)

    @property
    def theta(self) -> Array:
        process, theta = self._process, np.zeros((self.replicates, len(self.model.names)))
        to_unit = process.runs.width(process.scaling) ** process.power
        theta[:, process.runs.active] = process.by_column(self._refits.values["theta"]) / to_unit
        return theta

    def _moments(self, U: Array) -> Array:
        """The prediction, the mean squared error and its standard error, on the scale of z."""
        process = self._process
        moments = np.empty((3, len(U)))
        step = min(max(2**22 // process.runs.unit.size, 4), 256)
        with one_thread():
            scatter = self._scatter(U)
            for start in range(0, len(U), step):
                block = slice(start, start + step)
                draw = scatter.at(U[block]) if scatter else None
                moments[0, block] = process.latent_mean(U[block])
                moments[1:, block] = self._squared_error(U[block], draw)
        return moments

    def _scatter(self, U: Array) -> Joint | Pointwise | None:
        if self._algorithm == "analytic":
            return None
        if self._algorithm == "pointwise":
            return Pointwise(self._seed)
        joint = self._so_far if self._algorithm == "extend" else Joint(self._process, self._seed)
        joint.extend(U)
        return joint

    def _squared_error(self, U: Array, draw: Draw | None) -> tuple[Array, Array]:
        """Its mean over the replicates, and the standard error of that mean (Section 5.2)."""
        process, count = self._process, self.replicates
        predictions = Predictions(process, self._refits, U)
        # Equation 19: given a replicate's runs, the truth is normal about trend + εᵀ·by_innovation.
        explained = whitened_correlations(process, U)
        trend = model_matrix(U, process.trend_terms) @ process.gls.beta
        by_innovation = np.sqrt(process.sigma2) * explained
        variance = process.sigma2 * np.maximum(1 - (explained**2).sum(axis=0), 0)
        total, total_of_squares = np.zeros((2, len(U)))
        step = max(1, 2 * CACHED // explained.size)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            error = predictions[rows] - trend - self._refits.innovations[rows] @ by_innovation
            if draw:
                error -= np.sqrt(variance) * draw(len(error))
            error *= error
            total += error.sum(axis=0)
            total_of_squares += (error * error).sum(axis=0)
        mean = total / count
        standard_error = np.sqrt(np.maximum(total_of_squares / count - mean**2, 0) / (count - 1))
        return mean if draw else mean + variance, standard_error


def bootstrap(
    model: Model,
    replicates: int = 1000,
    seed: int = 0,
    *,
    algorithm: Algorithm = "analytic",
    reestimate: bool = True,
    n_jobs: int = 1,
) -> Bootstrap:
    """Refit the model to data drawn from it, to measure its error with θ estimated.

    θ is searched within the model's `theta_bounds`, also if its own θ was given. The truth at a
    test point is integrated out (`analytic`), or drawn: jointly within a call (`fixed`), given the
    earlier calls too (`extend`), or a point at a time (`pointwise`). Without `reestimate`, θ is
    kept, and the result estimates the classic variance.
    """
    _check(model, replicates, seed, algorithm, reestimate, n_jobs)
    process = unrevised(model.surrogate)
    if isinstance(process, Repeated) and isinstance(process.plain, Process):
        process = process.run_by_run(process.plain)
    if not np.ptp(model.y):
        return Bootstrap(model, int(replicates))
    if not isinstance(process, Process):
        raise Infeasible(
            "The bootstrap draws from one Gaussian process, and this predictor is not one. "
            "Use variance=classic or calibrated; for auto, give variance=bootstrap to the fit."
        )
    choice = (model.predictor or {}).get("optimizer", "staged")
    optimizer = registry.create("optimizer", choice) if reestimate else None
    refits = refit(process, optimizer, int(replicates), seed, int(n_jobs), choice in _USUAL)
    return _OfProcess(model, process, refits, algorithm, seed)


def _check(
    model: Model, replicates: int, seed: int, algorithm: str, reestimate: bool, n_jobs: int
) -> None:
    check_single(model, "The bootstrap")
    check_count("replicates", replicates, least=2)
    stream(seed)
    if algorithm not in get_args(Algorithm):
        raise unknown("bootstrap algorithm", algorithm, get_args(Algorithm))
    if not isinstance(reestimate, bool | np.bool_):
        raise InputError(f"reestimate must be True or False; got {reestimate!r}.")
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    if replicates > (most := MAX_SIMULATED_RUNS // len(model.y)):
        raise InputError(
            f"{replicates:,} replicates of {len(model.y):,} runs would not fit in memory. "
            f"Use at most {most:,}; a thousand are usually enough."
        )
