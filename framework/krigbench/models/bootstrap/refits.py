"""Drawing data sets from a fitted process, and fitting the same model to each.

Everything here is on the scale of the process's z, less any known mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.sampling import stream
from krigbench.gp.component import Values
from krigbench.gp.covariances.kernel import Kernel
from krigbench.gp.process import Process
from krigbench.gp.search import Optimizer, estimate
from krigbench.gp.solvers.gls import Gls
from krigbench.gp.solvers.limit import Limit, reciprocal
from krigbench.gp.terms import model_matrix
from krigbench.gp.threads import one_thread
from krigbench.gp.transform import Untransformed, spread
from krigbench.models.bootstrap.batched import BatchedSearch
from krigbench.models.bootstrap.likelihood import distances, log_correlations

# With more runs, the factorisations outweigh Python's overhead, and a batch leaves the cache.
BATCHED_UP_TO = 100
_CHUNK_OF_SINGLE_FITS = 16


@dataclass(frozen=True, eq=False)
class Refits:
    """A row for each replicate. Only weights are kept: no replicate holds a matrix."""

    innovations: Array  # ε, from which the replicate's data are Fβ + σLε
    values: Values
    beta: Array
    alpha: Array  # R⁻¹(z − Fβ)
    unit_weights: Array  # R⁻¹1, for limit kriging


class Predictions:
    """The refitted models' predictions at one block of points."""

    def __init__(self, process: Process, refits: Refits, U: Array) -> None:
        self.process, self.refits, self.U = process, refits, U
        self.trend = model_matrix(U, process.trend_terms)
        self.limit = isinstance(process.solver, Limit)
        kernel = _product_kernel(process)
        self.gaps = distances(kernel, U, process.runs.unit) if kernel else None

    def __getitem__(self, rows: slice) -> Array:
        refits, r = self.refits, self._correlations(rows)
        residual = (r @ refits.alpha[rows, :, None])[:, :, 0]
        if self.limit:
            residual *= reciprocal((r @ refits.unit_weights[rows, :, None])[:, :, 0])
        return refits.beta[rows] @ self.trend.T + residual

    def _correlations(self, rows: slice) -> Array:
        process, values = self.process, self.refits.values
        if self.gaps is None or process.kernel is None:
            return np.array(
                [
                    self._cross({name: column[b] for name, column in values.items()})
                    for b in range(*rows.indices(len(values["theta"])))
                ]
            )
        logs = log_correlations(process.kernel, values["theta"][rows], self.gaps)
        if self.limit:
            logs -= np.nan_to_num(logs.max(axis=2, keepdims=True), neginf=0.0)
        return np.exp(logs, out=logs)

    def _cross(self, values: Values) -> Array:
        covariance, runs = self.process.covariance, self.process.runs.unit
        if self.limit:
            return covariance.relative_cross(values, self.U, runs)[0]
        return covariance.cross(values, self.U, runs)


def data_sets(process: Process, innovations: Array) -> Array:
    """Equation 17, at the runs."""
    scatter = np.sqrt(process.sigma2) * innovations @ process.gls.factor.T
    return process.F @ process.gls.beta + scatter


def refit(
    process: Process,
    optimizer: Optimizer | None,
    replicates: int,
    seed: int,
    n_jobs: int,
    may_batch: bool,
) -> Refits:
    """Without an optimizer, only the trend is estimated anew.

    The chunks and their random streams do not depend on `n_jobs`, so neither does the result.
    """
    batched = optimizer is None or (may_batch and _can_batch(process))
    size = max(32, 2**13 // len(process.z)) if batched else _CHUNK_OF_SINGLE_FITS
    chunks = [
        (
            process,
            optimizer,
            batched,
            min(size, replicates - start),
            stream(seed, "bootstrap", start),
        )
        for start in range(0, replicates, size)
    ]
    if n_jobs == 1 or len(chunks) == 1:
        return _joined([_refit_chunk(*chunk) for chunk in chunks])
    from joblib import Parallel, delayed

    return _joined(Parallel(n_jobs)(delayed(_refit_chunk)(*chunk) for chunk in chunks))


def _refit_chunk(
    process: Process,
    optimizer: Optimizer | None,
    batched: bool,
    count: int,
    rng: np.random.Generator,
) -> Refits:
    with one_thread():
        innovations = rng.standard_normal((count, len(process.z)))
        if optimizer is None:
            return _with_same_parameters(process, innovations)
        if batched:
            return _all_at_once(process, innovations)
        return _joined([_alone(process, row[None], optimizer, rng) for row in innovations])


def _product_kernel(process: Process) -> Kernel | None:
    """The kernel, if θ alone decides the correlations."""
    form = process.covariance.compiled()
    return form.product if form and not any(form[1:]) and not form.product.radial else None


def _can_batch(process: Process) -> bool:
    return (
        _product_kernel(process) is not None
        and not (process.noise.parameters or process.prior or process.further)
        and process.objective != "loo"
        and len(process.z) <= BATCHED_UP_TO
    )


def _with_same_parameters(process: Process, innovations: Array) -> Refits:
    values = {name: np.tile(value, (len(innovations), 1)) for name, value in process.values.items()}
    return Refits(innovations, values, *_weights(process.gls, data_sets(process, innovations)))


def _all_at_once(process: Process, innovations: Array) -> Refits:
    z, search = data_sets(process, innovations), BatchedSearch(process)
    x, likelihood = search(z), search.likelihood
    batches = (slice(at, at + likelihood.batch) for at in range(0, len(z), likelihood.batch))
    return _joined(
        [
            Refits(
                innovations[rows],
                {"theta": np.exp(x[rows])},
                *likelihood.factorise(x[rows])[1].weights(z[rows]),
            )
            for rows in batches
        ]
    )


def _alone(
    process: Process, innovations: Array, optimizer: Optimizer, rng: np.random.Generator
) -> Refits:
    """The ordinary fit of one data set. It is already transformed, so the transform stays."""
    z = data_sets(process, innovations)
    known_noise = None if process.runs.noise is None else process.sigma2 * np.array(process.nugget)
    settled = {parameter.name for parameter in process.transform.parameters}
    values = {name: value for name, value in process.values.items() if name not in settled}
    values["theta"] = values["theta"].clip(*process.theta_bounds)
    if "sigma2" in values:
        values["sigma2"] = values["sigma2"] / spread(z[0]) ** 2
    draft = replace(
        process,
        runs=replace(process.runs, y=z[0], noise=known_noise),
        values=values,
        estimated=tuple(name for name in values if name in ("theta", *process.estimated)),
        transform=Untransformed(),
        known_mean=None if process.known_mean is None else 0.0,
    )
    fitted = estimate(draft, optimizer, rng)
    found = {name: value[None] for name, value in fitted.values.items()}
    return Refits(innovations, found, *_weights(fitted.gls, z))


def _weights(fit: Gls, z: Array) -> tuple[Array, Array, Array]:
    """β̂, R⁻¹(z − Fβ̂) and R⁻¹1 for each row of z, from one factorisation."""
    whitened = fit.whiten(z.T)
    along_trend = fit.Q.T @ whitened
    alpha = fit.unwhiten(whitened - fit.Q @ along_trend)
    unit_weights = fit.unwhiten(fit.whiten(np.ones((z.shape[1], 1))))
    return fit.solve_trend(along_trend).T, alpha.T, np.broadcast_to(unit_weights.T, z.shape)


def _joined(parts: list[Refits]) -> Refits:
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("innovations", "beta", "alpha", "unit_weights")
    }
    values = {name: np.concatenate([p.values[name] for p in parts]) for name in parts[0].values}
    return Refits(values=values, **arrays)
