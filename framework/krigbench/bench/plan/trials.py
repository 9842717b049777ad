"""From the cells of a sweep, as plain values, to the distinct trials that they ask for."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from krigbench.bench.plan.version import Version, version_of
from krigbench.bench.trials.flaws import Flaws
from krigbench.bench.trials.trial import Source, Spec, Trial, digest
from krigbench.data.errors import InputError, contained, listing, unknown
from krigbench.data.limits import MAX_TEST_POINTS, check_count, check_size, check_trials
from krigbench.data.problem import Problem
from krigbench.plugin import designs, registry
from krigbench.plugin.options import REQUIRED, plain
from krigbench.plugin.problems import problems
from krigbench.plugin.registry import is_foreign

Cell = Mapping[str, Any]  # one composed and checked config

NESTED_KINDS = ("kernel", "selection", "optimizer", "solver")
# Options of predictors that are keys of their own on the command line.
FIT_KEYS = (
    *NESTED_KINDS,
    "scaling",
    "theta",
    "theta_bounds",
    "objective",
    "trend",
    "noise",
    "transform",
    "warp",
    "additive",
    "prior",
    "directions",
    "support",
)
RUNS_PER_INPUT = 10
FOLDS_IN_A_SWEEP = 5


def plan_trials(
    cells: Sequence[Cell], comparing: bool, check: Callable[[list[Trial]], None]
) -> list[list[Trial]]:
    """Each cell's trials. One that an earlier cell already has is left out.

    `check` sees the first replicates before the others are made, so that it can refuse at once.
    """
    check_trials(sum(cell["replicates"] for cell in cells))
    specs, sources = _Specs(), dict[str, list[Source]]()
    noises = {digest(cell["noise"]): cell["noise"] for cell in cells}
    noise = next(iter(noises.values())) if len(noises) == 1 else None
    chosen = [
        (specs.predictor(cell), specs.problem(cell), specs.design(cell["design"], noise))
        for cell in cells
    ]
    specs.refuse_unused()
    series = []  # what replicates share, for each problem of each cell
    for number, (predictor, problem, design) in enumerate(chosen):
        if (key := digest(problem)) not in sources:
            sources[key] = _sources(problem)
        series += [(number, source, predictor, design) for source in sources[key]]
    check_trials(sum(cells[number]["replicates"] for number, *_ in series))
    check([next(_replicates(cells[at], s, p, d, comparing)) for at, s, p, d in series])
    seen: dict[str, bool] = {}
    planned: list[list[Trial]] = [[] for _ in cells]
    for number, source, predictor, design in series:
        for trial in _replicates(cells[number], source, predictor, design, comparing):
            if seen.get(trial.key, trial.own_seed) != trial.own_seed:
                trial = replace(trial, twin=True)
            if trial.key not in seen:
                seen[trial.key] = trial.own_seed
                planned[number].append(trial)
    return planned


def runs_asked(n: Any, d: int) -> int | None:
    """The key n as a count, where "5d" is five runs for each of the d inputs."""
    if isinstance(n, str):
        per_input = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)d", n)
        if not (per_input and float(per_input[1])):
            raise InputError(f"n must be a whole number, or runs per input as in 10d; got {n!r}.")
        return max(1, int(float(per_input[1]) * d + 0.5))
    if n is not None:
        check_count("n", n)
    return n


def checked_spec(kind: str, node: Spec) -> Spec:
    specs = _Specs()
    spec = specs.of(kind, node)
    specs.refuse_unused()
    return spec


def checked_problem(cell: Cell) -> Spec:
    specs = _Specs()
    spec = specs.problem(cell)
    specs.refuse_unused()
    return spec


def checked_predictor(cell: Cell) -> Spec:
    """With the options that are keys of their own, such as noise."""
    specs = _Specs()
    spec = specs.predictor(cell)
    specs.refuse_unused()
    return spec


def _sources(spec: Spec) -> list[Source]:
    plugin = registry.find("problem", spec["name"])
    with contained(f"The problem {plugin.name}"):
        built = problems(spec)
    versions = (problem_version(spec, problem) for problem in built)
    return [Source(spec, p, v and v.digest) for p, v in zip(built, versions, strict=True)]


def problem_version(spec: Spec, problem: Problem) -> Version | None:
    """None if it has no code of the user's."""
    plugin = registry.find("problem", spec["name"])
    if is_foreign(plugin):
        return version_of(plugin.target, *filter(callable, spec.values()))
    return version_of(problem.function) if plugin.name == "function" else None


def _replicates(
    cell: Cell, source: Source, predictor: Spec, design: Spec, comparing: bool
) -> Iterator[Trial]:
    seeds = range(cell["seed"], cell["seed"] + cell["replicates"])
    takes_seed = "seed" in registry.find("predictor", predictor["name"]).options
    for seed in seeds:
        drawn = source.for_seed(seed)
        if drawn is not source or seed == seeds[0]:
            fields = _fields(cell, drawn.problem, predictor, design, comparing)
        seeded = {"seed": seed, **predictor} if takes_seed else predictor
        yield Trial(
            drawn, seeded, cell["variance"], seed=seed, own_seed="seed" in predictor, **fields
        )


def _fields(
    cell: Cell, problem: Problem, predictor: Spec, design: Spec, comparing: bool
) -> dict[str, Any]:
    if problem.train and problem.train.noise is not None and "noise" in predictor:
        raise InputError("The noise is given twice, by noise and by problem.noise. Leave one out.")
    fields: dict[str, Any] = {}
    n = runs_asked(cell["n"], len(problem.names))
    if problem.function or problem.subsample:
        fields = {"design": design, "n": n or RUNS_PER_INPUT * len(problem.names)}
        check_size(fields["n"], len(problem.names))
        designs.check_design_size(design["name"], fields["n"])
    elif problem.train:
        fields = {"n": (problem.for_size and n) or len(problem.train.y)}
        if problem.test is None:
            default = FOLDS_IN_A_SWEEP if comparing and problem.cross_validate else None
            fields["folds"] = default if cell["folds"] is None else cell["folds"] or None
    if problem.function:
        fields["test"] = cell["test"]
        check_count("test.size", cell["test"]["size"], least=2)
        if cell["test"]["size"] > MAX_TEST_POINTS:
            raise InputError(f"test.size may be at most {MAX_TEST_POINTS:,}. Lower it.")
    if (flaws := Flaws.of(cell)).given:
        key = next(iter(flaws.given))
        if not problem.function:
            raise InputError(
                f"{key} is for a function, whose true values score the fit; this problem is a "
                "table of runs. Leave it out. To fit runs that are noisy, set noise=estimate."
            )
        if designs.is_sequential(design):
            raise InputError(
                f"The design {design['name']} would choose its runs from the true values, so it "
                f"does not go with {key}. Use design=lhd."
            )
        fields["flaws"] = flaws
    return fields


class _Specs:
    """Gives each option to the plugins that take it. One that none of them takes is an error."""

    def __init__(self) -> None:
        self._offered: dict[tuple[str, str], dict[str, registry.Plugin]] = defaultdict(dict)
        self._used: set[tuple[str, str]] = set()

    def of(self, kind: str, node: Spec) -> Spec:
        """Checked, and without the options that are at their defaults."""
        plugin = registry.find(kind, node.get("name"))
        if kind == "design" and "edges" in node.keys() - plugin.options:
            rest, edges = designs.apart_from_edges(node)
            return {**self.of(kind, rest), **({"edges": edges} if edges else {})}
        given = {key: value for key, value in node.items() if key != "name"}
        for key in given:
            self._offered[kind, key][plugin.name] = plugin
        taken = {key: value for key, value in given.items() if key in plugin.options}
        self._used.update((kind, key) for key in taken)
        try:
            checked = plain(plugin.check(taken))
        except InputError:
            plugin.check(given)  # a missing option may be a mistyped one
            raise
        with contained(f"The {kind} {plugin.name}"):
            plugin.create(taken)
        changed = {k: v for k, v in checked.items() if v != plain(plugin.options[k].default)}
        return {"name": plugin.name, **changed}

    def design(self, node: Spec, noise: object) -> Spec:
        """One that fits a model as it goes is told of the noise, if all methods agree on it."""
        spec = self.of("design", node)
        option = registry.find("design", spec["name"]).options.get("predictor")
        if option is None or not noise or isinstance(noise, list):
            return spec
        model = spec.get("predictor", option.default)
        model = model if isinstance(model, Mapping) else {"name": model}
        takes_noise = "noise" in registry.find("predictor", model.get("name")).options
        return {**spec, "predictor": {"noise": noise, **model}} if takes_noise else spec

    def problem(self, cell: Cell) -> Spec:
        """One that reads a folder is given the key data_dir."""
        node = cell["problem"]
        option = registry.find("problem", node.get("name")).options.get("data_dir")
        if option and "data_dir" not in node:
            if cell["data_dir"]:
                node = {**node, "data_dir": cell["data_dir"]}
            elif option.default is REQUIRED:
                raise InputError(f"The problem {node['name']} reads a folder. Add data_dir=FOLDER.")
        return self.of("problem", node)

    def predictor(self, cell: Cell) -> Spec:
        node = {key: cell[key] for key in FIT_KEYS if cell.get(key) is not None} | cell["predictor"]
        options = registry.find("predictor", node.get("name")).options
        for kind in NESTED_KINDS:
            if kind in node and kind in options:
                given = node[kind] if isinstance(node[kind], Mapping) else {"name": node[kind]}
                spec = self.of(kind, {"name": options[kind].default, **given})
                node[kind] = spec if len(spec) > 1 else spec["name"]
        return self.of("predictor", node)

    def refuse_unused(self) -> None:
        for (kind, key), offered in self._offered.items():
            if (kind, key) in self._used:
                continue
            owners = f"{kind} {listing(offered)}"
            if (kind, key) == ("problem", "noise"):
                raise InputError(
                    f"noise is no option of {owners}: problem.noise names a column of a table. If "
                    "your function is noisy, set noise=estimate; to add noise, add_noise=0.05."
                )
            takers = [name for name, p in registry.plugins(kind).items() if key in p.options]
            if takers:
                raise InputError(
                    f"{key} is no option of {owners}, only of {listing(takers, 20)}. "
                    f"Leave it out, or set {kind}={takers[0]}."
                )
            valid = {name: None for plugin in offered.values() for name in plugin.options}
            raise unknown(f"option of {owners}:", key, valid)
