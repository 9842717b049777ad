"""The keys of task=optimize, as a campaign and the simulator that it is to drive."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.fidelity import FIDELITY
from krigbench.acquire.regret import challenge_of
from krigbench.acquire.simulators.functions import Function, Reference, called_with, find, posed
from krigbench.acquire.simulators.program import Program
from krigbench.acquire.simulators.running import Simulator
from krigbench.bench.driving.ledger import Terms
from krigbench.bench.plan.code import code_digest
from krigbench.bench.plan.settings import Command, SimulatorKeys
from krigbench.bench.plan.strategies import Strategy, read_strategies, usual_budget
from krigbench.bench.plan.trials import Spec, checked_problem
from krigbench.cli.calibrating import MeasuredKeys, campaign_measurements
from krigbench.cli.evidence import told_runs
from krigbench.cli.objectives import Aimed, read_aims, read_conditions
from krigbench.cli.sheets import READING_KEYS
from krigbench.data.errors import InputError, contained, listing
from krigbench.data.limits import check_campaign, check_count
from krigbench.data.problem import Problem
from krigbench.data.space import Input, Space
from krigbench.plugin.problems import problem
from krigbench.tables.distributions import read_inputs

_TABLE_KEYS = ("train", "status", "fidelity", "gradients", *READING_KEYS)
_HOW = 'Add "simulator.command=./solve {a} {b}" or simulator.function=file.py:name.'


@dataclass(frozen=True)
class Assignment:
    campaign: Campaign  # which has been told any starting table
    simulator: Simulator
    strategy: Strategy
    budget: int
    terms: Terms
    problem: Problem | None  # if it stands in for a simulator
    scored: bool  # whether the aims are that problem's own, and its optimum is known
    notes: list[str]

    @property
    def costly_runs(self) -> int:
        """That the budget would pay for at the top fidelity."""
        costs = self.campaign.costs
        return int(self.budget / (costs.costs[-1] if costs else 1) + 1e-9)


def read_assignment(command: Command) -> Assignment:
    cell, keys, notes = command.cells[0], command.read("simulator", SimulatorKeys), list[str]()
    _check(command, keys)
    (strategy,), aimed = read_strategies([cell]), read_aims(cell)
    table = {key: value for key, value in cell["problem"].items() if key in _TABLE_KEYS}
    spec = {key: value for key, value in cell["problem"].items() if key not in table}
    stand_in, scored, conditions = None, False, read_conditions(cell)
    inputs: Mapping[str, Any] | Space
    calibrates, choosing = bool(command.read("measured", MeasuredKeys).file), vars(strategy)
    if keys.command or keys.function:
        if len(spec) > 1 or ("problem" in command.given and spec["name"] != "table"):
            raise InputError(
                "Beside a simulator, problem only names a table to start from, with "
                f"{listing(f'problem.{key}' for key in _TABLE_KEYS)}. Leave out the rest."
            )
        reading = {key: table[key] for key in READING_KEYS if key in table}
        inputs = read_inputs(command.require("inputs", "a:0:1,b:0:1"), notes, **reading)
        if not aimed["constraints"] and not calibrates:
            command.require("goals", "y:min")
        budget = command.require("budget", "20")
    else:
        stand_in = _stand_in(command, spec, any(aimed.values()))
        scored = stand_in.optimum is not None and not any(aimed.values())
        scored &= not conditions["tolerances"]
        if conditions["costs"]:
            raise InputError(f"costs are those of your own simulator's fidelities. {_HOW}")
        if calibrates:
            raise InputError(f"measured needs your own simulator. {_HOW}")
        inputs, aimed = (
            challenge_of(stand_in).scatter or stand_in.space,
            _with_its_own(aimed, stand_in),
        )
        budget = cell["budget"] or usual_budget(stand_in)
    if calibrates:
        conditions |= campaign_measurements(command, inputs, notes, table)
        choosing = choosing | {"acquisition": cell.get("acquisition")}
    campaign = Campaign(inputs, seed=cell["seed"], **aimed, **conditions, **choosing)
    space, responses, costs = campaign.space, campaign.aims.responses, campaign.costs
    check_campaign(int(budget / (costs.costs[-1] if costs else 1)))
    if costs and budget < (least := 3 * sum(costs.costs)):
        raise InputError(f"With costs, budget is what all runs may cost. Give {least:g} or more.")
    if costs:  # the simulator is told the fidelity as one more input
        named = isinstance(first := costs.names[0], str)
        level = Input.of(FIDELITY, costs.names if named else (first, costs.names[-1], "int"))
        space = Space((*space.inputs, level))
    simulator: Simulator
    if stand_in:
        load = partial(posed, challenge_of(stand_in), space)
        title = " ".join(str(v) if k == "name" else f"{k}={v}" for k, v in spec.items())
        code = code_digest(stand_in.function) if spec["name"] == "function" else ""
        simulator = Function(load, responses, title, code)
    elif keys.function:
        reference = Reference.of(keys.function)
        called_with(reference, space)  # so that a mistake is refused before any run
        load = partial(called_with, reference, space)
        simulator = Function(load, responses, keys.function, code_digest(find(reference)))
    else:
        files = (keys.templates, keys.result)
        simulator = Program.of(keys.command, space, responses, *files, command.settings.timeout)
    if table.get("train"):
        for runs in told_runs(table, campaign.space, responses, costs):
            campaign.tell(runs)
    identity = _identity(space, inputs, campaign, aimed) | {"simulator": simulator.title}
    identity |= {"measured": ",".join(responses)} if calibrates else {}
    terms = Terms(identity, simulator.code, keys.patience)
    return Assignment(campaign, simulator, strategy, budget, terms, stand_in, scored, notes)


def _check(command: Command, keys: SimulatorKeys) -> None:
    check_count("simulator.patience", keys.patience)
    if keys.command and keys.function:
        raise InputError("Give simulator.command or simulator.function, not both.")
    if (keys.templates or keys.result) and not keys.command:
        raise InputError("simulator.templates and simulator.result need a simulator.command.")
    if command.settings.model:
        raise InputError("task=optimize takes no model. Start from its runs with problem.train=.")


def _stand_in(command: Command, spec: Spec, has_aims: bool) -> Problem:
    by_default = spec == {"name": "borehole"} and "problem" not in command.given
    if command.settings.inputs or spec["name"] == "table" or (by_default and has_aims):
        raise InputError(f"task=optimize has nothing to run. {_HOW} By hand, use task=suggest.")
    checked = checked_problem({**command.cells[0], "problem": spec})
    with contained(f"The problem {spec['name']}"):
        found = problem(checked)
        found = found.for_seed(command.cells[0]["seed"]) if found.for_seed else found
    if found.function is None or found.targets:
        lack = "gives a curve, not a number" if found.targets else "has no function to run"
        raise InputError(f"The problem {spec['name']} {lack}. Choose another, such as branin.")
    return found


def _with_its_own(aimed: Aimed, stand_in: Problem) -> Aimed:
    """The user's goals replace the problem's; limits and rules are added to its own."""
    own = challenge_of(stand_in)
    return Aimed(
        goals=aimed["goals"] or own.goals,
        constraints={**(own.constraints or {}), **aimed["constraints"]},
        rules=[*own.rules, *aimed["rules"]],
        reference={**({} if aimed["goals"] else own.reference or {}), **aimed["reference"]},
    )


def _identity(
    space: Space, inputs: Mapping[str, Any] | Space, campaign: Campaign, aimed: Aimed
) -> dict[str, str]:
    """It is stored, so its wording is part of the ledger's format."""
    stated = inputs if isinstance(inputs, Mapping) else {}
    laws = {name: f"{name}:{law}" for name, law in stated.items() if isinstance(law, str)}
    return {
        "inputs": ",".join(laws.get(each.name) or _range(each) for each in space.inputs),
        "goals": ",".join(f"{name}:{goal}" for name, goal in aimed["goals"].items()),
        "constraints": ",".join(
            f"{name}:{low:.12g}:{high:.12g}" for name, (low, high) in campaign.aims.limits.items()
        ),
        "rules": ",".join("".join(rule.split()) for rule in aimed["rules"]),
    }


def _range(each: Input) -> str:
    if each.levels:
        return f"{each.name}:{'/'.join(each.levels)}"
    return f"{each.name}:{each.low:.12g}:{each.high:.12g}" + f":{each.kind}" * (each.kind != "real")
