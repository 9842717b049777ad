"""Other libraries' optimisers, through their public interfaces and on their defaults.

Each sees the inputs on the unit cube, goals to lower, and limits as values to keep below zero. A
crashed run counts as the worst so far, and a pending one as the average. None is told the rules.
"""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from krigbench import Infeasible, register
from krigbench.plugin import Aims, Array, Situation


class History(NamedTuple):
    U: Array
    costs: Array  # (n, goals)
    excess: Array  # (n, sides of limits)
    reference: Array  # the highest cost of each goal that is of any use

    @classmethod
    def of(cls, situation: Situation) -> "History":
        aims, Y, goals = situation.aims, situation.Y, len(situation.aims.goals)
        sides = [
            sign * (Y[:, aims.responses.index(name)] - edge)
            for name, edges in aims.limits.items()
            for sign, edge in zip((-1, 1), edges, strict=True)
            if np.isfinite(edge)
        ]
        values = np.column_stack([aims.costs(Y), *sides])
        worked = np.isfinite(Y).all(axis=1)
        values[~worked] = values[worked].max(axis=0)
        values = np.vstack([values, np.tile(values.mean(axis=0), (len(situation.pending), 1))])
        costs = values[:, :goals]
        beyond = costs.max(axis=0) + 0.1 * np.ptp(costs, axis=0)
        reference = [
            sign * aims.reference[name] if name in aims.reference else worst
            for (name, sign), worst in zip(aims.goals.items(), beyond, strict=True)
        ]
        U = situation.space.to_unit(np.vstack([situation.X, situation.pending]))
        return cls(U.clip(0, 1), costs, values[:, goals:], np.array(reference))


@dataclass(frozen=True)
class Peer:
    uses_models: ClassVar[bool] = False

    def check(self, aims: Aims) -> None:
        if not aims.goals:
            raise Infeasible("Another library's optimiser needs a goal. Give one in goals.")

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Array:
        with warnings.catch_warnings(action="ignore"):
            point = self.propose(History.of(situation), int(rng.integers(2**31)))
        return situation.space.from_unit(point)

    def propose(self, history: History, seed: int) -> Array:
        raise NotImplementedError


@register("acquisition", "egobox", requires=("egobox",), extra="peers")
class Egobox(Peer):
    """egobox's Egor, or its Belfegor for several goals."""

    def propose(self, history: History, seed: int) -> Array:
        import egobox

        U, costs, excess, _ = history
        cube, goals = [[0.0, 1.0]] * U.shape[1], costs.shape[1]
        optimiser = (
            egobox.Egor(cube, n_cstr=excess.shape[1])
            if goals == 1
            else egobox.Belfegor(cube, n_obj=goals, n_cstr=excess.shape[1])
        )
        try:
            return np.asarray(optimiser.suggest(U, np.hstack([costs, excess]), seed=seed)[0])
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which is no Exception
                raise
            raise RuntimeError(f"egobox panicked: {error}") from None


@register("acquisition", "optuna", requires=("optuna", "torch"), extra="botorch")
class Optuna(Peer):
    """Optuna's GPSampler."""

    def propose(self, history: History, seed: int) -> Array:
        import optuna

        U, costs, excess, _ = history
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        cube = {f"x{j}": optuna.distributions.FloatDistribution(0, 1) for j in range(U.shape[1])}
        study = optuna.create_study(
            directions=["minimize"] * costs.shape[1],
            sampler=optuna.samplers.GPSampler(seed=seed, n_startup_trials=0),
        )
        for point, cost, over in zip(U.tolist(), costs.tolist(), excess.tolist(), strict=True):
            trial = optuna.trial.create_trial(
                params=dict(zip(cube, point, strict=True)),
                distributions=dict(cube),
                values=cost,
                constraints={f"c{k}": value for k, value in enumerate(over)} or None,
            )
            study.add_trial(trial)
        chosen = study.ask(dict(cube)).params
        return np.array([chosen[name] for name in cube])


@register("acquisition", "botorch", requires=("botorch",), extra="botorch")
class BoTorch(Peer):
    """BoTorch's SingleTaskGP, with log expected improvement of the goal or the hypervolume."""

    def propose(self, history: History, seed: int) -> Array:
        import torch
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from botorch.optim import optimize_acqf
        from gpytorch.mlls import ExactMarginalLogLikelihood

        U, costs, excess, _ = history
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            model = SingleTaskGP(torch.tensor(U), torch.tensor(np.hstack([-costs, excess])))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            cube = torch.tensor(np.tile([[0.0], [1.0]], U.shape[1]))
            criterion = _botorch_criterion(model, history)
            point, _ = optimize_acqf(criterion, cube, q=1, num_restarts=10, raw_samples=512)
        return np.asarray(point[0].detach().numpy())


def _botorch_criterion(model: Any, history: History) -> Any:
    import torch
    from botorch.acquisition import analytic, multi_objective

    U, costs, excess, reference = history
    goals = costs.shape[1]
    limits = dict.fromkeys(range(goals, goals + excess.shape[1]), (None, 0.0))
    if goals > 1:
        return multi_objective.qLogNoisyExpectedHypervolumeImprovement(
            model,
            (-reference).tolist(),
            torch.tensor(U),
            objective=multi_objective.IdentityMCMultiOutputObjective(list(range(goals))),
            constraints=[lambda Z, k=k: Z[..., k] for k in limits] or None,
            prune_baseline=True,
        )
    feasible = costs[(excess <= 0).all(axis=1)]
    if not limits:
        return analytic.LogExpectedImprovement(model, -feasible.min())
    if not len(feasible):
        return analytic.LogProbabilityOfFeasibility(model, limits)
    return analytic.LogConstrainedExpectedImprovement(model, -feasible.min(), 0, limits)
