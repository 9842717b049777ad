"""task=suggest: the next runs to make, as rows that append to the user's table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from krigbench.acquire import stopping, suggest
from krigbench.acquire.fidelity import CheapCode, Costs, choose_level
from krigbench.acquire.inferred import mixture_rule, with_whole_numbers
from krigbench.acquire.outlook import check_rules
from krigbench.acquire.picking import Pick, Picker, check_batch, choose_acquisition
from krigbench.acquire.region import Region
from krigbench.bench.output.folder import output_folder
from krigbench.bench.plan.settings import Command
from krigbench.cli.evidence import Evidence, gather
from krigbench.cli.objectives import Aimed, read_aims, read_conditions
from krigbench.cli.sheets import READING_KEYS, apart, reading_options, show_first_rows
from krigbench.cli.suggested_rows import SEEK_OPTIMA, dialect, forecasts, own_columns
from krigbench.data.arrays import Array
from krigbench.data.distributions import Distribution, distributions_of
from krigbench.data.errors import InputError, listing
from krigbench.data.objectives import Aims
from krigbench.data.preparing import level_of
from krigbench.data.scatter import first_range, scatter_of
from krigbench.data.space import Space
from krigbench.models.variances import with_variance
from krigbench.plugin import registry
from krigbench.plugin.blocks import format_cell
from krigbench.report import terminal
from krigbench.report.campaign import aims_in_words
from krigbench.report.campaign_outlook import outlook_lines
from krigbench.report.wording import counted
from krigbench.tables import write_csv
from krigbench.tables.distributions import read_inputs


def run_suggest(command: Command) -> int:
    cell, wanted = command.cells[0], command.settings.suggest
    variance, aimed, conditions = cell["variance"], read_aims(cell), read_conditions(cell)
    costs, notes = Costs.of(conditions["costs"]) if conditions["costs"] else None, list[str]()
    inputs = _inputs(command, notes)
    check_batch(wanted.k)
    suggest.check_choices(wanted.rule, wanted.goal, variance["name"])
    named = list(dict.fromkeys([*aimed["goals"], *aimed["constraints"]]))
    resamples = variance["name"] == "bootstrap"
    own = registry.create("acquisition", cell.get("acquisition") or "variance")
    with output_folder(command, ["suggestions.csv"]) as folder:
        predictor = "ok" if resamples else getattr(own, "predictor", "auto")
        evidence = gather(command, named, predictor, list(inputs), costs)
        evidence.notes.extend(notes)
        aims, choice = _purpose(command, aimed, list(evidence.models))
        region, laws = _region(command, evidence, inputs, aimed["rules"])
        scatter = scatter_of(
            region.space,
            laws,
            conditions["tolerances"],
            conditions["correlations"],
            bool(aimed["goals"]),
        )
        check_rules(region, scatter)
        if scatter and not named:
            raise InputError('Under scatter, say what must hold, as in "constraints=stress<=250".')
        aims = aims.under(scatter, conditions["risk"], conditions["crashes"])
        acquisition = choose_acquisition(choice, aims)
        strategy = (registry.describe("acquisition", acquisition) or {})["name"]
        terminal.show_lines([("Data", note) for note in evidence.notes])
        models = {name: evidence.models[name] for name in aims.responses}
        if not resamples and ("variance" in command.given or variance["name"] != "classic"):
            models = {k: with_variance(each, variance, cell["seed"]) for k, each in models.items()}
        picker = suggest.from_models(models, aims, region, evidence.failed)
        if resamples:
            picker = suggest.bootstrapped(picker, variance.get("replicates", 1000), cell["seed"])
        unseen = evidence.finished[region.distance(evidence.finished, picker.X) > region.resolution]
        picks = suggest.all_picks(picker, acquisition, wanted.k, cell["seed"], unseen)

        X = np.array([pick.x for pick in picks])
        top = [] if evidence.fidelity is None else [evidence.fidelity] * len(X)
        levels = _fidelities(evidence, picker, X, costs) if costs else top
        own_names, own_rows = own_columns(evidence, region.space, X, levels)
        added, added_rows = forecasts(picker, picks, strategy)
        header = [*own_names, *apart(added, own_names)]
        rows = [[*own, *more] for own, more in zip(own_rows, added_rows, strict=True)]
        # A program that reads the suggestions of a saved model expects commas.
        table = evidence.table if cell["problem"].get("train") else None
        write_csv(folder / "suggestions.csv", header, rows, *dialect(table))
        shown = [at for at in range(len(header)) if rows[0][at] is not None]
        filled = [[row[at] for at in shown] for row in rows]
        show_first_rows([header[at] for at in shown], filled, "The next runs to make")
        make = "make the runs" + f" at fidelity {evidence.fidelity}" * bool(top and not costs)
        terminal.show_lines(
            [
                ("Strategy", f"{strategy}, for {_aims_in_words(aims, strategy)}"),
                *([("Rules", "; ".join(region.rules))] if region.rules else []),
                *_standing(picker, strategy, int((~picker.worked).sum()), len(unseen)),
                *(outlook_lines(picker.outlook) if scatter or not aims.goals else []),
                *_advice(picker, picks, strategy),
                ("File", f"{folder / 'suggestions.csv'}: {counted(len(rows), 'run')}"),
                ("Next", f"{make}, append the rows to your table, and fill in the results"),
            ]
        )
    return 0


def _purpose(command: Command, aimed: Aimed, responses: list[str]) -> tuple[Aims, registry.Choice]:
    """The aims, and the acquisition if it is not the usual one for them."""
    wanted, goals, limits = command.settings.suggest, aimed["goals"], aimed["constraints"]
    choice = command.cells[0].get("acquisition")
    has_rule = wanted.rule != "variance" or "suggest.rule" in command.given
    if (choice and has_rule) or (goals and wanted.goal != "min"):
        keys = "acquisition and suggest.rule" if choice and has_rule else "goals and suggest.goal"
        raise InputError(f"{keys} say the same thing. Leave out the second.")
    seeks = wanted.rule == "improvement" or (choice or {}).get("name") in SEEK_OPTIMA
    if not choice and wanted.rule == "variance" and (has_rule or not (goals or limits)):
        choice = "variance"
    if not goals and (seeks or not limits):
        free = [name for name in responses if name not in limits] or responses
        if len(free) > 1 and seeks:
            raise InputError(f"Say which of {listing(free)} to improve, as in goals={free[0]}:min.")
        goals = dict.fromkeys(free, wanted.goal)
    return Aims.of(goals, limits, aimed["reference"]), choice


def _inputs(command: Command, notes: list[str]) -> dict[str, Any]:
    given = command.cells[0]["problem"]
    options = {key: given[key] for key in READING_KEYS if key in given}
    options = options if given.get("train") else reading_options(command)
    return read_inputs(command.settings.inputs, notes, **options) if command.settings.inputs else {}


def _region(
    command: Command, evidence: Evidence, inputs: Mapping[str, Any], rules: list[str]
) -> tuple[Region, dict[str, Distribution]]:
    """Also the distributions among the inputs."""
    known, notes = evidence.space, evidence.notes
    stated = {name: law for name, law in inputs.items() if isinstance(law, str | Mapping)}
    found = zip(known.inputs, distributions_of(known, stated.items()), strict=True)
    laws = {each.name: law for each, law in found if law.given}
    bounds = {name: given for name, given in inputs.items() if name not in stated}
    bounds |= {name: first_range(law) for name, law in laws.items() if name not in known.levels}
    levels = next(iter(evidence.models.values())).runs.by_fidelity
    X = np.vstack([*(each.X for each in levels), evidence.failed])
    # The failed runs were meant to be in range too.
    ends = np.column_stack([X.min(axis=0), X.max(axis=0)])
    ends = np.where(known.bounds[:, :1] < known.bounds[:, 1:], ends, known.bounds)
    ranges = suggest.narrowed(Space.over(known.names, ends, known.levels, known.kinds), bounds)
    ranged = [known.names[suggest.position(name, known.names, "input:")] for name in bounds]
    space = with_whole_numbers(ranges, X, ranged)
    if whole := [repr(a.name) for a, b in zip(space.inputs, ranges.inputs, strict=True) if a != b]:
        notes.append(
            f"Kept to whole numbers, as in every run: {listing(whole)}. A range in inputs= allows "
            "fractions."
        )
    if mixture := None if laws else mixture_rule(known, X, rules):
        notes.append(f"In every run {mixture}, so the new runs keep to that too.")
    rules = [*rules, *filter(None, [mixture]), *suggest.label_rules(space, bounds)]
    return Region(space, rules, suggest.DIGITS), laws


def _fidelities(evidence: Evidence, picker: Picker, X: Array, costs: Costs) -> list[int | str]:
    """At which to run each point."""
    if evidence.fidelity is None or costs.level(evidence.fidelity) < costs.top:
        raise InputError(
            f"With costs, the table needs runs at the fidelity {costs.names[-1]} and at a cheaper "
            "one. task=design with the same costs plans them."
        )

    def level(code: int) -> int:
        return code if isinstance(costs.names[0], str) else costs.level(code)

    codes: dict[int, dict[str, CheapCode]] = {}
    for name, model in picker.models.items():
        for runs in model.runs.by_fidelity[:-1]:
            code = CheapCode(picker.region.space, runs.X, runs.y, model.X, model.y)
            codes.setdefault(level(level_of(runs)), {})[name] = code
    told = evidence.problems[0].train if evidence.problems else None
    levels = [*map(level, told.fidelity)] if told and told.fidelity is not None else [costs.top]
    for x in X:
        levels.append(choose_level(costs, codes, picker.models, x, levels))
    return [costs.names[each] for each in levels[-len(X) :]]


def _aims_in_words(aims: Aims, strategy: str) -> str:
    if strategy not in (*SEEK_OPTIMA, "contour", "failure"):
        return f"a better model of {listing(aims.responses)}"
    return aims_in_words(aims, boundary=strategy == "contour")


def _standing(picker: Picker, strategy: str, failed: int, unseen: int) -> list[tuple[str, str]]:
    lines = []
    if failed:
        lines.append(("Failed", f"{counted(failed, 'run')} without a result, kept clear of"))
    if unseen:
        lines.append(("Unused", f"{counted(unseen, 'run')} that the model lacks, kept clear of"))
    rows, costs = picker.rivals
    if strategy in SEEK_OPTIMA and not len(rows):
        lines.append(("Best", "no run so far is within the ranges, rules and limits"))
    elif strategy in SEEK_OPTIMA and len(picker.aims.goals) == 1:
        row, goal = rows[costs[:, 0].argmin()], picker.aims.responses[0]
        point = picker.region.space.decode(picker.X[[row]])
        place = listing((f"{name} = {format_cell(x)}" for name, (x,) in point.items()), 12)
        lines.append(("Best", f"so far {goal} = {picker.Y[row, 0]:.6g}, at {place}"))
    return lines


def _advice(picker: Picker, picks: Sequence[Pick], strategy: str) -> list[tuple[str, str]]:
    aims, idle = picker.aims, sum(pick.explores for pick in picks)
    stuck = bool(aims.limits) and not len(picker.rivals[0])
    if aims.scatter and not aims.goals:
        is_tested = len(picker.X) >= 2 * picker.region.dimension + 2 + stopping.PATIENCE
        said = is_tested and stopping.when_known(picker.outlook.failures[-1].chance, aims.risk)
        return [("Advice", said)] if said else []
    if not any(pick.pays for pick in picks):
        if stuck and strategy in SEEK_OPTIMA:
            text = "The models expect that no run will keep the limits."
            return [("Advice", f"{text} Loosen a limit, or widen the ranges with inputs=.")]
        text = "More runs are unlikely to pay: the model expects next to nothing of any point."
        return [("Advice", text + " Those marked explore test whether it is right." * bool(idle))]
    if idle and strategy in SEEK_OPTIMA:
        text = f"The model expects no gain from {idle} of these runs, so they explore instead."
        return [("Advice", f"{text} A smaller batch would waste less.")]
    return []
