"""What task=suggest goes by: saved models, the user's table of runs, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import yaml

from krigbench.acquire.suggest import position
from krigbench.bench.output.provenance import FOLDER, read_provenance
from krigbench.bench.plan.settings import Command
from krigbench.bench.plan.trials import Spec, checked_predictor, checked_spec
from krigbench.cli.sheets import READING_KEYS
from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.data.preparing import level_of
from krigbench.data.problem import Problem
from krigbench.data.space import Space
from krigbench.models.fitting.fit import fit_sample
from krigbench.models.loading import load
from krigbench.models.model import Model
from krigbench.plugin.problems import problems
from krigbench.tables import read_table
from krigbench.tables.reading import ReadingOptions
from krigbench.tables.table import TableFile


@dataclass(frozen=True, eq=False)
class Evidence:
    models: Mapping[str, Model]  # by the names that the user gave their responses
    table: TableFile | None = None
    problems: Sequence[Problem] = ()  # the table's, one for each response
    notes: list[str] = field(default_factory=list)
    fidelity_column: str | None = None  # the table's

    @property
    def space(self) -> Space:
        return next(iter(self.models.values())).runs.space

    @property
    def fidelity(self) -> int | None:
        """The one to run, if there are several."""
        runs = next(iter(self.models.values())).runs
        return level_of(runs) if runs.cheaper else None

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


def gather(command: Command, responses: Sequence[str], predictor: str) -> Evidence:
    """`predictor` fits a table unless the command names another."""
    cell, path = command.cells[0], command.settings.model
    given = {**cell["problem"], "name": "table"} if cell["problem"].get("train") else None
    if path:
        return _saved(Path(path), given, responses)
    if not given:
        raise InputError(
            "task=suggest needs model=DIR/model.npz, or your runs as problem.train=runs.csv."
        )
    named = problems(checked_spec("problem", given)) if given.get("target") else []
    table, found = _read(given, [*(each.target for each in named), *responses])
    if "predictor" not in command.given and cell["predictor"]["name"] == "ok":
        cell = {**cell, "predictor": {**cell["predictor"], "name": predictor}}
    models = [fit_sample(each, each.train, checked_predictor(cell)) for each in found if each.train]
    notes = [note for each in found for note in each.notes]
    notes += [note for model in models for note in model.runs.notes]
    notes = list(dict.fromkeys(notes))
    return Evidence(_by_name(models, responses), table, found, notes, given.get("fidelity"))


def told_runs(
    spec: Spec, wanted: Space, responses: Sequence[str], costs: object
) -> list[dict[str, Sequence[object]]]:
    """A table's runs with every response, then its failed ones, as `Campaign.tell` takes them."""
    columns = {"inputs": list(wanted.names), "labels": list(wanted.levels) or None}
    found = _read({**spec, **columns, "name": "table"}, responses)[1]
    runs = [each.train for each in found if each.train]
    lines = sorted(set.intersection(*(set(each.lines or ()) for each in runs)))
    whole = [each.take(np.isin(each.lines or (), lines)) for each in runs]
    pairs = zip(wanted.names, found[0].space.inputs, strict=True)
    levels = {name: each.levels for name, each in pairs if each.levels}
    space = Space.over(wanted.names, found[0].bounds, levels, {})
    results = {name: each.y.tolist() for name, each in zip(responses, whole, strict=True)}
    failed = [each.failed for each in runs if each.failed is not None]
    X = np.unique(np.vstack([whole[0].X[:0], *failed]), axis=0)
    blanks = dict.fromkeys(responses, [np.nan] * len(X))
    return [{**space.decode(whole[0].X), **results}, {**space.decode(X), **blanks}]


def _saved(path: Path, given: Spec | None, responses: Sequence[str]) -> Evidence:
    several = [] if (path / "model.npz").exists() else sorted(path.glob("models/*/model.npz"))
    loaded = list(map(load, several or [path]))
    targets = [name for model in loaded for name in model.responses]
    if len(set(targets)) < len(targets) or len({model.names for model in loaded}) > 1:
        raise InputError(f"{path} holds rival models. Choose from {listing(several)}.")
    models = _by_name(loaded, responses)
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


def _read(spec: Spec, responses: Sequence[str]) -> tuple[TableFile, list[Problem]]:
    targets = list({fold_name(name): name for name in responses}.values())
    spec = {**spec, "target": None if spec.get("curve") else targets or None}
    spec |= {"test": None, "subsample": False}
    found = problems(checked_spec("problem", spec))
    options = cast(ReadingOptions, {key: spec.get(key) for key in READING_KEYS})
    return read_table(spec["train"], **options), found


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
