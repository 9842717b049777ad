"""A folder of runs of simulators, which its index.json describes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from krigbench import InputError, Problem, register
from krigbench.plugin import check_count, read_table, unknown
from krigbench_plugins.problems._splits import split_problems
from krigbench_plugins.problems.published import Part, in_part, published

_LAYOUT = (
    "It must hold NAME.csv for each simulator, and index.json: a list of entries such as "
    '{"name": "beam", "kind": "numeric", "inputs": ["a", "b"], "responses": ["y"]}.'
)


class _Entry(NamedTuple):
    name: str
    kind: str
    inputs: list[str]
    responses: list[str]


@register("problem", "simulators")
def simulators(
    *,
    data_dir: str | None = None,
    files: Sequence[str] | None = None,
    responses: int = 2,
    half: Literal["first", "second"] | None = None,
    part: Part | None = None,
) -> list[Problem]:
    """The first `responses` of each numeric file in data_dir. Without one, problem=published.

    `files` names some. The whole file's ranges map to the unit cube.
    `half` takes every other file, to tune a method on one half and judge it on the other.
    """
    if data_dir is None:
        if half:
            raise InputError("problem.half needs data_dir=FOLDER. Add it, or set problem.part.")
        return published(files=files, part=part, responses=responses)
    check_count("problem.responses", responses)
    folder = Path(data_dir)
    if not (folder / "index.json").is_file() and (folder / "simulators").is_dir():
        folder /= "simulators"  # so that one data_dir serves the studies too
    index = _read_index(folder)
    names = [name for name, entry in index.items() if entry.kind == "numeric"]
    names = names[half == "second" :: 2] if half else names
    names = [name for name in names if in_part(name, part)]
    for name in files or ():
        if name not in names:
            raise unknown("numeric simulator", name, names)
    if not names:
        wanted = "the kind numeric" + f" and the part {part}" * bool(part)
        raise InputError(f"The folder {folder} lists no simulator of {wanted}. {_LAYOUT}")
    return [found for name in files or names for found in _problems(folder, index[name], responses)]


def _read_index(folder: Path) -> dict[str, _Entry]:
    try:
        listed = json.loads((folder / "index.json").read_bytes())
        entries = [_Entry(*(entry[key] for key in _Entry._fields)) for entry in listed]
        for name, _, *columns in entries:
            if Path(name).name != name or not all(map(_is_names, columns)):
                raise ValueError(f"the entry {name!r} needs a plain name and lists of columns")
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"an entry has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read the index of simulators in {folder}: {cause}. Check data_dir. {_LAYOUT}"
        ) from None
    return {entry.name: entry for entry in entries}


def _is_names(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, str) for x in value)


def _problems(folder: Path, entry: _Entry, responses: int) -> list[Problem]:
    table, targets = read_table(folder / f"{entry.name}.csv"), entry.responses[:responses]
    columns, d = table.find([*entry.inputs, *targets]), len(entry.inputs)
    values = np.column_stack([table.numbers(at) for at in columns])
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise InputError(f"{table.describe(row, columns[column])}. Give a number, or drop the row.")
    X = values[:, :d]
    unit = (X - X.min(axis=0)) / np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), 1)
    named = {target: values[:, d + at] for at, target in enumerate(targets)}
    return split_problems(entry.name, entry.inputs, unit, named, tuple(table.lines))
