"""A Gaussian process with a trend, conditioned on the runs: the kriging predictor itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.data.runs import Runs, Scaling
from krigbench.gp.component import Component, Parameter, Values
from krigbench.gp.covariances.covariance import Covariance
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.formula import Formula, Traced, traced
from krigbench.gp.noise import NoiseModel
from krigbench.gp.posterior import Posterior, through
from krigbench.gp.solvers.dense import Dense, DenseSolution
from krigbench.gp.solvers.formulas import process_formula
from krigbench.gp.solvers.solver import Objective, Solution, Solver, System
from krigbench.gp.surrogate import Facts, Step, Surrogate, Warm, correlation_of
from krigbench.gp.terms import Term, check_terms, model_matrix, term_name, trend_gradient
from krigbench.gp.transform import Response, Transform, Untransformed


@dataclass(frozen=True, eq=False)
class Process(Surrogate):
    """z(y) = f(x)ᵀβ + a process with this covariance + noise. "Latent" means on z's scale."""

    runs: Runs
    covariance: Covariance
    values: Values  # of the components' parameters
    theta_bounds: Array  # (2, d), on the unit cube like values["theta"]
    estimated: tuple[str, ...]  # the names in `values` that were not given
    terms: tuple[Term, ...] = ()
    transform: Transform = Untransformed()  # noqa: RUF009  (frozen, like the next two)
    noise: NoiseModel = NoiseModel()  # noqa: RUF009
    solver: Solver = Dense()  # noqa: RUF009
    further: tuple[Component, ...] = ()  # such as a joint prior
    objective: Objective = "ml"
    prior: bool = False  # whether the parameters' weak priors apply
    scaling: Scaling = "unit"
    known_mean: float | None = None
    path: tuple[Step, ...] = ()
    evaluations: int = 0
    notes: tuple[str, ...] = ()

    @property
    def components(self) -> tuple[Component, ...]:
        return self.covariance, self.noise, self.transform, *self.further

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(each for component in self.components for each in component.parameters)

    @property
    def kernel(self) -> Kernel | None:
        return self.covariance.kernel

    @property
    def power(self) -> float:
        return self.kernel.power if self.kernel else 2.0

    @property
    def transformed(self) -> bool:
        return not isinstance(self.transform, Untransformed)

    def by_column(self, theta: Array) -> Array:
        """θ for each column of the unit cube, where an input's labels share one."""
        groups = self.runs.coding.groups
        shared = theta.shape[-1] < len(self.runs.active)
        return np.repeat(theta, [len(group) for group in groups], -1) if shared else theta

    def started_from(self, simpler: "Process") -> "Process":
        """At another's values, and where it has none, at the guesses that suit them."""
        guesses = {k: v for part in self.components for k, v in part.start(simpler.values).items()}
        guesses |= simpler.values
        return replace(self, values={k: guesses.get(k, own) for k, own in self.values.items()})

    def refit(self, runs: Runs, warm: Warm) -> "Process":
        transform = self.transform.suited_to(runs.y, runs.target, self.known_mean)
        return warm(replace(self, runs=runs, transform=transform))

    def updated(self, runs: Runs, estimate: Warm) -> "Process":
        """`refit`, by its first name."""
        return self.refit(runs, estimate)

    def system(self, values: Values, response: Response) -> System:
        z = self.z if response is self.response else self._latent(response)
        nugget, sigma2 = self.noise.nugget(values, self.runs, response), self.noise.sigma2(values)
        model = self.runs, self.covariance, values, nugget, self.F, z
        return System(*model, self.objective, sigma2, response, self.trend_terms)

    @cached_property
    def solution(self) -> Solution:
        return self.solver.solve(self.system(self.values, self.response))

    @property
    def gls(self) -> DenseSolution:
        """The solution, for what needs the whole Cholesky factor."""
        if self.runs.gradients is not None:
            raise Infeasible("Selection and the bootstrap cannot use gradients. Leave one out.")
        if not isinstance(self.solution, DenseSolution):
            raise Infeasible("Selection and the bootstrap need the exact solver. Set solver=dense.")
        return self.solution

    @cached_property
    def response(self) -> Response:
        return self.transform.response(self.values, self.runs.y)

    @cached_property
    def nugget(self) -> Array | float:
        """The noise variance of each run, over σ²."""
        return self.noise.nugget(self.values, self.runs, self.response)

    @cached_property
    def offset(self) -> float:
        """The known mean, on the scale of z."""
        return self._offset(self.response)

    @cached_property
    def z(self) -> Array:
        return self._latent(self.response)

    @property
    def trend_terms(self) -> tuple[Term, ...]:
        """With the constant first, unless the mean is known."""
        return ((), *self.terms) if self.known_mean is None else self.terms

    @cached_property
    def F(self) -> Array:
        return self.trend(self.runs.unit)

    @cached_property
    def sigma2(self) -> float:
        """On the scale of z."""
        return self.solution.sigma2

    @property
    def latent_noise(self) -> float:
        """The runs' mean noise variance."""
        return float(self.sigma2 * np.mean(self.nugget))

    def latent_noise_at(self, U: Array) -> Array | float:
        return self.sigma2 * self.noise.new_nugget(self.values, U, self.nugget)

    def trend(self, U: Array) -> Array:
        return model_matrix(U, self.trend_terms)

    def mean(self, U: Array) -> Array:
        return self.response.inverse(self.latent_mean(U))

    def formula(self, u: Traced) -> Traced:
        part = f"the transform {type(self.transform).__name__}"
        return traced(part, self.response.inverse, self.latent_mean(u))

    def posterior(self, U: Array, noise: bool) -> Posterior:
        mean, variance = self.latent_moments(U)
        return self.to_posterior(mean, variance + self.latent_noise_at(U) if noise else variance)

    def to_posterior(self, mean: Array, variance: Array) -> Posterior:
        """From the latent mean and variance."""
        return through(self.response, mean, np.maximum(variance, 0))

    def latent_mean(self, U: Array) -> Array:
        if isinstance(U, Formula):
            return self._latent_formula(U, with_variance=False)
        return self.offset + self.solution.mean(U, self.trend(U))

    def latent_moments(self, U: Array) -> tuple[Array, Array]:
        if isinstance(U, Formula):
            return self._latent_formula(U, with_variance=True)
        mean, variance = self.solution.moments(U, self.trend(U))
        return self.offset + mean, self.sigma2 * variance

    def latent_covariance(self, A: Array, B: Array) -> Array:
        return self.sigma2 * self.solution.error_covariance(A, self.trend(A), B, self.trend(B))

    def error_covariance(self, A: Array, B: Array) -> Array:
        slope_a, slope_b = (self.response.inverse_slope(self.latent_mean(U)) for U in (A, B))
        return slope_a[:, None] * self.latent_covariance(A, B) * slope_b

    def correlation(self, A: Array, B: Array) -> Array:
        variances = (self.latent_moments(U)[1] for U in (A, B))
        return correlation_of(self.latent_covariance(A, B), *(() if A is B else variances))

    def gradient(self, U: Array) -> Array:
        latent = trend_gradient(U, self.trend_terms, self.solution.beta)
        latent += self.solution.residual_gradient(U)
        return latent * self.response.inverse_slope(self.latent_mean(U))[:, None]

    def leave_one_out(self) -> tuple[Array, Array]:
        errors, variance = self.latent_loo
        misses = self.runs.y - self.response.inverse(self.offset + self.z - errors)
        return np.where(np.isinf(errors), np.inf, misses), errors / np.sqrt(variance)

    @cached_property
    def latent_loo(self) -> tuple[Array, Array]:
        """Errors and their variances. The trend is estimated anew in each fold; θ is not."""
        errors, variance = self.solution.leave_one_out()
        return errors, self.sigma2 * variance

    @property
    def objective_value(self) -> float:
        """In y's units, with the transform's Jacobian."""
        count = len(self.z) - len(self.trend_terms) * (self.objective == "reml")
        units = -2 * count * np.log(self.response.slope(self.runs.y)).mean()
        return float(self.solution.value + units)

    def facts(self) -> Facts:
        response, beta = self.response, self.solution.beta
        coefficients = response.scale * (
            beta if self.known_mean is None else np.r_[self.offset, beta]
        )
        coefficients[0] += response.centre
        return Facts(
            theta=self.by_column(self.values["theta"])
            / self.runs.width(self.scaling) ** self.power,
            sigma2=self.sigma2 * response.scale**2 * self.covariance.variance_unit(self.values),
            noise=self.latent_noise * response.scale**2,
            terms=tuple(term_name(term, self.runs.active_names) for term in self.terms),
            coefficients=coefficients,
            response=response.label(self.runs.target) if self.transformed else None,
            path=self.path,
            objective=self.objective_value,
            evaluations=self.evaluations,
            jitter=self.solution.jitter,
            notes=self.notes,
        )

    def verify(self) -> None:
        n, d = self.runs.unit.shape
        check_terms(self.terms, n, d)
        for parameter in self.parameters:
            value = self.values[parameter.name]
            negative = parameter.logarithmic and (value < 0).any()
            if value.shape != parameter.first_guess(d).shape or negative or np.isnan(value).any():
                raise ValueError(f"its parameter {parameter.name} is impossible")

    def _latent_formula(self, u: Traced, with_variance: bool) -> Traced:
        kernel = f", with the kernel {type(self.kernel).__name__}" if self.kernel else ""
        note = f"Kriging on {len(self.runs.y)} runs{kernel}; the result is on a standardised scale."
        return process_formula(self.solution, self.trend_terms, self.offset, note, u, with_variance)

    def _offset(self, response: Response) -> float:
        known = self.known_mean
        return 0.0 if known is None else float(response.forward(np.array(known)))

    def _latent(self, response: Response) -> Array:
        return response.forward(self.runs.y) - self._offset(response)


# From a process, and whether its values are a warm start, to the same at the optimizer's optimum.
Estimate = Callable[[Process, bool], Process]


def processes_of(surrogate: Surrogate) -> list[Process]:
    """Those among the models that it averages, the heaviest first."""
    return [each for _, each in surrogate.averaged if isinstance(each, Process)]
