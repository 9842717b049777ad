"""Whole campaigns on test problems as the trials of a sweep, scored by their regret."""

import importlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.regret import challenge_of, regret
from krigbench.bench.plan.trials import RUNS_PER_INPUT, Cell, _sources, _Specs
from krigbench.bench.trials import fingerprints, flaws
from krigbench.bench.trials.trial import Result, Row, Source, Spec, Trial, digest
from krigbench.bench.workers.dispatch import Failure
from krigbench.data.errors import InputError
from krigbench.data.limits import check_campaign, check_size, check_trials
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations
from krigbench.plugin import designs, registry

_OF_ONE_CAMPAIGN: tuple[str, ...] = ("inputs", "goals", "constraints", "rules", "reference")
_OF_ONE_CAMPAIGN += ("risk", "tolerances", "correlations", "costs")


@dataclass(frozen=True)
class Strategy:
    """How a campaign chooses its runs."""

    acquisition: Spec
    predictor: Spec
    design: Spec
    initial: int | None

    @property
    def uses_models(self) -> bool:
        return bool(getattr(_acquisition(self.acquisition), "uses_models", True))

    @property
    def has_usual_predictor(self) -> bool:
        return self.predictor == {"name": _usual_predictor(self.acquisition)}


@dataclass(frozen=True, eq=False, kw_only=True)
class CampaignTrial(Trial):
    """Its `n` is the budget."""

    strategy: Strategy

    @cached_property
    def key(self) -> str:
        how = self.strategy
        return digest(self.data_key, how.predictor, how.acquisition, how.initial)


def read_strategies(cells: Sequence[Cell]) -> list[Strategy]:
    """Each cell's, checked. A predictor without a name is the acquisition's usual one."""
    specs, found = _Specs(), []
    for cell in cells:
        _refuse_keys_of_fits(cell)
        acquisition = specs.of("acquisition", {"name": "auto", **(cell.get("acquisition") or {})})
        node = {"name": _usual_predictor(acquisition), **cell["predictor"]}
        predictor = specs.predictor({**cell, "predictor": node})
        design = specs.of("design", cell["design"])
        if designs.is_sequential(design):
            raise InputError(
                f"The design {design['name']} makes runs of its own, so it cannot start a "
                "campaign. Use design=lhd, and choose an acquisition."
            )
        found.append(Strategy(acquisition, predictor, design, cell["initial"]))
    specs.refuse_unused()
    return found


def usual_budget(problem: Problem) -> int:
    return RUNS_PER_INPUT * (len(problem.names) + 1)


def plan_campaigns(
    cells: Sequence[Cell], check: Callable[[list[Trial]], None]
) -> list[list[Trial]]:
    """As `plan_trials`."""
    check_trials(sum(cell["replicates"] for cell in cells))
    for cell in cells:
        _refuse_keys_of_one_campaign(cell)
    specs, sources, seen = _Specs(), dict[str, list[Source]](), set[str]()
    chosen = [specs.problem(cell) for cell in cells]
    specs.refuse_unused()
    planned: list[list[Trial]] = [[] for _ in cells]
    for at, strategy in enumerate(read_strategies(cells)):
        if (key := digest(chosen[at])) not in sources:
            sources[key] = _sources(chosen[at])
        for trial in _replicates(cells[at], sources[key][0], strategy):
            if trial.key not in seen:
                seen.add(trial.key)
                planned[at].append(trial)
    check([trials[0] for trials in planned if trials])
    return planned


def run_campaign(trial: CampaignTrial) -> Result:
    """It never raises: a fault becomes the result's status and reason."""
    try:
        return Result(_run(trial) | {"machine": fingerprints.of_machine()})
    except (Exception, SystemExit) as error:
        return Result.of_failure(Failure.of(error))


def _run(trial: CampaignTrial) -> Row:
    problem, how = trial.source.problem, trial.strategy
    for kind, spec in (("acquisition", how.acquisition), ("predictor", how.predictor)):
        for module in registry.find(kind, spec["name"]).requires:
            importlib.import_module(module)  # which is no part of the time to choose
    posed, space, seconds = challenge_of(problem), problem.space, 0.0
    campaign = Campaign(
        space,
        posed.goals,
        posed.constraints,
        posed.rules,
        trial.seed,
        reference=posed.reference,
        **vars(how),
    )
    for _ in range(trial.n):
        began = time.perf_counter()
        point = campaign.ask()
        seconds += time.perf_counter() - began
        if point.empty:
            break
        campaign.tell(point.assign(**posed.simulate(space.encode(point))))
    runs = campaign.runs
    X, Y = space.encode(runs), runs[list(posed.aims.responses)].to_numpy()
    path = np.pad(regret(problem, X), (0, trial.n - len(X)), mode="edge")
    first = Observations(X[:2], Y[:2, 0])  # no design is smaller, so all strategies share these
    return {
        "status": "ok",
        "regret": float(path[-1]),
        "failed_runs": int(np.isnan(Y).any(axis=1).sum()),
        "fit_seconds": seconds,
        "regret_path": [float(f"{value:.4g}") for value in path],
        "data": fingerprints.of_data(fingerprints.of_sample(first), problem.optimum),
    }


def _replicates(cell: Cell, source: Source, strategy: Strategy) -> Iterator[CampaignTrial]:
    if not strategy.uses_models:  # so that it runs once, however many predictors are compared
        usual = {"name": _usual_predictor(strategy.acquisition)}
        strategy = Strategy(strategy.acquisition, usual, strategy.design, strategy.initial)
    for seed in range(cell["seed"], cell["seed"] + cell["replicates"]):
        drawn = source.for_seed(seed)
        if drawn.problem.optimum is None:
            raise InputError(
                f"The optimum of the problem {source.spec['name']} is not known, so it has no "
                "regret. Choose one such as branin, gramacy or branin_currin; or run one "
                "campaign, without -m and replicates."
            )
        budget = cell["budget"] or usual_budget(drawn.problem)
        check_campaign(budget)
        check_size(budget, len(drawn.problem.names))
        shared = (strategy.predictor, cell["variance"], budget, seed, strategy.design)
        yield CampaignTrial(drawn, *shared, own_seed=True, strategy=strategy)


def _acquisition(spec: Spec) -> object:
    return registry.create("acquisition", spec)


def _usual_predictor(acquisition: Spec) -> str:
    return str(getattr(_acquisition(acquisition), "predictor", "auto"))


def _refuse_keys_of_fits(cell: Cell) -> None:
    if cell["n"] is not None:
        raise InputError("task=optimize takes no n. Give all runs as budget, the first as initial.")
    if cell["variance"]["name"] != "classic":
        raise InputError(
            "task=optimize takes no variance. For the bootstrap, set "
            "acquisition=bootstrap_improvement."
        )
    for key in ("folds", *flaws.KEYS):
        if cell[key] is not None:
            raise InputError(f"{key} is for comparing fits, not for task=optimize. Leave it out.")


def _refuse_keys_of_one_campaign(cell: Cell) -> None:
    if cell["simulator"]["command"] or cell["simulator"]["function"]:
        raise InputError(
            "A simulator is driven by one campaign at a time. Leave out -m and replicates, "
            "which compare strategies on problems whose optimum is known."
        )
    for key in _OF_ONE_CAMPAIGN:
        if cell[key] is not None:
            raise InputError(f"In a sweep, each problem brings its own {key}. Leave that key out.")
