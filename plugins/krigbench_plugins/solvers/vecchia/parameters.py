"""The parameters of the local layer, by Vecchia's likelihood."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from krigbench import Kernel, Kriging
from krigbench.plugin import (
    Array,
    Covariance,
    Indices,
    Process,
    Product,
    Search,
    Values,
    create,
)
from krigbench_plugins.optimizers.descent import descend
from krigbench_plugins.solvers.vecchia.neighbours import Neighbours

_TOLERANCE = 5e-4  # of the deviance, for each run
_SHORTER = 4.0 ** np.arange(5)  # the multiples of θ from which the residuals' own is sought
_FIRST_NOISE = 0.1  # of the residuals' variance
_MOVED = 0.3  # a change in the inputs' shares of θ that calls for new neighbours
_APART = 9.0  # θh² between nearest runs that are all but uncorrelated


def plain_process(whole: Process, everything: bool) -> Process:
    """For z itself: θ and the noise, or `everything` but the transform, which keeps z's scale."""
    fixed = {each.name for each in whole.transform.parameters}
    loose = {"theta", *(each.name for each in whole.noise.parameters)}
    free = [name for name in whole.estimated if name not in fixed and (everything or name in loose)]
    return _descended(replace(whole, estimated=tuple(free)))


def residual_processes(whole: Process, sigma2: float, residuals: Array) -> Iterator[Process]:
    """With the model's own kernel, and with a rougher one, since residuals are seldom even."""
    if np.ptp(residuals) == 0:
        return
    estimates_noise = _has_one_noise(whole)
    given = np.any(whole.nugget) and not estimates_noise
    noise = np.broadcast_to(sigma2 * whole.nugget, len(residuals)) if given else None
    runs = replace(whole.runs, y=residuals, noise=noise)
    options = Kriging(noise="estimate" if estimates_noise else 0.0, solver=whole.solver)
    forms = [whole.covariance.plainer(kernel) for kernel in (None, _matern("matern52"))]
    for covariance in forms[: 1 if forms[0] == forms[1] else 2]:
        draft = options.draft(runs, covariance=covariance, known_mean=0.0)
        own = [each.name for each in draft.noise.parameters]
        values = {k: draft.values[k] if k in own else whole.values[k] for k in draft.values}
        values |= {"noise": np.full(1, _FIRST_NOISE)} if estimates_noise else {}
        bounds = draft.theta_bounds * [[1], [_SHORTER[-1]]]
        draft = replace(draft, values=values, estimated=("theta", *own), theta_bounds=bounds)
        search, theta = Search(draft), values["theta"].clip(*bounds)
        starts = [{**values, "theta": theta * more} for more in _SHORTER]
        deviances = [search.value(search.pack(start)) for start in starts]
        yield _descended(replace(draft, values=starts[int(np.argmin(deviances))]))


def short_range(whole: Process, rows: Indices) -> tuple[Covariance, Values]:
    """A covariance that takes the model through each run, and is gone before the next."""
    covariance, U = Product(_matern("matern32")), whole.runs.unit
    theta = whole.by_column(whole.values["theta"]) ** (2 / whole.power) + 1e-300
    theta = theta / theta.max() + 1e-3
    near = Neighbours(covariance, {"theta": theta}, U)
    gaps = (U[rows] - U[near.nearest(near.runs[rows], 2)[:, 1]]) ** 2 @ theta
    return covariance, {"theta": theta * _APART / max(np.mean(gaps), 1e-8)}


def with_noise(whole: Process, nugget: float) -> Process:
    """If the noise is one estimated number."""
    if not _has_one_noise(whole):
        return whole
    return replace(whole, values={**whole.values, "noise": np.array([nugget])})


def _has_one_noise(process: Process) -> bool:
    return [each.name for each in process.noise.parameters] == ["noise"]


def _matern(name: str) -> Kernel:
    return create("kernel", {"name": name, "radial": True})


def _descended(process: Process) -> Process:
    """To the nearest optimum. The neighbours are found anew if the lengths have changed much."""
    for _ in range(2 if process.estimated else 0):
        search, before = Search(process, warm=True), process.values["theta"] + 1e-300
        x = descend(search, search.start, _TOLERANCE * search.runs, search.runs / 50).x
        evaluations = process.evaluations + search.evaluations
        process = replace(process, values=search.unpack(x), evaluations=evaluations)
        after = process.values["theta"] + 1e-300
        if np.abs(after / after.sum() - before / before.sum()).sum() < _MOVED:
            break
    return process
