"""The global search for θ, for many data sets at once: shared starts, then a joint descent."""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.process import Process
from krigbench.gp.search import low_discrepancy
from krigbench.models.bootstrap.likelihood import CACHED, Likelihood

_TOLERANCE = 1e-3  # of the objective, in which a difference of 1 is hardly significant
_ROUNDING = 1e-13  # just above that of the objective
_MOST_STEPS = 60
_SAME_BASIN = 0.3  # two descents whose θ agree to this share will end together
_OPTIMISM = 10  # a descent may gain this many times what its next step promises
_DAMPING_DOWN, _DAMPING_UP = 0.5, 0.05  # where flat, log θ moves by at most their inverses
_NEGLIGIBLE = 0.01  # a θ, as a share of their mean
_LEAST_CURVATURE = 0.05  # as a share of the expected, for an update
_MOST_FAMILIES, _FAMILY_SIZE = 9, 96


class BatchedSearch:
    """Minimises the likelihood of data drawn from `process`, within its θ bounds."""

    def __init__(self, process: Process) -> None:
        self.likelihood = Likelihood(process)
        self.lower, self.upper = np.log(process.theta_bounds)
        self.truth = np.log(process.values["theta"].clip(*process.theta_bounds))
        self.families = _starts(self.truth, self.lower, self.upper)

    def __call__(self, z: Array) -> Array:
        """log θ for each row of z."""
        starts = np.stack([self._best_start(family, z) for family in self.families], axis=1)
        return self._descend(starts, z)

    def _best_start(self, starts: Array, z: Array) -> Array:
        """One factorisation of a start serves every row of z."""
        likelihood, values = self.likelihood, []
        step = max(1, 8 * CACHED // z.size)
        for first in range(0, len(starts), step):
            factors = likelihood.factorise(starts[first : first + step])[1]
            residual = factors.to_residual @ z.T
            values.append(likelihood.value(factors, np.einsum("gib,gib->bg", residual, residual)))
        return starts[(np.hstack(values) + self._tie_break(starts)).argmin(axis=1)]

    def _descend(self, starts: Array, z: Array) -> Array:
        """Damped Newton steps from each start. One that cannot catch up with its rival stops."""
        count, rivals, d = starts.shape
        x, owner = starts.reshape(-1, d).copy(), np.repeat(np.arange(count), rivals)
        value, gradient, curvature = self.likelihood.slopes(x, z[owner])
        live, first = np.arange(len(x)), np.arange(count) * rivals
        reach = np.ones(len(x))  # the share of a full step, which shrinks after a failure
        for taken in range(_MOST_STEPS):
            step = self._newton_step(x[live], gradient[live], curvature[live])
            promise = -(gradient[live] * step).sum(axis=1) * reach[live]
            going = promise > _TOLERANCE
            if taken > 1:
                leader = (first + value.reshape(count, rivals).argmin(axis=1))[owner[live]]
                hopeful = _OPTIMISM * promise > value[live] - value[leader]
                going &= (live == leader) | (hopeful & ~_same_basin(x[live], x[leader]))
            live, step = live[going], step[going]
            if not live.size:
                break
            step *= reach[live, None]
            # A step up is taken in θ itself, in which a nearly inert input acts linearly.
            step = np.where(step > 0, np.log1p(np.abs(step)), step)
            trial = (x[live] + step).clip(self.lower, self.upper)
            found = self.likelihood.slopes(trial, z[owner[live]])
            better = found.value < value[live]
            reach[live] = np.where(better, np.minimum(2 * reach[live], 1), reach[live] / 4)
            moved = live[better]
            curvature[moved] = _secant(
                found.information[better],
                trial[better] - x[moved],
                found.gradient[better] - gradient[moved],
            )
            x[moved], value[moved] = trial[better], found.value[better]
            gradient[moved] = found.gradient[better]
        return x[first + (value + self._tie_break(x)).reshape(count, rivals).argmin(axis=1)]

    def _tie_break(self, x: Array) -> Array:
        """Prefer the θ nearest the truth, or rounding would decide.

        Once the runs are uncorrelated, a larger θ changes the predictions but not the likelihood.
        """
        return _ROUNDING * np.abs(x - self.truth).sum(axis=1)

    def _newton_step(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """Zero along an input that the gradient presses against its bound."""
        free = np.where(gradient > 0, x > self.lower, x < self.upper)
        system = curvature * (free[:, :, None] & free[:, None, :])
        diagonal = np.einsum("bii->bi", system)
        # Adding some of the slope bounds the step where the likelihood is flat.
        damping = np.where(gradient > 0, _DAMPING_DOWN, -_DAMPING_UP)
        diagonal += 1e-6 * np.abs(diagonal) + damping * gradient + 1e-12
        return -np.linalg.solve(system, (gradient * free)[:, :, None])[:, :, 0]


def _same_basin(x: Array, other: Array) -> np.ndarray:
    theta, rival = np.exp(x), np.exp(other)
    negligible = _NEGLIGIBLE * rival.mean(axis=1, keepdims=True)
    return (np.abs(theta - rival) < _SAME_BASIN * (rival + negligible)).all(axis=1)


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """One BFGS update, where the last step found the curvature to be positive."""
    expected = np.einsum("bij,bj->bi", curvature, step)
    along, seen = (step * expected).sum(axis=1), (step * change).sum(axis=1)
    usable = (seen > _LEAST_CURVATURE * along) & (along > 1e-12)
    gained = change * np.sqrt(usable / np.where(usable, seen, 1))[:, None]
    lost = expected * np.sqrt(usable / np.where(usable, along, 1))[:, None]
    return curvature + gained[:, :, None] * gained[:, None, :] - lost[:, :, None] * lost[:, None, :]


def _starts(truth: Array, lower: Array, upper: Array) -> list[Array]:
    """Families of starts in log θ: one about the true θ, and several over the whole range."""
    count = min(len(lower) + 2, _MOST_FAMILIES)
    near, *others = np.split(low_discrepancy(count * _FAMILY_SIZE, len(lower)), count)
    # Three decades at least, but few starts where the input would be inert anyway.
    low = np.maximum(lower, np.minimum(np.log(1e-3), upper - 7))
    families = [truth + 3 * (near - 0.5), *(low + (upper - low) * cube for cube in others)]
    return [family.clip(lower, upper) for family in families]
