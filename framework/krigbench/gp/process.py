"""A Gaussian process with a trend, conditioned on the runs: the kriging predictor itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs, Scaling
from krigbench.gp import objectives
from krigbench.gp.correlation import Correlation, Variogram
from krigbench.gp.gls import Gls, cholesky, loo_errors
from krigbench.gp.kernel import Kernel
from krigbench.gp.response import BoxCox, Response, ShiftedLog, Standardised, Transform, spread
from krigbench.gp.surrogate import Facts, Forecast, Step, Surrogate, normal_draws
from krigbench.gp.terms import Term, model_matrix, term_name, trend_gradient

Values = Mapping[str, Array]  # the parameters of `search.PARAMETERS`, by name


@dataclass(frozen=True, eq=False)
class Process(Surrogate):
    """The best linear unbiased predictor ŷ(x) = f(x)ᵀβ + r(x)ᵀR⁻¹(y − Fβ)."""

    runs: Runs
    kernel: Kernel | None  # None with a variogram
    values: Values
    theta_bounds: Array  # (2, d), on the unit cube like values["theta"]
    estimated: tuple[str, ...]  # the names in `values` that were not given
    terms: tuple[Term, ...] = ()
    objective: objectives.Objective = "ml"
    prior: bool = False
    transform: Transform = "none"
    scaling: Scaling = "unit"
    known_mean: float | None = None
    variogram_exponent: float | None = None
    path: tuple[Step, ...] = ()
    evaluations: int = 0
    notes: tuple[str, ...] = field(default=())

    def correlation_at(self, values: Values) -> Correlation | Variogram:
        if self.kernel is None:
            return Variogram(self.variogram_exponent or 1.0, values["theta"])
        optional = map(values.get, ("warp", "additive_weight", "additive_theta"))
        return Correlation(self.kernel, values["theta"], *optional)

    def nugget_at(self, values: Values, response: Response) -> Array | float:
        """The noise variance of each run, over σ²."""
        if self.runs.noise is not None:
            return (np.sqrt(self.runs.noise) * response.slope(self.runs.y)) ** 2 / values["sigma2"]
        return float(values["noise"][0]) if "noise" in values else 0.0

    def offset_at(self, response: Response) -> float:
        """The known mean on the scale of z."""
        return (
            0.0 if self.known_mean is None else float(response.forward(np.array(self.known_mean)))
        )

    @cached_property
    def correlation(self) -> Correlation | Variogram:
        return self.correlation_at(self.values)

    @cached_property
    def response(self) -> Response:
        y, values = self.runs.y, self.values
        if self.transform == "none":
            return Standardised(float(y.mean()), spread(y))
        if self.transform == "shifted_log":
            return ShiftedLog.of(y, float(values["bend"][0]))
        return BoxCox.of(y, float(values["lambda"][0]) if "lambda" in values else 0.0)

    @cached_property
    def nugget(self) -> Array | float:
        return self.nugget_at(self.values, self.response)

    @cached_property
    def offset(self) -> float:
        return self.offset_at(self.response)

    @cached_property
    def z(self) -> Array:
        return self.response.forward(self.runs.y) - self.offset

    @property
    def trend_terms(self) -> tuple[Term, ...]:
        """With the constant first, unless the mean is known."""
        return ((), *self.terms) if self.known_mean is None else self.terms

    @cached_property
    def F(self) -> Array:
        return model_matrix(self.runs.unit, self.trend_terms)

    @cached_property
    def factorisation(self) -> tuple[Array, float]:
        """The Cholesky factor, and the jitter that it needed."""
        return cholesky(self.correlation.matrix(self.runs.unit)[0], self.nugget)

    @cached_property
    def gls(self) -> Gls:
        return Gls(self.factorisation[0], self.F, self.z)

    @cached_property
    def sigma2(self) -> float:
        """On the scale of z."""
        if "sigma2" in self.values:
            return float(self.values["sigma2"][0])
        return objectives.process_variance(self.objective, self.gls)

    @property
    def latent_noise(self) -> float:
        """The mean noise variance, on the scale of z."""
        return float(self.sigma2 * np.mean(self.nugget))

    def mean(self, U: Array) -> Array:
        return self.response.inverse(self.latent_mean(U))

    def forecast(self, U: Array, level: float, noise: bool) -> Forecast:
        return self.to_forecast(*self.latent_moments(U), level, noise)

    def to_forecast(self, mean: Array, variance: Array, level: float, noise: bool) -> Forecast:
        """From the mean and variance of z. After a transform, the prediction is the median."""
        if noise:
            variance = variance + self.latent_noise
        latent, back = Forecast.normal(mean, variance, level), self.response.inverse
        variance = self.response.squared_error(mean, latent.variance)
        return Forecast(back(mean), variance, back(latent.lower), back(latent.upper))

    def latent_mean(self, U: Array) -> Array:
        return self._mean(self._trend(U), self._correlations(U)[0])

    def latent_moments(self, U: Array) -> tuple[Array, Array]:
        f, (r, factor) = self._trend(U), self._correlations(U)
        mean = self._mean(f, r)
        explained, excess = self._error_parts(f, r, factor)
        unexplained = 1 - np.vecdot(explained.T, explained.T)
        return mean, self.sigma2 * (np.maximum(unexplained, 0) + (excess * excess).sum(axis=0))

    def latent_covariance(self, A: Array, B: Array) -> Array:
        explained_a, excess_a = self._error_parts(self._trend(A), *self._correlations(A))
        explained_b, excess_b = self._error_parts(self._trend(B), *self._correlations(B))
        prior = self.correlation.cross(A, B)[0]
        return self.sigma2 * (prior - explained_a.T @ explained_b + excess_a.T @ excess_b)

    def error_covariance(self, A: Array, B: Array) -> Array:
        slope_a, slope_b = (self.response.inverse_slope(self.latent_mean(U)) for U in (A, B))
        return slope_a[:, None] * self.latent_covariance(A, B) * slope_b

    def sample(self, U: Array, size: int, rng: np.random.Generator) -> Array:
        draws = normal_draws(self.latent_covariance(U, U), size, rng)
        return self.response.inverse(self.latent_mean(U) + draws)

    def gradient(self, U: Array) -> Array:
        r = self._correlations(U)[0]
        latent = trend_gradient(U, self.trend_terms, self.gls.beta)
        latent += self.correlation.cross_gradient(U, self.runs.unit, r, self._mean_by_r(r))
        return latent * self.response.inverse_slope(self._mean(self._trend(U), r))[:, None]

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, variance = self.latent_loo
        predicted = self.response.inverse(self.offset + self.z - errors)
        return np.where(np.isinf(errors), np.inf, self.runs.y - predicted), errors / np.sqrt(
            variance
        )

    @cached_property
    def latent_loo(self) -> tuple[Array, Array]:
        """Errors and their variances. The trend is estimated anew in each fold; θ is not."""
        fit = self.gls
        errors = loo_errors(fit.alpha, fit.precision, fit.inverse_diagonal)
        return errors, self.sigma2 / np.where(np.isinf(errors), 1, fit.precision)

    def facts(self) -> Facts:
        response, fit = self.response, self.gls
        scaled_beta = fit.beta if self.known_mean is None else np.r_[self.offset, fit.beta]
        coefficients = scaled_beta * response.scale
        coefficients[0] += response.centre
        theta = self.values["theta"] / self.runs.width(self.scaling) ** self.power
        sigma2 = self.sigma2 * response.scale**2
        if isinstance(self.correlation, Variogram):  # so that γ(h) = σ²·(Σθh²)^(exponent/2)
            sigma2 /= self.correlation.sill
            sigma2 /= self.values["theta"].sum() ** (self.correlation.exponent / 2)
        return Facts(
            theta=theta,
            sigma2=sigma2,
            noise=self.latent_noise * response.scale**2,
            terms=tuple(term_name(term, self.runs.active_names) for term in self.terms),
            coefficients=coefficients,
            response=None if self.transform == "none" else response.label(self.runs.target),
            path=self.path,
            objective=self.objective_value,
            evaluations=self.evaluations,
            jitter=self.factorisation[1],
            notes=self.notes,
        )

    @property
    def power(self) -> float:
        return self.kernel.power if self.kernel else 2.0

    @property
    def objective_value(self) -> float:
        """In y's units, with the transform's Jacobian."""
        known_sigma2 = self.sigma2 if "sigma2" in self.values else None
        count = objectives.degrees_of_freedom(self.objective, self.gls)
        units = -2 * count * np.log(self.response.slope(self.runs.y)).mean()
        return float(objectives.value(self.objective, self.gls, known_sigma2) + units)

    def _trend(self, U: Array) -> Array:
        return model_matrix(U, self.trend_terms)

    def _correlations(self, U: Array) -> tuple[Array, Array]:
        return self.correlation.cross(U, self.runs.unit)

    def _mean(self, f: Array, r: Array) -> Array:
        return self.offset + f @ self.gls.beta + blas.dgemv(1.0, r.T, self.gls.alpha, trans=1)

    def _mean_by_r(self, r: Array) -> Array:
        return self.gls.alpha

    def _error_parts(self, f: Array, r: Array, factor: Array) -> tuple[Array, Array]:
        """Columns v and e for each point, such that its error variance is σ²(1 − vᵀv + eᵀe)."""
        explained = blas.dtrsm(1.0, self.gls.factor, r.T, lower=1, overwrite_b=1)
        return explained, self._trend_error(f, explained)

    def _trend_error(self, f: Array, whitened_weights: Array) -> Array:
        """What these weights leave of the trend, in the metric of β's uncertainty."""
        if not f.size:
            return f.T
        fit = self.gls
        if fit.Q.shape[1] == 1:  # a matrix product would spend longer on packing than on this
            return f.T / fit.G - blas.dgemv(1.0, whitened_weights, fit.Q[:, 0], trans=1)
        return fit.solve_trend(f.T, True) - blas.dgemm(1.0, fit.Q, whitened_weights, trans_a=1)
