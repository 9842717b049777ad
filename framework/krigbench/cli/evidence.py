"""What task=suggest goes by: saved models, the user's table of runs, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import yaml

from krigbench.acquire.fidelity import FIDELITY, Costs
from krigbench.acquire.suggest import position
from krigbench.analysis.quantities import quantity
from krigbench.bench.output.provenance import FOLDER, read_provenance
from krigbench.bench.plan.settings import Command
from krigbench.bench.plan.trials import Spec, checked_predictor, checked_spec
from krigbench.cli.sheets import READING_KEYS
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.preparing import level_of
from krigbench.data.problem import Problem
from krigbench.data.rules import derive, is_formula
from krigbench.data.runs import Observations
from krigbench.data.space import Space
from krigbench.models.crashes import worked_rows
from krigbench.models.fitting.fit import fit_sample
from krigbench.models.loading import load
from krigbench.models.model import Model
from krigbench.models.several import joined
from krigbench.plugin.problems import problems
from krigbench.tables import read_table
from krigbench.tables.reading import ReadingOptions
from krigbench.tables.runs.extras import named_fidelities
from krigbench.tables.table import TableFile


@dataclass(frozen=True, eq=False)
class Evidence:
    models: Mapping[str, Model]  # by the names that the user gave their responses
    table: TableFile | None = None
    problems: Sequence[Problem] = ()  # the table's, one for each response
    notes: list[str] = field(default_factory=list)
    fidelity_key: str | None = None  # as problem.fidelity names the table's column

    @property
    def space(self) -> Space:
        return next(iter(self.models.values())).runs.space

    @property
    def fidelity_column(self) -> str | None:
        return named_fidelities(self.fidelity_key, self.table)[0] if self.table else None

    @property
    def fidelity(self) -> int | str | None:
        """The one to run, if there are several."""
        runs = next(iter(self.models.values())).runs
        names = named_fidelities(self.fidelity_key, self.table)[1] if self.table else ()
        if not runs.cheaper:
            return None
        return names[level_of(runs)] if names else level_of(runs)

    @cached_property
    def failed(self) -> Array:
        return self._points([each.train.failed if each.train else None for each in self.problems])

    @cached_property
    def finished(self) -> Array:
        """A point with only a cheaper run is still worth a costly one."""
        samples = (each.train for each in self.problems)
        return self._points([runs.X[runs.costly] if runs else None for runs in samples])

    def _points(self, sets: Sequence[Array | None]) -> Array:
        """In the models' order and coding, without those that have a label unknown to them."""
        space, found = self.space, [np.empty((0, len(self.space.names)))]
        for problem, X in zip(self.problems, sets, strict=True):
            if X is not None:
                for name, known in space.levels.items():
                    X = X[np.isin(problem.space.decode(X)[name], known)]
                exact = Space.over(problem.names, problem.bounds, problem.levels, {})
                found.append(space.encode(exact.decode(X)))
        return np.unique(np.vstack(found), axis=0)


def gather(
    command: Command,
    responses: Sequence[str],
    predictor: str,
    inputs: Sequence[str],
    costs: Costs | None,
) -> Evidence:
    """`predictor` fits a table unless the command names another. `inputs` are known to be such."""
    cell, path = command.cells[0], command.settings.model
    given = {**cell["problem"], "name": "table"} if cell["problem"].get("train") else None
    given = dict(_with_fidelities(given, costs)) if given else None
    if path:
        return _saved(Path(path), given, responses)
    if not given:
        raise InputError(
            "task=suggest needs model=DIR/model.npz, or your runs as problem.train=runs.csv."
        )
    named = problems(checked_spec("problem", given)) if given.get("target") else []
    table, found = _read(given, [*(each.target for each in named), *responses], inputs)
    formulas = [name for name in responses if _is_derived(name, table.names)]
    # The columns that only formulas need get no models of their own.
    needed = {fold_name(name) for name in responses if name not in formulas}
    fitted = [
        e for e in found if not formulas or needed & {*map(fold_name, e.targets or [e.target])}
    ]
    fitted += [_calculated(name, found) for name in formulas]
    if "predictor" not in command.given and cell["predictor"]["name"] == "ok":
        cell = {**cell, "predictor": {**cell["predictor"], "name": predictor}}
    models = [
        fit_sample(each, each.train, checked_predictor(cell)) for each in fitted if each.train
    ]
    notes = [note for each in found for note in each.notes]
    notes += [note for model in models for note in model.runs.notes]
    notes = list(dict.fromkeys(notes))
    return Evidence(_by_name(models, responses), table, found, notes, given.get("fidelity"))


def told_runs(
    spec: Spec, wanted: Space, responses: Sequence[str], costs: Costs | None
) -> list[dict[str, list[Any]]]:
    """A table's runs with every response, then its failed ones, as `Campaign.tell` takes them."""
    columns = {"inputs": list(wanted.names), "labels": list(wanted.levels) or None}
    spec = _with_fidelities({**spec, **columns, "name": "table"}, costs)
    table, found = _read(spec, responses, wanted.names)
    pairs = zip(wanted.names, found[0].space.inputs, strict=True)
    levels = {name: each.levels for name, each in pairs if each.levels}
    space, (whole, failed) = Space.over(wanted.names, found[0].bounds, levels, {}), _shared(found)
    done = space.decode(whole[0].X)
    for each, runs in zip(found, whole, strict=True):
        done[each.target] = runs.y.tolist()
        if runs.gradients is not None:
            done |= {
                f"d{each.target}/d{x}": g
                for x, g in zip(space.names, runs.gradients.T.tolist(), strict=True)
            }
    crashed = space.decode(failed) | {name: [np.nan] * len(failed) for name in responses}
    if (codes := whole[0].fidelity) is not None:
        names = named_fidelities(spec["fidelity"], table)[1]
        done[FIDELITY] = [names[code] if names else code for code in codes.tolist()]
        crashed[FIDELITY] = [done[FIDELITY][codes.argmax()]] * len(failed)
    return [done, crashed]


def _with_fidelities(spec: Spec, costs: Costs | None) -> Spec:
    """Costs imply a column of fidelities, and give the order of their names."""
    key = spec.get("fidelity") or FIDELITY
    if costs and isinstance(costs.names[0], str) and ":" not in key:
        key += ":" + "/".join(map(str, costs.names))
    return {**spec, "fidelity": key} if costs else spec


def _shared(found: Sequence[Problem]) -> tuple[list[Observations], Array]:
    """Each problem's runs in the rows that all of them have, and the points where any failed."""
    runs = [each.train for each in found if each.train]
    lines = sorted(set.intersection(*(set(each.lines or ()) for each in runs)))
    failed = [runs[0].X[:0], *(each.failed for each in runs if each.failed is not None)]
    whole = [each.take(np.isin(each.lines or (), lines)) for each in runs]
    return whole, np.unique(np.vstack(failed), axis=0)


def _is_derived(name: str, known: Sequence[str]) -> bool:
    return is_formula(name) and fold_name(name) not in map(fold_name, known)


def _calculated(name: str, found: Sequence[Problem]) -> Problem:
    """A formula of a table's responses, as one more of them."""
    (whole, failed), first, columns = _shared(found), found[0], dict[str, Array]()
    for each, runs in zip(found, whole, strict=True):
        columns |= zip(
            each.targets or [each.target], runs.y.reshape(len(runs.y), -1).T, strict=True
        )
    formula = derive(name, list(columns), [x for x in first.names if x not in first.levels])
    columns |= zip(first.names, whole[0].X.T, strict=True)
    y = formula([columns[each] for each in formula.names])
    runs = replace(whole[0], y=y, noise=None, gradients=None, failed=failed)
    return replace(first, train=runs, target=name, targets=())


def _refitted(name: str, loaded: Sequence[Model]) -> Model:
    """A model of a formula of saved responses, from its values at their runs."""
    whole = loaded[0] if len(loaded) == 1 else joined([m[y] for m in loaded for y in m.responses])
    X = whole.X[worked_rows(whole.X, whole.runs.failed)]
    runs = Observations(X, quantity(whole, name).predict(X), failed=whole.runs.failed)
    space = whole.runs.space
    shape = Problem(space.names, space.bounds, target=name, levels=space.levels, kinds=space.kinds)
    return fit_sample(shape, runs, whole.predictor or "auto")


def _saved(path: Path, given: Spec | None, responses: Sequence[str]) -> Evidence:
    several = [] if (path / "model.npz").exists() else sorted(path.glob("models/*/model.npz"))
    loaded = list(map(load, several or [path]))
    targets = [name for model in loaded for name in model.responses]
    if len(set(targets)) < len(targets) or len({model.names for model in loaded}) > 1:
        raise InputError(f"{path} holds rival models. Choose from {listing(several)}.")
    formulas = [name for name in responses if _is_derived(name, targets)]
    models = _by_name([*loaded, *(_refitted(name, loaded) for name in formulas)], responses)
    if not (source := given or _source(path)):
        return Evidence(models)
    try:
        table, found = _read({**source, "inputs": list(loaded[0].names)}, targets)
    except InputError as error:
        if given:
            raise
        return Evidence(
            models, notes=[f"Any failed runs of the model's table are unknown. {error}"]
        )
    note = f"The columns and any failed runs are {table.path}'s."
    return Evidence(models, table, found, [note], source.get("fidelity"))


def _read(
    spec: Spec, responses: Sequence[str], inputs: Sequence[str] = ()
) -> tuple[TableFile, list[Problem]]:
    options = cast(ReadingOptions, {key: spec.get(key) for key in READING_KEYS})
    table, needed = read_table(spec["train"], **options), list[str]()
    others = [name for name in table.names if fold_name(name) not in map(fold_name, inputs)]
    for name in responses:
        is_derived = _is_derived(name, table.names)
        needed += (
            [y for y in derive(name, others, inputs).names if y in others] if is_derived else [name]
        )
    targets = list({fold_name(name): name for name in needed}.values())
    spec = {**spec, "target": None if spec.get("curve") else targets or None}
    spec |= {"test": None, "subsample": False}
    return table, problems(checked_spec("problem", spec))


def _by_name(wholes: Sequence[Model], responses: Sequence[str]) -> dict[str, Model]:
    """Unless some of its columns are named, a curve is learnt as one."""
    if not responses:
        return {name: each for whole in wholes for name, each in whole._learnt().items()}
    models = [whole[name] for whole in wholes for name in whole.responses]
    targets = [model.runs.target for model in models]
    try:
        places = {name: position(name, targets, "response") for name in responses}
    except InputError as error:
        raise InputError(
            f"{error} For a response that has no model, give problem.train=runs.csv and no model."
        ) from None
    others = {name: at for at, name in enumerate(targets) if at not in places.values()}
    return {name: models[at] for name, at in (others | places).items()}


def _source(model: Path) -> Spec | None:
    """The options of the table that the model was fitted to, from the record beside it."""
    folder = model if model.is_dir() else model.parent
    folder = folder.parent.parent if folder.parent.name == "models" else folder
    record = read_provenance(folder)
    places = (folder / FOLDER / task / "config.yaml" for task in ("fit", ""))
    try:
        spec = dict(yaml.safe_load(next(filter(Path.is_file, places)).read_bytes())["problem"])
        here, there = Path(spec["train"]), Path(record["directory"], spec["train"])
    except (StopIteration, OSError, yaml.YAMLError, KeyError, TypeError, ValueError):
        return None
    if spec.get("name") != "table" or record.get("task") != "fit":
        return None
    # The folder and the table may have been moved together.
    is_here = not there.is_file() or (here.is_file() and here.samefile(there))
    return spec if is_here else {**spec, "train": str(there)}
